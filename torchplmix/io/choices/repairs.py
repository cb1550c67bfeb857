"""Find the faults in ballots, and repair those that the user asked to have repaired."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from torchplmix._text import listing
from torchplmix.io.ballots import LOST, OVERVOTE, Ballots, Marks
from torchplmix.io.choices.advice import FAULTS, about_ends, about_most, closing_note, complaint
from torchplmix.io.limits import check_cells
from torchplmix.io.options import Options, check_choice, option

__all__ = ["Repaired", "padded", "policies_of", "repair_ballots"]

POLICIES = {"truncate": "truncated at", "close": "closed over", "drop": "dropped for"}


class Repaired(NamedTuple):
    """Orderings, and what it took to get them."""

    orderings: np.ndarray  # (ballots, L) padded with -1
    tied: np.ndarray | None  # (ballots, L) whether each position is tied with the next
    kept: np.ndarray  # (ballots,) true for those that stay
    changed: dict[str, np.ndarray]  # for each repair, (ballots,) true for those it touched
    warnings: list[str]


def policies_of(repair: Any) -> dict[str, str]:
    """Return the policy for each fault that has one."""
    if repair is None:
        return {}
    marked = ("tie", "gap", "repeat", "blank")  # a missing covariate is no fault of the marks
    policies = dict(repair) if isinstance(repair, Mapping) else dict.fromkeys(marked, repair)
    for fault, policy in policies.items():
        if fault not in FAULTS:
            raise ValueError(f"{option('repair')} knows {listing(FAULTS)}, not {fault!r}")
        check_choice("repair", policy or "", POLICIES)
    return policies | {fault: "drop" for fault in ("blank", "covariate") if fault in policies}


def repair_ballots(ballots: Ballots, options: Options, dropped: np.ndarray) -> Repaired:
    """Apply the policies to the ballots that are not ``dropped``, and refuse any fault left."""
    size, policies = len(ballots.counts), policies_of(options.repair)
    is_asked = options.ties or (isinstance(options.repair, Mapping) and "tie" in options.repair)
    keeps_ties = options.ties == "keep" or (ballots.has_ties and not is_asked)
    marks = (
        ballots.marks
        if ballots.marks.rank.all()
        else ballots.marks.take(ballots.marks.rank != LOST)
    )
    marks = marks.sorted()
    faults = _find_faults(marks, len(ballots.items), keeps_ties)

    # Reading a ballot from the top, rank r is met at step 2r and a gap before it at step 2r - 1.
    steps = {x: 2 * marks.rank[at].astype(np.int64) - (x == "gap") for x, at in faults.items()}
    stop = np.full(size, np.iinfo(np.int64).max)
    for fault, at in faults.items():
        if policies.get(fault) == "truncate":
            np.minimum.at(stop, marks.ballot[at], steps[fault])
    faults = {fault: at[steps[fault] <= stop[marks.ballot[at]]] for fault, at in faults.items()}

    faulty = {fault: _among(marks.ballot[at], size) for fault, at in faults.items()}
    faulty["blank"] = ~_among(marks.ballot, size)
    if "covariate" in policies:
        if ballots.covariates is None or not options.covariates:
            raise ValueError(
                f"name the covariates that may not be missing in {option('covariates')}"
            )
        faulty["covariate"] = ballots.covariates.isna().any(axis=1).to_numpy(copy=True)
    dropped = dropped.copy()
    for fault in sorted(faulty, key=lambda fault: policies.get(fault) != "drop"):
        faulty[fault] &= ~dropped
        dropped |= faulty[fault] & (policies.get(fault) == "drop")
    if left := {f: rows for f, rows in faulty.items() if f not in policies and rows.any()}:
        raise ValueError(complaint(ballots, marks, faults, left, options.repair))

    stays = marks.rank <= ((stop - 1) // 2)[marks.ballot]
    stays[faults["tie"]] = stays[faults["repeat"]] = False
    ballot, rank, item = marks if stays.all() else marks.take(stays)
    orderings, tied = padded(ballot, item, size), None
    if keeps_ties:
        links = (np.diff(ballot, append=-1) == 0) & (np.diff(rank, append=0) == 0)
        tied = padded(ballot, links, size) > 0
    emptied = (orderings[:, 0] < 0) & ~dropped
    changed = {f"{POLICIES[policy]} {FAULTS[f]}": faulty[f] for f, policy in policies.items()}
    changed["dropped as nothing was left"] = emptied
    closed = faults["tie"][~dropped[marks.ballot[faults["tie"]]]]
    warnings = closing_note(ballots, marks, closed, stays) if policies.get("tie") == "close" else []
    ends = about_ends(ballots, marks, faults["gap"]) if "gap" in policies else []
    warnings += ends * (policies.get("gap") == "close") + about_most(ballots, faulty, bool(ends))
    return Repaired(orderings, tied, ~dropped & ~emptied, changed, warnings)


def padded(ballot: np.ndarray, values: np.ndarray, size: int) -> np.ndarray:
    """Return a row for each ballot, of values that are sorted by ballot, padded with -1."""
    lengths = np.bincount(ballot, minlength=size)
    width = int(lengths.max(initial=1))
    check_cells(size, width)
    rows = np.full((size, width), -1, np.int32)
    rows[np.arange(width) < lengths[:, None]] = values
    return rows


def _find_faults(marks: Marks, n_items: int, keeps_ties: bool) -> dict[str, np.ndarray]:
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
    tie = ((sharing > 1) & ~repeat & (not keeps_ties)) | (item == OVERVOTE)

    # After a tie, the ranks may go on as 1, 1, 2 or as 1, 1, 3.
    expected = np.where(opens_ballot, 1, np.roll(rank + np.maximum(sharing, 1), 1))
    gap = (rank > expected) & opens_rank
    if keeps_ties:  # and the tie itself may have the mean or the last of its ranks
        position = np.arange(len(rank))
        gap &= rank > position - np.maximum.accumulate(position * opens_ballot) + sharing
    found = {"tie": tie, "gap": gap, "repeat": repeat}
    return {fault: np.flatnonzero(mask) for fault, mask in found.items()}


def _among(indices: np.ndarray, size: int) -> np.ndarray:
    mask = np.zeros(size, bool)
    mask[indices] = True
    return mask
