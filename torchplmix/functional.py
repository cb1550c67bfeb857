"""The batched building blocks of the torch backend, for loops of your own.

Parameters are plain tensors with the B datasets on their first axis, then any axes of your own:
``weights`` (B, ..., G) and ``supports`` (B, ..., G, K), in the batch's dtype and on its device.
Both must be non-negative (they are not logits), which is not checked, and may be on any scale.
"""

from collections.abc import Sequence
from typing import Any

import torch
from torch import Tensor

from torchplmix.backends.torch.batch import Batch, gather, make_batch
from torchplmix.backends.torch.steps import Step, em_step, evaluate, gibbs_sweep
from torchplmix.data.choices import Choices
from torchplmix.data.rankings import Rankings

__all__ = ["Batch", "Step", "em_step", "gibbs_sweep", "log_likelihood", "pad", "responsibilities"]


def pad(
    datasets: Tensor | Sequence[Rankings],
    *,
    n_items: int | None = None,
    dtype: torch.dtype = torch.float32,
    device: Any = None,
) -> Batch:
    """Prepare datasets, once, for the other functions.

    Parameters
    ----------
    datasets : list of Rankings, or a tensor of shape (B, N, L)
        A tensor holds zero-based top orderings, padded with -1.
    n_items : int, optional
        K, for a tensor. By default, as many as its largest number implies.
    dtype : torch.float32 or torch.float64
    device : optional
        By default, that of the tensor, or else the CPU.
    """
    if dtype not in (torch.float32, torch.float64):
        raise ValueError(f"dtype must be torch.float32 or torch.float64, not {dtype!r}")
    if isinstance(datasets, Tensor):
        if datasets.ndim != 3 or datasets.numel() == 0:
            raise ValueError(f"orderings must have shape (B, N, L), not {tuple(datasets.shape)}")
        size = int(datasets.max()) + 1 if n_items is None else n_items
        device = datasets.device if device is None else device
        datasets = [Rankings.from_orderings(own, n_items=size) for own in datasets]
    elif n_items is not None:
        raise ValueError("n_items is for a tensor; Rankings know their own items")
    if (
        isinstance(datasets, Rankings)
        or not datasets
        or not all(isinstance(d, Rankings) for d in datasets)
    ):
        raise ValueError("datasets must be a list of Rankings, or a tensor of shape (B, N, L)")
    choices = [Choices.of(own) for own in datasets]
    return make_batch(choices, dtype, torch.device("cpu" if device is None else device))


def log_likelihood(
    batch: Batch, weights: Tensor, supports: Tensor, lengths: Tensor | None = None
) -> Tensor:
    """Return each dataset's log-likelihood, (B, ...), in float64. It is differentiable."""
    return evaluate(batch, weights, supports, lengths).log_likelihood


def responsibilities(
    batch: Batch, weights: Tensor, supports: Tensor, lengths: Tensor | None = None
) -> Tensor:
    """Return the probability (B, ..., rows, G) that each row comes from each component.

    The rows are the user's own; those that pad a shorter dataset hold zeros.
    """
    memberships = evaluate(batch, weights, supports, lengths).memberships
    return gather(torch.nn.functional.pad(memberships, (1, 0)), batch.rows).mT
