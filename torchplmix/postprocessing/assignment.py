"""Many small linear assignments at once; a call to SciPy for each would cost more than solving."""

import numpy as np

from torchplmix._compiling import compiled

__all__ = ["best_matches"]


@compiled()
def best_matches(scores: np.ndarray) -> np.ndarray:
    """Give each new component an old one of its own, so that the total score is largest.

    The Hungarian method (Kuhn 1955), by shortest augmenting paths: O(G^3) for each draw.

    Parameters
    ----------
    scores : shape (draws, old, new)
        Finite, and square in the last two axes.

    Returns
    -------
    ndarray, shape (draws, G)
        The old component that each new one takes.
    """
    n_draws, size, _ = scores.shape
    matches = np.full((n_draws, size), -1)
    profit, price, slack = np.empty(size), np.empty(size), np.empty(size)
    previous, reached = np.empty(size, np.int64), np.empty(size, np.bool_)
    for d in range(n_draws):
        profit[:] = price[:] = 0
        for start in range(size):
            # Grow a tree of alternating paths from `start` until it reaches a free new component.
            reached[:] = False
            old, end = start, -1
            while old >= 0:
                nearest, step = -1, np.inf
                for new in range(size):
                    if not reached[new]:
                        gap = profit[old] + price[new] - scores[d, old, new]
                        if end < 0 or gap < slack[new]:
                            slack[new], previous[new] = gap, end
                        if nearest < 0 or slack[new] < step:
                            nearest, step = new, slack[new]
                profit[start] -= step
                for new in range(size):
                    if reached[new]:
                        profit[matches[d, new]] -= step
                        price[new] += step
                    else:
                        slack[new] -= step
                reached[nearest] = True
                old, end = matches[d, nearest], nearest
            while previous[end] >= 0:
                matches[d, end] = matches[d, previous[end]]
                end = previous[end]
            matches[d, end] = start
    return matches
