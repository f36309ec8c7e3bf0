"""ArviZ's containers: the one module that knows ArviZ 0.23 from ArviZ 1."""

from __future__ import annotations

import warnings
from collections.abc import Mapping
from importlib.metadata import version
from typing import TYPE_CHECKING, Any

import numpy as np

from bayesinsp._version import __version__
from bayesinsp.core.arrays import blocks
from bayesinsp.inference.models.base import Model
from bayesinsp.inference.sampling import Samples

if TYPE_CHECKING:
    import xarray as xr
    from matplotlib.figure import Figure

LEAST_DRAWS = 100  # per chain; `log_likelihood` is left out rather than thinned further


def groups(
    model: Model, data: Any, samples: Samples, *, most_values: int, most_draws: int | None = None
) -> dict[str, xr.Dataset]:
    """Return ArviZ's groups for the first draws of each chain, as many as fit in `most_values`."""
    import xarray as xr

    seen = model.observations(data)
    chains, length = samples.shape
    width = sum(values[0, 0].size for values in samples.values.values()) + len(seen.values)
    length = min(length, most_draws or length, max(LEAST_DRAWS, most_values // (chains * width)))
    along = {seen.dimension: np.arange(len(seen.values)) if seen.labels is None else seen.labels}
    axes = {"chain": np.arange(chains), "draw": np.arange(length)}
    kept = {name: values[:, :length] for name, values in samples.values.items()}

    def dimensions(name: str, values: Any) -> tuple[str, ...]:
        own = [
            seen.dimension if size == len(seen.values) else f"{name}_dim_{axis}"
            for axis, size in enumerate(values.shape[2:])
        ]
        return ("chain", "draw", *own)

    shown = {
        name: (dimensions(name, values), values)
        for name, values in kept.items()
        if name not in model.hidden
    }
    per_observation = any(seen.dimension in dims for dims, _ in shown.values())
    statistics = {name: (tuple(axes), v[:, :length]) for name, v in samples.statistics.items()}
    found = {
        "posterior": xr.Dataset(shown, axes | along if per_observation else axes),
        "sample_stats": xr.Dataset(statistics, axes),
        "observed_data": xr.Dataset({seen.name: (seen.dimension, seen.values)}, along),
    }
    if seen.constants:
        constants = {name: (seen.dimension, values) for name, values in seen.constants.items()}
        found["constant_data"] = xr.Dataset(constants, along)
    if chains * length * len(seen.values) <= 4 * most_values:
        flat = {name: v.reshape(chains * length, *v.shape[2:]) for name, v in kept.items()}
        terms = [
            model.log_likelihood({name: values[rows] for name, values in flat.items()}, data)
            for rows in blocks(chains * length, len(seen.values))
        ]
        variable = ((*axes, seen.dimension), np.concatenate(terms).reshape(chains, length, -1))
        found["log_likelihood"] = xr.Dataset({seen.name: variable}, axes | along)
    for dataset in found.values():
        dataset.attrs.update(inference_library="bayesinsp", inference_library_version=__version__)
    return found


def tree(datasets: Mapping[str, xr.Dataset]) -> xr.DataTree:
    """Return the groups as arviz-stats and arviz-plots take them, whatever ArviZ's version."""
    import xarray as xr

    return xr.DataTree.from_dict(dict(datasets))


def container(datasets: Mapping[str, xr.Dataset]) -> Any:
    """Return the groups as the installed ArviZ takes them."""
    return _old_arviz().InferenceData(**datasets) if _is_old() else tree(datasets)


def trace_figure(datasets: Mapping[str, xr.Dataset]) -> Figure:
    """Return ArviZ's densities and traces of a posterior, as a figure that pyplot has let go."""
    from matplotlib import pyplot

    size = (7.0, 0.3 + 1.5 * len(datasets["posterior"]))
    with warnings.catch_warnings(), pyplot.ioff():
        warnings.simplefilter("ignore")
        if _is_old():  # arviz-plots 0.8 fails under recent versions of xarray
            figure = (
                _old_arviz()
                .plot_trace(
                    container(datasets),
                    figsize=size,
                    trace_kwargs={"linewidth": 0.4},
                    backend_kwargs={"layout": "constrained"},
                    show=False,
                )[0, 0]
                .figure
            )
        else:
            import arviz_plots

            figure = (
                arviz_plots.plot_trace_dist(
                    tree(datasets),
                    backend="matplotlib",
                    visuals={"trace": {"width": 0.4, "alpha": 0.6}},
                    figure_kwargs={"figsize": size, "layout": "constrained"},
                )
                .viz["figure"]
                .item()
            )
    pyplot.close(figure)
    return figure


def _is_old() -> bool:
    return version("arviz").startswith("0.")


def _old_arviz() -> Any:
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", FutureWarning)  # it announces its next version
        import arviz
    return arviz
