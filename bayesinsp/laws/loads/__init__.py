"""The loads of service, for lives and for cracks."""

from bayesinsp.laws.loads.cycles import Cycles
from bayesinsp.laws.loads.kinds import SNDesign, Spectrum, WeibullRanges
from bayesinsp.laws.loads.load import Load

__all__ = ["Cycles", "Load", "SNDesign", "Spectrum", "WeibullRanges"]
