"""Bayesian mixtures of Plackett-Luce models for partial rankings (Mollica and Tardella 2017)."""

from torchplmix import datasets, functional, nn
from torchplmix.data.rankings import Rankings
from torchplmix.distributions import PlackettLuce, PlackettLuceMixture
from torchplmix.distributions.simulation import simulate
from torchplmix.fitting import fit, fit_map
from torchplmix.inference.prior import Prior
from torchplmix.inference.unknown import Unknown
from torchplmix.io.reading import read
from torchplmix.io.writing import write
from torchplmix.postprocessing import diagnostics, relabelling
from torchplmix.results.fit import Fit, load
from torchplmix.results.model import Model
from torchplmix.results.warnings import ConvergenceWarning, DataWarning

__all__ = [
    "ConvergenceWarning",
    "DataWarning",
    "Fit",
    "Model",
    "PlackettLuce",
    "PlackettLuceMixture",
    "Prior",
    "Rankings",
    "Unknown",
    "datasets",
    "diagnostics",
    "fit",
    "fit_map",
    "functional",
    "load",
    "nn",
    "read",
    "relabelling",
    "simulate",
    "write",
]
