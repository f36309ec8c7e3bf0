"""Models of test lives. Importing each kind lets `LifetimeModel` make it."""

from bayesinsp.inference.models.lifetime.averaged import AveragedModel
from bayesinsp.inference.models.lifetime.model import LifetimeModel
from bayesinsp.inference.models.lifetime.stress_life import CurveModel

__all__ = ["AveragedModel", "CurveModel", "LifetimeModel"]
