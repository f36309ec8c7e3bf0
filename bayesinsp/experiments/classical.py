"""The laws that the frequentist methods make of a model's tests."""

from typing import Any

from bayesinsp import baselines


def plugin_law(model: Any, data: Any) -> Any:
    if model.kind == "lifetime":
        return baselines.maximum_likelihood(data, model.family, known=model.known)
    return baselines.two_stage(model, data)


def pivotal_law(model: Any, data: Any) -> Any:
    if model.kind == "lifetime":
        return baselines.pivotal(data, model.family, known=model.known)
    return baselines.pivotal_growth(model, data)
