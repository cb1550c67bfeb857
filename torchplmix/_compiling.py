"""Compile a loop with Numba, once."""

from collections.abc import Callable
from typing import Any

import numba

__all__ = ["compiled"]


def compiled(**options: Any) -> Callable[[Callable[..., Any]], Any]:
    """Compile a function to run without the GIL, and cache it on disk if there is room anywhere.

    Numba notices only changes to the function's own file: keep what it calls there too.
    """
    options |= {"nogil": True, "error_model": "numpy"}

    def decorate(function: Callable[..., Any]) -> Any:
        try:
            return numba.njit(cache=True, **options)(function)
        except RuntimeError:  # no writable folder
            return numba.njit(**options)(function)

    return decorate
