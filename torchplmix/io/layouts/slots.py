"""Signs that a table ranks slots, such as A, B and C, whose items other columns name."""

from collections import defaultdict
from collections.abc import Iterator

from torchplmix.io.layouts.layout import Read
from torchplmix.io.tables.names import words_of

__all__ = ["unused_slots"]

_VALUES = {"rank", "ranking", "score", "rating", "position", "place"}


def unused_slots(read: Read) -> Iterator[str]:
    """Question spare columns whose names end as the items do, or as the columns that were read."""
    table, families = read.table, defaultdict[tuple[str, ...], dict[str, int]](dict)
    for column in read.spare:
        if len(words := words_of(table.names[column])) > 1:
            families[*words[:-1]][words[-1]] = column
    of_items, of_columns = (
        sorted(word for name in names for word in words_of(name)[-1:])
        for names in (read.ballots.items, [table.names[c] for c in read.columns])
    )
    for stem, family in families.items():
        own = list(family.values())
        if all(map(table.is_numeric, own)):
            is_numbered = not _VALUES.isdisjoint(stem) and sorted(family) == of_columns
            are_slots = is_numbered and len(own) > 2 and not table.is_numeric(read.columns[0])
        else:
            one, other = (set(table.body.sample(c)) for c in (own[0], own[-1]))
            is_short = all(len(word) < 3 for word in family)
            are_slots = sorted(family) == of_items and is_short and len(one & other) > 1
        if are_slots:
            yield (
                f"{table.show(own, 3)} are not used, but seem to go slot by slot with "
                f"{table.show(read.columns, 3)}. If so, give each slot a row with its ranker, item "
                "and rank, as pandas.wide_to_long does; if not, leave those columns out"
            )
