"""Tables of observations, against a count made one row at a time."""

import json
import warnings
from collections import Counter
from datetime import timedelta
from itertools import pairwise

import numpy as np
import pandas as pd
import pytest
from click.testing import CliRunner
from hypothesis import given
from hypothesis import strategies as st

import markov
from markov import InvalidArgumentError, fit_ctmc, fit_dtmc
from markov.cli import main

pytestmark = pytest.mark.filterwarnings("error")

LONG = {"state": "plan", "by": "who", "time": "when", "unseen": "absorbing"}
# Al has the steps 0 to 3, and Bo skips step 2.
WHO, STEPS, PLANS = np.array(["Al"] * 4 + ["Bo"] * 4), np.array([0, 1, 2, 3, 0, 1, 3, 4]), np.array(list("aabcbaca"))
SEEN = {("a", "a"): 1, ("a", "b"): 1, ("b", "c"): 1, ("b", "a"): 1, ("c", "a"): 1}


def seen(fit):
    return {(a, b): count for a, row in fit.counts.to_dict().items() for b, count in row.items() if count}


def table(times=None):
    when = STEPS if times is None else pd.Series(times).take(STEPS).array
    return pd.DataFrame({"who": WHO, "when": when, "plan": PLANS}).sample(frac=1, random_state=1)


@given(st.lists(st.tuples(st.integers(0, 3), st.integers(0, 7), st.sampled_from(["a", "b", "c", None])), max_size=30))
def test_any_rows_in_any_order(rows):
    rows = [(9, 0, "a"), (9, 1, "a"), *rows]
    last = {(who, when): plan for who, when, plan in rows if plan is not None}
    expected = Counter((plan, last[who, when + 1]) for (who, when), plan in last.items() if (who, when + 1) in last)
    frame = pd.DataFrame(rows, columns=["who", "when", "plan"])
    for data in frame, frame.to_dict("list"), frame.set_index(["who", "when"]), frame.to_dict("records"):
        assert seen(fit_dtmc(data, **LONG, step=1, duplicates="last")) == expected


@given(st.lists(st.tuples(st.integers(0, 3), st.floats(0, 9), st.integers(0, 2)), min_size=1, unique_by=lambda r: r[1]))
def test_any_log_in_any_order(rows):
    exposure, counts = Counter(), Counter()
    for subject in range(4):
        own = sorted((when, plan) for who, when, plan in rows if who == subject)
        for (begin, plan), (end, after) in pairwise([*own, (10, None)]):
            exposure[plan] += end - begin
            counts[plan, after] += after not in (plan, None)
    with warnings.catch_warnings(action="ignore"):
        fit = fit_ctmc(
            pd.DataFrame(rows, columns=["who", "when", "plan"]).round(6).assign(when=[r[1] for r in rows]),
            **LONG,
            end=10,
        )
    assert seen(fit) == +counts
    assert dict(fit.exposure) == pytest.approx(exposure)


@pytest.mark.parametrize(
    ("times", "step"),
    [
        (range(5), "1"),
        (np.arange(2000, 2025, 5), "5"),
        ((2020 + np.arange(5) / 12).round(5), "0.08333"),
        (pd.date_range("2023-11-01", periods=5, freq="MS"), "1 month"),
        (pd.date_range("2023-11-01", periods=5, freq="ME"), "1 month"),
        (pd.date_range("2023-11-01", periods=5, freq="BME"), "1 month"),
        (pd.date_range("2023-01-01", periods=5, freq="QE"), "3 months"),
        (pd.date_range("2019-01-01", periods=5, freq="YS"), "12 months"),
        (pd.date_range("2024-03-29", periods=5, tz="Europe/Paris"), "1 day"),
        (pd.date_range("2024-01-01", periods=5, freq="W"), "7 days"),
        (pd.date_range("2024-01-01", periods=5, freq="15min"), "900 seconds"),
        (pd.date_range("2024-01-01", periods=5).date, "1 day"),
        (pd.period_range("2023-11", periods=5, freq="M"), "1 month"),
        (pd.to_timedelta(range(5), "D"), "1 day"),
        (["2023-11", "2023-12", "2024-01", "2024-02", "2024-03"], "1 month"),
        (["2023Q3", "2023Q4", "2024Q1", "2024Q2", "2024Q3"], "3 months"),
        ([202311, 202312, 202401, 202402, 202403], "1 month"),
        ([20240130, 20240131, 20240201, 20240202, 20240203], "1 day"),
        (pd.Categorical(days := ["Mon", "Tue", "Wed", "Thu", "Fri"], days, ordered=True), "1"),
    ],
)
def test_a_skipped_step_is_a_gap(times, step):
    with pytest.warns(UserWarning, match="across 1 gap in time, the first after who = Bo"):
        fit = fit_dtmc(table(times), **LONG)
    assert seen(fit) == SEEN
    assert f"One step is {step}" in repr(fit)


def test_a_step_that_is_given():
    scattered = pd.to_datetime(["2024-01-29", "2024-02-01", "2024-03-15", "2024-04-02", "2024-05-30"])
    with pytest.raises(InvalidArgumentError, match="step='M'"):
        fit_dtmc(table(scattered), **LONG)
    assert seen(fit_dtmc(table(scattered), **LONG, step="M")) == SEEN
    assert seen(fit_dtmc(table(scattered), **LONG, step="row")) == SEEN | {("a", "c"): 1}
    assert seen(fit_dtmc(table(scattered), **LONG, step="Q")) == {("b", "c"): 1, ("a", "a"): 1}
    assert seen(fit_dtmc(table([0, 0.9, 2.1, 3, 4.05]), **LONG, step=1)) == SEEN
    assert seen(fit_dtmc(table(pd.bdate_range("2024-01-04", periods=5)), **LONG, step="B")) == SEEN
    fit = fit_dtmc(table(pd.date_range("2024", periods=5)), **LONG, step=timedelta(2))
    assert (seen(fit), fit.notes[0]) == ({("a", "b"): 1}, "Dropped 4 rows between the steps of 2 days, 0:00:00.")


def test_what_is_dropped_is_counted():
    frame = pd.concat([table(), table()[:2], pd.DataFrame({"who": ["Al", None], "when": [None, 1], "plan": "a"})])
    with pytest.warns(UserWarning, match="1 row with no 'when'. Dropped 1 row with no 'who'. Dropped 2 duplicate rows"):
        assert seen(fit_dtmc(frame, **LONG, step=1)) == SEEN
    with pytest.raises(InvalidArgumentError, match=r"at when = 0, the state is both.*pass by=.*duplicates="):
        fit_dtmc(table(), state="plan", time="when")


def test_categories_order_the_states():
    frame = table().astype({"plan": pd.CategoricalDtype(["c", "unused", "a", "b"])})
    fit = fit_dtmc(frame, **LONG, step=1)
    assert (fit.chain.states, seen(fit), "'unused'" in fit.notes[0]) == (["c", "a", "b"], SEEN, True)
    both = fit_dtmc(frame.assign(one=1), **LONG | {"state": ["plan", "one"], "by": ["who", "one"]}, step=1)
    assert seen(both) == {((a, 1), (b, 1)): count for (a, b), count in SEEN.items()}


def test_wide_tables():
    wide = table().pivot(index="who", columns="when", values="plan")
    named = wide.rename(columns=lambda step: f"m{step + 8}").sort_index(axis=1)
    assert seen(fit_dtmc(wide)) == seen(fit_dtmc(named)) == seen(fit_dtmc(named.reset_index(), by="who")) == SEEN
    assert seen(fit_dtmc(wide.drop(columns=2), step=1, unseen="absorbing")) == {
        ("a", "a"): 1,
        ("b", "a"): 1,
        ("c", "a"): 1,
    }


@pytest.mark.parametrize(
    "names", ["Q3,Q4,Q1,Q2", "Nov,Dec,Jan,Feb", "Q3 2023,Q4 2023,Q1 2024,Q2 2024", "start,early,late,end"]
)
def test_headings_keep_their_order_in_time(names):
    wide = pd.DataFrame([list("aabb")], columns=names.split(","))
    assert seen(fit_dtmc(wide)) == {("a", "a"): 1, ("a", "b"): 1, ("b", "b"): 1}


def test_headings_that_a_pivot_has_sorted():
    def pivoted(names):
        return pd.DataFrame({"who": 1, "when": names, "plan": list("aabb")}).pivot(index="who", columns="when").plan

    assert seen(fit_dtmc(pivoted(["Jan", "Feb", "Mar", "Apr"]))) == {("a", "a"): 1, ("a", "b"): 1, ("b", "b"): 1}
    with pytest.warns(UserWarning, match="taken in the order .*'autumn'"):
        fit_dtmc(pivoted(["spring", "summer", "autumn", "winter"]))


def test_time_zones():
    hours = {"when": pd.date_range("2024-10-26 23:00", periods=6, freq="h", tz="Europe/London"), "plan": list("aababa")}
    assert fit_dtmc(pd.DataFrame(hours), state="plan", time="when", step="60min").observations == 5
    times = pd.Series(pd.date_range("2024-01-01 09:00", periods=3, freq="h", tz="Asia/Tokyo"))
    for when in times, times.astype(str):
        log = pd.DataFrame({"who": 1, "when": when, "plan": list("aba"), "last": "2024-01-01 17:00"})
        for end in "2024-01-01 17:00", "2024-01-01T08:00Z":
            assert fit_ctmc(log, **LONG, unit="h", end=end).exposure["a"] == 7
        with pytest.raises(InvalidArgumentError, match="time zone"):
            fit_ctmc(log, **LONG, unit="h", end="last")


def test_counts_in_every_form():
    pairs = pd.DataFrame([("a", "a"), ("a", "b"), ("a", "b"), ("b", "end"), ("b", "a")], columns=["old", "new"])
    expected = dict(pairs.value_counts())
    listed = pairs.value_counts().reset_index()
    for arguments in (
        {"counts": pd.crosstab(pairs.old, pairs.new)},
        {"counts": pd.crosstab(pairs.old, pairs.new, margins=True)},
        {"counts": pairs.value_counts()},
        {"counts": pairs.value_counts().unstack()},
        {"counts": expected},
        {"counts": {"a": {"a": 1, "b": 2}, "b": {"a": 1, "end": 1}}},
        {"counts": [[1, 2, 0], [1, 0, 1], [0, 0, 0]], "states": ["a", "b", "end"]},
        {"counts": listed.set_axis(["From", "To", "n"], axis=1)},
        {"sequences": pairs[["new", "old"]].set_axis(["to", "from"], axis=1)},
        {"sequences": pairs, "source": "old", "target": "new"},
        {"sequences": listed, "source": "old", "target": "new", "counts": "count"},
    ):
        fit = fit_dtmc(**arguments, unseen="absorbing")
        assert (fit.chain.states, seen(fit)) == (["a", "b", "end"], expected)
    spells = pairs.assign(new=["a", "b", None, "end", "a"], days=[1, 2, 2, 3, 1])
    by_rows = fit_ctmc(spells, source="old", target="new", exposure="days", unseen="absorbing")
    by_counts = fit_ctmc(counts=by_rows.counts, exposure={"a": 5, "b": 4}, unseen="absorbing")
    assert by_rows.to_pandas().rate.tolist() == by_counts.to_pandas().rate.tolist() == [0.2, 0.25, 0.25]


@pytest.mark.parametrize(
    ("call", "words"),
    [
        (lambda: fit_dtmc(table()), "state='plan'"),
        (lambda: fit_dtmc(table(), state="Plan"), "columns are .*'plan'"),
        (lambda: fit_dtmc(pd.crosstab(PLANS[:-1], PLANS[1:])), "counts="),
        (lambda: fit_dtmc(counts=pd.crosstab(PLANS[:-1], PLANS[1:], normalize="index")), "proportions"),
        (lambda: fit_dtmc(counts={("a", "b"): -1}), "count -1"),
        (lambda: fit_dtmc(table(["1/2/24"] * 5), **LONG), "pandas.to_datetime"),
        (lambda: fit_dtmc(table(), **LONG, step="M"), "plain numbers"),
        (lambda: fit_dtmc(table([0, 1, 50, 95, 170]), **LONG | {"by": None}, duplicates="last", step="x"), "step is"),
        (lambda: fit_dtmc(markov.gallery.umbrella(0.5).to_pandas("list")), "lists a chain"),
        (lambda: fit_dtmc(), "nothing to fit"),
        (lambda: fit_ctmc(table()), "name its columns"),
        (lambda: fit_ctmc(table(), **LONG, end=3), "who = Bo, when = 4 comes after"),
        (lambda: fit_ctmc(table(pd.date_range("2024", periods=5)), **LONG), "need a unit"),
        (lambda: fit_ctmc(counts={("a", "b"): 1}), "exposure="),
    ],
)
def test_a_table_in_doubt_is_refused(call, words):
    with pytest.raises(InvalidArgumentError, match=words), warnings.catch_warnings(action="ignore"):
        call()


def test_likely_mistakes_warn():
    for call, words in (
        (lambda: fit_dtmc(table().set_index(["who", "when"]).plan), "suggests several"),
        (lambda: fit_dtmc(table(), state="plan"), "pass by="),
        (lambda: fit_ctmc((list("aaabbbaaab"), range(10))), "fit_panel"),
        (
            lambda: fit_ctmc({"who": [*range(30)] * 2, "when": range(60), "plan": list("ab" * 15 + "ba" * 15)}, **LONG),
            "end=",
        ),
    ):
        with pytest.warns(UserWarning, match=words):
            call()


def test_periods_of_a_table_are_those_of_the_calendar():
    rng = np.random.default_rng(0)
    frame = pd.DataFrame({"who": np.repeat(range(200), 5), "when": np.tile(range(10), 100)})
    frame["plan"] = rng.random(1000) < np.where(frame.when < 5, 0.3, 0.6)
    assert markov.homogeneity_test(frame, 2, state="plan", by="who", time="when").pvalue < 1e-9
    assert markov.markov_property_test(frame, state="plan", by="who", time="when").degrees_of_freedom == 2


def test_the_command_reads_each_layout(tmp_path):
    def run(frame, flags, **options):
        frame.to_csv(tmp_path / "a.csv", **{"index": False} | options)
        result = CliRunner().invoke(main, ["fit", str(tmp_path / "a.csv"), "--json", *flags.split()])
        assert result.exit_code == 0, result.stderr
        return pd.DataFrame(json.loads(result.stdout)["moves"]).set_index(["from", "to"])

    months, long = table(pd.date_range("2023-11-01", periods=5, freq="ME")), "--column plan --by who --time when"
    pairs = pd.DataFrame(list(SEEN), columns=["old", "new"]).assign(n=1)
    for moves in (
        run(months, f"{long} --step M"),
        run(table(), f"{long} --kind dtmc --step 1"),
        run(table().pivot(index="who", columns="when", values="plan"), "--header --ids", index=True),
        run(pairs, "--from old --to new --count n"),
        run(pd.crosstab(pairs.old, pairs.new, margins=True), "--counts", index=True),
    ):
        assert dict(moves["count"]) == SEEN
    expected = fit_ctmc(months, **LONG, unit="D", end="2024-06-01").to_pandas().rate.tolist()
    assert run(months, f"{long} --unit D --end 2024-06-01").rate.tolist() == expected
    assert run(months.assign(last="2024-06-01"), f"{long} --unit D --end last").rate.tolist() == expected
    visits = pd.DataFrame({"who": [*range(10)] * 2, "when": [0] * 10 + [2] * 10, "plan": [1] * 16 + [2] * 4})
    moves = run(visits.assign(dose=visits.who % 2 / 2), f"{long} --allowed 1>2 --covariate dose", sep=";", decimal=",")
    assert moves.loc[(1, 2), ["rate", "dose ratio"]].tolist() == pytest.approx([-np.log(0.6) / 2, 1], rel=1e-3)
