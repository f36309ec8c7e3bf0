from . import baselines
from ._version import __version__
from .core.errors import InputError, NotApplicableError, TrustWarning
from .data import Cracks, Detections, Findings, Lifetimes, datasets
from .data.rates import GrowthRates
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
from .laws.growth.fracture import Fracture
from .laws.growth.geometry import (
    CentreCrack,
    CompactSpecimen,
    EdgeCrack,
    HoleCrack,
    PowerGeometry,
    TableGeometry,
)
from .laws.growth.law import GrowthLaw
from .laws.growth.paths import Paths
from .laws.growth.tables import MasterCurve, RateTable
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
from .laws.presets import detection_preset, growth_preset
from .likelihoods.readings.setup import Specimen
from .planning.design_curve import design_curve
from .planning.detection import detection_sizes
from .planning.fleet import FleetPlanner, Rewards, fleet_chain, fleet_programme
from .planning.in_service import service_plan
from .planning.life import predictive_life
from .planning.maintenance import MaintenancePlanner, maintenance_plan
from .planning.risk import flight_risk
from .planning.schedule import checking_schedule, reliability_schedule
from .planning.system import DetailKind, system_plan
from .reporting.dispatch import plot
from .study.results import load_results
from .study.study import Study

__all__ = [
    "CentreCrack",
    "CompactSpecimen",
    "CrackLaw",
    "Cracks",
    "DetailKind",
    "DetectionCurve",
    "DetectionLaw",
    "DetectionModel",
    "Detections",
    "EdgeCrack",
    "Exponential",
    "ExponentialDetection",
    "Findings",
    "Fit",
    "FleetPlanner",
    "Fracture",
    "Gamma",
    "GrowthLaw",
    "GrowthModel",
    "GrowthRates",
    "HoleCrack",
    "InputError",
    "LifetimeModel",
    "Lifetimes",
    "Load",
    "Loglogistic",
    "Lognormal",
    "MaintenancePlanner",
    "MasterCurve",
    "NotApplicableError",
    "Paths",
    "PowerGeometry",
    "RateTable",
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
    "detection_preset",
    "detection_sizes",
    "fit",
    "fleet_chain",
    "fleet_programme",
    "flight_risk",
    "growth_preset",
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
