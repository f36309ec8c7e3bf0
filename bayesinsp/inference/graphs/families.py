"""The generative model of a list of families."""

from collections.abc import Mapping
from importlib import import_module
from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt

from bayesinsp.inference.graphs.parameters import Constants


def average(data: Constants, builder: str, structures: Mapping[str, Any]) -> None:
    """Build each family under its prefix, and let the likelihood be that of one `family`.

    The others keep their own posteriors as pseudo-priors (Carlin and Chib, 1995), without which
    their flat priors would be improper. Only the generative model is built so.
    """
    module, function = builder.split(":")
    for prefix, structure in structures.items():
        getattr(import_module(module), function)(data, **structure, prefix=prefix)
    family = pm.Categorical("family", np.full(len(structures), 1 / len(structures)))
    logs = data["constant"].sum() - data["log_marginals"]
    for kind in ("exact", "tail", "interval", "lives"):
        if prefix + kind in data.terms:
            terms = pt.stack([data.terms.pop(each + kind) for each in structures])
            data.terms[kind], logs = terms[family], logs + terms.sum(axis=1)
    pm.Potential("other_families", logs.sum() - logs[family])
