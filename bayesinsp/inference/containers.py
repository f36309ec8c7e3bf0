"""ArviZ's containers: the one module that knows ArviZ 0.23 from ArviZ 1."""

from __future__ import annotations

import warnings
from collections.abc import Callable, Mapping
from importlib.metadata import version
from typing import TYPE_CHECKING, Any

import numpy as np

from bayesinsp._version import __version__
from bayesinsp.core.arrays import Array, blocks
from bayesinsp.inference.models.base import Model, Values
from bayesinsp.inference.sampling import Samples

if TYPE_CHECKING:
    import xarray as xr

LEAST_DRAWS = 100  # per chain; `log_likelihood` is left out rather than thinned further
PRIOR_DRAWS = 1_000  # per chain
SIMULATED_WIDTH = 256  # beside the observations, in a block of replicates: a kernel's segments


def groups(
    model: Model,
    data: Any,
    samples: Samples,
    *,
    most_values: int,
    most_draws: int | None = None,
    rng: np.random.Generator | None = None,
) -> dict[str, xr.Dataset]:
    """Return ArviZ's groups for the first draws of each chain, as many as fit in `most_values`.

    Given `rng`, they include the priors and the replicates.
    """
    import xarray as xr

    seen = model.observations(data)
    (chains, length), count = samples.shape, len(seen.values)
    width = sum(values[0, 0].size for values in samples.values.values()) + count
    length = min(length, most_draws or length, max(LEAST_DRAWS, most_values // (chains * width)))

    def dataset(variables: Values) -> xr.Dataset:
        """Return variables that have the draws of all chains on their first axis."""
        named = {}
        for name, values in variables.items():
            own = [seen.dimension if name == seen.name else name.split("_")[0]] * (values.ndim - 1)
            named[name] = (("chain", "draw", *own), values.reshape(chains, -1, *values.shape[1:]))
        found, labels = xr.Dataset(named), seen.coordinates
        return found.assign_coords(
            {k: labels.get(str(k), range(n)) for k, n in found.sizes.items()}
        )

    def flat(variables: Values) -> dict[str, Array]:
        return {name: v[:, :length].reshape(-1, *v.shape[2:]) for name, v in variables.items()}

    kept, itemised = flat(samples.values), 0 < chains * length * count <= 4 * most_values
    found = {
        "posterior": dataset({name: v for name, v in kept.items() if name not in model.hidden}),
        "sample_stats": dataset(flat(samples.statistics)),
    }
    along = {seen.dimension: seen.coordinates[seen.dimension]}
    for group, columns in (("observed", {seen.name: seen.values}), ("constant", seen.constants)):
        if columns and count:
            variables = {name: (seen.dimension, values) for name, values in columns.items()}
            found[f"{group}_data"] = xr.Dataset(variables, along)
    if itemised:
        terms = _by_blocks(lambda part: model.log_likelihood(part, data), kept, count)
        found["log_likelihood"] = dataset({seen.name: terms})
    if rng is not None:
        priors, size = model.priors_for(data), chains * min(length, PRIOR_DRAWS)
        found["log_prior"] = dataset({name: p.log_pdf(kept[name]) for name, p in priors.items()})
        drawn = {name: p.quantile(rng.random(size)) for name, p in priors.items() if p.proper}
        if itemised:
            found["posterior_predictive"] = dataset({seen.name: replicates(model, data, kept, rng)})
        if itemised and len(drawn) == len(priors):
            found["prior_predictive"] = dataset({seen.name: replicates(model, data, drawn, rng)})
        if drawn:
            found["prior"] = dataset(drawn)
    for each in found.values():
        each.attrs.update(inference_library="bayesinsp", inference_library_version=__version__)
    return found


def replicates(model: Model, data: Any, values: Values, rng: np.random.Generator) -> Array:
    """Return a replicate of the observations for each draw. Its specimens are new ones."""

    def replicate(part: Values) -> Array:
        return model.replicate({**part, **model.latents(part, data, rng)}, data, rng)

    with np.errstate(all="ignore"):  # a broad prior's draws may overflow
        return _by_blocks(replicate, values, len(model.observations(data).values) + SIMULATED_WIDTH)


def _by_blocks(function: Callable[[Values], Array], values: Values, width: int) -> Array:
    parts = blocks(len(next(iter(values.values()))), width)
    return np.concatenate([function({k: v[rows] for k, v in values.items()}) for rows in parts])


def tree(datasets: Mapping[str, xr.Dataset]) -> xr.DataTree:
    """Return the groups as arviz-stats and arviz-plots take them, whatever ArviZ's version."""
    import xarray as xr

    return xr.DataTree.from_dict(dict(datasets))


def container(datasets: Mapping[str, xr.Dataset]) -> Any:
    """Return the groups as the installed ArviZ takes them."""
    if not version("arviz").startswith("0."):
        return tree(datasets)
    with warnings.catch_warnings(action="ignore", category=FutureWarning):
        import arviz  # it announces its next version
    return arviz.InferenceData(**datasets)
