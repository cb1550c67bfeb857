"""What the data cannot tell: all that is known before fitting."""

import math
from collections import defaultdict
from collections.abc import Callable, Hashable, Iterable, Iterator, Mapping

import numpy as np
import pandas as pd

from torchplmix._text import listing, plural
from torchplmix.data.choices import Choices
from torchplmix.data.rankings import Rankings
from torchplmix.data.rows import is_named, lists_of, people
from torchplmix.data.waves import left_off
from torchplmix.fitting.settings import Settings
from torchplmix.io.tables.names import names_people
from torchplmix.models.prior import Prior
from torchplmix.postprocessing import anchors, comparisons
from torchplmix.postprocessing.freedom import degrees_of_freedom
from torchplmix.results.arguments import idle_arguments, no_mode

_Finder = Callable[[Rankings, Choices, Settings], Iterable[tuple[str, str]]]

_FEW = 0.05  # of the rankers

# Each has a place for what it concerns: the items, or the datasets of a batch.
_ONE_CHOICE = (
    " identify only G = 1: with more components, the prior and the starts decide the estimates. "
    "Fit G = 1, or if people gave several rows each, name the column that says who gave each row "
    "with ranker= in read (--ranker), or pass it as rankers=."
)
_TOP_1, _PAIRS = "Top-1 data{}" + _ONE_CHOICE, "Single pairs{}" + _ONE_CHOICE
_TWO_FIRSTS = (
    "Two unordered choices from each person{} show that there are components, but not their "
    "weights or supports: many mixtures fit about equally well. Fit G = 1; more needs three "
    "choices or a ranking."
)
_UNEVEN = (
    "The sample weights are so uneven that they leave an effective size of{}, which may hide "
    "components. Check that the largest are no codes for a missing value, and trim them."
)
_TOO_MANY = (
    "A mixture with more parameters than there are possible answers to what the rankers were "
    "asked is not identified; fit no more components than{}."
)
_TOO_FEW = (
    "There are more components than rankers (people in a panel, or the effective number with "
    "sample weights); fit no more than{}."
)
_NOT_OFFERED = (
    "Never ranked against another item, as never on offer with one:{}. The data say nothing of "
    "such an item's support; leave it out of the file, or with data.drop_items."
)
_LEFT_OFF = (
    "Many rankings are complete but for the same items, which are read as their last:{}. If those "
    'were not on offer there, say what each row had with offered=, or pass unranked="absent" '
    "(--unranked absent) where all rank all that they were offered."
)
_APART = (
    "These sets of items were never compared with each other:{}. Their supports have no common "
    "scale, so compare only within a set, or fit each alone with data.drop_items."
)
_NEVER_WINS = (
    "Never ranked above another item, so the maximum-likelihood support is 0:{}. If such an item "
    "was not on offer, leave it out with data.drop_items."
)
_NEVER_LOSES = "Never beaten, so the other items' maximum-likelihood supports are 0:{}."
_DOMINANT = (
    "First in nearly every ranking:{}. Under any prior, a larger shape too, such an item hides the "
    "components; leave it out of the file, or with data.drop_items."
)
_HINGED = (
    "The rankers fall into sets that share only one item:{}. Nothing then shows which component of "
    "one set is which of another; fit G = 1, or each set alone with data.select and drop_items."
)
_ONE_WAY = (
    "No item of a later set ever beats one of an earlier set, so the later sets' "
    "maximum-likelihood supports are 0:{}."
)
_BOUNDARY = "prior=Prior(shape=2) (or --shape 2) keeps all supports off that boundary."
_REPEATED_IDS = (
    "Rows with the same id are taken as separate people:{}. If they are one person, give the ids "
    "as rankers= (in read, ranker= or --ranker). If the ids name something else, such as a task, "
    "give the column that names the person in that way, or leave out the ids."
)
_ONE_LENGTH = (
    'All orderings{} have one length, so lengths="by_component" has nothing to explain; leave it '
    "out."
)


def data_warning(datasets: Mapping[Hashable, Rankings], settings: Settings) -> str:
    """Say what cannot be estimated, once for each kind of fault; an empty string if all can."""
    return _worded(datasets, settings, _all_faults)


def design_warning(datasets: Mapping[Hashable, Rankings], settings: Settings) -> str:
    """Say only what follows from the settings and from what was asked, whatever the answers."""
    return _worded(datasets, settings, _unidentified)


def _all_faults(data: Rankings, choices: Choices, settings: Settings) -> Iterator[tuple[str, str]]:
    yield from _unidentified(data, choices, settings)
    yield from _disconnected(choices, data.items, settings.prior)
    yield from _obscured(choices, data.items) if max(settings.sizes) > 1 else ()
    yield from _left_off(data)
    yield from _repeated_ids(data)
    yield from _uneven(data, choices)


def _worded(datasets: Mapping[Hashable, Rankings], settings: Settings, find: _Finder) -> str:
    found = defaultdict(list)
    for key, data in datasets.items():
        where = f" in dataset {key!r}" * (len(datasets) > 1)
        for text, detail in find(data, Choices.of(data), settings):
            found[text].append(f"{' ' * bool(detail)}{detail}{where}")
    texts = [text.format(_joined(details)) for text, details in found.items()]
    if found.keys() & {_NEVER_WINS, _NEVER_LOSES, _ONE_WAY}:
        last = max(
            i for i, text in enumerate(found) if text in (_NEVER_WINS, _NEVER_LOSES, _ONE_WAY)
        )
        texts.insert(last + 1, _BOUNDARY)
    if np.shape(settings.prior.shape)[-1:] > (1,) and (text := _misalignment(datasets)):
        texts.append(f"The prior's shape goes by position, {text}")
    return " ".join([*texts, *idle_arguments(settings), *no_mode(settings)])


def stacking_warning(datasets: Mapping[Hashable, Rankings]) -> str:
    """Say if supports cannot be stacked by position; an empty string if they can."""
    return (text := _misalignment(datasets)) and f"Supports are stacked by position, {text}"


def _misalignment(datasets: Mapping[Hashable, Rankings]) -> str:
    """Name an item that has different positions in two datasets; an empty string if none has."""
    first: dict[str, tuple[int, Hashable]] = {}
    for key, data in datasets.items():
        for position, item in enumerate(data.items if is_named(data) else ()):
            other_position, other = first.setdefault(item, (position, key))
            if position != other_position:
                return (
                    f"but {item!r} is item {other_position} in dataset {other!r} and item "
                    f"{position} in dataset {key!r}. To align them, build or read every dataset "
                    "with the same items=."
                )
    return ""


def _joined(details: list[str], most: int = 4) -> str:
    more = f" and in {plural(len(details) - most, 'other dataset')}" * (len(details) > most)
    return ";".join(listing([detail]) for detail in details[:most]) + more


def _unidentified(
    data: Rankings, choices: Choices, settings: Settings
) -> Iterator[tuple[str, str]]:
    """Find mixtures that the rankers' choices are too short to tell apart."""
    n_items, longest, size = choices.n_items, int(choices.stages.max()), max(settings.sizes)
    has_lengths = settings.lengths != "given"
    if has_lengths and choices.stages.min() == longest:
        yield _ONE_LENGTH, ""
    n_rankers, n_choices = choices.counts.sum(), np.bincount(choices.unit_of_list, choices.stages)
    telling = choices.counts[n_choices > 1].sum()  # only these show how choices go together
    enough = min(_FEW * n_rankers, 2 * n_items)
    is_unordered = longest == 1 or (longest == 2 and choices.tied[choices.stages == 2, 0].all())
    n_long = choices.counts[n_choices > 2].sum()
    if size > 1 and telling < enough:
        is_pair = (choices.orderings >= 0).sum(1) == 2
        text = _PAIRS if not choices.all_offered and is_pair.mean() > 0.5 else _TOP_1
        yield text, f"(all but {plural(math.ceil(telling), 'ranker')})" * bool(telling)
    elif size > 1 and choices.all_offered and is_unordered and n_long < enough:
        yield _TWO_FIRSTS, ""
    elif size > max(n_rankers, 1) and not settings.unknown:
        yield _TOO_FEW, str(max(int(n_rankers), 1))
    elif size > 1 and not settings.unknown:
        if settings.covariates:
            choices = settings.mixture(data, size).choices(data)
        if (most := most_components(choices, settings)) < size:
            yield _TOO_MANY, str(most)


def most_components(choices: Choices, settings: Settings) -> int:
    """Return the largest G, up to that fitted, with no more parameters than possible answers."""
    return min(max(int(room(choices, settings)), 1), max(settings.sizes))


def room(choices: Choices, settings: Settings) -> float:
    """Return the G at which the parameters would be as many as the answers' free frequencies."""
    size = max(settings.sizes)
    has_lengths, n_logits = settings.lengths != "given", 1 + choices.design.shape[1]  # or a weight
    n_own = choices.n_items - 1 + has_lengths * (len(np.unique(choices.stages)) - 1) + n_logits
    freedom = degrees_of_freedom(choices, size * n_own, has_lengths)
    return (freedom * len(np.unique(choices.design, axis=0)) + n_logits) / n_own


def _obscured(choices: Choices, items: tuple[str, ...]) -> Iterator[tuple[str, str]]:
    """Find the items that keep components from being told apart, under any prior."""
    counts = choices.counts[choices.unit_of_list] * (choices.stages > 0)
    firsts = np.bincount(choices.orderings[:, 0].clip(0), counts * choices.is_stage[:, 0])
    if firsts.max() >= (1 - _FEW) * counts.sum() > 1 / _FEW and choices.stages.max() > 1:
        yield _DOMINANT, repr(items[firsts.argmax()])
    if (found := anchors.find(choices)) and len(found.items) == 1:
        yield _HINGED, repr(items[found.items[0]])


def _disconnected(
    choices: Choices, items: tuple[str, ...], prior: Prior
) -> Iterator[tuple[str, str]]:
    """Find the items whose supports have no scale, or lie on the boundary."""
    is_held = np.broadcast_to(np.atleast_2d(prior.shape).min(0) > 1, len(items))
    weak, strong, wins, loses = comparisons.parts(choices, is_held)
    is_alone = np.bincount(weak)[weak] == 1

    def names(positions: Iterable[int]) -> str:
        return listing(repr(items[i]) for i in positions)

    def sets(labels: np.ndarray, among: np.ndarray) -> str:
        found, positions = np.unique(labels[among]), np.flatnonzero(among)
        shown = [f"{{{names(positions[labels[among] == label])}}}" for label in found[:4]]
        return ", ".join(shown) + f" and {len(found) - 4:,} more" * (len(found) > 4)

    if is_alone.any():
        yield _NOT_OFFERED, names(np.flatnonzero(is_alone))
    if len(np.unique(weak[~is_alone])) > 1:
        yield _APART, sets(weak, ~is_alone)
    for text, is_faulty in ((_NEVER_WINS, ~wins), (_NEVER_LOSES, ~loses)):
        if (is_faulty & ~is_alone).any():
            yield text, names(np.flatnonzero(is_faulty & ~is_alone))
    inner = wins & loses
    n_parts = np.bincount(np.unique(np.stack([weak, strong])[:, inner], axis=1)[0], minlength=1)
    if n_parts.max() > 1:
        yield _ONE_WAY, sets(strong, inner & np.isin(weak, np.flatnonzero(n_parts > 1)))


def _left_off(data: Rankings) -> Iterator[tuple[str, str]]:
    lists = lists_of(data)
    if found := lists.all_offered and lists.has_unlisted and left_off(lists):
        names, rows = listing(repr(data.items[item]) for item in found[0]), found[1]
        yield _LEFT_OFF, f"{names} in {plural(len(rows), 'row')}, from row {rows[0]}"


def _repeated_ids(data: Rankings) -> Iterator[tuple[str, str]]:
    if data.ids is not None and data.rankers is None:
        ids = pd.Series(data.ids).replace("", None).dropna()
        if len(repeated := ids[ids.duplicated()].unique().tolist()):
            likely = filter(names_people, () if data.covariates is None else data.covariates)
            hint = "".join(f" (though {name!r} may name the people)" for name in likely)
            yield _REPEATED_IDS, listing(map(repr, repeated), 3) + hint


def _uneven(data: Rankings, choices: Choices) -> Iterator[tuple[str, str]]:
    """Find weights that waste most of the sample, or of which one alone wastes a third."""
    if data.sample_weights is None or data.n_rankers < 1 / _FEW:
        return
    size, squares = choices.counts.sum(), data.sample_weights**2
    if 5 * size < data.n_rankers or 3 * squares.max() > squares @ people(data):
        largest = f"row {squares.argmax()} has the largest, {data.sample_weights.max():g}"
        yield _UNEVEN, f"{size:,.0f} of {plural(data.n_rankers, 'ranker')} ({largest})"
