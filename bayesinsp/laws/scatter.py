"""The registries of scatter, under the import that extensions use for `Kinetics.rates`."""

from bayesinsp.laws.growth.scatter import INITIALS, PARIS_RATES, RATES, Initial, Rate

__all__ = ["INITIALS", "PARIS_RATES", "RATES", "Initial", "Rate"]
