"""Find the few items that alone join sets of rankers, as in two versions of a questionnaire.

Only those items can show which component of one set is which of another.
"""

from typing import NamedTuple

import numpy as np
from scipy.sparse.csgraph import connected_components

from torchplmix.backends.blocks import Parameters
from torchplmix.data.choices import Choices
from torchplmix.postprocessing.comparisons import graph_of

_MOST = 8  # of the items most often on offer, which are tried
_FEW = 0.05  # of the rankers


class Anchors(NamedTuple):
    """Items without which the rankers fall into sets."""

    items: list[int]
    size: float  # the rankers in a typical set, the largest apart

    def evidence(self, mode: Parameters) -> float:
        """Estimate the log-likelihood lost by swapping, in one set, the two likest components.

        It goes by the Hellinger distance between their first choices among the anchors.
        """
        roots = np.sqrt(mode.supports[:, self.items] + 1e-12)
        roots /= np.linalg.norm(roots, axis=1, keepdims=True)
        weights = mode.weights
        lost = 4 * np.minimum.outer(weights, weights) * (1 - roots @ roots.T)
        lost += np.subtract.outer(np.sqrt(weights), np.sqrt(weights)) ** 2
        return float(self.size * lost[np.triu_indices(len(weights), 1)].min())


def find(data: Choices) -> Anchors | None:
    """Return one item that joins sets of rankers, or else the few commonest if they do."""
    if data.all_offered:
        return None
    lists, places = np.nonzero(data.orderings >= 0)
    units, items = data.unit_of_list[lists], data.orderings[lists, places]
    n_units, uses = len(data.counts), np.bincount(items, data.counts[units], data.n_items)

    def lesser_sets(without: list[int]) -> np.ndarray:
        kept = ~np.isin(items, without)
        graph = graph_of(units[kept], n_units + items[kept], n_units + data.n_items)
        labels = connected_components(graph, directed=False)[1][:n_units]
        sizes = np.bincount(labels, data.counts * (np.bincount(units[kept], None, n_units) > 0))
        return np.sort(sizes[sizes > 0])[:-1]

    commonest, apart = np.argsort(-uses, kind="stable")[:_MOST].tolist(), lesser_sets([]).sum()
    for tried in ([item] for item in commonest), (commonest[:n] for n in range(2, _MOST + 1)):
        for without in tried:
            if (sizes := lesser_sets(without)).sum() - apart > _FEW * data.counts.sum():
                return Anchors(sorted(without), float(np.median(sizes)))
    return None
