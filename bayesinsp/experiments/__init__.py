"""Experiments that repeat a whole analysis: comparisons of methods, and calibration."""
