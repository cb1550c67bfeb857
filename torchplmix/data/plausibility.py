"""Signs that orderings or ranks were not meant as they are read. Each is worded as a warning."""

import re
from collections import Counter
from collections.abc import Iterator, Sequence
from itertools import compress
from typing import Any

import numpy as np
import pandas as pd

from torchplmix._text import BEST, ORDINALS, WORST, listing, says_no_answer

_NO_POSITION = re.compile(
    r"(.*[ _])?(id|index|respondent|voter|ranker|user|judge|person|participant|subject"
    r"|counts?|n|size|freq|frequency|votes|weights?|wt)"
)
_NO_ITEM = re.compile(r"(.*[ _])?(age|sex|gender|wave|group|region)")
_PLACES = {word: place for place, word in enumerate(ORDINALS, 1)}
_PLACES |= dict.fromkeys(("winner", *BEST), 1) | dict.fromkeys(("loser", *WORST), 10**9)
_PLACES |= {"gold": 1, "silver": 2, "bronze": 3, "runner": 2, "middle": 10**6}
_NOUN, _NTH = "(choice|preference|pref|pick|place)", rf"(\d+(st|nd|rd|th)|{'|'.join(ORDINALS)})"
_A_POSITION = re.compile(rf"{_NTH}([ _]{_NOUN})?|{_NOUN}[ _]?\d+")
_A_RANK = re.compile(r"(rank|pos|position)[ _.]?\d+")
_A_RANKER = re.compile(r"(judge|rater|respondent|voter|ranker|participant|assessor|taster)\W?_?\d+")
_JOINS = re.compile(r"\s*[>=,;|]\s*")
_A_SCORE = re.compile(r"(?<![a-z])(scores?|points?|pts|ratings?|borda|liking)(?![a-z])")
_MARKERS = {"", "0", "-", "na", "n/a", "nan", "none", "null", "overvote", "undervote", "skipped"}
_MARKERS |= {"-9", "-99", "-999"}
_ENOUGH = 10  # rows for a pattern not to be chance


def frame_of(rows: Any) -> pd.DataFrame | None:
    """Return a frame, or the start of the one whose rows ``iterrows`` gave; otherwise None."""
    if isinstance(rows, pd.DataFrame):
        return rows
    head = rows[:1000] if isinstance(rows, list | tuple) else ()
    if head and all(isinstance(row, pd.Series) and row.index.equals(head[0].index) for row in head):
        return pd.DataFrame(head).infer_objects() if head[0].index.dtype.kind == "O" else None
    return None


def about_frame(frame: pd.DataFrame, is_vouched: bool, has_rest: bool) -> Iterator[str]:
    """Question a frame whose columns do not seem to be the positions, best first.

    ``has_rest`` says that the items which a row leaves out are taken to lose to those in it.
    """
    names, head = [str(name).strip().casefold() for name in frame.columns], frame.head(1000)
    is_numeric = np.array([pd.api.types.is_numeric_dtype(kind) for kind in frame.dtypes])
    labels = [{x for x in column if isinstance(x, str)} for _, column in head.items()]
    uses = Counter(label for own in labels for label in own)
    is_stray = bool(uses) & is_numeric & head.notna().any().to_numpy()
    is_stray |= [bool(_NO_POSITION.fullmatch(name)) for name in names]
    is_stray |= [len(own) == len(head) > _ENOUGH > sum(uses[x] > 1 for x in own) for own in labels]
    is_stray |= _keep_apart(labels) & (len(head) > _ENOUGH)
    is_stray |= [sum(name in own for name in frame.columns) > 1 for own in labels]
    places = [place for name in names if (place := place_of(name)) is not None]
    is_unordered = is_numeric.all() and len(places) < len(names)
    if is_stray.any():
        yield (
            f"Every column is read as a position, {listing(map(repr, frame.columns[is_stray]))} "
            "too. Pass only the positions, and the others as counts= or ids=; or use read."
        )
    elif len(places) >= len(names) - 1 and places != sorted(places):
        yield (
            f"The columns are read as positions in their own order, {listing(frame.columns)}. "
            "Put the best first; if that is so, pass the frame's .to_numpy()."
        )
    elif has_rest and len(places) == len(names) and places[-1] == _PLACES["worst"]:
        yield (
            f"{frame.columns[-1]!r} is read as beating the items that its row leaves out. If they "
            'were not on offer, pass unranked="absent"; for a best and a worst of more, use read.'
        )
    elif (
        has_rest
        and len(places) == len(names) > 2
        and places[1] - places[0] == 1 < max(np.diff(places))
    ):
        yield (
            f"The columns {listing(frame.columns)} skip places, but each is read as the next, "
            "above the items that its row leaves out. Pass only the top ones, or lists that hold "
            "the items in between as a set."
        )
    elif is_unordered and not is_vouched and head.max(axis=None) <= len(names):
        yield (
            "Each column is read as a position, and its numbers as items. If each is an item and "
            "holds its rank, use from_ranks; if not, pass the frame's .to_numpy()."
        )


def _keep_apart(labels: list[set[str]]) -> np.ndarray:
    """Mark the columns whose labels are in no other, if the others share theirs."""
    uses = Counter(label for own in labels for label in own)
    shares = np.array([any(uses[label] > 1 for label in own) for own in labels])
    return ~shares & [len(own) > 1 for own in labels] & shares.any()


def about_numbers(orderings: np.ndarray, n_items: int, is_open: bool) -> Iterator[str]:
    """Question item numbers (rows, L) that may count from 1; ``is_open`` if they set K."""
    is_clear, width = len(orderings) >= _ENOUGH, orderings.shape[1]
    if orderings.all() and is_open:
        yield (
            "Items are numbered from 0, but no row has item 0, so the data gain an item that "
            f"nobody ranked: pass base=1 if the first item is 1, or n_items={n_items} to keep "
            "item 0."
        )
    elif orderings.all():
        if is_clear or len(np.unique(orderings[orderings > 0])) == n_items - 1:
            yield (
                "Items are numbered from 0, but no row has item 0, the first of items=: pass "
                "base=1 if the first item is 1, or base=0 if nobody ranked it."
            )
    elif orderings.min() == 0 and orderings[:, :-1].all() and 2 - is_clear < width < n_items:
        yield (
            "0 is read as an item, but it only ever ends a row, as padding does: pass base=1 if "
            "the first item is 1, or base=0 if 0 is an item."
        )


def about_labels(names: tuple[str, ...]) -> Iterator[str]:
    """Question the labels that became items unasked, and may be misspelt or mean no answer."""
    keys = [" ".join(name.casefold().split()) for name in names]
    uses, markers = Counter(keys), _MARKERS - ({"0"} if "1" in keys else set())
    odd = [
        name
        for name, key in zip(names, keys, strict=True)
        if key in markers
        or says_no_answer(key)
        or (uses[key] > 1 and (len(key) > 1 or name != name.strip()))
    ]
    if odd:
        yield (
            f"Each label is read as an item, {listing(map(repr, odd))} too. Spell each item in one "
            "way, and write None for no answer; or list all in items= to keep them."
        )
    parts = {x: frozenset(own) for x in names if len(own := _JOINS.split(x.strip())) > 1}
    sharing, known = Counter(parts.values()), set(names)
    if joined := [x for x, own in parts.items() if sharing[own] > 1 or own <= known]:
        yield (
            f"Each label is read as one item, {listing(map(repr, joined), 2)} too. Split each "
            "ordering into a list, or use read; or list all in items= to keep them."
        )


def about_headers(headers: Sequence[Any], is_vouched: bool) -> Iterator[str]:
    """Question columns of ranks that are named as positions, or as scores."""
    if all(_A_POSITION.fullmatch(str(name).casefold()) for name in headers):
        yield (
            f"Each column is read as an item, {listing(map(repr, headers), 2)}, and its numbers as "
            "ranks. If each is a position and holds an item, use from_orderings."
        )
    elif all(_A_RANK.fullmatch(str(name).casefold()) for name in headers) and not is_vouched:
        yield (
            f"{headers[0]!r} is read as the rank of an item. If it holds the item at that rank, as "
            "in PLMIX's orderings, use from_orderings; base=1 says that the numbers are ranks."
        )
    elif are_scores(headers) and not is_vouched:
        yield (
            "The columns are named as scores, but 1 is read as the best rank. If higher is better, "
            "pass frame.rank(axis=1, ascending=False); base=1 says that they are ranks."
        )


def about_ties(ranks: np.ndarray, names: Sequence[str]) -> Iterator[str]:
    """Question ties in most rows of ranks (rows, K), as columns that are no items cause."""
    if are_transposed(ranks, names):
        yield (
            "Each column is read as an item, but seems to be a ranker. Pass the table's .T; or "
            "list the items in items=."
        )
        return
    head = ranks[:: len(ranks) // 200 + 1]
    head = np.where(head > 0, head, np.nan)
    is_tied = pd.DataFrame(head).rank(axis=1, method="min") < pd.DataFrame(head).rank(axis=1)
    if is_tied.any(axis=1).mean() <= 0.5 or len(names) < 3:
        return
    keys = [name.strip().casefold() for name in names]
    is_stray = np.array([bool(_NO_POSITION.fullmatch(x) or _NO_ITEM.fullmatch(x)) for x in keys])
    if not is_stray.any() and len(head) >= _ENOUGH:
        most_tied = is_tied.sum().argmax()
        rest = np.sort(np.delete(head, most_tied, axis=1))
        is_strict = ((rest == np.arange(1, len(names))) | np.isnan(rest)).all(1)
        is_stray[most_tied] = is_strict.mean() >= 0.9 and (rest > 1).any()
    if is_stray.any() and not is_stray.all():
        strays = listing(map(repr, compress(names, is_stray)))
        yield (
            f"Every column is read as an item, {strays} too, which may be why most rows have a "
            "tie. Pass only the items' columns; or list all in items= to keep them."
        )


def are_transposed(ranks: np.ndarray, names: Sequence[str]) -> bool:
    """Whether the columns of a table (rows, K) are the rankers: by their names, or their cells."""
    if len(names) > 2 and all(_A_RANKER.fullmatch(name.casefold()) for name in names):
        return True
    if not 2 < len(ranks) <= 1000 or (ranks > 1).any(0).mean() < 0.9:
        return False
    return share_of_rankings(ranks.T) >= 0.8 and share_of_rankings(ranks) < 0.5


def share_of_rankings(values: np.ndarray) -> float:
    """Return the share of the rows with a rank whose ranks are 1, 2, ... without a tie or gap."""
    ranks = np.sort(np.where(values > 0, values, np.inf), axis=1)
    ranks = ranks[np.isfinite(ranks[:, 0])]
    fits = (ranks == np.arange(1, ranks.shape[1] + 1)) | np.isinf(ranks)
    return float(fits.all(1).mean()) if len(ranks) else 0.0


def may_mix_bases(zeros: np.ndarray) -> bool:
    """Whether some rankings may count from 0 and others from 1, by the zeros (rows,) in each."""
    n_single = (zeros == 1).sum()
    return bool(zeros.max(initial=0) == 1 and max(5, len(zeros) / 20) <= n_single < len(zeros))


def are_scores(headers: Sequence[Any]) -> bool:
    """Whether every column's name says that it holds a score."""
    return all(_A_SCORE.search(str(name).casefold()) for name in headers)


def about_renaming(headers: Sequence[str], items: Sequence[str]) -> Iterator[str]:
    """Question new names for columns of ranks, where the old ones are in another order."""
    words = [f" {' '.join(_words(header))} " for header in headers]
    every = "".join(words)
    for item, own, header in zip(items, words, headers, strict=False):
        name = f" {' '.join(_words(item))} "
        if len(item) > 1 and name not in own and name in every:
            yield f"the items name the columns in order, so {header!r} is called {item!r}"
            return
    numbers = [int(header) for header in headers if header.isdecimal()]
    if len(numbers) == len(headers) and numbers != sorted(numbers) and set(items) != set(headers):
        yield f"the items name the columns in order, so {headers[0]!r} is called {items[0]!r}"


def _words(name: str) -> list[str]:
    return re.findall(r"[^\W_]+", name.casefold())


def place_of(name: str) -> int | None:
    """Return a number by which to sort a column such as ``pick 2``, ``gold`` or ``worst``."""
    if numbers := re.findall(r"\d{1,9}", name):
        return int(numbers[-1])
    return next((_PLACES[word] for word in _words(name) if word in _PLACES), None)
