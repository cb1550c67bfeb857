import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import torchplmix as plm
from torchplmix import Rankings


def test_matches_plmix(plmix):
    data = Rankings.from_orderings(plmix["orderings"], base=1)
    np.testing.assert_allclose(data.mean_ranks(), plmix["mean_rank"])
    assert data.rank_counts().to_numpy().tolist() == plmix["rank_by_item_counts"]
    assert data.paired_comparisons().to_numpy().tolist() == plmix["paired_comparisons"]


def test_matches_the_paper_on_carconf(shared):
    data = plm.read(shared / "carconf.soi")
    assert data.length_counts()[5] == 365
    assert data.missing_counts().tolist() == [42, 17, 0, 29, 62, 27]
    assert data.mean_ranks().round(2).tolist() == [3.56, 2.88, 3.17, 3.11, 4.49, 3.20]


def test_matches_the_paper_on_apa(shared):
    def percentages(table):
        return (100 * table.div(table.sum(axis=1), axis=0)).round(1).to_numpy().tolist()

    data = plm.read(shared / "apa.soi")
    assert (data.length_counts()[1], data.length_counts().loc[:3].sum()) == (5141, 9711)
    assert data.mean_ranks().round(2).tolist() == [2.37, 2.66, 2.34, 2.51, 2.47]
    assert percentages(data.rank_counts()) == [
        [18.8, 14.8, 26.0, 21.0, 19.4],
        [27.7, 17.7, 16.9, 16.9, 20.7],
        [23.6, 24.1, 14.0, 18.6, 19.7],
        [17.5, 24.7, 18.3, 20.3, 19.3],
        [14.8, 18.4, 23.1, 23.4, 20.3],
    ]
    assert percentages(data.first_choices_by_length()) == [
        [17.4, 17.1, 23.3, 22.3, 19.9],
        [21.6, 11.8, 31.9, 18.8, 16.0],
        [20.1, 16.3, 20.1, 21.8, 21.7],
        [18.4, 13.5, 28.0, 20.4, 19.7],
    ]


@given(st.integers(0, 2**32), st.integers(2, 6), st.sampled_from(["last", "absent"]))
def test_matches_counting_ranker_by_ranker(seed, size, unranked):
    rng = np.random.default_rng(seed)
    rows = [rng.permutation(size)[: rng.integers(1, size + 1)] for _ in range(7)]
    data = Rankings.from_orderings(
        rows, n_items=size, counts=rng.integers(1, 5, 7), unranked=unranked
    )
    ranks = data.to_frame().loc[np.repeat(range(7), data.counts)].to_numpy(copy=True)
    lengths = np.isfinite(ranks).sum(1)
    if unranked == "last":
        ranks[np.isnan(ranks) & (lengths == size - 1)[:, None]] = size
        lengths = np.minimum(lengths, size - 1)
    assert data.length_counts().to_dict() == {m: (lengths == m).sum() for m in set(lengths)}
    assert data.missing_counts().tolist() == np.isnan(ranks).sum(0).tolist()
    assert data.first_choices().tolist() == (ranks == 1).sum(0).tolist()
    np.testing.assert_allclose(
        data.mean_ranks(), np.ma.masked_invalid(ranks).mean(0).filled(np.nan)
    )
    assert data.rank_counts().index[-1] == np.nanmax(ranks)
    for rank, counts in data.rank_counts().iterrows():
        assert counts.tolist() == (ranks == rank).sum(0).tolist()
    for length, counts in data.first_choices_by_length().iterrows():
        assert counts.tolist() == (ranks[lengths == length] == 1).sum(0).tolist()
    if unranked == "last":
        ranks = np.nan_to_num(ranks, nan=size + 1)
    assert np.array_equal(data.paired_comparisons(), (ranks[:, :, None] < ranks[:, None]).sum(0))


@pytest.mark.filterwarnings("error")
def test_tables_are_labelled_and_large_counts_stay_exact():
    many = 10**12 - 1
    data = Rankings.from_orderings([["b"], ["a"]], items=list("abc"), counts=[many, 1])
    assert data.first_choices().to_dict() == {"a": 1, "b": many, "c": 0}
    assert data.paired_comparisons().loc["b", "c"] == many
    assert data.rank_counts().loc[1, "b"] == many
    assert data.mean_ranks().isna().to_dict() == {"a": False, "b": False, "c": True}


def test_a_table_too_large_to_hold_is_refused():
    with pytest.raises(ValueError, match="50,000 x 50,000 cells"):
        Rankings.from_orderings([[0]], n_items=50_000).paired_comparisons()
