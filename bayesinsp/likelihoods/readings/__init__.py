"""Crack growth tests: their set-up, each specimen's curve, and simulated ones."""
