"""Orderings as sequences of choices: at each stage, one item from one choice set."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from torchplmix.data.rankings import Rankings


@dataclass(frozen=True, eq=False)
class Choices:
    """What the kernels know of a dataset: its distinct orderings, the most frequent first."""

    n_items: int
    orderings: np.ndarray  # (U, T + 1) padded with -1
    counts: np.ndarray  # (U,)
    stages: np.ndarray  # (U,) each at most T
    of_row: np.ndarray  # (rows,) the ordering that each of the user's rows gave
    all_offered: bool  # whether every ranker chose among all K items

    @classmethod
    def of(cls, data: Rankings) -> "Choices":
        """Sort the distinct orderings of ``data``, so that neighbours need similar work."""
        orderings, counts, stages, of_row = data._distinct
        order = np.lexsort((stages, -counts))
        padding = max(stages.max(), 1) + 1 - orderings.shape[1]
        return cls(
            n_items=data.n_items,
            orderings=np.pad(orderings[order], ((0, 0), (0, padding)), constant_values=-1),
            counts=counts[order],
            stages=stages[order],
            of_row=np.argsort(order)[of_row],
            all_offered=data.unranked == "last",
        )

    @cached_property
    def is_stage(self) -> np.ndarray:
        """Which of the first T positions are choices, (U, T)."""
        return np.arange(self.orderings.shape[1] - 1) < self.stages[:, None]

    @property
    def chosen(self) -> np.ndarray:
        """The item chosen at each stage of each ordering in turn, (stages,)."""
        return self.orderings[:, :-1][self.is_stage]

    @cached_property
    def sets(self) -> tuple[np.ndarray, np.ndarray]:
        """The choice set of each stage, (stages,), and the first stage to visit each set, (S,).

        A set is known by the sum of random 64-bit keys of its items. A second sum checks the
        first, and a collision starts afresh with new keys.
        """
        rng = np.random.default_rng(0)
        while True:
            labels = pd.factorize(self._key_sums(rng))[0].astype(np.int32)
            first = np.flatnonzero(np.diff(np.maximum.accumulate(labels), prepend=-1))
            check = self._key_sums(rng)
            if np.array_equal(check, check[first][labels]):
                return labels, first

    @cached_property
    def most_sets(self) -> int:
        """A bound on the number of distinct choice sets, S."""
        return min(int(self.stages.sum()), 2 ** min(self.n_items, 62))

    def take(self, rows: slice) -> "Choices":
        """Keep some of the distinct orderings, as rows of their own."""
        orderings, counts, stages = self.orderings[rows], self.counts[rows], self.stages[rows]
        of_row = np.arange(len(counts))
        return Choices(self.n_items, orderings, counts, stages, of_row, self.all_offered)

    def left_at(self, rows: np.ndarray | slice, stages: np.ndarray) -> np.ndarray:
        """Mark the items on offer at the given stage of each given ordering, (n, K)."""
        listed = self.orderings[rows]
        earlier = np.arange(listed.shape[1]) < stages[:, None]
        left = np.full((len(listed), self.n_items + 1), self.all_offered)
        np.put_along_axis(left, listed, ~earlier, axis=1)  # padding lands in the spare column
        return left[:, :-1]

    def _key_sums(self, rng: np.random.Generator) -> np.ndarray:
        keys = np.append(rng.integers(2**64, size=self.n_items, dtype=np.uint64), np.uint64(0))
        listed = keys[self.orderings]
        offered = keys.sum() if self.all_offered else listed.sum(1, keepdims=True)
        return (offered - listed.cumsum(1) + listed)[:, :-1][self.is_stage]
