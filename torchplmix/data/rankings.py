"""The container for ranking data."""

from collections.abc import Iterable, Iterator
from typing import Any, Literal

import pandas as pd

from torchplmix._warnings import DataWarning, warn
from torchplmix.data import conversion, descriptive, encoding, operations, plausibility
from torchplmix.data.alignment import labels_of
from torchplmix.data.counted import levels_like
from torchplmix.data.joining import joined
from torchplmix.data.offers import encode_offered
from torchplmix.data.ranks import by_column, by_label, encode_ranks
from torchplmix.data.rows import Rows, Unranked, lists_of

__all__ = ["Rankings"]


class Rankings(Rows):
    """Orderings of some or all of K items, a row for each ranker or group of rankers.

    Build one with `from_orderings`, `from_ranks`, `torchplmix.read` or `torchplmix.simulate`.
    Two are equal when they hold the same items, and rankers who say the same equally often and
    with the same relative weights, in any rows. Ids, covariates and the truth are not compared.

    Attributes
    ----------
    items : tuple of str
        The items' names; their numbers where none were given.
    unranked : {"last", "absent"}
        Whether the items that a row leaves out lost to those it lists, or were not on offer.
    counts : ndarray, shape (rows,)
        The number of rankers behind each row; in a panel, the times that its person gave it.
    ids, sample_weights, rankers : ndarray of shape (rows,), or None
        Each row's identifier, survey weight and person, as they were given.
    covariates : DataFrame or None
        A row for each row, indexed like `to_frame`.
    truth : Truth or None
        For simulated data, the true ``weights`` (G,), ``supports`` (G, K) and ``labels`` (rows,).
    notes : tuple of str
        How the data were read from their file.
    changes : dict
        For each repair that was asked for, the number of rankers it touched.
    """

    @classmethod
    def from_orderings(
        cls,
        orderings: Any,
        *,
        items: Iterable[Any] | None = None,
        n_items: int | None = None,
        counts: Any = None,
        base: int | None = None,
        unranked: Unranked = "last",
        ids: Any = None,
        offered: Any = None,
        sample_weights: Any = None,
        rankers: Any = None,
        covariates: Any = None,
    ) -> "Rankings":
        """Build from rows that list items, best first.

        Where the rows are a frame or Series, the arguments that are too are matched by index.

        Parameters
        ----------
        orderings : tensor, array, frame or ragged lists, shape (rows, positions)
            Labels, or item numbers from ``base`` padded with ``base - 1``. A set is a tie: the
            order of its items is unknown.
        items : list, optional
            All items, in the order wanted. Strings name the item numbers; integers are labels
            to look up. By default, labels in order of appearance.
        n_items : int, optional
            The number of items. By default, as many as the largest number implies.
        counts : shape (rows,), optional
            The number of rankers behind each row.
        base : {0, 1}, optional
            The number of the first item. By default 0, with a warning if no row has that item
            and ``n_items`` is not given.
        unranked : {"last", "absent"}
            Whether unlisted items lost to the listed ones, or were not on offer.
        ids : shape (rows,), optional
            Identifiers to carry along.
        offered : ragged lists of items, or booleans of shape (rows, K), optional
            What each row could choose from. Its listed items beat the others of these.
        sample_weights : shape (rows,), optional
            Positive survey weights, in any unit.
        rankers : shape (rows,), optional
            Rows with the same key are one person, who belongs to one component.
        covariates : DataFrame or dict of columns, optional
            A row for each row. Only ``fit(..., covariates=names)`` uses them.

        Returns
        -------
        Rankings
        """
        items = None if items is None else encoding.as_labels(items)
        orderings = list(orderings) if isinstance(orderings, Iterator) else orderings
        is_open, first = items is None and n_items is None, 0 if base is None else base
        listed = encoding.encode_orderings(orderings, items, n_items, first)
        numbered = listed.numbered
        columns = joined(
            orderings,
            counts=counts,
            ids=ids,
            offered=offered,
            sample_weights=sample_weights,
            rankers=rankers,
            covariates=covariates,
        )
        if offered is not None:
            columns["offered"], listed = encode_offered(
                columns["offered"], listed, items, first, is_open
            )
        codes, tied, names, named, _ = listed
        columns["index"] = labels_of(orderings)
        data = cls(codes, names, tied=tied, named=named, unranked=unranked, **columns)
        texts: list[str] = []
        if (frame := plausibility.frame_of(orderings)) is not None:
            is_vouched = base == 0 and items != list(frame.columns)
            has_rest = offered is None and lists_of(data).has_unlisted
            texts += plausibility.about_frame(frame, is_vouched, has_rest)
        if numbered and base is None and n_items is None and (is_open or names[:1] != ("0",)):
            used = codes if offered is None else lists_of(data).offered
            texts += [] if used is None else plausibility.about_numbers(used, len(names), is_open)
        elif items is None and named:
            texts += plausibility.about_labels(names)
        for text in texts[:1]:
            warn(text, DataWarning)
        return data

    @classmethod
    def from_ranks(
        cls,
        ranks: Any,
        *,
        items: Iterable[Any] | None = None,
        counts: Any = None,
        base: int | None = None,
        ties: Literal["error", "keep"] = "error",
        unranked: Unranked = "last",
        ids: Any = None,
        offered: Any = None,
        sample_weights: Any = None,
        rankers: Any = None,
        covariates: Any = None,
    ) -> "Rankings":
        """Build from a table with a column for each item.

        Parameters
        ----------
        ranks : tensor, array, frame or lists, shape (rows, K)
            ``base`` is best, and NaN or ``base - 1`` is unranked. A frame's columns name the items,
            and so do the labels of rows that are Series.
        items : list, optional
            The items' names. They reorder the columns of a frame, or rename them all; a Series
            that is indexed by the columns does so by its index.
        base : {0, 1}, optional
            The best rank. By default 1, with a warning if the ranks look counted from 0.
        ties : {"error", "keep"}
            Whether equal ranks are refused, or are a tie, whose order is unknown.
        counts, unranked, ids, offered, sample_weights, rankers, covariates
            As in `from_orderings`. Item numbers in ``offered`` count the columns from 0.

        Returns
        -------
        Rankings
        """
        table = by_label(ranks)
        items = None if items is None else encoding.as_labels(by_column(items, table))
        listed = encode_ranks(table, items, base, ties)
        columns = joined(
            ranks,
            counts=counts if isinstance(ranks, pd.DataFrame) else levels_like(counts, listed.names),
            ids=ids,
            offered=offered,
            sample_weights=sample_weights,
            rankers=rankers,
            covariates=covariates,
        )
        if offered is not None:
            if items is None and isinstance(table, pd.DataFrame):
                items = list(table.columns)
            columns["offered"], _ = encode_offered(columns["offered"], listed, items, 0, False)
        codes, tied, names, named, _ = listed
        columns["index"] = labels_of(ranks)
        return cls(codes, names, tied=tied, named=named, unranked=unranked, **columns)

    to_orderings = conversion.to_orderings
    to_ranks = conversion.to_ranks
    to_frame = conversion.to_frame

    length_counts = descriptive.length_counts
    missing_counts = descriptive.missing_counts
    mean_ranks = descriptive.mean_ranks
    rank_counts = descriptive.rank_counts
    first_choices = descriptive.first_choices
    first_choices_by_length = descriptive.first_choices_by_length
    paired_comparisons = descriptive.paired_comparisons

    select = operations.select
    split_by_length = operations.split_by_length
    censor = operations.censor
    complete = operations.complete
    drop_items = operations.drop_items
