"""Follow each error's advice, as a user would, and arrive at the right reading."""

import ast
import re
import shlex
from argparse import ArgumentParser

import pytest

import torchplmix as plm
from torchplmix.cli.reading import add_reading_options, read_files

VALUE = r"(?:'[^']*'|\[[^\]]*\]|True|False|\d)"
KEYWORDS = re.compile(rf"\w+={VALUE}(?:, \w+={VALUE})*")
FLAGS = re.compile(r"[Pp]ass ((?:--[a-z-]+ )(?:(?!if |to |with )(?:'[^']*'|\S+) )*)")

ZERO, DRINKS = "a>b>c a>c>b", "Tea>Milk>Juice Milk>Tea>Juice Juice>Milk>Tea Tea>Juice>Milk"
SEX = "id,Tea,Milk,Juice,sex\n1,1,2,3,1\n2,2,1,3,2\n3,3,2,1,1\n4,1,3,2,2\n"
EXTRA = "id,q_1,q_2,q_3,q_recorded\n1,1,2,3,123\n2,2,1,3,213\n3,3,1,2,312\n"
POINTS = "from_country,to_country,{}\nBE,IE,12\nBE,UK,10\nBE,DE,0\nFI,IE,12\nFI,DE,8\nFI,UK,0\n"
PAIRS = "model_a,model_b,winner\nx,y,model_b\nx,z,model_b\ny,z,model_a\nz,x,model_b\ny,x,tie\n"
LONG = {"columns": ["from_country", "to_country", "x"]}
RANKS = {"layout": "ranks"}
CODED, TOP = "a,b,c,d\n1,2,99,99\n1,99,99,99\n2,1,3,4\n3,1,2,99\n", "a>b a b>a>c>d b>c>a"
TIMES = "race,driver,time\n1,a,10.2\n1,b,9.1\n2,a,8.0\n2,b,9.5\n"
QUESTIONS = "ranker,question,item,rank\n1,q1,a,1\n1,q1,b,2\n1,q2,c,1\n1,q2,d,2\n"

CASES = [
    ("id,a,b,c\n1,0,1,2\n2,0,2,1\n3,,,\n", {}, ZERO),
    ("id,a,b,c\n1,0,1,2\n2,0,2,1\n3,,,\n", {"layout": "ranks", "repair": "close"}, ZERO),
    ("ranker,item,rank\np,a,0\np,b,1\np,c,2\nq,a,0\nq,c,1\nq,b,2\nr,a,\nr,b,\n", {}, ZERO),
    ("1st,2nd\n0,1\n1,2\n", {}, "0>1 1>2"),
    (SEX, {}, DRINKS),
    (SEX, {"layout": "ranks"}, DRINKS),
    (SEX, {"layout": "ranks", "repair": "close"}, DRINKS),
    (SEX.replace("sex", "Kz"), {"layout": "ranks"}, DRINKS),
    (SEX, {"layout": "orderings"}, "1>2>3 2>1>3 3>2>1 1>3>2"),
    (EXTRA, {"layout": "ranks", "columns": "q_"}, "q_1>q_2>q_3 q_2>q_1>q_3 q_2>q_3>q_1"),
    (POINTS.format("points"), {}, "IE>UK>DE IE>DE>UK"),
    (POINTS.format("points"), {"repair": "close"}, "IE>UK>DE IE>DE>UK"),
    (POINTS.format("x"), LONG, "IE>UK>DE IE>DE>UK"),
    ("a,b,c\n5,3,4\n2,5,4\n", {}, "a>c>b b>c>a"),
    ("a,b,c\n5,3,4\n2,5,4\n", {"layout": "ranks"}, "a>c>b b>c>a"),
    ("a,b\n0.5,0.25\n-1,2\n", {"layout": "ranks"}, "a>b b>a"),
    ("a,b,c\n1,-1,2\n2,1,-1\n", {"layout": "ranks"}, "a>c b>a"),
    ("a,b,c\n1,1,2\n2,1,1\n", {"layout": "ranks"}, "a=b>c b=c>a"),
    (PAIRS, {"layout": "orderings"}, "y>x| z>x| y>z| x>z| x=y|"),
    ("Track,Position,Driver\nB,1,a\nB,2,b\nB,NC,c\nM,1,c\nM,DQ,b\n", {}, "a>b|c c|b"),
    ("id,1st,2nd\n1,Tea,over vote\n2,Milk,Tea\n3,Milk.,Tea\n", {}, "Tea Milk>Tea Milk>Tea"),
    ("id,1st Choice,2nd Choice\n1,A|D,B\n2,A,B\n3,B,D\n", {}, "A=D>B A>B B>D"),
    ("Rank the drinks\na;b;c;\nb;a;c;\nc;b;a;\n", {}, "a>b>c b>a>c c>b>a"),
    ("a,b,freq\n1,2,3\n3,1,2\n", {"layout": "ranks"}, "a>b>freq b>freq>a"),
    ("who,what,at\nx,a,2\nx,b,1\ny,a,1\ny,b,2\n", {}, "b>a a>b"),
    (
        "gold,silver,bronze,year\na,b,c,1\nb,a,d,2\nc,a,b,3\nd,c,a,4\n",
        {},
        "a>b>c b>a>d c>a>b d>c>a",
    ),
    ("Q1 [a],Q1 [b],Q2 [x],Q2 [y]\n1,2,2,1\n2,1,2,1\n", {}, "a>b b>a"),
    (
        "id,wave,item,rank\n1,x,a,1\n1,x,b,2\n1,y,b,1\n1,y,a,2\n",
        {"columns": ["id", "item", "rank"]},
        "a>b b>a",
    ),
    (CODED, {}, TOP),
    (CODED, RANKS, TOP),
    (CODED.replace("99", "-9"), {}, TOP),
    (CODED.replace("99", "-9"), RANKS, TOP),
    (CODED.replace("99", "9"), RANKS, TOP),
    (CODED.replace("99", "99.0"), RANKS, TOP),
    (CODED.replace("99", "99.0"), {}, TOP),
    ("a,b,c\n1,2,99\n2,1,99\n1,2,99\n1,3,2\n", RANKS, "a>b b>a a>b a>c>b"),
    ("id,item,rank\n1,a,1\n1,b,99\n1,c,99\n2,c,1\n2,a,2\n2,b,99\n", {}, "a c>a"),
    (TIMES, {}, "b>a a>b"),
    (TIMES.replace("race,driver", "g,who"), {}, "b>a a>b"),
    (TIMES, {"scores": "lower"}, "b>a a>b"),
    (QUESTIONS, {}, "a>b c>d"),
    (QUESTIONS, {"ties": "keep"}, "a>b c>d"),
    (QUESTIONS, {"repair": "close"}, "a>b c>d"),
    ("a,b,c,d\n0,0,2,3\n2,0,0,3\n0,1,2,3\n", RANKS | {"ties": "keep"}, "a=b>c>d b=c>a>d a>b>c>d"),
]


@pytest.mark.parametrize(("text", "options", "expected"), CASES)
def test_the_first_advice_leads_to_the_right_reading(read, spelt, text, options, expected):
    given = options
    for _ in range(3):
        try:
            data = read(text, **options)
            break
        except ValueError as error:
            call = ast.parse(f"f({KEYWORDS.search(str(error))[0]})", mode="eval").body
            options = options | {x.arg: ast.literal_eval(x.value) for x in call.keywords}
    assert options != given
    assert " ".join(spelt(data)) == expected


@pytest.mark.parametrize(("text", "options", "expected"), [x for x in CASES if not x[1]])
def test_so_does_the_advice_on_the_command_line(tmp_path, spelt, text, options, expected):
    path, parser, words = tmp_path / "x.csv", ArgumentParser(), []
    path.write_text(text)
    add_reading_options(parser)
    for _ in range(3):
        try:
            (data,) = read_files(parser.parse_args([str(path), *words])).values()
            break
        except ValueError as error:
            words += shlex.split(FLAGS.search(str(error).replace(";", " "))[1])
    assert " ".join(spelt(data)) == expected


@pytest.mark.parametrize(("text", "options"), [(x[0], x[1]) for x in CASES[:19]])
def test_no_repair_is_advised_for_what_is_not_a_fault(read, text, options):
    with pytest.raises(ValueError) as error:
        read(text, **options)
    assert "repair=" not in str(error.value)


@pytest.mark.parametrize("options", [{}, RANKS])
@pytest.mark.parametrize(
    "text", [CODED, POINTS.format("points"), "a,b,c\n5,3,4\n2,5,4\n", "a,b,c\n1,1,2\n2,1,1\n"]
)
def test_lower_scores_are_offered_wherever_higher_are(read, text, options):
    with pytest.raises(ValueError) as error:
        read(text, **options)
    assert ("scores=True" in str(error.value)) == ("scores='lower'" in str(error.value))


def test_ranks_that_start_again_are_a_panel_or_ties_as_the_user_says(read, spelt):
    panel = read(QUESTIONS, columns=["ranker", "question", "item", "rank"], ranker="ranker")
    assert (spelt(panel), panel.n_rankers) == (["a>b", "c>d"], 1)
    assert spelt(read(QUESTIONS, columns=["ranker", "item", "rank"], ties="keep")) == ["a=c>b=d"]
    parties = "ranker,party,item,rank\n1,x,a,1\n1,x,b,1\n1,y,c,2\n1,y,d,3\n"
    assert spelt(read(parties, ties="keep")) == ["a=b>c>d"]


@pytest.mark.parametrize("ties", ["keep", None])
def test_tied_ranks_from_zero_get_a_warning(read, spelt, ties):
    text = "a,b,c,d\n0,0,1,2\n1,0,0,2\n0,1,2,3\n0,1,2,\n"
    with pytest.warns(plm.DataWarning, match="Pass base=0"):
        read(text, layout="ranks", ties=ties)
    data = read(text, layout="ranks", ties="keep", base=0)
    assert spelt(data) == ["a=b>c>d", "b=c>a>d", "a>b>c>d", "a>b>c"]


@pytest.mark.parametrize("header", ["winner,loser", "1st,2nd"])
@pytest.mark.parametrize(
    "name",
    ["wins", "n_voters", "num_votes", "Number of ballots", "respondents", "times", "VoteCount"],
)
def test_a_tally_must_be_named_or_left_out(read, header, name):
    text = f"{header},{name}\nx,y,30\ny,x,2\n"
    with pytest.raises(ValueError, match=f"may count rankers.*Pass count='{name}'"):
        read(text)
    assert read(text, count=name).counts.tolist() == [30, 2]
    assert read(text, covariates=[name]).n_rankers == 2


def test_what_is_only_named_like_a_tally_is_none(read, spelt):
    assert read("1st,2nd,voter number,time\nx,y,30,5\ny,x,2,6\n").n_rankers == 2
    assert spelt(read("Times,People,Sun\n2,1,3\n1,3,2\n", **RANKS))[0] == "People>Times>Sun"
    with pytest.raises(ValueError, match="'Times' does not seem.*If it does belong"):
        read("Times,Post,Sun\n2.5,1,3\n1.5,3,2\n", scores=True)


def test_a_column_of_weights_must_be_named_or_left_out(read):
    text = "1st,2nd,weight\na,b,0.2\nb,a,1.8\n"
    for options in ({}, {"count": "weight"}):
        with pytest.raises(ValueError, match="sample_weight=") as error:
            read(text, **options)
        assert "count=" not in str(error.value)
    assert read(text, sample_weight="weight").sample_weights.tolist() == [0.2, 1.8]
    assert read(text, columns=["1st", "2nd"]).sample_weights is None
    assert read(text, covariates=["weight"]).covariates["weight"].tolist() == [0.2, 1.8]


def test_short_lists_get_a_note_that_the_rest_may_not_have_been_on_offer(read):
    text = "# NUMBER ALTERNATIVES: 5\n1: 1,2\n1: 3,4\n1: 5,2\n"
    assert "not on offer, pass unranked='absent'" in read(text, "x.soi").notes[-1]
    assert read(text, "x.soi", unranked="last").notes == ("PrefLib",)
    assert read(text + "1: 1,2,3,4,5\n", "x.soi").notes == ("PrefLib",)


def test_closing_over_a_tie_says_what_it_did(read):
    said = "on row 3, a > b = c > d became a > d. ties='keep' keeps"
    with pytest.warns(plm.DataWarning, match=said):
        data = read("ranking\na > b > c\na > b = c > d\n", repair="close")
    assert said in data.notes[-1]
    assert "became" not in read("ranking\na > b = c\na > d\n", repair="close").notes[-1]


def test_a_ballot_that_ties_every_item_counts_among_the_ties(read, spelt):
    text = "# NUMBER ALTERNATIVES: 3\n2: {1,2,3}\n1: {1,2},3\n"
    said = "line 3: .* are tied at rank 1. Found 2 ballots with a tie or overvote. Pass ties='keep'"
    with pytest.raises(ValueError, match=said):
        read(text, "x.toc")
    assert spelt(read(text, "x.toc", ties="keep")) == ["1=2=3", "1=2>3"]
