from .detection import handbook_detection
from .goodness import anderson_darling
from .growth.estimates import pivotal_growth, two_stage
from .likelihood import maximum_likelihood
from .minimax.rule import approval_test
from .pivots import pivotal
from .stress_life import pivotal_stress_life, stress_life_estimate

__all__ = [
    "anderson_darling",
    "approval_test",
    "handbook_detection",
    "maximum_likelihood",
    "pivotal",
    "pivotal_growth",
    "pivotal_stress_life",
    "stress_life_estimate",
    "two_stage",
]
