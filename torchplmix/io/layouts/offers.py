"""Signs that spare columns say what was on offer, where all the items are taken to have been."""

from collections.abc import Iterator

from torchplmix.io.layouts.layout import Read
from torchplmix.io.options import spell
from torchplmix.io.tables.names import words_of

__all__ = ["unused_offers", "unused_sets"]

_OFFERS = {"offered", "offer", "shown", "available", "options", "alternatives", "presented", "set"}


def unused_offers(read: Read) -> Iterator[str]:
    """Question a column that is named for the items on offer, and lists some of them."""
    table, items = read.table, read.ballots.items
    for column in read.spare:
        if _OFFERS.isdisjoint(words_of(table.names[column])):
            continue
        sizes = [sum(item in text for item in items) for text in table.body.sample(column)[:50]]
        if sizes and 1 < min(sizes) < len(items):
            yield (
                f"{table.show([column])} seems to list the items on offer, but is not used. Split "
                "its cells into lists, and give them to Rankings.from_orderings as offered="
            )


def unused_sets(read: Read) -> Iterator[str]:
    """Question a best and a worst of all items, beside columns that hold an item each."""
    table, items = read.table, set(read.ballots.items)
    held = {c: set(table.body.sample(c)) for c in read.spare if len(read.columns) == 2}
    shown = [c for c, own in held.items() if 2 * len(own & items) > len(own)]
    if len(shown) > 2:
        names = [table.names[c] for c in (*shown, *read.columns)]
        yield (
            f"all items are read as on offer, but {table.show(shown, 2)} hold items too. If those "
            f"were shown, pass {spell({'layout': 'best-worst', 'columns': names})}"
        )
