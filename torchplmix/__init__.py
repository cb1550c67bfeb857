"""Bayesian mixtures of Plackett-Luce models for partial rankings (Mollica and Tardella 2017)."""

from torchplmix.data.rankings import Rankings
from torchplmix.distributions import PlackettLuce, PlackettLuceMixture
from torchplmix.distributions.simulation import simulate
from torchplmix.io.reading import read

__all__ = ["PlackettLuce", "PlackettLuceMixture", "Rankings", "read", "simulate"]
