"""Find a wave of a pooled survey that did not offer every item."""

import numpy as np

_FEWEST = 20  # rows in a run
_MOST = 0.8  # of the rows


def run_without_item(orderings: np.ndarray) -> tuple[int, slice] | None:
    """Return an item that most orderings (rows, L) list, and a run that lists all the rest."""
    n_rows, (rows, places) = len(orderings), np.nonzero(orderings >= 0)
    order = orderings[rows, places].argsort(kind="stable")
    items, rows, places = orderings[rows, places][order], rows[order], places[order]
    uses = np.bincount(items)
    for item in np.flatnonzero(uses >= _FEWEST / 2):
        own = slice(*np.searchsorted(items, [item, item + 1]))
        edges = np.r_[-1, rows[own], n_rows]
        at = np.diff(edges).argmax()
        run = slice(edges[at] + 1, edges[at + 1])
        inside = orderings[run]
        if len(inside) < _FEWEST or uses[item] < _MOST * (n_rows - len(inside)):
            continue
        size = len(np.unique(inside[inside >= 0]))
        full = inside[(inside >= 0).sum(1) == size, :size]
        if len(full) >= _MOST * len(inside) and not (
            _has_sorted_column(np.c_[full, full.argsort(1)]) or _has_sorted_column(places[own])
        ):
            return int(item), run
    return None


def _has_sorted_column(table: np.ndarray) -> bool:
    """Whether the rows seem to be sorted, which makes such runs too."""
    steps = np.diff(table, axis=0)
    return bool(((steps >= 0).all(0) | (steps <= 0).all(0)).any())
