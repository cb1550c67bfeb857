"""A dataset as a program of additions over the rows of one table.

The first K rows are the items' supports. Each later row is a sum of earlier ones: first the
nodes of a binary tree over the items, then the choice sets, smallest first. A set is its chosen
item plus the set that follows, or else the few subtrees that cover it. So the support in every
set costs a few additions, however many items there are, and nothing is ever subtracted. Run
backwards, the same program sums over the sets that contain each item.
"""

from typing import NamedTuple

import numpy as np

from torchplmix.backends.numba.compiling import kernel
from torchplmix.backends.numba.simd import LANES
from torchplmix.data.choices import Choices


class Program(NamedTuple):
    """The distinct orderings, padded to whole vectors, and the sums that they need."""

    n_items: int
    counts: np.ndarray  # (1, U) float64
    stage_bounds: np.ndarray  # (U + 1,) each ordering's slice of the next two
    stage_items: np.ndarray  # (stages,) the row of the chosen item
    stage_sets: np.ndarray  # (stages,) the row of the choice set
    term_bounds: np.ndarray  # (sums + 1,) each sum's slice of the next
    terms: np.ndarray  # rows to add up

    @property
    def n_rows(self) -> int:
        """The height of the table."""
        return self.n_items + len(self.term_bounds) - 1


def compile_program(data: Choices) -> Program:
    """Write the program for a dataset."""
    n_items, (labels, first) = data.n_items, data.sets
    bounds = np.append(0, data.stages.cumsum())
    ordering = np.searchsorted(bounds, first, side="right") - 1
    stage = first - bounds[ordering]
    order = np.argsort(-stage if data.all_offered else data.stages[ordering] - stage, kind="stable")
    row_of_set = np.empty(len(first), np.int32)
    row_of_set[order] = 2 * n_items - 1 + np.arange(len(first))
    stage_sets = row_of_set[labels]

    is_last = stage + 1 == data.stages[ordering]
    covering = np.minimum(stage[is_last] * n_items.bit_length(), n_items).sum()
    terms = np.empty(2 * (n_items + len(first)) + covering, np.int32)
    term_bounds = np.zeros(n_items + len(first), np.int64)
    marks = np.full(2 * n_items, -1, np.int64)
    visits = ordering[order], stage[order], first[order]
    _write_terms(
        data.orderings,
        data.stages,
        data.all_offered,
        *visits,
        stage_sets,
        marks,
        terms,
        term_bounds,
    )
    padding = -len(data.counts) % LANES
    return Program(
        n_items=n_items,
        counts=np.pad(data.counts, (0, padding)).astype(np.float64)[None],
        stage_bounds=np.pad(bounds, (0, padding), mode="edge").astype(np.uint64),
        stage_items=data.chosen.astype(np.uint32),
        stage_sets=stage_sets.view(np.uint32),
        term_bounds=term_bounds.view(np.uint64),
        terms=terms[: term_bounds[-1]].view(np.uint32),
    )


@kernel
def _write_terms(
    orderings: np.ndarray,
    stages: np.ndarray,
    all_offered: bool,
    ordering_of_set: np.ndarray,
    stage_of_set: np.ndarray,
    visit_of_set: np.ndarray,
    stage_sets: np.ndarray,
    marks: np.ndarray,
    terms: np.ndarray,
    term_bounds: np.ndarray,
) -> None:
    """Fill the last two arguments, describing each set by the first stage that visits it.

    In the tree, row K + j is the sum of rows 2j and 2j + 1.
    """
    n_items = len(marks) // 2
    root, n = 2 * n_items - 2, 0
    for node in range(1, n_items):
        terms[n], terms[n + 1] = n, n + 1
        n += 2
        term_bounds[node] = n
    for s in range(len(visit_of_set)):
        u, t = ordering_of_set[s], stage_of_set[s]
        if t + 1 < stages[u]:
            terms[n], terms[n + 1] = orderings[u, t], stage_sets[visit_of_set[s] + 1]
            n += 2
        elif not all_offered or t + 2 == n_items:
            terms[n], terms[n + 1] = orderings[u, t], orderings[u, t + 1]
            n += 2
        elif t == 0:
            terms[n] = root
            n += 1
        else:
            # Mark the paths up from the items already chosen; what hangs off them is left.
            for earlier in range(t):
                row = np.int64(orderings[u, earlier])
                while row < root:
                    marks[row], row = 2 * s, n_items + row // 2
            for earlier in range(t):
                row = np.int64(orderings[u, earlier])
                while row < root and marks[row] == 2 * s:
                    if marks[row ^ 1] < 2 * s:
                        terms[n] = row ^ 1
                        n += 1
                    marks[row], row = 2 * s + 1, n_items + row // 2
        term_bounds[n_items + s] = n
