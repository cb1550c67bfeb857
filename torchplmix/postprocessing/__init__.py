"""Relabelling, criteria, predictive checks and diagnostics."""
