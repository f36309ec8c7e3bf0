"""The PyMC models of crack growth tests."""
