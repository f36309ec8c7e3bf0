"""The report on a whole structure."""
