"""Find a wave of a pooled survey that did not offer every item."""

import numpy as np

from torchplmix.data.lists import Lists, unique_rows

_FEWEST = 20  # rows in a wave
_NEARLY_ALL, _OFTEN = 0.97, 0.25


def left_off(lists: Lists) -> tuple[np.ndarray, np.ndarray] | None:
    """Return items that lists of one length nearly all lack, and the rows that lack them.

    Rankers who stop early leave out all sorts of items, and those seldom win in other rows.
    """
    orderings, size = lists.orderings, lists.n_items
    for length in np.flatnonzero(np.bincount(lists.n_listed)[:size] >= _FEWEST)[::-1]:
        if length < max(2, size / 2):
            break
        rows = np.flatnonzero(lists.n_listed == length)
        sets = unique_rows(np.sort(orderings[rows, :length]))[1]
        uses = np.bincount(sets)
        n_waves = 1 + (size > 3)  # a second may have another item in one's place
        if uses.max() < _FEWEST or np.sort(uses)[-n_waves:].sum() < _NEARLY_ALL * len(rows):
            continue
        rows = rows[sets == uses.argmax()]
        lacking = np.setdiff1d(np.arange(size), orderings[rows[0]])
        is_lacking = np.isin(orderings, lacking)
        n_wins = (is_lacking[:, :-1] & ~is_lacking[:, 1:] & (orderings[:, 1:] >= 0)).any(1).sum()
        if n_wins >= max(_OFTEN * is_lacking.any(1).sum(), len(rows) / _FEWEST, _FEWEST / 4):
            return lacking, rows
    return None
