"""Laws of a life, by family."""

from bayesinsp.laws.lifetime.base import LARGEST_LOG, LifetimeLaw, LogLocationScale
from bayesinsp.laws.lifetime.families import (
    FAMILIES,
    Exponential,
    Gamma,
    Loglogistic,
    Lognormal,
    Weibull,
)

__all__ = [
    "FAMILIES",
    "LARGEST_LOG",
    "Exponential",
    "Gamma",
    "LifetimeLaw",
    "LogLocationScale",
    "Loglogistic",
    "Lognormal",
    "Weibull",
]
