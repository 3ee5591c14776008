"""Fits to tables. The peer for panel data is R's msm, where Rscript and that package are installed."""

import shutil
import subprocess
import tempfile
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd

import markov
from benchmarks.harness import Answer, Call, Outcome, Peer, Row
from markov.typing import Array

# About the size and the rates of msm's own example of heart transplants: 622 subjects, and 2,800 visits.
_FOUR_STATES = np.array([[0, 0.13, 0, 0.04], [0.23, 0, 0.34, 0.05], [0, 0.13, 0, 0.3], [0, 0, 0, 0]])
_NINE_STATES = np.diag(np.linspace(0.2, 0.4, 8), 1) + np.diag([0.15] * 7 + [0], -1)
_NINE_STATES[:8, 8] += 0.03

# Fits the file again for each line that it is sent, so that starting R is not timed.
_MSM = """
library(msm); visits <- read.csv("{folder}/visits.csv"); rates <- as.matrix(read.table("{folder}/rates.txt"))
dimnames(rates) <- NULL; input <- file("stdin", "r")
while (length(readLines(input, 1))) {{
    fit <- msm(state ~ years, subject, visits, qmatrix = rates, deathexact = 4, covariates = ~ group)
    cat(sprintf("%.8f\\n", fit$minus2loglik)); flush(stdout())
}}
"""


def _visits(rates: Array, subjects: int, most_visits: int) -> pd.DataFrame:
    """States from 1, of which the last is death, exactly timed. In one group, every rate is 1.3 times as high."""
    rng, exits = np.random.default_rng(1), rates.sum(axis=1)
    bounds = np.cumsum(rates, axis=1) / np.maximum(exits, 1e-300)[:, None]
    who, group = np.arange(subjects), rng.integers(2, size=subjects)
    states, times = rng.integers(max(1, len(rates) // 3), size=subjects), np.zeros(subjects)
    lasts, parts = rng.integers(1, most_visits + 1, subjects), []
    for visit in range(most_visits + 1):
        parts.append(pd.DataFrame({"subject": who, "years": times[who], "state": states[who] + 1, "group": group[who]}))
        moving = who = who[(exits[states[who]] > 0) & (lasts[who] > visit)]
        ends = times + rng.uniform(0.5, 2.5, subjects)
        while len(moving):
            stays = rng.exponential(size=len(moving)) / exits[states[moving]] / 1.3 ** group[moving]
            times[moving] = np.minimum(times[moving] + stays, ends[moving])
            moving = moving[times[moving] < ends[moving]]
            states[moving] = (rng.random((len(moving), 1)) > bounds[states[moving]]).sum(axis=1)
            moving = moving[exits[states[moving]] > 0]
    return pd.concat(parts).sort_values(["subject", "years"])


def _panel(rates: Array, subjects: int, most_visits: int) -> Call:
    visits, allowed = _visits(rates, subjects, most_visits), [tuple(pair) for pair in np.argwhere(rates) + 1]
    fit = partial(markov.fit_panel, visits, state="state", by="subject", time="years", covariates=["group"])
    return lambda: -2 * fit(allowed=allowed, exact=[len(rates)]).log_likelihood


def _msm() -> Call:
    """msm is given the true rates to start from."""
    folder = tempfile.TemporaryDirectory()
    _visits(_FOUR_STATES, 622, 8).to_csv(Path(folder.name, "visits.csv"), index=False)
    np.savetxt(Path(folder.name, "rates.txt"), _FOUR_STATES)
    (script := Path(folder.name, "fit.R")).write_text(_MSM.format(folder=Path(folder.name).as_posix()))
    r = subprocess.Popen(["Rscript", script], stdin=subprocess.PIPE, stdout=subprocess.PIPE, text=True)

    def call(_: object = folder) -> float:  # The folder lasts as long as the call does.
        assert r.stdin is not None and r.stdout is not None
        print(file=r.stdin, flush=True)
        return float(r.stdout.readline())

    return call


def _has_msm() -> bool:
    check = ["Rscript", "-e", "stopifnot(nzchar(system.file(package = 'msm')))"]
    return shutil.which("Rscript") is not None and not subprocess.run(check, capture_output=True).returncode


def _long_table(shuffled: bool) -> pd.DataFrame:
    rng, customers = np.random.default_rng(1), 500_000
    table = pd.DataFrame(
        {
            "customer": np.repeat(np.arange(customers) * 7 + 10**6, 20),
            "month": np.tile(pd.date_range("2024-01-01", periods=20, freq="MS"), customers),
            "plan": pd.Series(["free", "basic", "plus", "premium"]).take(rng.integers(4, size=20 * customers)).array,
        }
    )
    return table.sample(frac=1, random_state=1, ignore_index=True) if shuffled else table


def _fit_long(shuffled: bool) -> Call:
    table = _long_table(shuffled)
    return lambda: markov.fit_dtmc(table, state="plan", by="customer", time="month").observations


def _sort_long(shuffled: bool) -> Call:
    table = _long_table(shuffled)
    return lambda: len(table.sort_values(["customer", "month"])) * 19 / 20


def _above_best(answer: Answer, outcomes: dict[str, Outcome]) -> float:
    return float(answer - min(float(outcome.answer) for outcome in outcomes.values()))


ROWS = [
    Row(
        "panel",
        "`fit_panel`, 622 subjects, 4 states, a covariate",
        partial(_panel, _FOUR_STATES, 622, 8),
        [Peer("msm", _msm, 10)] if _has_msm() else [],
        _above_best,
        allowed=1e-5,
    ),
    Row(
        "panel-growth",
        "`fit_panel`, 100,000 subjects, 9 states, a covariate",
        partial(_panel, _NINE_STATES, 100_000, 8),
        [Peer("budget: 10,000 subjects", partial(_panel, _NINE_STATES, 10_000, 8), 1 / 15)],
    ),
    *(
        Row(
            f"fit-table-{order}",
            f"`fit_dtmc`, ten million rows, {order}",
            partial(_fit_long, order == "shuffled"),
            [Peer("budget: sorting them in pandas", partial(_sort_long, order == "shuffled"), 1 / 2)],
            lambda answer, _: abs(answer - 9_500_000),
        )
        for order in ("shuffled", "sorted")
    ),
]
