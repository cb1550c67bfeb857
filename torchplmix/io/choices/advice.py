"""Word the faults of ballots, with only those remedies that would read the file rightly."""

from itertools import groupby
from typing import Any

import numpy as np

from torchplmix._text import listing, plural, printable, says_no_answer
from torchplmix._warnings import warnings_among
from torchplmix.io.ballots import OVERVOTE, Ballots, Marks
from torchplmix.io.cells import is_missing
from torchplmix.io.options import option, scores_advice

__all__ = ["FAULTS", "about_ends", "about_most", "closing_note", "complaint", "spelt_out"]

FAULTS = {
    "tie": "a tie or overvote",
    "gap": "a skipped rank",
    "repeat": "a repeated item",
    "blank": "no item ranked",
    "covariate": "a missing covariate",
}
_FEWEST_SPLIT = 3  # ballots, for a pattern not to be a slip
_MOST_SHOWN = 6  # items of a ballot

Faults = dict[str, np.ndarray]


def complaint(ballots: Ballots, marks: Marks, faults: Faults, left: Faults, given: Any) -> str:
    """Word the first fault, count them all, and name the remedies.

    ``faults`` holds indices into the sorted ``marks``, and ``left`` marks the faulty ballots.
    ``given`` is the user's ``repair``, which the advice adds to.
    """
    sizes = {fault: int(rows.sum()) for fault, rows in left.items()}
    if {"tie", "blank"} <= set(left) and set(np.flatnonzero(left["blank"])) <= {*ballots.all_tied}:
        sizes["tie"] += sizes.pop("blank")  # keeping ties settles these too
    fault = min(sizes, key=lambda fault: int(left[fault].argmax()))
    first = int(left[fault].argmax())
    tally = (f"{plural(n, 'ballot')} with {FAULTS[f]}" for f, n in sizes.items())
    cause = "the ballot is blank"
    if fault != "blank":
        at = faults[fault][marks.ballot[faults[fault]] == first]
        cause = _cause(fault, at, marks, ballots.items)
    doubts = dict.fromkeys(ballots.hints + warnings_among(ballots.notes))
    hints = [x[0].upper() + x[1:] for x in doubts] if left.keys() & {"tie", "gap"} else []
    hints = hints + [
        f"{note}; if it is an item, list all in {option('items')}"
        for note in ballots.notes
        if "gap" in left and note.endswith("read as empty")
    ]
    remedy = ". ".join([*hints, _remedy(ballots, marks, faults, left, given)])
    return f"{ballots.where(first)}: {cause}. Found {', '.join(tally)}. {remedy}"


def closing_note(ballots: Ballots, marks: Marks, tied: np.ndarray, stays: np.ndarray) -> list[str]:
    """Say what closing over ties did, if it put some item ahead of those that had beaten it."""
    named = tied[marks.item[tied] != OVERVOTE]
    last_kept = np.full(len(ballots.counts), -1)
    last_kept[marks.ballot[stays]] = np.flatnonzero(stays)
    overtaken = np.unique(marks.ballot[named[named < last_kept[marks.ballot[named]]]])
    if not overtaken.size:
        return []
    own = marks.ballot == overtaken[0]
    before, after = (spelt_out(marks.take(x), ballots.items) for x in (own, own & stays))
    return [
        f"closing over a tie left the tied items unranked, though they had beaten others, on "
        f"{plural(ballots.counts[overtaken].sum(), 'ballot')}: on "
        f"{ballots.where(int(overtaken[0]))}, {before} became {after}. "
        f"{option('ties', 'keep')} keeps a tie as an unknown order"
    ]


def about_ends(ballots: Ballots, marks: Marks, gaps: np.ndarray) -> list[str]:
    """Say if most ballots with ``gaps`` have one, between their top and their bottom places."""
    size = len(ballots.items)
    n_gaps = np.bincount(marks.ballot[gaps], minlength=len(ballots.counts))
    n_listed, last = np.bincount(marks.ballot, minlength=len(n_gaps)), np.zeros_like(n_gaps)
    last[marks.ballot] = marks.rank
    is_split = (n_gaps == 1) & (last == size) & (n_listed < size)
    if is_split.sum() < max(_FEWEST_SPLIT, (n_gaps > 0).sum() / 2):
        return []
    return [
        f"{plural(ballots.counts[is_split].sum(), 'ballot')} skip to the last places, up to {size} "
        "of as many items, and closing up puts those above the unranked. Pass "
        f"{option('repair', 'truncate')} to keep only the top; or give the items in between the "
        f"first skipped rank, and pass {option('ties', 'keep')}"
    ]


def about_most(ballots: Ballots, faulty: Faults, has_ends: bool) -> list[str]:
    """Question repairs of most ballots, as a wrong reading is then likelier than their faults."""
    is_repaired = faulty["tie"] | faulty["gap"] | faulty["repeat"]
    n_repaired, n_marked = (ballots.counts[x].sum() for x in (is_repaired, ~faulty["blank"]))
    if 2 * n_repaired <= n_marked or is_repaired.sum() <= 5:
        return []
    advice = [f"{option('ties', 'keep')} takes ties as unknown orders"] * bool(faulty["tie"].any())
    if ballots.maybe_scores and not has_ends:
        advice.append(f"The numbers may be scores. {scores_advice()}")
    doubt = (
        f"{option('repair')} changed or dropped {n_repaired:,} of {plural(n_marked, 'ballot')}, so "
        "check that the table is read as it was meant"
    )
    return [". ".join([doubt, *advice])]


def spelt_out(marks: Marks, items: tuple[str, ...]) -> str:
    """Return the sorted marks of one ballot as ``a > b = c``."""
    pairs = list(zip(marks.rank[:_MOST_SHOWN], marks.item, strict=False))
    groups = [[i for _, i in group] for _, group in groupby(pairs, key=lambda pair: pair[0])]
    names = [["overvote" if i == OVERVOTE else items[i][:30] for i in group] for group in groups]
    more = " ..." * (len(marks.item) > _MOST_SHOWN)
    return printable(" > ".join(map(" = ".join, names)) + more)


def _remedy(ballots: Ballots, marks: Marks, faults: Faults, left: Faults, given: Any) -> str:
    def repair(policy: str) -> str:
        added = {fault: "drop" if fault == "blank" else policy for fault in left}
        return option("repair", {**given, **added} if given else policy)

    drop = f"{repair('drop')} to leave them out"
    if set(left) == {"blank"}:
        return f"Pass {drop}"
    n_marked = len(np.unique(marks.ballot))
    most = {fault for fault, rows in left.items() if 2 * rows.sum() > n_marked > 1}
    if "gap" in most and (ends := about_ends(ballots, marks, faults["gap"])):
        return ends[0]
    if ballots.maybe_scores and "gap" in most:
        return f"Most ballots skip ranks, so these may be scores. {scores_advice()}"
    if "repeat" in most and n_marked > 3:
        return (
            "Most ballots repeat an item, so these columns may not hold rankings: check "
            f"{option('layout')} and {option('columns')} before you choose a {option('repair')}"
        )
    keep = f"{option('ties', 'keep')} to take a tie as an unknown order"
    if ballots.maybe_scores and "tie" in most:
        return f"Pass {keep}. With so many ties, these may instead be scores. {scores_advice()}"
    repairs = (
        f"{repair('truncate')} to keep what comes before each fault, "
        f"{repair('close')} to pass over it, or {drop}"
    )
    if "tie" in left and (marks.item[faults["tie"]] != OVERVOTE).any():
        return f"Pass {keep}; or, as election rules do, {repairs}"
    return f"Pass {repairs}"


def _cause(fault: str, at: np.ndarray, marks: Marks, items: tuple[str, ...]) -> str:
    rank = marks.rank[at[0]]
    if fault == "gap":
        return f"a rank is skipped before rank {rank}"
    involved = marks.item[at[marks.rank[at] == rank]]
    if OVERVOTE in involved:
        return f"there is an overvote at rank {rank}, a tie of items that the file does not name"
    if fault == "tie":
        return f"{listing(repr(items[i]) for i in involved)} are tied at rank {rank}"
    name = items[involved[0]]
    hint = f" (if it means no answer, list the real items in {option('items')})"
    return f"{name!r} is ranked more than once" + hint * (is_missing(name) or says_no_answer(name))
