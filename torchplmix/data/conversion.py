"""Rankings as tensors and frames, row for row as they were given. Methods of `Rankings`."""

from typing import TYPE_CHECKING

import numpy as np
import pandas as pd
import torch

if TYPE_CHECKING:
    from torchplmix.data.rankings import Rankings

__all__ = ["to_frame", "to_orderings", "to_ranks"]


def to_orderings(self: "Rankings") -> torch.Tensor:
    """Return the items of each row, best first; `counts` says how many rankers gave the row.

    Returns
    -------
    long tensor, shape (rows, L)
        Zero-based item numbers, padded with -1 to the length L of the longest row.
    """
    return torch.from_numpy(self._orderings.astype(np.int64))


def to_ranks(self: "Rankings") -> torch.Tensor:
    """Return the rank that each row gives each item; `counts` says how many rankers gave the row.

    Returns
    -------
    long tensor, shape (rows, K)
        1 is best, and 0 is unranked.
    """
    rows, places = np.nonzero(self._orderings >= 0)
    ranks = np.zeros((len(self), self.n_items), np.int64)
    ranks[rows, self._orderings[rows, places]] = places + 1
    return torch.from_numpy(ranks)


def to_frame(self: "Rankings") -> pd.DataFrame:
    """Return the ranks as a frame, which ``from_ranks(frame, counts=data.counts)`` reads back.

    Returns
    -------
    DataFrame, shape (rows, K)
        A column for each item, indexed by `ids` if there are any. 1 is best, and NaN is unranked.
    """
    ranks = to_ranks(self).numpy()
    index = None if self.ids is None else pd.Index(self.ids, name="id")
    return pd.DataFrame(np.where(ranks > 0, ranks, np.nan), index, list(self.items))
