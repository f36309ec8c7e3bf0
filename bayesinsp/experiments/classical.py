"""The laws that the frequentist methods make of a model's tests."""

from typing import Any

from bayesinsp import baselines
from bayesinsp.laws.lifetime.averaged import AveragedLaw


def plugin_law(model: Any, data: Any) -> Any:
    """Of several lifetime families, take the one whose estimate has the least AIC."""
    if model.kind != "lifetime":
        return baselines.two_stage(model, data)
    parts = model.parts
    laws = {
        f: baselines.stress_life_estimate(part, data)
        if part.curve
        else baselines.maximum_likelihood(data, f, known=part.known)
        for f, part in parts.items()
    }
    if isinstance(model.family, str):
        return laws[model.family]
    scores = [laws[f].log_likelihood(data)[0] @ data.count - len(parts[f].free) for f in parts]
    return AveragedLaw(laws, scores.index(max(scores)))


def pivotal_law(model: Any, data: Any) -> Any:
    if model.kind == "lifetime" and model.curve:
        return baselines.pivotal_stress_life(model, data)
    if model.kind == "lifetime":
        return baselines.pivotal(data, model.family, known=model.known)
    return baselines.pivotal_growth(model, data)
