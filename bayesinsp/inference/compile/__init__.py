"""Machine code for a model's log density, and its cache."""
