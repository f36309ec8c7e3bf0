from .detection import handbook_detection
from .goodness import anderson_darling
from .growth.estimates import pivotal_growth, two_stage
from .likelihood import maximum_likelihood
from .minimax.rule import approval_test
from .pivots import pivotal

__all__ = [
    "anderson_darling",
    "approval_test",
    "handbook_detection",
    "maximum_likelihood",
    "pivotal",
    "pivotal_growth",
    "two_stage",
]
