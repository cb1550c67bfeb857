"""Plackett-Luce distributions and simulation."""

from torchplmix.distributions.mixture import PlackettLuceMixture
from torchplmix.distributions.plackett_luce import PlackettLuce

__all__ = ["PlackettLuce", "PlackettLuceMixture"]
