"""Bayesian mixtures of Plackett-Luce models for partial rankings (Mollica and Tardella 2017)."""

from torchplmix import datasets
from torchplmix.data.rankings import Rankings
from torchplmix.distributions import PlackettLuce, PlackettLuceMixture
from torchplmix.distributions.simulation import simulate
from torchplmix.io.reading import read
from torchplmix.io.writing import write

__all__ = [
    "PlackettLuce",
    "PlackettLuceMixture",
    "Rankings",
    "datasets",
    "read",
    "simulate",
    "write",
]
