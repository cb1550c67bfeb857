"""Read cells as ranks, as scores, or as codes for the items that did not finish."""

import re
from typing import Any, NamedTuple

import numpy as np

from torchplmix._text import listing, says_no_answer
from torchplmix._warnings import WARNING
from torchplmix.data.plausibility import may_mix_bases
from torchplmix.io.ballots import EMPTY, LOST, Marks
from torchplmix.io.cells import fold, number
from torchplmix.io.options import Options, option, scores_advice
from torchplmix.io.tables.names import number_in
from torchplmix.io.tables.table import Table

__all__ = ["UNRANKED", "USUAL_CODES", "WORST_FIRST", "dense", "likely_codes", "read_numbers"]

UNRANKED = "unranked"  # always a code: how `write` marks an item that was on offer
USUAL_CODES = (-999, -99, -9, -1, 77, 88, 97, 98, 99, 999, 9999)  # of surveys, for no answer
_NOT_THERE = {"dns", "dnp", "dna", "did not start", "absent"}
_MAX_RANK = 10**9
_MOST_CODES, _LONGEST_SCALE = 12, 20
_GOOD, _BAD = "(?:most|best|highest|favou?rite)", "(?:least|worst|lowest)"
_ABOVE_1, _MEANS = r"\b(?:[2-9]|[1-9]\d+)", r" *(?:[-\u2013=:(]|is|as|being|for) *(?:the |your )?"
WORST_FIRST = re.compile(
    rf"\b{_BAD}(?: \w+)? (?:to (?:the )?{_GOOD}|(?:at the|on) top|first)\b", re.IGNORECASE
)
_LABELLED = re.compile(r"(-?\d{1,6}) *[-\u2013=:(] *(\D.*)")
_REVERSED = re.compile(  # "5 = best", "best (5)", "1 worst", "worst (1)", "from worst to best"
    rf"{_ABOVE_1}{_MEANS}{_GOOD}\b|\b{_GOOD}(?: \w+)? *[(=] *{_ABOVE_1}\b"
    rf"|\b1(?:{_MEANS}| ){_BAD}\b|\b{_BAD}(?: \w+)? *[(=] *1\b"
    rf"|{WORST_FIRST.pattern}",
    re.IGNORECASE,
)


class Numbers(NamedTuple):
    """The marks of some cells, whose items are still the cells' flat indices."""

    marks: Marks
    notes: list[str]
    facts: dict[str, Any]  # further fields of `Ballots`
    away: Marks  # the cells that say that an item took no part


def read_numbers(table: Table, columns: list[int], ballot: np.ndarray, options: Options) -> Numbers:
    """Read the cells (rows, columns), where ``ballot`` (rows,) says whose each row is."""
    table.refuse_texts(columns, table.thousands(columns))
    codes, texts = table.body.take_columns(columns)
    words = {UNRANKED, *map(fold, options.unranked_codes or ())}
    numbers = set(map(number, words)) - {None}  # 99 is 99.0 too
    lost = np.array([fold(text) in words or number(text) in numbers for text in texts])
    away = np.array([fold(text) in _NOT_THERE for text in texts]) & ~lost
    found = [np.nan if skip else number_in(x) for x, skip in zip(texts, lost | away, strict=True)]
    _refuse_words(
        table, columns, [x for x, n in zip(texts, found, strict=True) if n is None], options
    )
    values, warnings, hints = np.array(found, float), list[str](), list[str]()
    labels = texts + [x for c in columns if table.value_labels for x in table.value_labels[c]]

    if options.scores:
        warnings = _codes_among_ratings(values) or _labelled_codes(labels, values)
        times = values[(values > 0) & (options.scores == "lower")]
        if 0 in values and times.size > 2 and times.min() > np.ptp(times):
            warnings.append(
                "0 is read as the best score, though far below the others. If it marks an item "
                f"that did not finish, pass {option('unranked_codes', ['0'])}"
            )
        better = values if options.scores == "lower" else -values
        ranks = np.where(np.isnan(values), EMPTY, np.unique(better, return_inverse=True)[1] + 1)
    else:
        if options.base is None and (values == 0).any():
            hints, is_likely = _check_zeros(values[codes], ballot, options.ties == "keep")
            warnings = hints * bool(is_likely or options.ties or options.repair)
        if options.scores is None:
            headers = (table.names, table.labels or table.names, table.questions or table.names)
            warnings += _reversed_scale([*labels, *(own[c] for own in headers for c in columns)])
        if likely := likely_codes(values[codes], ballot):
            advised = option("unranked_codes", [*(options.unranked_codes or ()), *likely])
            hint = f"Pass {advised} if {' or '.join(likely)} marks the unranked"
            if options.unranked is None and np.isnan(values[codes]).any():
                hint += f", with {option('unranked', 'last')} if an empty cell does too"
            hints.insert(0, hint)
        values += options.base == 0
        _check_ranks(table, columns, values, codes, ballot, options, hints)
        ranks = np.where(values >= 1, np.nan_to_num(values), EMPTY)
    cells = np.where(lost, LOST, ranks).astype(np.int32)[codes].ravel()
    at = np.flatnonzero(cells != EMPTY)
    marks = Marks(ballot[at // len(columns)], cells[at], at)
    is_offered = options.scores or options.unranked_codes or lost.any() or away.any()
    facts = {
        "unranked": "absent" if is_offered else None,
        "has_ties": bool(options.scores),
        "maybe_scores": options.scores is None and options.base is None,
        "hints": hints,
    }
    if options.unranked is options.unranked_codes is None and not options.scores:
        warnings += _unranked_or_absent(texts, (codes == 0).any(), away, bool(is_offered))
    off = np.flatnonzero(away[codes])
    return Numbers(
        dense(marks) if options.scores else marks,
        [WARNING + x for x in warnings],
        facts,
        Marks(ballot[off // len(columns)], np.zeros_like(off), off),
    )


def _unranked_or_absent(
    texts: list[str], has_blanks: bool, away: np.ndarray, is_offered: bool
) -> list[str]:
    """Question empty cells beside DNS, and an N/A, which may each have lost or been absent."""
    last, absent = option("unranked", "last"), option("unranked", "absent")
    if away.any() and has_blanks:
        return [
            f"empty cells are read as taking no part, like {texts[away.argmax()]!r}. Pass {last} "
            f"if they lost to the ranked, as on a ballot, or {absent} if not"
        ]
    if not is_offered and "n/a" in map(fold, texts):
        remedy = f"write DNS for it, and pass {last}" if has_blanks else f"pass {absent}"
        doubt = "N/A is read as losing to the ranked items"
        return [f"{doubt}. If it was not on offer, {remedy}; if it lost, just {last}"]
    return []


def likely_codes(values: np.ndarray, ballot: np.ndarray) -> list[str]:
    """Return the few numbers, such as 99, without which the cells (rows, columns) are ranks."""
    size = np.bincount(ballot).max(initial=0) * values.shape[1]
    is_code = (values < 0) | (values > size)
    codes = np.unique(values[is_code])
    if not 0 < len(codes) <= 3 or (codes % 1).any() or (values % 0.5 > 0).any():
        return []
    firsts = np.bincount(ballot, (values == 1).sum(1))
    ranked = np.bincount(ballot, ((values > 0) & ~is_code).sum(1)) > 0
    # Ratings can pass the number of items too, but seldom give each ballot one 1.
    is_usual = np.isin(codes, USUAL_CODES).all()
    fitting = firsts[ranked] >= 1 if is_usual else firsts[ranked] == 1
    is_likely = 2 * fitting.sum() > len(fitting) and (is_usual or len(codes) == 1)
    return [f"{code:.0f}" for code in codes] if is_likely else []


def dense(marks: Marks) -> Marks:
    """Renumber the ranks of each ballot 1, 2, ..., keeping their order and their ties."""
    ballot, rank, item = marks.sorted()
    opens = np.diff(ballot, prepend=-1) != 0
    steps = np.cumsum((opens | (np.diff(rank, prepend=0) != 0)) & (rank != LOST))
    before = np.maximum.accumulate(np.where(opens, steps - (rank != LOST), 0))
    return Marks(ballot, steps - before, item)


def _refuse_words(table: Table, columns: list[int], words: list[str], options: Options) -> None:
    advice = ""
    if len(words) <= _MOST_CODES and not any(any(map(str.isdigit, word)) for word in words):
        codes = option("unranked_codes", [*(options.unranked_codes or ()), *words])
        advice = (
            f". If {listing(map(repr, words), _MOST_CODES)} marks an item that took part and lost "
            f"to all that are ranked, pass {codes}; if it took no part, write DNS"
        )
    kind = "score" if options.scores else "rank"
    table.refuse_texts(columns, {x: f"{x[:60]!r} is not a {kind}{advice}" for x in words})


def _check_ranks(
    table: Table,
    columns: list[int],
    values: np.ndarray,
    codes: np.ndarray,
    ballot: np.ndarray,
    options: Options,
    hints: list[str],
) -> None:
    """Refuse what is no whole rank, nor the mean rank of a tie such as 1.5, 1.5."""
    bad = (values < 0) | (values > _MAX_RANK) | (values % 1 > 0)
    if not bad.any():
        return
    faulty, halves = bad[codes], ((values % 1 == 0.5) & (values > 1) & (values < _MAX_RANK))[codes]
    keys = ballot[:, None] + 1j * values[codes]
    _, group, sizes = np.unique(keys[halves], return_inverse=True, return_counts=True)
    faulty[halves] = (sizes[group] % 2 == 1) | np.isin(keys[halves] - 0.5j, keys)

    def cause(text: str) -> str:
        advice = ". ".join([*hints, f"These may be scores. {scores_advice()}"])
        first = 1 if options.base is None else options.base
        return f"{text[:60]!r} is not a rank, which is a whole number from {first}. {advice}"

    table.refuse(columns, faulty, cause)


def _check_zeros(
    values: np.ndarray, ballot: np.ndarray, keeps_ties: bool
) -> tuple[list[str], bool]:
    """Refuse ranks that all count from 0; or say that they may, and whether that is likely."""
    filled = np.bincount(ballot, (values >= 0).sum(1))
    zeros = np.bincount(ballot, (values == 0).sum(1))[filled > 0]
    if (values > max(filled.max(), values.shape[1])).sum() > len(zeros) / 2:
        return [], False  # they are no ranks at all, as their gaps will show
    remedy = (
        f"so the ranks may count from 0. Pass {option('base', 0)} if 0 is the best rank, "
        f"{option('base', 1)} if 0 means unranked, or {option('scores', True)} if they are points"
    )
    if np.nanmax(values) == 1:
        remedy = (
            f"but 0 and 1 may be no ranks. Pass {option('scores', True)} if 1 marks the chosen, "
            f"or {option('base', 0)} if 0 is first place and 1 is second"
        )
    if len(zeros) > 1 and (zeros == 1).all():
        raise ValueError(f"every ballot has exactly one 0, {remedy}")
    # Several may share first place; and where empty cells mark the unranked, 0 need not.
    blanks = np.bincount(ballot, np.isnan(values).sum(1))[(filled > 0) | keeps_ties]
    may_tie = (values > 1).any() and (blanks.any() or (keeps_ties and (zeros == 1).any()))
    is_likely = bool((zeros > 0).mean() >= 0.9)
    if may_mix_bases(zeros) and (values == filled.max()).any() and filled.max() > 1:
        return [
            f"0 was read as unranked, but {(zeros == 1).sum():,} of {len(zeros):,} ballots have "
            "just one and the others none, so those may count from 0. Add 1 to their ranks, or "
            f"read them apart with {option('base', 0)}; or pass {option('base', 1)} if 0 means "
            "unranked"
        ], True
    if (zeros == 1).mean() > 0.5 or (is_likely and may_tie):
        which = "nearly every ballot has" if is_likely else "most ballots have"
        return [f"0 was read as unranked, but {which} one, {remedy}"], is_likely
    return [], False


def _reversed_scale(texts: list[str]) -> list[str]:
    """Warn of a label such as ``5 = most important``, where 1 is read as best."""
    if match := next(filter(None, (_REVERSED.search(x.replace("_", " ")) for x in texts)), None):
        return [
            f"1 was read as the best rank, but the table says {match[0]!r}. Pass "
            f"{option('scores', True)} if higher is better, or {option('scores', False)} if not"
        ]
    return []


def _codes_among_ratings(values: np.ndarray) -> list[str]:
    """Warn of a 99 or a lone 9 on a short scale, or a -9 on one from 0 up, among the values."""
    low = values[values < 0] if 0 not in values else values[values < -1]
    ends = [
        own for own in (low, values[values > _LONGEST_SCALE]) if np.isin(own, USUAL_CODES).all()
    ]
    scale = np.unique(values[(values > 0) & (values <= _LONGEST_SCALE)])
    is_step = scale == np.arange(1, len(scale) + 1)
    if is_step.sum() > 2 and np.isin(scale[~is_step], (7, 8, 9)).all():
        ends.append(scale[~is_step])
    if not (codes := [f"{code:.0f}" for own in ends for code in np.unique(own)]):
        return []
    return [
        f"{' and '.join(codes)} read as a score, off the others' scale. If it means no answer, "
        f"leave those cells empty; if it lost to all, pass {option('unranked_codes', codes)}"
    ]


def _labelled_codes(labels: list[str], values: np.ndarray) -> list[str]:
    """Warn of a score that a label such as ``9 = Don't know`` explains as no answer."""
    for match in filter(None, map(_LABELLED.fullmatch, labels)):
        if says_no_answer(match[2]) and int(match[1]) in values:
            return [
                f"{match[1]} is read as a score, but the table says {match[0]!r}. Leave those "
                "cells empty, or declare the code missing"
            ]
    return []
