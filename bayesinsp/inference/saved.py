"""`posterior.nc`: a fit as plain NetCDF, which holds numbers and JSON and never code."""

from __future__ import annotations

import hashlib
import io
import json
from dataclasses import asdict
from importlib import import_module
from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from bayesinsp._version import __version__
from bayesinsp.core import limits
from bayesinsp.core.errors import InputError
from bayesinsp.core.files import replacing
from bayesinsp.inference.diagnostics import Diagnostics
from bayesinsp.inference.models.base import Model
from bayesinsp.inference.sampling import Samples

if TYPE_CHECKING:
    import xarray as xr

FORMAT = 2
ARVIZ_DRAWS, ARVIZ_VALUES = 1_000, 250_000  # per chain, and in all, of ArviZ's groups
PLANNING_VALUES = 450_000
MODELS = {
    "lifetime": "bayesinsp.inference.models.lifetime:LifetimeModel",
    "growth": "bayesinsp.inference.models.growth.model:GrowthModel",
    "detection": "bayesinsp.inference.models.detection:DetectionModel",
    "service": "bayesinsp.inference.updating.model:ServiceModel",
}


def save(fit: Any, path: str | PathLike[str]) -> None:
    """Write a `Fit`."""
    import xarray as xr

    groups = fit.groups(most_values=ARVIZ_VALUES, most_draws=ARVIZ_DRAWS)
    shown = groups["posterior"].sizes["draw"]
    length = max(shown, PLANNING_VALUES // (len(fit.chains) * fit.samples.shape[0]))
    groups["planning_draws"] = fit.to_xarray().isel(draw=slice(length))
    groups["working_draws"] = xr.Dataset(
        {
            name: (("chain", "draw", *(f"{name}_{i}" for i in range(v.ndim - 2))), v[:, :shown])
            for name, v in fit.samples.values.items()
            if name in fit.specification.hidden
        }
    )
    table = fit.data.to_frame()
    groups["test_data"] = xr.Dataset({name: ("row", _column(table[name])) for name in table})
    description = json.dumps(
        {
            "kind": fit.specification.kind,
            "model": fit.specification.to_dict(),
            "data_sha256": fit.data.sha256,
            "seed": fit.seed,
            "acceptance": fit.acceptance,
            "diagnostics": asdict(fit.diagnostics),
            "draws_taken": fit.draws,
        }
    )
    attributes = {
        "format": FORMAT,
        "bayesinsp_version": __version__,
        "priors": json.dumps({name: prior.to_dict() for name, prior in fit.priors.items()}),
        "fit": description,
        "checksum": _checksum(description, groups["planning_draws"]),
    }
    content = netcdf({"/": xr.Dataset(attrs=attributes), **groups})
    with replacing(Path(path)) as scratch:
        scratch.write_bytes(content)


def netcdf(groups: dict[str, xr.Dataset]) -> bytes:
    """Return the file, made in memory because HDF5 can crash the process when the disk is full."""
    import h5netcdf
    from xarray.backends import H5NetCDFStore

    content, packed = io.BytesIO(), {"zlib": True, "complevel": 1, "shuffle": True}
    with h5netcdf.File(content, "w") as file:
        for group, dataset in groups.items():  # `to_netcdf` would import Dask
            encoding = {name: packed for name, v in dataset.items() if v.dtype.kind in "fiu"}
            dataset.dump_to_store(H5NetCDFStore(file, group, "w"), encoding=encoding)
    return content.getvalue()


def read(path: str | PathLike[str], model: Model | None) -> tuple[dict[str, Any], Diagnostics]:
    """Return the fields of the saved `Fit`, and the diagnostics of all the draws that it took."""
    path = Path(path)
    if not path.is_file():
        raise InputError(f"{path}: there is no such file. Check the path of the saved fit.")
    try:
        return _read(path, model)
    except InputError:
        raise
    except Exception as error:  # HDF5 reports damage through many kinds of exception
        raise InputError(
            f"{path}: this is not a saved fit, or it is damaged ({type(error).__name__}). "
            "Restore it from a copy, or fit again."
        ) from error


def model_from(kind: str, description: Any) -> Model:
    module, name = MODELS[kind].split(":")
    return getattr(import_module(module), name).from_dict(description)


def _read(path: Path, model: Model | None) -> tuple[dict[str, Any], Diagnostics]:
    import pandas as pd
    import xarray as xr

    with xr.open_datatree(path, engine="h5netcdf", decode_times=False) as tree:
        if "fit" not in tree.attrs and "format" not in tree.attrs:
            raise InputError(
                f"{path}: bayesinsp did not write this file. To plan from your own PyMC model, "
                "use from_idata in Python."
            )
        if int(tree.attrs["format"]) > FORMAT:
            raise InputError(
                f"{path}: its format, {tree.attrs['format']}, is newer than this version reads "
                f"({FORMAT}). Upgrade bayesinsp."
            )
        limits.FILE_BYTES.check(tree.nbytes, str(path), "Fit again.")
        names = ("posterior", "working_draws", "sample_stats", "planning_draws", "test_data")
        posterior, working, statistics, planning, table = (
            tree[name].to_dataset().load() for name in names
        )
        attributes = dict(tree.attrs)
    if _checksum(attributes["fit"], planning) != attributes["checksum"]:
        raise ValueError("checksum")
    saved = json.loads(attributes["fit"])
    if model is None:
        model = model_from(saved["kind"], saved["model"])
    elif differences := _differences(saved, model):
        raise InputError(
            f"{path}: the saved fit does not match the model: {differences}. "
            "Fit again, or use the model that it was made with."
        )
    frame = pd.DataFrame({name: table[name].to_numpy() for name in table})
    data = model.coerce(frame if len(frame) else None)
    if data.sha256 != saved["data_sha256"]:
        raise ValueError("checksum")
    chains = {str(name): values.to_numpy() for name, values in planning.items()}
    first = {str(name): v.to_numpy() for name, v in [*posterior.items(), *working.items()]}
    checks = saved["diagnostics"] | {"notes": tuple(saved["diagnostics"]["notes"])}
    if int(attributes["format"]) == 1:
        checks["notes"] += _format_1_notes(model, chains)
    fields = {
        "specification": model.as_stored(first),
        "data": data,
        "seed": saved["seed"],
        "samples": Samples(first, {str(name): v.to_numpy() for name, v in statistics.items()}),
        "chains": chains,
        "divergences": checks["divergences"],
        "acceptance": saved["acceptance"],
        "notes": checks["notes"],
    }
    checks["min_ess"] *= next(iter(chains.values())).size / saved["draws_taken"]
    return fields, Diagnostics(**checks)


def _format_1_notes(model: Model, chains: dict[str, Any]) -> tuple[str, ...]:
    family = getattr(getattr(model, "stated", model), "family", None)
    if family != "gamma" or not np.any(chains.get("shape", 1.0) < 0.1):
        return ()
    return (
        "Version 0.1 made this fit, and its gamma likelihood of censored or late-entry lives is "
        "wrong at shapes under 0.1, which some draws have. If there are such lives, fit again.",
    )


def _differences(saved: dict[str, Any], model: Model) -> str:
    theirs = {"kind": saved["kind"], **saved["model"]}
    ours = {"kind": model.kind, **json.loads(json.dumps(model.to_dict()))}
    keys = ["kind"] if theirs["kind"] != ours["kind"] else sorted(theirs.keys() | ours.keys())
    return "; ".join(
        f"{key} is {json.dumps(theirs.get(key))} there and {json.dumps(ours.get(key))} here"
        for key in keys
        if theirs.get(key) != ours.get(key)
    )


def _column(series: Any) -> Any:
    values = series.to_numpy()
    return values if values.dtype.kind in "fiub" else values.astype(str)


def _checksum(description: str, planning: xr.Dataset) -> str:
    digest = hashlib.sha256(description.encode())
    for name in sorted(map(str, planning)):
        digest.update(np.ascontiguousarray(planning[name].to_numpy(), dtype="<f8").tobytes())
    return digest.hexdigest()
