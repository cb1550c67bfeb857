"""Checks of the plain arguments that many functions take."""

from collections.abc import Collection, Iterable
from numbers import Integral
from typing import Any

import numpy as np
import torch


def whole_number(name: str, value: Any, least: int) -> int:
    """Return ``value`` as an int, or say why it is not a whole number of at least ``least``."""
    if isinstance(value, bool) or not isinstance(value, Integral) or int(value) < least:
        raise ValueError(f"{name} must be a whole number of at least {least}, not {value!r}")
    return int(value)


def generator(purpose: str, seed: Any, *numbers: int) -> np.random.Generator:
    """Return random numbers that are independent of any drawn from this seed for another purpose.

    Most calls have the seed 0. On one stream, a ranker's component would decide their length too.
    """
    return np.random.default_rng([whole_number("seed", seed, 0), *numbers, *purpose.encode()])


def whole_numbers(name: str, given: Any, least: int) -> tuple[int, ...]:
    """Return one whole number, or several distinct ones, in rising order."""
    given = given.tolist() if hasattr(given, "tolist") else given
    values = given if isinstance(given, Iterable) and not isinstance(given, str) else [given]
    numbers = [whole_number(name, value, least) for value in values]
    if not numbers:
        raise ValueError(f"{name} is empty")
    if len(set(numbers)) < len(numbers):
        raise ValueError(f"{name} lists a number twice: {numbers}")
    return tuple(sorted(numbers))


def one_of(name: str, value: Any, choices: Collection[str]) -> None:
    """Refuse a value that is not among the choices."""
    if not isinstance(value, str) or value not in choices:
        raise ValueError(f"{name} must be one of {', '.join(map(repr, choices))}, not {value!r}")


def real_array(name: str, value: Any) -> np.ndarray:
    """Copy a tensor, array or nested list of finite numbers into a float64 array."""
    if isinstance(value, torch.Tensor):
        value = value.detach().cpu().double().numpy()
    try:
        array = np.array(value, dtype=np.float64)
    except (TypeError, ValueError) as error:
        raise ValueError(f"{name} must be a number or a regular array of numbers") from error
    if not np.isfinite(array).all():
        raise ValueError(f"{name} must be finite, but holds {array[~np.isfinite(array)][0]}")
    return array


def proportions(name: str, value: Any) -> np.ndarray:
    """Scale non-negative numbers so that the last axis sums to 1."""
    array = real_array(name, value)
    if array.ndim == 0 or array.size == 0:
        raise ValueError(f"{name} must be an array with at least one entry")
    if (array < 0).any():
        raise ValueError(f"{name} must not be negative, but holds {array.min()}")
    totals = array.sum(-1, keepdims=True)
    if (totals == 0).any():
        raise ValueError(f"{name} must have a positive entry in every row")
    return array / totals


def probabilities(name: str, value: Any) -> np.ndarray:
    """Like `proportions`, for numbers that must sum to 1 already, rounding aside."""
    array = proportions(name, value)
    totals = real_array(name, value).sum(-1).ravel()
    if (off := np.abs(totals - 1) > 0.011).any():
        raise ValueError(f"{name} must sum to 1, not {totals[off][0]:g}")
    return array
