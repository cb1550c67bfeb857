"""Find the faults in ballots, and repair those that the user asked to have repaired."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from torchplmix._text import listing, plural
from torchplmix.io.ballots import OVERVOTE, Ballots, Marks
from torchplmix.io.cells import is_missing
from torchplmix.io.limits import check_cells
from torchplmix.io.options import check_choice, option

__all__ = ["FAULTS", "POLICIES", "Repaired", "policies_of", "repair_ballots"]

FAULTS = {
    "tie": "a tie or overvote",
    "gap": "a skipped rank",
    "repeat": "a repeated item",
    "blank": "no item ranked",
}
POLICIES = {"truncate": "truncated at", "close": "closed over", "drop": "dropped for"}


class Repaired(NamedTuple):
    """Strict orderings, and what it took to get them."""

    orderings: np.ndarray  # (ballots, L) padded with -1
    kept: np.ndarray  # (ballots,) true for those that stay
    changed: dict[str, np.ndarray]  # for each repair, (ballots,) true for those it touched


def policies_of(repair: Any) -> dict[str, str]:
    """Return the policy for each fault that has one."""
    if repair is None:
        return {}
    policies = dict(repair) if isinstance(repair, Mapping) else dict.fromkeys(FAULTS, repair)
    for fault, policy in policies.items():
        if fault not in FAULTS:
            raise ValueError(f"{option('repair')} knows {listing(FAULTS)}, not {fault!r}")
        check_choice("repair", policy or "", tuple(POLICIES))
    return policies | ({"blank": "drop"} if "blank" in policies else {})


def repair_ballots(ballots: Ballots, policies: Mapping[str, str]) -> Repaired:
    """Apply the policies, and refuse any fault that is left."""
    size = len(ballots.counts)
    marks = _sorted(ballots.marks)
    faults = _find_faults(marks, len(ballots.items))

    # Reading a ballot from the top, mark m is met at step 2m + 1 and a gap before it at step 2m.
    steps = {fault: 2 * at + (fault != "gap") for fault, at in faults.items()}
    stop = np.full(size, 2 * len(marks.item))
    for fault, at in faults.items():
        if policies.get(fault) == "truncate":
            np.minimum.at(stop, marks.ballot[at], steps[fault])
    faults = {fault: at[steps[fault] <= stop[marks.ballot[at]]] for fault, at in faults.items()}

    faulty = {fault: _among(marks.ballot[at], size) for fault, at in faults.items()}
    faulty["blank"] = ~_among(marks.ballot, size)
    dropped = ballots.counts == 0
    for fault in FAULTS:
        if policies.get(fault) == "drop":
            faulty[fault] &= ~dropped
            dropped |= faulty[fault]
    for fault in FAULTS:
        if policies.get(fault) != "drop":
            faulty[fault] &= ~dropped
    if left := {f: rows for f, rows in faulty.items() if f not in policies and rows.any()}:
        raise ValueError(_complaint(ballots, marks, faults, left))

    stays = np.arange(len(marks.item)) < stop[marks.ballot] // 2
    stays[faults["tie"]] = stays[faults["repeat"]] = False
    orderings = _padded(marks.ballot[stays], marks.item[stays], size)
    emptied = (orderings[:, 0] < 0) & ~dropped
    changed = {f"{POLICIES[policy]} {FAULTS[f]}": faulty[f] for f, policy in policies.items()}
    changed["dropped as nothing was left"] = emptied
    return Repaired(orderings, ~dropped & ~emptied, changed)


def _sorted(marks: Marks) -> Marks:
    key = marks.ballot.astype(np.int64) * (int(marks.rank.max(initial=0)) + 1) + marks.rank
    order = np.argsort(key, kind="stable")
    return Marks(*(values[order] for values in marks))


def _find_faults(marks: Marks, n_items: int) -> dict[str, np.ndarray]:
    """Return the indices of the sorted marks that have each fault."""
    ballot, rank, item = marks
    key = ballot.astype(np.int64) * (n_items - OVERVOTE) + item
    order = np.argsort(key, kind="stable")
    repeat = np.zeros(len(item), bool)
    repeat[order[1:]] = np.diff(key[order]) == 0
    repeat &= item != OVERVOTE

    opens_ballot = np.diff(ballot, prepend=-1) != 0
    opens_rank = opens_ballot | (np.diff(rank, prepend=0) != 0)
    group = np.cumsum(opens_rank) - 1
    sharing = np.bincount(group[~repeat], minlength=opens_rank.sum())[group]
    tie = ((sharing > 1) & ~repeat) | (item == OVERVOTE)

    # After a tie, the ranks may go on as 1, 1, 2 or as 1, 1, 3.
    expected = np.where(opens_ballot, 1, np.roll(rank + np.maximum(sharing, 1), 1))
    found = {"tie": tie, "gap": rank > expected, "repeat": repeat}
    return {fault: np.flatnonzero(mask) for fault, mask in found.items()}


def _among(indices: np.ndarray, size: int) -> np.ndarray:
    mask = np.zeros(size, bool)
    mask[indices] = True
    return mask


def _padded(ballot: np.ndarray, item: np.ndarray, size: int) -> np.ndarray:
    lengths = np.bincount(ballot, minlength=size)
    width = int(lengths.max(initial=1))
    check_cells(size, width)
    orderings = np.full((size, width), -1, np.int32)
    orderings[np.arange(width) < lengths[:, None]] = item
    return orderings


def _complaint(
    ballots: Ballots, marks: Marks, faults: dict[str, np.ndarray], left: dict[str, np.ndarray]
) -> str:
    """Word the first fault, count them all, and name the remedies."""
    fault = min(left, key=lambda fault: int(left[fault].argmax()))
    first = int(left[fault].argmax())
    tally = ", ".join(
        f"{plural(rows.sum(), 'ballot')} with {FAULTS[f]}" for f, rows in left.items()
    )
    remedy = f"{option('repair', 'drop')} to leave them out"
    if set(left) != {"blank"}:
        remedy = (
            f"{option('repair', 'truncate')} to keep what comes before each fault, "
            f"{option('repair', 'close')} to pass over it, or {remedy}"
        )
    if fault == "blank":
        cause = "the ballot is blank"
    else:
        at = faults[fault][marks.ballot[faults[fault]] == first]
        cause = _cause(fault, at, marks, ballots.items)
    return f"{ballots.where(first)}: {cause}. Found {tally}. Pass {remedy}"


def _cause(fault: str, at: np.ndarray, marks: Marks, items: tuple[str, ...]) -> str:
    rank = marks.rank[at[0]]
    if fault == "gap":
        return f"a rank is skipped before rank {rank}"
    involved = marks.item[at[marks.rank[at] == rank]]
    if OVERVOTE in involved:
        return f"there is an overvote at rank {rank}"
    if fault == "tie":
        return f"{listing(repr(items[i]) for i in involved)} are tied at rank {rank}"
    name = items[involved[0]]
    hint = f" (if it means no answer, list the real items in {option('items')})"
    return f"{name!r} is ranked more than once{hint if is_missing(name) else ''}"
