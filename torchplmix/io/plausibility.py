"""Refuse where columns that the user did not name seem to be used, or left out, wrongly."""

import numpy as np

from torchplmix.io.headers import position_of, rank_in, ranked_item, role_of
from torchplmix.io.options import option
from torchplmix.io.table import Table

__all__ = ["check_columns"]


def check_columns(
    table: Table, layout: str, columns: list[int], count: int | None, count_is_named: bool
) -> None:
    """Check the columns that were taken for the rankings, and the one taken for the count."""
    remedy = f"list the columns that hold the rankings in {option('columns')}"
    bare_ranks = layout == "ranks" and not any(ranked_item(table.names[c]) for c in columns)
    if count is None:
        doubtful = [
            c
            for c, name in enumerate(table.names)
            if role_of(name) == "possible count"
            and table.is_numeric(c)
            and (c not in columns or (bare_ranks and not _fits_in(table, c, columns)))
        ]
    else:  # "frequency" may be one of the things that were ranked
        may_be_item = bare_ranks and not count_is_named and _fits_in(table, count, columns)
        doubtful = [count] if may_be_item else []
    if doubtful:
        raise ValueError(
            f"column {table.show(doubtful[:1])} may count rankers. If so pass "
            f"{option('count', table.names[doubtful[0]])}; if not, {remedy}"
        )

    strangers = []
    if bare_ranks:
        strangers = _too_large(table, columns)
    elif layout == "orderings" and not any(position_of(table.names[c]) for c in columns):
        strangers = _unrelated(table, columns)
    if strangers:
        raise ValueError(
            f"column {table.show(strangers[:1])} does not seem to be part of the {layout}. Name it "
            f"with {option('id')}, {option('count')} or {option('dataset')}, or {remedy}"
        )


def _ranks(table: Table, columns: list[int]) -> np.ndarray:
    codes, texts = table.body.take_columns(columns)
    return np.array([rank_in(text) or 0 for text in texts], float)[codes]


def _fits_in(table: Table, column: int, columns: list[int]) -> bool:
    """Whether a column mostly holds ranks that the other columns leave free."""
    ranks = _ranks(table, [column, *(c for c in columns if c != column)])
    own = ranks[:, :1]
    clashes = ((ranks[:, 1:] == own) | (own > ranks.shape[1])).any(1) & (own[:, 0] > 0)
    return bool(2 * clashes.sum() < max(np.count_nonzero(own), 1))


def _too_large(table: Table, columns: list[int]) -> list[int]:
    """Return the columns whose cells are mostly too large to be ranks."""
    ranks = _ranks(table, columns)
    large = (ranks > len(columns)).sum(0)
    return [columns[c] for c in np.flatnonzero(large > np.maximum((ranks > 0).sum(0) / 2, 1))]


def _unrelated(table: Table, columns: list[int]) -> list[int]:
    """Return the columns that differ in every row and mostly hold what no other column does."""
    codes, texts = table.body.take_columns(columns)
    if len(codes) < 4:
        return []
    held = [np.unique(column[column > 0]) for column in codes.T]
    holders = np.bincount(np.concatenate(held), minlength=len(texts))
    return [
        column
        for column, own in zip(columns, held, strict=True)
        if len(own) == len(codes) and (holders[own] == 1).mean() > 0.75
    ]
