"""Bayesian mixtures of Plackett-Luce models for partial rankings (Mollica and Tardella 2017)."""

from torchplmix.data.rankings import Rankings
from torchplmix.distributions.simulation import simulate

__all__ = ["Rankings", "simulate"]
