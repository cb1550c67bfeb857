"""Among columns of numbers, tell those that form rankings from ages, codes and the like."""

from collections.abc import Collection
from typing import NamedTuple

import numpy as np
import pandas as pd

from torchplmix.data.plausibility import share_of_rankings
from torchplmix.io.layouts.numbers import USUAL_CODES
from torchplmix.io.options import Options
from torchplmix.io.tables.names import is_about_rankers, may_weight, number_in, role_of
from torchplmix.io.tables.table import Table

__all__ = ["Split", "has_repeats", "off_a_shared_scale", "sample", "split"]

_CELLS = 100_000  # that are looked at
_ENOUGH = 10  # rows for a pattern not to be chance
_MOST_STRANGERS = 50


class Split(NamedTuple):
    """Columns, without those that are surely about something else."""

    items: list[int]
    doubtful: list[int]  # they spoil the rankings, but could be meant as part of them


def sample(table: Table, columns: list[int], skipped: Collection[str] = ()) -> np.ndarray:
    """Return the numbers in some rows that are not blank, with NaN for all else, (n, columns)."""
    rows = np.flatnonzero(table.body.codes[:, columns].any(1))
    rows = rows[:: max(len(rows) // int(np.clip(_CELLS // len(columns), 20, 1000)), 1)]
    codes, texts = table.body.take_rows(rows).take_columns(columns)
    values = np.array([number_in(text) for text in texts], float)
    values[np.isin(values, np.array([number_in(text) for text in skipped], float))] = np.nan
    return values[codes]


def has_repeats(values: np.ndarray) -> bool:
    """Whether most rows hold some positive value twice."""
    ascending = np.sort(np.where(values > 0, values, np.nan), axis=1)
    return bool(2 * (ascending[:, 1:] == ascending[:, :-1]).any(1).sum() > len(values))


def off_a_shared_scale(values: np.ndarray) -> np.ndarray:
    """Mark the columns (n,) that pass the ends which most others share, or have just two values."""
    cells = pd.DataFrame(values)
    ends = pd.concat([cells.min(), cells.max()], axis=1).value_counts()
    if len(values) < 2 * _ENOUGH or ends.empty or ends.iloc[0] < max(3, 0.6 * values.shape[1]):
        return np.zeros(values.shape[1], bool)
    (low, high), sizes = ends.index[0], cells.nunique().to_numpy()
    is_beyond = ((values < low) | (values > high)).mean(0) > 0.15
    return is_beyond | ((sizes == 2) & (np.median(sizes) > 4) & (cells.min().to_numpy() == low))


def split(table: Table, columns: list[int], options: Options) -> Split:
    """Leave out the columns that are no items, and set apart those that may not be."""
    if len(columns) < 3 or len(columns) == len(options.items or ()):
        return Split(columns, [])
    values = sample(table, columns, options.unranked_codes or ())
    names = [table.names[c] for c in columns]
    personal = np.array([is_about_rankers(name) for name in names])
    counting = np.array([(role_of(name) or "").startswith("possible") for name in names])
    filled = table.body.codes[:, columns].any(0)
    if options.scores:
        outside, doubtful = _off_the_scale(values, personal | counting | [*map(may_weight, names)])
    else:
        # An item that few ranked is mostly 99, and no stranger for that.
        values[np.isin(values, USUAL_CODES) & (np.abs(values) > len(columns))] = np.nan
        outside = _too_large(values)
        doubtful = np.zeros(len(columns), bool)
        doubtful[~outside] = _spoilers(
            values[:, ~outside], (personal | counting)[~outside], options
        )
        ranks = np.nan_to_num(values[:, ~outside & ~doubtful])
        # Counts stand beside rankings that all differ.
        if len(np.unique(ranks, axis=0)) == len(ranks):
            doubtful |= outside & ~personal & ~(values % 1 > 0).any(0)
    outside |= doubtful
    # An empty column is an item that nobody ranked, unless it stands apart from full rankings.
    own = filled & ~outside
    between = np.logical_or.accumulate(own) & np.logical_or.accumulate(own[::-1])[::-1]
    marked = np.isfinite(values[:, own])
    are_full = (marked.all(1) | ~marked.any(1)).all()
    asks = np.array([name.endswith(("?", ":")) for name in names])
    outside |= ~filled & ~between & (personal | asks | (are_full and len(values) >= _ENOUGH))
    if (~outside).sum() < 2:
        return Split(columns, [])
    picked = np.array(columns)
    # Possible counts and weights get a question of their own, but a fraction is no count.
    counting &= ~(values % 1 > 0).any(0) | [role_of(name) != "possible count" for name in names]
    return Split(picked[~outside].tolist(), picked[doubtful & ~counting].tolist())


def _too_large(values: np.ndarray) -> np.ndarray:
    """Mark the columns that mostly hold what is no rank, if the others hold ranks."""
    large, filled = np.zeros(values.shape[1], bool), np.isfinite(values).sum(0)
    while True:
        unfit = (values > (~large).sum()) | (values % 0.5 > 0)
        more = (unfit.sum(0) > np.maximum(filled / 2, 1)) & ~large
        if not more.any():
            break
        large |= more
    return large & ((~large).sum() > 1) & (unfit[:, ~large].any(1).sum() <= len(values) / 10)


def _spoilers(values: np.ndarray, personal: np.ndarray, options: Options) -> np.ndarray:
    """Mark the columns without which most rows, faulty until then, become rankings."""
    out = best = np.zeros(values.shape[1], bool)
    start = share = share_of_rankings(values)
    is_last = values == values.shape[1]
    if is_last.any(1).mean() > 0.9 and is_last.any(0).sum() > 1 and not has_repeats(values):
        return out  # every column is needed to explain the last rank
    if options.ties == "keep" and start < 0.75 and personal.any():
        return personal  # among real ties, only its name gives a column away
    for _ in range(min(values.shape[1] - 2, _MOST_STRANGERS) if start < 0.75 else 0):
        out = out.copy()
        out[np.flatnonzero(~out)[(_clashes(values[:, ~out]) + personal[~out] / 100).argmax()]] = (
            True
        )
        left = values[:, ~out]
        if (left > 1).any() and (found := share_of_rankings(left)) > share:
            best, share = out, found
    if len(values) >= _ENOUGH or personal[best].all():
        return best & (len(values) > 1 and share >= max(0.7, start + 0.25))
    # A few rows with real ties may lose them all by chance.
    return best & (len(values) > 2 and share - start == 1 and not (options.ties or options.repair))


def _clashes(values: np.ndarray) -> np.ndarray:
    """Return the share of each column's ranks that another repeats, or that leave a gap."""
    ranks = np.where(values > 0, values, np.nan)
    order = ranks.argsort(1)
    same = np.diff(np.take_along_axis(ranks, order, 1), axis=1) == 0
    repeated = np.zeros(ranks.shape, bool)
    sides = np.pad(same, ((0, 0), (0, 1))) | np.pad(same, ((0, 0), (1, 0)))
    np.put_along_axis(repeated, order, sides, 1)
    is_rank = np.isfinite(ranks)
    clashes = repeated | (ranks > is_rank.sum(1, keepdims=True))
    return clashes.sum(0) / np.maximum(is_rank.sum(0), 1) + np.arange(ranks.shape[1]) * 1e-9


def _off_the_scale(values: np.ndarray, personal: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Mark the columns that are surely no scores like the others, and those that may not be."""
    scores = values[:, ~personal]
    if not np.isfinite(scores).any():
        return np.zeros_like(personal), np.zeros_like(personal)
    beyond = (values < np.nanmin(scores)) | (values > np.nanmax(scores))
    filled = np.isfinite(values).sum(0)
    outside = personal & (2 * beyond.sum(0) >= filled)
    sizes = np.nan_to_num(np.abs(values)).sum(0) / np.maximum(filled, 1)
    is_huge = (sizes > 4 * np.median(sizes)) & (len(values) > 2) & (np.median(sizes) >= 1)
    return outside, (personal | is_huge) & ~outside
