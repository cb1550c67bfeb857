"""The comparison graph, in which an item points to those that it has beaten (Ford 1957).

Supports have a common scale only within a connected part, and a maximum-likelihood estimate off
the boundary only if that part is strongly connected.
"""

from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from torchplmix.data.choices import Choices


class Parts(NamedTuple):
    """How the items hang together. Each field has shape (K,)."""

    weak: np.ndarray  # items with one label are linked by comparisons
    strong: np.ndarray  # those beat one another by chains of wins; none beats a lower label
    wins: np.ndarray  # whether the item has beaten another
    loses: np.ndarray


def parts(data: Choices, is_held: np.ndarray) -> Parts:
    """Find the parts of the graph. Items (K,) whose prior holds them off 0 count as beating all."""
    n_items = data.n_items
    tails, heads, n_nodes = _edges(data)
    weak = connected_components(graph_of(tails, heads, n_nodes), connection="weak")[1]
    if is_held.any():
        tails = np.concatenate([tails, np.flatnonzero(is_held), np.full(n_items, n_nodes)])
        heads = np.concatenate([heads, np.full(is_held.sum(), n_nodes), np.arange(n_items)])
    # SciPy numbers a strong component when it has finished all those that it leads to.
    strong = connected_components(graph_of(tails, heads, n_nodes + 1), connection="strong")[1]
    wins, loses = (np.bincount(ends, minlength=n_items)[:n_items] > 0 for ends in (tails, heads))
    return Parts(weak[:n_items], -strong[:n_items], wins, loses)


def _edges(data: Choices) -> tuple[np.ndarray, np.ndarray, int]:
    """Return the tails and heads of edges, and the number of nodes, of which items come first.

    Each step down a list passes through a node of its own, so that large ties need few edges.
    """
    used = (data.stages > 0) & (data.counts[data.unit_of_list] > 0)
    orderings, stages = data.orderings[used], data.stages[used]
    is_chosen = np.arange(orderings.shape[1]) < stages[:, None]
    ends_group = is_chosen & ~np.pad(data.tied[used], ((0, 0), (0, 1)))
    before = ends_group.cumsum().reshape(ends_group.shape) - ends_group
    below = data.n_items + before  # the node below each position's group
    follows = (before > before[:, :1]) & (orderings >= 0)
    tails, heads = (
        [orderings[is_chosen], below[follows] - 1],
        [below[is_chosen], orderings[follows]],
    )
    if data.all_offered:
        # The longest list points to all that it leaves out. Another reaches those through any
        # chosen item of the longest that it leaves out itself, or else leaves out the same.
        last, longest = below[np.arange(len(stages)), stages - 1], stages.argmax()
        top = orderings[longest, : stages[longest]]
        place = np.full(data.n_items + 1, len(top))
        place[top] = np.arange(len(top))
        omits = np.ones((len(stages), len(top) + 1), bool)
        np.put_along_axis(omits, np.where(is_chosen, place[orderings], len(top)), False, axis=1)
        lists, places = np.nonzero(omits[:, :-1])
        same, rest = last[~omits[:, :-1].any(1)], np.setdiff1d(np.arange(data.n_items), top)
        tails += [last[lists], same, np.full(len(rest), last[longest])]
        heads += [top[places], np.full(len(same), last[longest]), rest]
    return np.concatenate(tails), np.concatenate(heads), data.n_items + int(ends_group.sum())


def graph_of(tails: np.ndarray, heads: np.ndarray, n_nodes: int) -> sparse.csr_array:
    """Merge repeated edges, on which SciPy's search never ends; 1.13.0's `csr_array` keeps them."""
    return sparse.coo_array((np.ones(len(tails), bool), (tails, heads)), (n_nodes, n_nodes)).tocsr()
