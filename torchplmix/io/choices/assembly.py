"""Build `Rankings` from ballots: what each ranked, and what it could choose from."""

from typing import Any

import numpy as np
import pandas as pd

from torchplmix._text import listing, plural
from torchplmix._warnings import WARNING, DataWarning, warn, warnings_among
from torchplmix.data.rankings import Rankings
from torchplmix.io.ballots import LOST, OVERVOTE, Ballots
from torchplmix.io.cells import fold
from torchplmix.io.choices.repairs import Repaired, padded, repair_ballots
from torchplmix.io.limits import check_cells
from torchplmix.io.options import Options, option, scores_advice

__all__ = ["assemble"]

_MOST = 0.8
_FEW = 0.05  # with a smaller share of full rankings, each ranker may have seen only some items
_RACE_CODES = {"dnf", "nc", "dq", "dsq", "ret", "retired", "did not finish", "disqualified"}


def assemble(ballots: Ballots, options: Options) -> Rankings | dict[str, Rankings]:
    """Return the repaired ballots as one dataset, or as a batch."""
    passed = {"count": ballots.counts == 0}
    if ballots.sample_weights is not None:
        passed["sample weight"] = ballots.sample_weights == 0
    repaired = repair_ballots(ballots, options, np.any(list(passed.values()), axis=0))
    unranked, offered = _on_offer(ballots, repaired, options)

    notes = [*ballots.notes, *_remarks(ballots, repaired, options)]
    for what, rows in passed.items():
        if rows.any():
            notes.append(f"{plural(rows.sum(), ballots.unit)} with a {what} of 0 passed over")
    notes += [WARNING + text for text in repaired.warnings]
    ids = ballots.ids
    if ids is None and (ballots.datasets is not None or not repaired.kept.all()):
        ids = ballots.places
    by_row: dict[str, Any] = {"tied": repaired.tied, "offered": offered, "counts": ballots.counts}
    by_row |= {"ids": ids, "sample_weights": ballots.sample_weights, "rankers": ballots.rankers}
    by_row["index"] = ballots.places if ballots.is_indexed and ids is not None else None

    def build(rows: np.ndarray, whose: str) -> Rankings:
        kept = rows[repaired.kept[rows]]
        if not kept.size:
            raise ValueError(f"no data: {whose} has no ballot that ranks an item")
        counts = ballots.counts[rows]
        touched = {what: int(counts[mask[rows]].sum()) for what, mask in repaired.changed.items()}
        return Rankings(
            repaired.orderings[kept],
            ballots.items,
            **{name: values[kept] for name, values in by_row.items() if values is not None},
            covariates=None if ballots.covariates is None else ballots.covariates.iloc[kept],
            unranked=unranked,
            named=ballots.named,
            notes=notes,
            changes={what: n for what, n in (ballots.changes | touched).items() if n},
        )

    rows = np.arange(len(ballots.counts))
    result: Rankings | dict[str, Rankings]
    if ballots.datasets is None:
        result = build(rows, "the source")
    else:
        groups = pd.Series(rows).groupby(ballots.datasets, sort=False)
        result = {name: build(group.to_numpy(), f"dataset {name!r}") for name, group in groups}
    for text in warnings_among(notes):
        warn(text, DataWarning)
    return result


def _on_offer(ballots: Ballots, repaired: Repaired, options: Options) -> tuple[Any, Any]:
    """Return the constructor's ``unranked`` and ``offered``."""
    marks, size = ballots.marks, len(ballots.items)
    if (options.unranked or ballots.unranked) != "absent":
        if ballots.away is None or not ballots.away.item.size:
            return "last", None
        check_cells(len(ballots.counts), size)
        offered = np.ones((len(ballots.counts), size), bool)
        offered[ballots.away.ballot, ballots.away.item] = False
        offered[marks.ballot, marks.item] = True
        return "last", offered
    if (marks.rank != LOST).all():
        is_full = (repaired.orderings[repaired.kept] >= 0).sum(1).min(initial=size) == size
        return ("last" if is_full and options.scores and not options.unranked else "absent"), None
    marks = marks.take(marks.item != OVERVOTE)
    ballot, item = np.divmod(np.unique(marks.ballot.astype(np.int64) * size + marks.item), size)
    return "last", padded(ballot, item, len(ballots.counts))


def _remarks(ballots: Ballots, repaired: Repaired, options: Options) -> list[str]:
    """Return the notes on what was assumed, and on what a fit will stumble over."""
    notes, size = [], len(ballots.items)
    kept, counts = repaired.kept, ballots.counts.astype(float)
    if options.scores:
        notes.append(f"{'lower' if options.scores == 'lower' else 'higher'} scores are better")
    elif ballots.maybe_scores:
        notes.append("1 is the best rank")
    if options.unranked_codes:
        codes = listing(code or "by an empty cell" for code in options.unranked_codes)
        notes.append(f"items marked {codes} lost to all the ranked")
    if repaired.tied is not None and (n_tied := int(repaired.tied[kept].any(1).sum())):
        notes.append(f"ties kept, as an unknown order, on {plural(n_tied, 'ballot')}")
        if ballots.maybe_scores and not ballots.has_ties and n_tied > max(_MOST * kept.sum(), 5):
            notes.append(
                f"{WARNING}nearly every ballot has a tie, as ratings do, but 1 was read as the "
                f"best rank. {scores_advice()}; or {option('scores', False)} if they are ranks"
            )
    is_cut = any(rows.any() for what, rows in repaired.changed.items() if "truncated" in what)
    if is_cut and options.unranked == "absent":
        notes.append(
            "the items that a truncation cut off count as not on offer, and so did not lose"
        )
    lengths = (repaired.orderings >= 0).sum(1)
    if options.unranked is None and ballots.unranked is None:
        lacks_rows = ballots.of_row is not None and len(ballots.of_row) < len(counts) * size
        complete = counts[kept & (lengths == size)].sum()
        if lacks_rows or complete < _FEW * counts[kept].sum():
            notes.append(
                "the items that a ballot leaves out are read as losing to those it lists; if they "
                f"were not on offer, pass {option('unranked', 'absent')}"
            )
    elif options.unranked is None and ballots.unranked == "absent" and (lengths[kept] < size).any():
        note = "the items that a ballot does not mention were not on offer"
        if _may_have_lost(ballots, options):
            note = (
                f"{WARNING}{note}, as in a race. Pass {option('unranked', 'last')} if they lost "
                f"too, as on a ballot, or {option('unranked', 'absent')} if not"
            )
        elif options.scores:
            note += f"; if they lost, as in a top three, pass {option('unranked', 'last')}"
        notes.append(note)
    if options.covariates and ballots.covariates is not None:
        missing = ballots.covariates[kept].isna()
        if n_missing := int(missing.any(axis=1).sum()):
            policies = {"blank": "drop", "covariate": "drop"}
            notes.append(
                f"{listing(map(repr, missing.columns[missing.any()]))} missing on "
                f"{plural(n_missing, 'ballot')}; {option('repair', policies)} leaves them out"
            )
    return notes


def _may_have_lost(ballots: Ballots, options: Options) -> bool:
    """Whether only a code, and not one of racing, made the unmentioned items absent."""
    codes = set(map(fold, options.unranked_codes or ()))
    n_away = 0 if ballots.away is None else len(ballots.away.item)
    is_whole = len(ballots.marks.item) + n_away >= len(ballots.counts) * len(ballots.items)
    return not (options.scores or codes <= _RACE_CODES or is_whole)
