"""Rankings as tensors and frames, row for row as they were given. Methods of `Rankings`."""

import numpy as np
import pandas as pd
import torch

from torchplmix.data.alignment import RENUMBERED
from torchplmix.data.encoding import refuse
from torchplmix.data.rows import Rows, is_relabelled, lists_of, row_index

__all__ = ["to_frame", "to_orderings", "to_ranks"]


def to_orderings(self: Rows) -> torch.Tensor:
    """Return the items of each row, best first; `counts` says how many rankers gave the row.

    Ties are refused, since a table of positions cannot hold them.

    Returns
    -------
    long tensor, shape (rows, L)
        Zero-based item numbers, padded with -1 to the length L of the longest row.
    """
    lists = lists_of(self)
    refuse(lists.tied, lambda *_: "an ordering cannot hold this row's tie; use to_ranks()")
    return torch.from_numpy(lists.orderings.astype(np.int64))


def to_ranks(self: Rows) -> torch.Tensor:
    """Return the rank that each row gives each item; `counts` says how many rankers gave the row.

    Returns
    -------
    long tensor, shape (rows, K)
        1 is best, and 0 is unranked. Tied items share the best of their places: 1, 2, 2, 4.
    """
    lists = lists_of(self)
    rows, places = np.nonzero(lists.orderings >= 0)
    ranks = np.zeros((len(self), self.n_items), np.int64)
    ranks[rows, lists.orderings[rows, places]] = lists.starts[rows, places] + 1
    return torch.from_numpy(ranks)


def to_frame(self: Rows) -> pd.DataFrame:
    """Return the ranks as a frame, which ``from_ranks(frame, counts=data.counts)`` reads back.

    Pass that the data's other arguments too: ``unranked``, ``offered``, ``rankers`` and so on.

    Returns
    -------
    DataFrame, shape (rows, K)
        A column for each item, indexed by `ids` if there are any. 1 is best, and NaN is unranked.
    """
    ranks = to_ranks(self).numpy()
    frame = pd.DataFrame(np.where(ranks > 0, ranks, np.nan), row_index(self), list(self.items))
    if self.ids is None and is_relabelled(self):
        frame.attrs[RENUMBERED] = True
    return frame
