"""A reading that may be wrong is refused or warned of, and the advice gives the right one."""

from functools import partial
from itertools import permutations

import numpy as np
import pandas as pd
import pytest

import torchplmix as plm

pytestmark = pytest.mark.filterwarnings("error::torchplmix.DataWarning")


def cells(*texts):
    return "ranking\n" + "".join(f'"{text}"\n' for text in texts)


@pytest.mark.parametrize("arrow", ["->", "-->", "=>"])
def test_arrows_are_no_part_of_a_name(read, spelt, arrow):
    assert spelt(read(cells(f"a {arrow} b {arrow} c", f"c{arrow}a"))) == ["a>b>c", "c>a"]


def test_a_name_may_end_in_a_minus(read):
    assert read(cells("A- > B > C-", "B>A->C-")).items == ("A-", "B", "C-")


@pytest.mark.parametrize("sign", [">=", "\u2265", "~", "\u2248", "<"])
def test_other_signs_are_refused(read, sign):
    with pytest.raises(ValueError, match=f"row 3.*{sign}"):
        read(cells("c > a > b", f"a > b {sign} c"), ties="keep")


@pytest.mark.parametrize("joined", ["b / c", "b & c", "(b, c)", "b and c"])
def test_a_name_made_of_other_items_is_questioned(read, spelt, joined):
    text = cells("c > a > b", f"a > {joined} > d")
    with pytest.warns(plm.DataWarning, match="read as one item"):
        read(text)
    assert read(text, items=[*"abcd", joined]).n_items == 5
    assert spelt(read(text.replace(joined, "b|c"), ties="keep"))[1] == "a>b=c>d"


@pytest.mark.parametrize("form", ["{n}. {x}", "{n}) {x}", "{x}={n}", "{x}: {n}", "{x} ({n})"])
def test_ranks_are_not_taken_for_parts_of_names(read, form):
    def row(*numbers):
        return ";".join(form.format(x=x, n=n) for x, n in zip("abc", numbers, strict=True))

    with pytest.raises(ValueError, match="carry their ranks"):
        read(cells(row(1, 2, 3), row(3, 1, 2)))
    assert read(cells(row(1, 2, 3), row(1, 2, 3))).n_items == 3  # codes, which never change


@pytest.mark.parametrize(("name", "value"), [("votes", 5), ("weight", 0.5)])
def test_listing_the_columns_does_not_hide_a_tally(read, name, value):
    text, columns = f"1st,2nd,{name}\na,b,{value}\nb,a,1\n", ["1st", "2nd"]
    with pytest.warns(plm.DataWarning, match=f"{name}' may count rankers.*not used"):
        assert read(text, columns=columns).n_rankers == 2
    role = "count" if name == "votes" else "sample_weight"
    assert read(text, columns=columns, **{role: name}) == read(text, **{role: name})
    assert read(text, columns=columns, covariates=[name]).n_rankers == 2


def test_losses_are_not_lost_beside_wins(read):
    with pytest.raises(ValueError, match="tally both outcomes"):
        read("winner,loser,wins,losses\na,b,5,2\n", count="wins")
    assert read("winner,loser,wins\na,b,5\nb,a,2\n", count="wins").counts.tolist() == [5, 2]


def test_scores_of_two_questions_are_not_merged_in_silence(read, spelt):
    answers = ["fruit,fig,1", "fruit,lime,2", "drink,tea,4", "drink,milk,3"]
    text = "user,question,item,score\n" + "".join(f"{u},{x}\n" for u in "pq" for x in answers)
    with pytest.warns(plm.DataWarning, match="across values of 'question'"):
        assert len(read(text, scores=True)) == 2
    apart = read(text, scores=True, columns=["user", "question", "item", "score"], ranker="user")
    assert spelt(apart) == ["lime>fig|", "tea>milk|"] * 2


def test_advice_adds_to_the_repairs_that_were_asked_for(read):
    text = "id,ranking,age\np,a > b,30\nq,,40\nr,b > a,\ns,b > a,50\n"
    with pytest.raises(ValueError, match=r"'age' is missing \(id 'r'\)"):
        plm.fit_map(read(text, repair="drop"), 2, covariates="age")
    with pytest.raises(ValueError, match=r"repair=\{'covariate': 'drop', 'blank': 'drop'\}"):
        read(text, covariates=["age"], repair={"covariate": "drop"})
    both = read(text, covariates=["age"], repair={"covariate": "drop", "blank": "drop"})
    assert both.ids.tolist() == ["p", "s"]


@pytest.mark.parametrize(
    "name",
    [
        "size",
        "0",
        "percent",
        "cnt",
        "Count of ID",
        "n_games",
        "weight_final",
        "WEIGHT_W1",
        "pspwght",
        "perwt",
    ],
)
def test_tallies_and_weights_by_other_names(read, name):
    text = f"1st,2nd,{name}\na,b,120\nb,a,15\n"
    with pytest.warns(plm.DataWarning, match=f"Pass count='{name}'"):
        assert read(text).n_rankers == 2
    assert read(text, count=name).n_rankers == 135


def test_a_repair_does_not_hide_ranks_that_count_from_0(read):
    text = "a,b,c\n" + "0,1,2\n" * 6 + "1,0,2\n0,1,3\n" + "1,2,3\n" * 2
    with pytest.raises(ValueError, match="8 of 10 ballots have just one.*base=0"):
        read(text, layout="ranks")
    with pytest.warns(plm.DataWarning, match="base=0"):
        read(text, layout="ranks", repair="close")
    assert read(text, layout="ranks", repair="close", base=0).first_choices().tolist() == [9, 1, 0]


@pytest.mark.parametrize(
    "text",
    [
        "Q [a],Q [b],Q [c]\n3 - Most important,2,1 - Least important\n",
        "Rank (3 = best) [a],Rank (3 = best) [b],Rank (3 = best) [c]\n3,2,1\n",
    ],
)
def test_ranks_that_say_they_run_the_other_way(read, spelt, text):
    with pytest.warns(plm.DataWarning, match="the table says '3 . .*scores=True"):
        read(text)
    assert spelt(read(text, scores=True)) == ["a>b>c"]
    assert spelt(read(text, scores=False)) == ["c>b>a"]
    assert spelt(read("Q [a],Q [b]\n1 (best),2 (worst)\n")) == ["a>b"]


def test_a_code_among_ratings(read, spelt):
    text = "a,b,c\n5,3,1\n2,99,4\n1,2,3\n4,2,1\n" + "1,2,3\n" * 20
    with pytest.warns(plm.DataWarning, match="99 read as a score"):
        read(text, scores=True)
    assert spelt(read(text.replace("99", ""), scores=True))[1] == "c>a|"


def test_matches_that_are_listed_from_both_sides(read):
    with pytest.warns(plm.DataWarning, match="from both sides"):
        read("team,opponent,result\nx,y,W\ny,x,L\nx,z,D\nz,x,D\n")


def test_a_list_that_is_called_ranks(read):
    with pytest.warns(plm.DataWarning, match="read as items, best first"):
        read('id,ranks\n1,"[2,3,1]"\n2,"[1,3,2]"\n', layout="cell")


@pytest.mark.parametrize(
    "question",
    [
        "Points",
        "Rank from worst (1) to best (5)",
        "Rank (5 = favourite)",
        "Rank, with 5 as the best",
        "Rank: 1 least preferred",
        "Rank these from least to most preferred",
    ],
)
def test_questions_by_which_higher_is_better(spelt, question):
    frame = pd.DataFrame([[3, 2, 1]], columns=[f"{question} [{x}]" for x in "abc"])
    with pytest.warns(plm.DataWarning, match="scores=True"):
        plm.read(frame)
    assert spelt(plm.read(frame, scores=True)) == ["a>b>c"]
    usual = "Rank the 3 most useful from best (1) to worst (3) [{}]"
    assert spelt(plm.read(frame.set_axis(map(usual.format, "abc"), axis=1))) == ["c>b>a"]


def test_keeping_ties_does_not_turn_ratings_round():
    frame = pd.DataFrame(np.random.default_rng(0).integers(1, 6, (50, 6)), columns=list("abcdef"))
    options = {"layout": "ranks", "ties": "keep", "repair": "close"}
    with pytest.warns(plm.DataWarning, match="as ratings do.*scores=True"):
        plm.read(frame, **options)
    assert plm.read(frame, **options, scores=True) != plm.read(frame, **options, scores=False)


def test_positions_that_are_listed_out_of_order(spelt):
    frame = pd.DataFrame([list("abc")], columns=["choice_1", "choice_2", "choice_10"])
    with pytest.warns(plm.DataWarning, match="against their names"):
        plm.read(frame, columns=sorted(frame.columns))
    assert spelt(plm.read(frame, columns=list(frame.columns))) == ["a>b>c"]


def test_counts_in_the_index():
    frame = pd.DataFrame({"ranking": ["a > b", "b > a"]}, pd.Index([5, 2], name="count"))
    with pytest.warns(plm.DataWarning, match="'count' is in the frame's index"):
        plm.read(frame)
    assert plm.read(frame.reset_index()).n_rankers == 7


def test_lists_whose_names_begin_with_the_worst(read, spelt):
    with pytest.warns(plm.DataWarning, match="read as the best, against the name"):
        read("ID,Rank these from least to most important\n1,a;b;c;\n2,b;a;c;\n")
    text, names = "worst,middle,best\na,b,c\n", ["worst", "middle", "best"]
    with pytest.warns(plm.DataWarning, match="against the name"):
        read(text, layout="orderings", columns=names)
    assert spelt(read(text, layout="orderings", columns=names[::-1])) == ["c>b>a"]


@pytest.mark.parametrize("code", [-1, -9, -999])
def test_a_code_does_not_win_a_race(read, spelt, code):
    text = f"a,b,c\n61.2,63.0,{code}\n60.1,62.5,65.5\n"
    with pytest.warns(plm.DataWarning, match=f"{code} read as a score"):
        read(text, scores="lower")
    assert spelt(read(text, scores="lower", unranked_codes=[code])) == ["a>b", "a>b>c"]
    assert spelt(read("a,b,c\n-1,0,1\n", scores=True)) == ["c>b>a"]


@pytest.mark.parametrize(("name", "value"), [("votes", "12 000"), ("weight", "70%")])
def test_tallies_that_are_formatted(read, name, value):
    with pytest.warns(plm.DataWarning, match=f"'{name}' may count rankers"):
        read(f"1st,2nd,{name}\na,b,{value}\nb,a,{value}\n")


@pytest.mark.parametrize("form", ["{n} {x}", "{x} x{n}", "{x} ({n})"])
def test_counts_beside_the_orderings_are_questioned(read, form):
    rows = {"a>b>c": 30, "b>c>a": 20, "c>a>b": 5}
    with pytest.warns(plm.DataWarning, match="another with a number"):
        read(cells(*(form.format(x=x, n=n) for x, n in rows.items())))
    assert read(cells("a > a (2021)"), items=["a", "a (2021)"]).n_items == 2


def test_a_position_that_is_worded_otherwise_is_not_left_out_in_silence(read, spelt):
    text = "1st,2nd,and then\na,b,c\nc,d,b\n"
    with pytest.warns(plm.DataWarning, match="'and then' holds items that its rows do not rank"):
        read(text)
    whole = read(text, columns=["1st", "2nd", "and then"], layout="orderings")
    assert spelt(whole) == ["a>b>c", "c>d>b"]
    assert spelt(read(text, columns=["1st", "2nd"])) == ["a>b", "c>d"]
    assert len(read("1st,2nd,owns\na,b,a\nc,d,b\n")) == 2


def test_an_empty_cell_beside_a_code_that_is_not_of_racing_is_questioned(read, spelt):
    text, read = "a,b,c\n1,,\n2,1,\n1,99,\n", partial(read, layout="ranks")
    with pytest.raises(ValueError, match=r"unranked_codes=.*99.*unranked=.last. if an empty cell"):
        read(text)
    with pytest.warns(plm.DataWarning, match="as in a race.*unranked=.last."):
        read(text, unranked_codes=[99])
    assert spelt(read(text, unranked_codes=[99], unranked="last")) == ["a", "b>a", "a"]
    assert spelt(read(text, unranked_codes=[99], unranked="absent"))[1:] == ["b>a|", "a|b"]


def contests(header, first, second):
    """Y wins three of four."""
    return f"{header}\nX,Y,{second}\nX,Y,{second}\nY,X,{first}\nY,X,{second}\n"


@pytest.mark.parametrize(
    "header",
    ["first,second,winner", "first,second,response", "Choice 1,Choice 2,Picked", "a,b,winner"],
)
def test_a_coded_winner_beside_two_sides_is_read(read, spelt, header):
    text, won = contests(header, 1, 2), ["Y>X|", "Y>X|", "Y>X|", "X>Y|"]
    assert [x.strip("|") + "|" for x in spelt(read(text, layout="pairs"))] == won
    if header.startswith("a,b"):
        assert read(text) == read(text, layout="pairs")
    else:
        with pytest.raises(ValueError, match="layout='pairs'"):
            read(text)


@pytest.mark.parametrize("layout", ["orderings", "pairs"])
@pytest.mark.parametrize(("name", "codes"), [("winner", (0, 1)), ("y", (1, 2)), ("y", "YY")])
def test_an_outcome_that_is_left_unused_is_questioned(read, layout, name, codes):
    text, two = contests(f"first,second,{name}", *codes), ["first", "second"]
    with pytest.warns(plm.DataWarning, match="If it says who won"):
        read(text, layout=layout, columns=two)
    assert read(text, layout=layout, columns=two, covariates=[name]).n_rankers == 4


@pytest.mark.parametrize("header", ["first,second,sex", "winner,loser,choice"])
def test_other_codes_beside_two_items_are_not_taken_for_outcomes(read, rows, header):
    assert rows(read(contests(header, 1, 2)))[0] == ["X", "Y"]


@pytest.mark.parametrize(
    "header", ["favourite,least favourite", "First choice,Last choice", "top,bottom"]
)
def test_a_least_favourite_is_not_taken_for_a_second_choice(read, spelt, header):
    text = f"{header}\na,d\nb,a\nc,d\n"
    with pytest.raises(ValueError, match="layout='best-worst'"):
        read(text)
    assert spelt(read(text, layout="best-worst"))[0].startswith("a>b=c>d")
    for layout in ("orderings", "pairs"):
        with pytest.warns(plm.DataWarning, match="worst of all 4, pass layout='best-worst'"):
            read(text, layout=layout, columns=header.split(","))
    frame = pd.DataFrame([["a", "d"], ["b", "a"]], columns=header.split(","))
    with pytest.warns(plm.DataWarning, match="for a best and a worst"):
        plm.Rankings.from_orderings(frame)


def test_marked_choices_in_a_long_table_are_advised_as_scores(read, spelt):
    tasks = enumerate(["abc", "dab", "cda", "bcd"])
    rows = (f"{t},{x},{int(x == shown[0])}\n" for t, shown in tasks for x in shown)
    text, columns = "task,item,chosen\n" + "".join(rows), ["task", "item", "chosen"]
    with pytest.raises(ValueError, match=r"'chosen'\], scores=True"):
        read(text)
    with pytest.warns(plm.DataWarning, match="1 marks the chosen, pass scores=True"):
        read(text, layout="long", columns=columns)
    assert spelt(read(text, layout="long", columns=columns, scores=True))[0] == "a>b=c|"


def test_a_race_that_some_did_not_enter_gets_a_note(read):
    text = "race,driver,position\n1,a,1\n1,b,2\n1,c,3\n2,b,1\n2,c,2\n"
    assert any("unranked='absent'" in note for note in read(text).notes)
    assert not any("absent" in note for note in read(text + "2,a,3\n").notes)


@pytest.mark.parametrize("filler", ["No answer", "-- Select --", "Don't know", "n.a.", "?"])
def test_a_forms_filler_does_not_become_an_item_in_silence(read, spelt, filler):
    text = f"1st,2nd,3rd\na,{filler},{filler}\nb,a,c\nc,b,{filler}\n"
    with pytest.raises(ValueError, match="if it means no answer, list the real items"):
        read(text)
    with pytest.warns(plm.DataWarning, match="if it marks an empty rank"):
        read(text, repair="truncate")
    assert spelt(read(text, items=[*"abc"])) == ["a", "b>a>c", "c>b"]
    with pytest.warns(plm.DataWarning, match="None for no answer"):
        plm.Rankings.from_orderings([["a", filler], ["b", "a"]])


def test_a_filler_in_other_words_is_known_by_its_place(read):
    text = "1st,2nd,3rd\nb,a,c\n" + "a,keine,keine\n" * 3
    with pytest.warns(plm.DataWarning, match="'keine' is read as an item, but it repeats"):
        read(text, repair="truncate")
    assert read(text + "keine,a,b\n", repair="truncate").n_items == 4


@pytest.mark.parametrize("low", [0, 1])
def test_untied_numbers_that_may_be_points_get_that_advice_too(read, spelt, low):
    rows = zip("111222", "abcacb", [low + 2, low + 1, low] * 2, strict=True)
    tall = "id,item,value\n" + "".join(f"{who},{item},{n}\n" for who, item, n in rows)
    wide = f"a,b,c\n{low + 2},{low + 1},{low}\n{low + 2},{low},{low + 1}\n"
    for text, layout in ((tall, "long"), (wide, "ranks")):
        with pytest.raises(ValueError, match="scores=True"):
            read(text)
        found = spelt(read(text, layout=layout, scores=True))
        assert [x.strip("|") for x in found] == ["a>b>c", "a>c>b"]


@pytest.mark.parametrize(
    ("items", "code"), [("abc", "-99"), ("abc", "0"), ("123", "99"), ("123", "-9")]
)
def test_a_code_for_no_answer_among_orderings_is_questioned(read, spelt, items, code):
    a, b, c = items
    text = f"1st choice,2nd choice\n{a},{code}\n{b},{a}\n{c},{b}\n"
    with pytest.warns(plm.DataWarning, match=f"'{code}' read as an item"):
        read(text)
    assert spelt(read(text, items=[*items])) == [a, f"{b}>{a}", f"{c}>{b}"]


def test_99_is_an_item_among_scattered_numbers(read):
    assert read("1st choice,2nd choice\n44,99\n16,44\n").items == ("16", "44", "99")


def test_a_name_with_a_comma_is_questioned_and_can_be_kept_whole(read, rows):
    items = ["Pay", "Hours", "Health, safety"]
    orderings = list(map(list, permutations(items)))
    text = cells(*map(", ".join, orderings))
    with pytest.warns(plm.DataWarning, match="'Health' is always followed by 'safety'"):
        read(text)
    assert rows(read(text, items=items)) == orderings


@pytest.mark.parametrize("text", ["a,{b,c},d", "a > (b = c) > d", "{a,b,c}"])
def test_brackets_do_not_become_parts_of_names(read, text):
    with pytest.raises(ValueError, match="opens a bracket"):
        read(cells(text, text.replace("a", "e")), ties="keep")


def test_margins_are_no_items_and_no_rankers():
    scores = pd.DataFrame([[5, 3, 1], [2, 4, 4]], columns=[*"abc"])
    with pytest.warns(plm.DataWarning, match="'Average' is read as an item"):
        plm.read(scores.assign(Average=scores.mean(axis=1)), scores=True)
    with pytest.warns(plm.DataWarning, match="last row, 'All'"):
        plm.read(pd.concat([scores, scores.mean().to_frame("All").T]), scores=True)


@pytest.mark.parametrize("name", ["ranks", "scores"])
def test_a_list_of_ranks_is_questioned_though_the_items_are_named(name):
    with pytest.warns(plm.DataWarning, match="items' ranks or scores"):
        plm.read(pd.DataFrame({name: [[2, 3, 1]]}), items=[*"abc"], layout="cell", columns=name)


def test_scores_listed_against_their_sides(read, spelt):
    text = "home,away,away_score,home_score\nx,y,0,2\n"
    with pytest.raises(ValueError, match=r"\['home', 'away', 'home_score', 'away_score'\]"):
        read(text, layout="pairs", columns=["home", "away", "away_score", "home_score"])
    assert spelt(read(text)) == ["x>y|"]


@pytest.mark.parametrize(
    ("shown", "options"),
    [("pos1,pos2,pos3", {}), ("west,north,east", {"columns": ["best", "worst"]})],
)
def test_the_items_shown_beside_a_best_and_a_worst(read, spelt, shown, options):
    text = f"{shown},best,worst\na,b,c,c,a\nb,d,a,d,b\nc,a,d,a,c\nb,c,d,b,d\n"
    layout = {"layout": "best-worst"}
    with pytest.warns(plm.DataWarning, match="shown, pass layout='best-worst'"):
        read(text, **options and options | layout)
    data = read(text, columns=[*shown.split(","), "best", "worst"], **layout)
    assert spelt(data)[0] == "c>b>a|"


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("worst_to_best\na > b\nb > a\n", "against the name"),
        ("Select all that apply\na > b\nb > c\n", "seems to be ticked"),
        ("1st,2nd,shown\nfig,lime,fig;lime;pear\npear,yam,fig;pear;yam\n", "items on offer"),
    ],
)
def test_what_the_header_says_against_the_reading(read, text, message):
    with pytest.warns(plm.DataWarning, match=message):
        read(text)


@pytest.mark.parametrize(
    "header", ["item1,item2,outcome", "home,away,home_win", "white,black,result"]
)
@pytest.mark.parametrize("loss", ["-1", "-1.0", "-2", "\u22121"])
def test_an_outcome_does_not_lose_its_sign(read, header, loss):
    text = f"{header}\na,b,1\na,c,{loss}\nb,c,{loss}\n"
    with pytest.raises(ValueError, match="does not say who won"):
        read(text)
    with pytest.raises(ValueError, match=r"row 3.*does not say who won"):
        read(text, layout="pairs", columns=header.split(","))


def test_na_is_no_person_and_no_silent_category(read):
    with pytest.raises(ValueError, match=r"row 3.*name is missing"):
        read("worker,winner,loser\nw,a,b\nNA,b,c\nNA,c,a\n", ranker="worker")
    text, options = "ranking,sex\na>b,f\nb>a,NA\nb>a,m\n", {"repair": {"covariate": "drop"}}
    with pytest.warns(plm.DataWarning, match="'NA' is read as a category of 'sex'"):
        read(text, covariates=["sex"], **options)
    assert len(read(text.replace("NA", ""), covariates=["sex"], **options)) == 2


def test_a_time_of_0_and_a_bye(read, spelt):
    text = "race,runner,time\n1,a,61.2\n1,b,0\n1,c,58\n2,a,60\n2,b,59\n"
    with pytest.warns(plm.DataWarning, match="0 is read as the best"):
        read(text, scores="lower", layout="long")
    mended = read(text, scores="lower", layout="long", unranked_codes=["0"])
    assert spelt(mended)[0] == "c>a|b"
    with pytest.warns(plm.DataWarning, match="'BYE' read as an item"):
        read("winner,loser\na,b\nc,BYE\n")


def test_the_advice_for_ticks_gives_approvals(read, spelt):
    with pytest.warns(plm.DataWarning, match="each row as a list of one set"):
        read("Select all that apply\na > b\nb > c\n")
    data = plm.Rankings.from_orderings([[{"a", "b"}], [{"b", "c"}]], items=[*"abc"])
    assert spelt(data) == ["a=b", "b=c"]
