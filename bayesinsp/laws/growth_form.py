"""The registry of growth laws, under the import that extensions use."""

from bayesinsp.laws.growth.form import KINETICS, Kinetics

__all__ = ["KINETICS", "Kinetics"]
