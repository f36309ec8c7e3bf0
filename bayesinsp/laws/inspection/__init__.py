"""What an inspection reports about a crack of a given size."""

from bayesinsp.laws.inspection import detection, stated  # a saved fit finds its curve by name

__all__ = ["detection", "stated"]
