"""Crack growth: its rates, loads and geometry, and how units scatter."""
