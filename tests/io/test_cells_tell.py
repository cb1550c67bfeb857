"""Where a column's name tells nothing, its cells still raise the doubt."""

import numpy as np
import pandas as pd
import pytest

import torchplmix as plm

pytestmark = pytest.mark.filterwarnings("error::torchplmix.DataWarning")

ITEMS, SUPPORTS = np.array([*"abcde"]), np.array([8, 4, 2, 1, 0.5])
POSITIONS = ["1st", "2nd", "3rd", "4th"]


@pytest.fixture(params=range(3))
def rng(request):
    return np.random.default_rng(request.param)


def orders(rng, n, n_items=5):
    return np.argsort(-np.log(SUPPORTS[:n_items]) - rng.gumbel(size=(n, n_items)))


def answers(rng, n):
    return pd.DataFrame(ITEMS[orders(rng, n, 4)], columns=POSITIONS)


def duels(rng, *names):
    """Return a frame of random pairs, whether the first of each won, and the pairs as spelt."""
    pairs = rng.permuted(np.tile(np.arange(5), (300, 1)), axis=1)[:, :2]
    won = rng.random(300) < SUPPORTS[pairs[:, 0]] / SUPPORTS[pairs].sum(1)
    right = [f"{a}>{b}|" for a, b in ITEMS[np.where(won[:, None], pairs, pairs[:, ::-1])]]
    return pd.DataFrame(ITEMS[pairs], columns=names), won, right


@pytest.mark.parametrize("by", [[], ["land"], ["ward"]])
def test_a_tally_of_any_name(rng, by):
    frame = answers(rng, 500).assign(land=rng.choice(["N", "S"], 500), ward=rng.choice(3, 500))
    tally = frame.groupby(POSITIONS + by).size().reset_index(name="Zahl")
    with pytest.warns(plm.DataWarning, match="'Zahl' may count rankers.*count='Zahl'"):
        plm.read(tally)
    assert plm.read(tally, count="Zahl").n_rankers == 500


def test_a_short_tally_shows_by_its_order(read):
    text = "a,b,c,90\nb,a,d,41\nc,a,e,40\na,d,e,7\ne,b,c,1\n"
    options = {"header": False, "layout": "orderings", "columns": [1, 2, 3]}
    with pytest.warns(plm.DataWarning, match="count='4'"):
        read(text, **options)
    assert read(text, count="4", **options).n_rankers == 179


@pytest.mark.parametrize("n", [5, 300])
def test_other_numbers_are_no_tally_and_no_weights(rng, n):
    others = {"Alter": rng.integers(18, 80, n), "row": np.arange(n), "Lohn": rng.gamma(9, 3, n)}
    assert plm.read(answers(rng, n).assign(**others)).n_rankers == n


def test_a_league_plays_each_pair_once_and_is_no_tally(rng):
    games = [(a, b, rng.integers(900)) for i, a in enumerate("abcdefgh") for b in "abcdefgh"[:i]]
    assert plm.read(pd.DataFrame(games, columns=["winner", "loser", "crowd"])).n_rankers == 28


@pytest.mark.parametrize("total", [1, 100, 200])
def test_weights_of_any_name(rng, total):
    frame = answers(rng, 200).assign(w=total * rng.dirichlet([4] * 200))
    with pytest.warns(plm.DataWarning, match="sample_weight='w'"):
        plm.read(frame)
    assert plm.read(frame, sample_weight="w").sample_weights == pytest.approx(frame.w.to_numpy())


def test_a_key_press_that_says_who_won(rng):
    frame, won, _ = duels(rng, "first", "second")
    with pytest.warns(plm.DataWarning, match="'key' is not used"):
        plm.read(frame.assign(key=np.where(won, "f", "j")))
    assert len(plm.read(frame.assign(key=rng.choice(["f", "j"], 300)))) == 300


@pytest.mark.parametrize("stem", ["item", "response"])
def test_a_winner_coded_0_and_1_is_read_once_its_name_says_how(rng, spelt, stem):
    frame, won, right = duels(rng, f"{stem}_a", f"{stem}_b")
    with pytest.raises(ValueError, match=rf"columns=\['{stem}_a', '{stem}_b', 'label'\]"):
        plm.read(frame.assign(label=1 * won))
    with pytest.raises(ValueError, match=f"'a_wins' if 1 means that '{stem}_a' won, or 'b_wins'"):
        plm.read(frame.assign(label=1 * won), layout="pairs")
    assert spelt(plm.read(frame.assign(a_wins=1 * won))) == right
    assert spelt(plm.read(frame.assign(b_wins=1 - won))) == right


@pytest.mark.parametrize(
    "names",
    ["HomeTeam AwayTeam FTHG FTAG", "model_a model_b winner_model_a winner_model_b winner_tie"],
)
def test_usual_files_of_pairs(rng, spelt, names):
    frame, won, right = duels(rng, *names.split()[:2])
    outcomes = dict(zip(names.split()[2:], (1 * won, 1 - won, 0), strict=False))
    assert spelt(plm.read(frame.assign(**outcomes))) == right


def test_a_long_table_of_chosen_sides_is_not_advised_into_reverse(rng, spelt):
    frame, won, right = duels(rng, "x", "y")
    chosen = 1 * np.c_[won, ~won].ravel()
    long = pd.DataFrame({"trial": np.arange(600) // 2, "alt": frame.stack().array, "y": chosen})
    with pytest.raises(ValueError, match="Pass scores=True if 1 marks the chosen"):
        plm.read(long, layout="long")
    assert spelt(plm.read(long, layout="long", scores=True)) == right


def test_positions_that_lack_the_first(rng, rows):
    frame = answers(rng, 20).rename(columns={"1st": "Favourite"})
    with pytest.raises(ValueError, match="whatever their names"):
        plm.read(frame)
    with pytest.warns(plm.DataWarning, match="lack the first"):
        plm.read(frame, columns=POSITIONS[1:])
    data = plm.read(frame, layout="orderings", columns=list(frame))
    assert [row[0] for row in rows(data)] == frame.Favourite.tolist()


def test_a_transposed_table(rng):
    ranks = pd.DataFrame(orders(rng, 8).argsort() + 1, [*"stuvwxyz"], ITEMS)
    with pytest.raises(ValueError, match="seems to be a ranker"):
        plm.read(ranks.T, layout="ranks")
    with pytest.warns(plm.DataWarning, match="seems to be a ranker"):
        plm.read(ranks.T, layout="ranks", scores="lower")
    with pytest.raises(ValueError, match="seems to be a ranker"):
        plm.Rankings.from_ranks(ranks.T)
    assert plm.read(ranks, layout="ranks").items == plm.Rankings.from_ranks(ranks).items


def test_ratings_with_a_column_for_each_judge(rng):
    frame = pd.DataFrame(rng.integers(1, 10, (6, 4))).add_prefix("Judge ")
    with pytest.warns(plm.DataWarning, match="seems to be a ranker"):
        plm.read(frame, scores=True)
    assert plm.read(frame.T.set_axis([*"abcdef"], axis=1), scores=True).n_rankers == 4


@pytest.mark.parametrize("policy", ["drop", "close", "truncate"])
def test_a_repair_of_most_ballots(rng, policy):
    ratings = pd.DataFrame(rng.integers(1, 6, (200, 5)), columns=ITEMS)
    with pytest.warns(plm.DataWarning) as caught:
        plm.read(ratings, layout="ranks", repair=policy)
    faulty = (ratings.nunique(axis=1) < 5).sum()
    assert f"{faulty} of 200 ballots" in str(caught[-1].message)
    assert "scores=True" in str(caught[-1].message)


def test_closing_over_a_tie_counts_rankers(read):
    with pytest.warns(plm.DataWarning, match="on 3 ballots"):
        read("ranking,count\na > b = c > d,3\nb > a,9\n", repair="close")


def test_a_starter_without_a_position(read, spelt):
    text = "race,driver,position\n1,a,1\n1,b,2\n1,c,\n2,c,1\n2,a,2\n2,d,\n"
    with pytest.warns(plm.DataWarning, match=r"taking no part.*unranked_codes=\[''\]"):
        read(text, unranked="absent")
    assert spelt(read(text, unranked="absent", unranked_codes=[""])) == ["a>b|c", "c>a|d"]
    assert spelt(read(text.replace(",\n", ",DNS\n"), unranked="absent")) == ["a>b|", "c>a|"]


@pytest.mark.parametrize(("between", "sign"), [(",", ","), ("\t", ","), (";", ",.")])
@pytest.mark.parametrize(
    ("lines", "options", "right"),
    [
        (["judge item points", "p a {}", "p b 950"], {"scores": True}, "a>b"),
        (["a b", "{} 950"], {"scores": True, "header": True}, "a>b"),
        (["home away home_score away_score", "a b {} 950"], {}, "a>b"),
        (["1st 2nd w", "a b {}", "b a 950"], {"sample_weight": "w"}, "a>b"),
    ],
)
def test_thousands_are_not_read_as_decimals(read, spelt, between, sign, lines, options, right):
    text = "\n".join(lines).replace(" ", between)
    for own in sign:
        with pytest.raises(ValueError, match=r"row 2.*could hold thousands"):
            read(text.format(f'"1{own}200"'), **options)
    assert spelt(read(text.format("1200"), **options))[0].startswith(right)


def test_decimals_that_show_themselves_are_read(read, spelt):
    assert spelt(read("a;b;c\n1,200;0,5;950\n", scores=True, header=True)) == ["c>a>b"]
    assert spelt(read("a;b;c\n9.875;10;9.125\n", scores=True, header=True)) == ["b>a>c"]
    incomes = read("1st;2nd;income\na;b;1.200\nb;a;950\n").covariates.income
    assert incomes.tolist() == ["1.200", "950"]


@pytest.mark.parametrize("name", ["not_chosen", "NotPreferred", "less_preferred"])
def test_a_negated_outcome_names_the_loser(read, spelt, name):
    assert spelt(read(f"option_a,option_b,{name}\nx,y,y\nz,y,z\n")) == ["x>y|", "y>z|"]
    assert spelt(read(f"{name},other\nx,y\n", layout="pairs", columns=[name, "other"])) == ["y>x|"]


def test_value_labels_that_reverse_the_scale_or_mean_no_answer(tmp_path, spelt):
    pyreadstat, path = pytest.importorskip("pyreadstat"), tmp_path / "a.sav"
    labels = {x: {1: "Least preferred", 3: "Most preferred", 9: "Don't know"} for x in "abc"}
    frame = pd.DataFrame([[3, 2, 1], [2, 3, 1], [1, 2, 3]], columns=[*"abc"])
    pyreadstat.write_sav(frame, path, variable_value_labels=labels)
    with pytest.warns(plm.DataWarning, match="3 = Most"):
        plm.read(path, layout="ranks")
    assert spelt(plm.read(path, scores=True))[0] == "a>b>c"
    pyreadstat.write_sav(frame.replace(2, 9), path, variable_value_labels=labels)
    with pytest.warns(plm.DataWarning, match="9 = Don't know"):
        plm.read(path, scores=True)


def test_positions_that_were_sorted_as_text(rows):
    frame = pd.DataFrame([[*"abcdefghijkl"], [*"bacdefghijkl"]], columns=range(1, 13)).add_prefix(
        "V"
    )
    with pytest.warns(plm.DataWarning, match=r"columns=\['V1', 'V2', 'V3'"):
        plm.read(frame.sort_index(axis=1), layout="orderings")
    data = plm.read(frame.sort_index(axis=1), layout="orderings", columns=list(frame))
    assert rows(data)[0] == [*"abcdefghijkl"]


def test_a_position_on_the_screen_is_not_taken_for_the_rank_in_silence(rng):
    ranks, shown = orders(rng, 60).argsort() + 1, rng.random((60, 5)).argsort() + 1
    long = pd.DataFrame({"user": np.arange(300) // 5, "item": [*ITEMS] * 60})
    long["rating"] = 6 - ranks.ravel()
    with pytest.warns(plm.DataWarning, match=r"columns=\['user', 'item', 'rating'\], scores=True"):
        plm.read(long.assign(position=shown.ravel()))
    assert plm.read(long.assign(position=ranks.ravel())) == plm.read(long, scores=True)


def test_a_closing_row_of_means(read):
    with pytest.raises(ValueError, match="row 4 seems to hold means"):
        read("id,a,b\np,1,4\nq,2,5\nMean,1.5,4.5\n", scores=True)


@pytest.mark.parametrize("n_from_zero", [20, 100, 170])
def test_waves_that_count_from_0_and_from_1(rng, n_from_zero):
    right = pd.DataFrame(orders(rng, 200).argsort() + 1, columns=ITEMS)
    is_web = right.index < n_from_zero
    ranks = right.sub(1 * is_web, axis=0)
    with pytest.warns(plm.DataWarning, match=f"{n_from_zero} of 200 ballots have just one"):
        plm.read(ranks.assign(wave=is_web), layout="ranks", dataset="wave")
    with pytest.warns(plm.DataWarning, match="those may count from 0"):
        plm.Rankings.from_ranks(ranks)
    assert plm.read(right, layout="ranks") == plm.Rankings.from_ranks(right)


def test_rankers_who_each_lack_one_item_may_not_have_seen_it(rng):
    data = plm.read(answers(rng, 50).iloc[:, :3])
    assert "if they were not on offer, pass unranked='absent'" in data.notes[-1]


def test_a_tally_of_weights_is_not_taken_for_a_few_people(rng):
    people = answers(rng, 800).assign(weight=rng.uniform(0.5, 1.5, 800))
    tally = people.groupby(POSITIONS, as_index=False).weight.sum()
    with pytest.warns(plm.DataWarning, match="each row with its weight counts as one person"):
        plm.read(tally, sample_weight="weight")
    assert plm.read(tally.round(), count="weight").n_rankers == pytest.approx(800, abs=40)
    assert plm.read(people, sample_weight="weight").n_rankers == 800


def test_people_who_recur_in_a_level_of_the_index(rng):
    index = pd.MultiIndex.from_product([range(6), range(5)], names=["respondent", "task"])
    frame = answers(rng, 30).set_axis(index)
    for build in (plm.read, plm.Rankings.from_orderings):
        with pytest.warns(plm.DataWarning, match="'respondent'"):
            build(frame)
    assert plm.read(frame.reset_index(), ranker="respondent").n_rankers == 6
    people = index.get_level_values("respondent")
    assert plm.Rankings.from_orderings(frame, rankers=people).n_rankers == 6
