from . import baselines
from ._version import __version__
from .core.errors import InputError, NotApplicableError, TrustWarning
from .data import Cracks, Detections, Findings, Lifetimes, datasets
from .data.summaries import Summaries
from .decision.preposterior import value_of_tests
from .experiments.calibration import calibrate
from .experiments.comparison import compare
from .inference.fitting import Fit, fit, load_fit
from .inference.models.detection import DetectionModel
from .inference.models.growth.model import GrowthModel
from .inference.models.lifetime import LifetimeModel
from .inference.updating.update import update
from .laws.growth.base import CrackLaw
from .laws.growth.geometry import CentreCrack, PowerGeometry, TableGeometry
from .laws.growth.law import GrowthLaw
from .laws.growth.paths import Paths
from .laws.inspection.detection import (
    DetectionCurve,
    DetectionLaw,
    ExponentialDetection,
    ThresholdDetection,
)
from .laws.inspection.stated import TableDetection
from .laws.lifetime import Exponential, Gamma, Loglogistic, Lognormal, Weibull
from .laws.lifetime.stress_life import StressLifeLaw
from .laws.loads import Load, SNDesign, Spectrum, WeibullRanges
from .likelihoods.readings.setup import Specimen
from .planning.design_curve import design_curve
from .planning.detection import detection_sizes
from .planning.fleet import FleetPlanner, Rewards, fleet_chain, fleet_programme
from .planning.in_service import service_plan
from .planning.life import predictive_life
from .planning.maintenance import MaintenancePlanner, maintenance_plan
from .planning.schedule import checking_schedule, reliability_schedule
from .planning.system import DetailKind, system_plan
from .reporting.dispatch import plot
from .study.results import load_results
from .study.study import Study

__all__ = [
    "CentreCrack",
    "CrackLaw",
    "Cracks",
    "DetailKind",
    "DetectionCurve",
    "DetectionLaw",
    "DetectionModel",
    "Detections",
    "Exponential",
    "ExponentialDetection",
    "Findings",
    "Fit",
    "FleetPlanner",
    "Gamma",
    "GrowthLaw",
    "GrowthModel",
    "InputError",
    "LifetimeModel",
    "Lifetimes",
    "Load",
    "Loglogistic",
    "Lognormal",
    "MaintenancePlanner",
    "NotApplicableError",
    "Paths",
    "PowerGeometry",
    "Rewards",
    "SNDesign",
    "Specimen",
    "Spectrum",
    "StressLifeLaw",
    "Study",
    "Summaries",
    "TableDetection",
    "TableGeometry",
    "ThresholdDetection",
    "TrustWarning",
    "Weibull",
    "WeibullRanges",
    "__version__",
    "baselines",
    "calibrate",
    "checking_schedule",
    "compare",
    "datasets",
    "design_curve",
    "detection_sizes",
    "fit",
    "fleet_chain",
    "fleet_programme",
    "load_fit",
    "load_results",
    "maintenance_plan",
    "plot",
    "predictive_life",
    "reliability_schedule",
    "service_plan",
    "system_plan",
    "update",
    "value_of_tests",
]
