"""Observations as users have them: gaps, ids, dates and columns, in files and in arrays."""

import json
import warnings
from datetime import date, datetime, timedelta

import numpy as np
import openpyxl
import pandas as pd
import pytest
from click.testing import CliRunner
from scipy.stats.contingency import expected_freq

import markov
from markov import InvalidArgumentError, fit_ctmc, fit_dtmc
from markov.cli import main

DAYS = ["2024-01-01", "2024-01-03", "2024-01-04"]
# Two days in a, and one in b.
RATES = np.array([[-0.5, 0.5], [1, -1]])
BY_ID = "x>x x>y z>z z>x"


@pytest.fixture
def run(tmp_path):
    def run(content, flags="", name="data.csv", command="fit"):
        if isinstance(content, str):
            (tmp_path / name).write_text(content)
        else:
            content.save(tmp_path / name)
        extra = ["--unseen", "absorbing"] if command == "fit" else []
        return CliRunner().invoke(main, [command, str(tmp_path / name), "--json", *extra, *flags.split()])

    return run


def seen(result):
    assert result.exit_code == 0, result.stderr
    moves = json.loads(result.stdout)["moves"]
    return sorted(f"{move['from']}>{move['to']}".replace(" ", "_") for move in moves for _ in range(move["count"]))


def workbook(rows, ranges=()):
    book = openpyxl.Workbook()
    for row in rows:
        book.active.append(row)
    for cells in ranges:
        book.active.merge_cells(cells)
    return book


@pytest.mark.parametrize(
    ("name", "text", "flags", "transitions"),
    [
        ("a.csv", "state\nStage 1\nStage 2\nStage 1\n", "--column state", "Stage_1>Stage_2 Stage_2>Stage_1"),
        ("a.txt", "state\nStage 1\nStage 2\n", "--column state", "Stage_1>Stage_2"),
        ("a.csv", "Stage 1\nStage 2\nStage 1\n", "", "Stage_1>Stage_2 Stage_2>Stage_1"),
        ("a.csv", "Stage 1,Stage 2\n", "", "Stage_1>Stage_2"),
        ("a.csv", "1 2 1\n", "", "1>2 2>1"),
        ("a.csv", "when,state\n5 Jan 2024 10:00,up\n6 Jan 2024 10:00,down\n", "--column state", "up>down"),
        ("a.txt", "day state\n1 up\n2 down\n", "--column state", "up>down"),
        ("a.csv", "#,state\n1,up\n2,down\n", "--column state", "up>down"),
        ("a.csv", "# state\nup\ndown\n", "--column state", "up>down"),
        ("a.csv", "day,state\n1,a\n2,NULL\n3,b\n4,a\n5,n/a\n6,b\n7,-\n8,a\n9,b\n", "--column state", "b>a a>b"),
        ("a.txt", "+ - +\n", "", "+>- ->+"),
        ("a.txt", "a ? NA a\n", "--missing ?", "NA>a"),
        ("a.txt", "a > b > a > c\nb > a\n", "", "a>b b>a a>c b>a"),
        ("a.csv", "Stage 1 -> b\nb→Stage 1\n", "", "Stage_1>b b>Stage_1"),
        ("a.txt", "a>b>a\n", "", "a>b b>a"),
        ("a.txt", "<5 >5 >5 <5\n", "", "<5>>5 >5>>5 >5><5"),
        ("a.csv", "id,t1,t2\np1,a,b\np2,b,a\n", "--header --ids", "a>b b>a"),
        ("a.csv", "p,a\nq,a\na,a\n", "--no-ids", "p>a q>a a>a"),
        ("a.csv", "id,state\nA,x\nB,z\nid,state\nA,x\nA,y\nB,z\nB,x\nTotal\n", "--column state --by id", BY_ID),
    ],
)
def test_an_ordinary_file_needs_no_word(run, name, text, flags, transitions):
    result = run(text, flags, name)
    assert (seen(result), result.stderr) == (sorted(transitions.split()), "")


@pytest.mark.parametrize(
    ("text", "flags", "transitions", "words"),
    [
        ("sun,Sun,sun\n", "", "sun>Sun Sun>sun", "'Sun' and 'sun' are read as two states"),
        ("a,?,a\n", "", "a>? ?>a", "--missing '?'"),
        ("p1,a,a,b\np2,b,a,a\n", "", "a>a a>b b>a a>a", "taken for an id"),
        ("1,1,2\n2,2,3\n3,3,1\n4,1,1\n", "", "1>2 2>3 3>1 1>1", "taken for an id"),
        ("id,state\nA,x\n,x\n,y\nB,z\n,z\n,x\n", "--column state --by id", BY_ID, "read as the one above"),
        ("t,state\n1,a\n2,b\nt,state\n1,a\n2,a\n", "--column state", "a>b a>a", "header comes again"),
    ],
)
def test_what_is_assumed_is_said(run, text, flags, transitions, words):
    result = run(text, flags)
    assert seen(result) == sorted(transitions.split())
    assert words in result.stderr


@pytest.mark.parametrize(
    ("text", "flags", "words"),
    [
        ("id,state\nA,x\nA,y\n,x\n", "--column state --by id", "line 4: the column 'id' is empty"),
        ("day,state\n1,5,a\n2,6,b\n", "--column state", "line 2: there are 3 cells under 2 headings"),
        ("state,state\na,b\n", "--column state", "2 columns are named"),
        ("ID,1,2\n7,1,2\n8,2,1\n", "", "may be a header"),
        ("0,1,2,3\n0,1,1,0\n1,1,0,0\n", "", "may be a header"),
        ("t,s\n2024-01-01,a\n2024-01-02,b\n", "--column s --time t", "--unit D"),
        ("t,s\n01/02/2024,a\n01/03/2024,b\n", "--column s --time t --unit D", "--date-format %d/%m/%Y or"),
        ("t,s\n2024-01-01,a\nsoon,b\n", "--column s --time t --unit D", "line 3: 'soon' is not a date"),
        ("t,s\n0,a\n-,b\n", "--column s --time t", "line 3: '-'"),
    ],
)
def test_a_file_in_doubt_is_refused(run, text, flags, words):
    result = run(text, flags)
    assert result.exit_code == 1
    assert words in result.stderr


def test_merged_ids(run):
    rows = [["id", "state"], ["A", "x"], [None, "x"], [None, "y"], ["B", "z"], [None, "z"], [None, "x"]]
    result = run(workbook(rows, ["A2:A4", "A5:A7"]), "--column state --by id", "data.xlsx")
    assert (seen(result), result.stderr) == (sorted(BY_ID.split()), "")


@pytest.mark.parametrize(
    ("times", "flags"),
    [
        (DAYS, ""),
        ([datetime.fromisoformat(day) for day in DAYS], ""),
        (["20240130", "20240201", "20240202"], ""),
        (["30/01/2024", "01/02/2024", "02/02/2024"], ""),
        (["1/30/24 9:00 PM", "2/1/24 9:00 PM", "2/2/24 9:00 PM"], ""),
        (["30.01.2024", "01.02.2024", "02.02.2024"], ""),
        (["5 Jan 2024 10:00", "7 Jan 2024 10:00", "8 Jan 2024 10:00"], ""),
        (["01/02/2024 10:00", "03/02/2024 10:00", "04/02/2024 10:00"], "--date-format %d/%m/%Y"),
    ],
)
def test_dates_in_a_file(run, times, flags):
    book = workbook([["t", "state"], *zip(times, "aba", strict=True)])
    result = run(book, f"--column state --time t --unit D {flags}", "data.xlsx")
    assert [move["rate"] for move in json.loads(result.stdout)["moves"]] == [0.5, 1]


def test_solve_counts_transition_rewards_only_in_the_long_run(run, tmp_path):
    (tmp_path / "m.trew").write_text("2 1\n0 1 6\n")
    for flags, key, mean in ("", "long_run", 3), ("--start 0 --at 1", "transient", 0):
        result = run("2 2\n0 1 1\n1 0 1\n", flags, "m.tra", "solve")
        assert json.loads(result.stdout)[key][0]["rewards"] == {"reward": pytest.approx(mean)}


@pytest.mark.parametrize(
    "path",
    [
        (DAYS,),
        (pd.Series(pd.to_datetime(DAYS)), pd.Timestamp(DAYS[-1])),
        (np.array(DAYS, "M8[D]"), np.datetime64(DAYS[-1], "ns")),
        (list(np.array(DAYS, "M8[D]")),),
        ([date.fromisoformat(day) for day in DAYS], DAYS[-1]),
        (pd.to_timedelta([0, 2, 3], "D"), timedelta(3)),
        (pd.Series(pd.to_datetime(["2024-03-30", "2024-04-01", "2024-04-02"], utc=True).tz_convert("Europe/Paris")),),
    ],
)
def test_dates_and_durations_take_a_unit(path):
    for unit, days in ("D", 1), ("hours", 1 / 24), (timedelta(7), 7), ("Y", 365.25):
        fit = fit_ctmc((list("aba"), *path), unit=unit)
        assert fit.chain.generator.toarray() == pytest.approx(RATES * days, rel=1e-14)


def test_times_in_doubt():
    states = list("aba")
    with pytest.warns(UserWarning, match="per day.*unit="):
        fit = fit_ctmc([(states, np.array(DAYS, "M8[D]")), (states, np.array(DAYS, "M8[s]"))])
    assert fit.chain.generator.toarray().tolist() == RATES.tolist()
    for path, unit, words in (
        ((states, DAYS), None, "need a unit"),
        ((states, DAYS), "fortnight", "unit is 'fortnight'"),
        ((states, [0, 2, 3]), "D", "plain numbers"),
        ((states, DAYS, 5), "D", "both as numbers, or as dates"),
        ((states, DAYS, "2024-01-05T00:00Z"), "D", "time zone"),
        ((states, pd.to_datetime([*DAYS[:2], None])), "D", "followed by NaT"),
    ):
        with pytest.raises(InvalidArgumentError, match=words):
            fit_ctmc(path, unit=unit)


def test_a_column_is_one_sequence():
    column = np.array([[0], [1], [1], [0]])
    for data in column, [column], pd.DataFrame(column), np.ma.masked_equal([*column, [9], [1]], 9):
        assert np.asarray(fit_dtmc(data).counts).tolist() == [[0, 1], [1, 1]]
    with pytest.warns(UserWarning, match="no transition was observed.*flat list"):
        fit_dtmc(column.tolist(), prior=1)


def test_small_expected_counts_include_those_of_empty_cells():
    rng, verdicts = np.random.default_rng(0), set()
    for _ in range(60):
        table = rng.integers(8, 30, (4, 4)) * (rng.random((4, 4)) < 0.4) + np.diag(rng.integers(5, 60, 4))
        pairs = [list(cell) for cell in np.ndindex(4, 4) for _ in range(table[cell])]
        with warnings.catch_warnings(record=True, action="always") as caught:
            markov.markov_property_test(pairs, order=0)
        assert bool(caught) == (np.mean(expected_freq(table) < 5) > 0.2)
        verdicts.add(bool(caught))
    assert verdicts == {True, False}
