"""The Plackett-Luce distribution."""

from collections.abc import Sequence
from typing import ClassVar

from torch import Tensor
from torch.distributions import constraints

from torchplmix.distributions._base import OrderingDistribution, real_tensor
from torchplmix.distributions._fused import log_probability

__all__ = ["PlackettLuce"]


class PlackettLuce(OrderingDistribution):
    """Orderings made by choosing items one by one, each in proportion to its support.

    A value is a long tensor (..., K) of item numbers from 0, best first, padded with -1.

    Parameters
    ----------
    logits : shape (..., K)
        Log supports, up to a constant. Items at -inf come after all others, in random order.
        Half precision is raised to float32.
    lengths : int or shape (...), optional
        How many items each row lists, or all that are available if those are fewer. By default
        samples are full orderings and `log_prob` accepts any length.
    available : bool, shape (..., K), optional
        The items on offer. The others are never listed and do not affect the probabilities.
    validate_args : bool, optional
        Whether to check arguments and values. Compiled code does not check them.

    Examples
    --------
    >>> import torch
    >>> supports = torch.tensor([0.5, 0.3, 0.2])
    >>> PlackettLuce(supports.log()).log_prob(torch.tensor([[0, 1, 2], [2, -1, -1]])).exp()
    tensor([0.3000, 0.2000])
    """

    arg_constraints: ClassVar = {"logits": constraints.real_vector}
    _axes: ClassVar = {"logits": "K", "lengths": "", "available": "K"}

    def __init__(
        self,
        logits: Tensor,
        *,
        lengths: Tensor | int | None = None,
        available: Tensor | None = None,
        validate_args: bool | None = None,
    ) -> None:
        super().__init__({"logits": real_tensor(logits)}, lengths, available, validate_args)

    @property
    def mode(self) -> Tensor:
        """The likeliest ordering, (*batch_shape, K): the items by decreasing support."""
        return self._as_listed(self.logits.argsort(dim=-1, descending=True, stable=True))

    def sample(self, sample_shape: Sequence[int] = ()) -> Tensor:
        """Draw orderings: (*sample_shape, *batch_shape, K)."""
        return self._draw(self.logits.expand(self._extended_shape(sample_shape)))

    def log_prob(self, value: Tensor) -> Tensor:
        """Return the log-probability (...) that a ranking begins with ``value`` (..., L <= K)."""
        return log_probability(self.logits, self._orderings(value), self.available)
