"""Share work among the processes that ``torchrun`` starts.

Only bytes travel between them, over a gloo group of our own: nothing is pickled, and the caller's
collectives are left alone.
"""

import atexit
import hashlib
import json
import os
from collections.abc import Callable
from datetime import timedelta
from functools import cache
from typing import Any, NamedTuple

import numpy as np
import torch
import torch.distributed as dist

_TO_ARRIVE, _TO_FINISH = timedelta(minutes=10), timedelta(days=30)


class Team(NamedTuple):
    """This process among the others. The default is a process on its own."""

    rank: int = 0
    size: int = 1
    group: Any = None

    def exchange(self, message: bytes) -> list[bytes]:
        """Give every rank the message of every rank."""
        if self.size == 1:
            return [message]
        sizes = [torch.zeros(1, dtype=torch.long, device="cpu") for _ in range(self.size)]
        dist.all_gather(sizes, torch.tensor([len(message)], device="cpu"), self.group)
        messages = []
        for rank, size in enumerate(sizes):
            buffer = np.zeros(int(size) + 1, np.uint8)  # never empty
            if rank == self.rank:
                buffer[:-1] = np.frombuffer(message, np.uint8)
            dist.broadcast(torch.from_numpy(buffer), rank, self.group)
            messages.append(buffer[:-1].tobytes())
        return messages

    def ask_first(self, function: Callable[[], Any]) -> Any:
        """Call a function on the first rank only, and give all its result, which must be JSON."""
        answer = b""
        try:
            if self.rank == 0:
                answer = json.dumps(function()).encode()
        finally:  # also after an error, or the others would wait for ever
            answer = self.exchange(answer)[0]
        if not answer:
            raise ValueError("the first rank has failed; its error says why")
        return json.loads(answer)

    def agree(self, request: str) -> None:
        """Refuse to go on unless all ranks were asked for the same."""
        if len(set(self.exchange(hashlib.sha256(request.encode()).digest()))) > 1:
            raise ValueError(
                "the ranks were given different data or settings, so they cannot share the work; "
                "pass distributed=False for each to do its own"
            )

    def own_device(self, device: Any) -> Any:
        """Give each rank on a machine a device of its own, unless the caller named one."""
        if self.size > 1 and str(device) in ("cuda", "xpu"):
            return f"{device}:{os.environ.get('LOCAL_RANK', 0)}"
        return device


def find_team(distributed: bool) -> Team:
    """Join the other processes, if there are any and ``distributed`` allows it."""
    if not distributed or not dist.is_available():
        return Team()
    if not dist.is_initialized():
        if int(os.environ.get("WORLD_SIZE", 1)) == 1 or "RANK" not in os.environ:
            return Team()
        dist.init_process_group("gloo", timeout=_TO_ARRIVE)
        atexit.register(lambda: dist.is_initialized() and dist.destroy_process_group())
    if dist.get_world_size() == 1:
        return Team()
    try:
        group = _group_within(dist.group.WORLD)
        dist.monitored_barrier(group, _TO_ARRIVE)
    except RuntimeError as error:
        raise RuntimeError(
            "not every rank joined this call; call it on all ranks, or pass distributed=False"
        ) from error
    return Team(dist.get_rank(), dist.get_world_size(), group)


def is_first_rank() -> bool:
    """Whether this is the process that should print and write."""
    return os.environ.get("RANK", "0") == "0" or int(os.environ.get("WORLD_SIZE", 1)) == 1


@cache
def _group_within(world: Any) -> Any:
    dist.new_group(backend="gloo", timeout=_TO_ARRIVE)  # gives up early on a rank that never comes
    return dist.new_group(backend="gloo", timeout=_TO_FINISH)
