"""Plackett-Luce distributions and simulation."""
