"""How closely the likelihood holds a mode's weights, by the outer product of the scores."""

import numpy as np
from scipy.special import softmax

from torchplmix.backends.blocks import Parameters
from torchplmix.postprocessing.scoring import Scorer

_STEP = 1e-5
_PRECISION = 1e-3  # added for each logarithm, as one of a support near 0 is held by nothing
_MOST_CELLS = 2_000_000  # of the scores; more rankers or parameters than that are not looked at


def weight_error(scorer: Scorer, mode: Parameters) -> float:
    """Return the largest standard error of a weight, with all but the supports held; or 0."""
    size, counts = len(mode.weights), scorer.data.counts
    point = np.log(np.append(mode.weights, mode.supports).clip(1e-12))
    if len(point) * max(len(counts), len(point)) * size > _MOST_CELLS:
        return 0.0
    moved = point + _STEP * np.eye(len(point) + 1, len(point))  # the last is the mode itself
    draws = mode.map(lambda value: np.broadcast_to(value, (len(moved), *value.shape)))
    draws["weights"] = softmax(moved[:, :size], -1)
    draws["supports"] = softmax(moved[:, size:].reshape(len(moved), size, -1), -1)
    log_probs = np.hstack([chunk.log_probs for chunk in scorer.chunks(draws)])
    scores, slopes = ((x[:-1] - x[-1]) / _STEP for x in (log_probs, draws.weights))
    information = (scores * counts) @ scores.T + _PRECISION * np.eye(len(point))
    return float(np.sqrt((slopes * np.linalg.solve(information, slopes)).sum(0).max()))
