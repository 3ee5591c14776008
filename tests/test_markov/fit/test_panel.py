"""Fits to simulated visits, against a likelihood that is written with SciPy's matrix exponential."""

import pickle
import warnings

import mpmath
import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.linalg import expm
from scipy.optimize import minimize

import markov
from markov import InvalidArgumentError, fit_panel
from markov.fit.panel import maximum
from markov.fit.panel.probabilities import Intervals, Structure, likelihoods

pytestmark = pytest.mark.filterwarnings("error")

RATES = np.array([[0, 0.4, 0.05], [0.2, 0, 0.3], [0, 0, 0]])
ALLOWED = [(0, 1), (0, 2), (1, 0), (1, 2)]
COLUMNS = {"state": "state", "by": "who", "time": "years"}


def visits(rates, subjects, seed, exact=True, effect=0.0, gaps=(0.5, 1.5)):
    """The last state, if it absorbs, may be exactly timed. A unit of x multiplies the first row's rates by e^effect."""
    rng, rows = np.random.default_rng(seed), []
    for who in range(subjects):
        x, state, now = rng.normal(), who % 2, 0.0
        own = rates * np.exp(effect * x * (np.arange(len(rates)) == 0))[:, None]
        rows.append((who, now, state, x))
        for visit in np.cumsum(rng.uniform(*gaps, 4)):
            while (total := own[state].sum()) and (now := now + rng.exponential(1 / total)) < visit:
                state = int(np.cumsum(own[state]).searchsorted(rng.random() * total))
            now = now if exact and not total else visit
            rows.append((who, now, state, x))
            if not total:
                break
    return pd.DataFrame(rows, columns=["who", "years", "state", "x"])


def log_likelihood(frame, log_rates, exact=True):
    """The log-rates of ALLOWED, and perhaps after them their slopes in x."""
    later = frame.groupby("who").shift(-1).dropna()
    earlier, own = frame.loc[later.index], np.arange(len(later))
    q = np.zeros((len(later), 3, 3))
    q[:, *np.transpose(ALLOWED)] = np.exp(log_rates[:4] + np.outer(earlier.x, np.resize([*log_rates[4:]] or [0], 4)))
    q -= q.sum(axis=2)[:, :, None] * np.eye(3)
    p = expm(q * (later.years - earlier.years).to_numpy()[:, None, None])[own, earlier.state]
    ends = later.state.to_numpy(int)
    return np.log(np.where((ends == 2) & exact, (p * q[:, :, 2]).sum(axis=1), p[own, ends])).sum()


def log_rates(chain):
    return np.log(chain.generator.toarray()[*np.transpose(ALLOWED)])


@pytest.mark.parametrize("exact", [True, False])
def test_the_maximum_and_its_curvature_are_those_of_an_independent_likelihood(exact):
    frame = visits(RATES, 150, 1, exact)
    fit = fit_panel(frame.sample(frac=1, random_state=0), **COLUMNS, allowed=ALLOWED, exact=[2] * exact)
    at = log_rates(fit.chain)
    assert fit.log_likelihood == pytest.approx(log_likelihood(frame, at, exact), abs=1e-9)
    assert -minimize(lambda x: -log_likelihood(frame, x, exact), at).fun < fit.log_likelihood + 2e-7
    steps = 1e-3 * np.eye(4)

    def second(a, b):
        return sum(i * j * log_likelihood(frame, at + i * a + j * b, exact) for i in (1, -1) for j in (1, -1)) / 4e-6

    errors = np.sqrt(np.diag(np.linalg.inv([[-second(a, b) for a in steps] for b in steps])))
    found = fit.to_pandas()
    assert np.log(found.high / found.low).tolist() == pytest.approx(2 * 1.959964 * errors, rel=1e-3)


@pytest.fixture(scope="module")
def with_covariate():
    frame = visits(RATES, 700, 2, effect=0.5)
    return frame, fit_panel(frame, **COLUMNS, allowed=ALLOWED, exact=2, covariates="x")


def test_a_covariate_is_recovered(with_covariate):
    frame, fit = with_covariate
    slopes = np.log([fit.hazard_ratios["x"][pair] for pair in ALLOWED])
    at = np.append(log_rates(fit.chain_at(x=0)), slopes)
    assert fit.log_likelihood == pytest.approx(log_likelihood(frame, at), abs=1e-8)
    assert all(
        log_likelihood(frame, at + step) < fit.log_likelihood for step in 0.003 * np.vstack([np.eye(8), -np.eye(8)])
    )
    for pair in ALLOWED:
        low, high = fit.hazard_ratio_interval("x", *pair, confidence=0.999)
        assert low < np.exp(0.5 * (pair[0] == 0)) < high
        low, high = fit.interval(*pair, 0.999, x=0)
        assert low < RATES[pair] < high
    assert (fit.parameters, repr(pickle.loads(pickle.dumps(fit)))) == (8, repr(fit))


def test_no_unit_needs_tuning(with_covariate):
    frame, fit = with_covariate
    when = pd.Timestamp("2000") + pd.to_timedelta(frame.years * 365.25, "D")
    other = fit_panel(frame.assign(years=when, x=1e6 + 1e4 * frame.x), **COLUMNS, unit="s", exact=2, covariates=["x"])
    assert log_rates(other.chain) + np.log(365.25 * 86_400) == pytest.approx(log_rates(fit.chain), abs=1e-4)
    assert other.hazard_ratios["x"][0, 1] ** 1e4 == pytest.approx(fit.hazard_ratios["x"][0, 1], rel=1e-4)


def test_categories_that_act_on_everything_are_separate_fits():
    frame = visits(RATES + 0.15 * (RATES > 0), 450, 3).assign(arm=lambda rows: np.array(["b", "a", "c"])[rows.who % 3])
    fit = fit_panel(frame, **COLUMNS, exact=2, covariates=["arm"])
    apart = {arm: fit_panel(rows, **COLUMNS, exact=2) for arm, rows in frame.groupby("arm")}
    assert fit.log_likelihood == pytest.approx(sum(each.log_likelihood for each in apart.values()), abs=1e-6)
    assert fit.interval(0, 1, arm="c") == pytest.approx(apart["c"].interval(0, 1), rel=1e-3)
    assert (fit.baseline, list(fit.hazard_ratios)) == ({"arm": "a"}, ["arm=b", "arm=c"])
    confined = fit_panel(frame, **COLUMNS, exact=2, covariates={"arm": [(0, 1)]})
    assert (confined.parameters, confined.hazard_ratios["arm=b"][1, 2]) == (6, 1)


@settings(max_examples=12)
@given(st.lists(st.floats(-6, 5), min_size=4, max_size=4), st.floats(0.01, 3), st.booleans())
def test_probabilities_and_their_derivatives_against_mpmath(logs, length, shared):
    sources, targets = np.transpose(ALLOWED)
    intervals = Intervals(np.array([0, 1, 0, 1]), np.array([0, 0, 2, 2]), np.arange(4) == 3, np.full(4, length))

    def exactly(logs):
        q = mpmath.zeros(3)
        for (i, j), log in zip(ALLOWED, logs, strict=True):
            q[i, j], q[i, i] = mpmath.exp(log), q[i, i] - mpmath.exp(log)
        p = mpmath.expm(q * length)
        return np.array([p[0, 0], p[1, 0], p[0, 2], p[1, 0] * q[0, 2] + p[1, 1] * q[1, 2]])

    rates = np.exp(logs) if shared else np.tile(np.exp(logs), (4, 1))
    values, slopes = likelihoods(Structure(3, sources, targets, 1), rates, intervals)
    with mpmath.workdps(40):
        right = exactly(logs)
        scores = [(exactly(logs + mpmath.mpf("1e-15") * unit) / right - 1) * 1e15 for unit in np.eye(4)]
    assert values == pytest.approx(right.astype(float), rel=1e-10, abs=0)
    assert slopes / values[:, None] == pytest.approx(np.array(scores, float).T, rel=1e-8, abs=1e-10)


def test_visits_are_not_taken_for_jumps():
    frame = visits(np.array([[0, 0.6], [0.6, 0]]), 1500, 4, gaps=(1, 1))
    pairs = np.asarray(markov.fit_dtmc(frame, **COLUMNS).chain.transition_matrix.toarray())
    leaving = pairs[0, 1] + pairs[1, 0]
    fit = fit_panel(frame, **COLUMNS)
    assert fit.chain.generator[0, 1] == pytest.approx(-np.log(1 - leaving) * pairs[0, 1] / leaving, rel=1e-4)
    assert fit.interval(0, 1)[0] < 0.6 < fit.interval(0, 1)[1]


def test_a_rate_that_the_data_cannot_determine_is_named():
    too_fast = pd.DataFrame({"who": 0, "years": range(400), "state": [0, 0, 1, 1, 0, 1, 0, 1] * 50})
    with pytest.warns(UserWarning, match=r"cannot determine the rate of \(0, 1\), \(1, 0\)"):
        fit = fit_panel(too_fast, **COLUMNS)
    assert (fit.undetermined, fit.interval(0, 1)) == ([(0, 1), (1, 0)], (0, np.inf))
    with pytest.raises(markov.NotUniqueError, match=r"\(0, 1\)"):
        fit.interval_of(lambda chain: chain.hitting_time(1)[0])
    with pytest.warns(UserWarning, match=r"No interval begins or ends in \{7\}|cannot determine the rate of \(7, 0\)"):
        assert fit_panel(visits(RATES, 99, 1), **COLUMNS, allowed=[*ALLOWED, (7, 0)], exact=2).undetermined == [(7, 0)]
    # Visits that are all a year apart show one probability of leaving state 0, which two rates in series share.
    series = pd.DataFrame({"who": [*range(100)] * 2, "years": [0] * 100 + [1] * 100, "state": [0] * 160 + [1] * 40})
    with pytest.warns(UserWarning, match="cannot determine"):
        assert fit_panel(series, **COLUMNS, allowed=[(0, 1), (1, 0)]).undetermined == [(0, 1), (1, 0)]


@pytest.mark.parametrize("safe", [0, 1])
def test_a_rate_of_zero_has_the_upper_limit_of_jeffreys(safe):
    """In one group nobody fails in 50 years of exposure, and half of chi-squared's 95% point is 1.92."""
    frame = pd.DataFrame({"who": [*range(100)] * 2, "years": [0] * 100 + [1] * 100, "state": [0] * 180 + [1] * 20})
    frame["group"] = np.where(frame.who < 50, safe, 1 - safe)
    with pytest.warns(UserWarning, match=r"hazard ratio of 'group' on \(0, 1\)"):
        fit = fit_panel(frame, **COLUMNS, covariates=["group"])
    assert fit.interval(0, 1, group=safe) == pytest.approx((0, 1.92 / 50), rel=0.02)
    assert fit.chain_at(group=safe).n_transitions == 0
    alone = fit_panel(frame[frame.who >= 50], **COLUMNS)
    assert fit.interval(0, 1, group=1 - safe) == pytest.approx(alone.interval(0, 1), rel=1e-3)


def test_a_fit_that_has_not_converged_raises(monkeypatch):
    monkeypatch.setattr(maximum, "MOST_STEPS", 2)
    with pytest.raises(markov.ConvergenceError, match="had not converged"):
        fit_panel(visits(RATES, 50, 1), **COLUMNS)


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        ({"allowed": [(0, 1), (1, 2)]}, r"at who = \d+, years = .*0 follows 1.*Allow \(1, 0\)"),
        ({"allowed": [("0", "1")]}, "the table has"),
        ({"allowed": [0, 1]}, "pairs"),
        ({"covariates": ["one"]}, "same in every interval"),
        ({"covariates": ["x", "twice"]}, "follows from the others"),
        ({"covariates": {"x": [(2, 0)]}}, "not allowed"),
        ({"by": "row"}, "no subject has two visits"),
        ({"by": None}, "pass by="),
    ],
)
def test_a_model_in_doubt_is_refused(arguments, words):
    frame = visits(RATES, 40, 1).assign(one=1, twice=lambda rows: 2 * rows.x, row=lambda rows: rows.index)
    with pytest.raises(InvalidArgumentError, match=words), warnings.catch_warnings(action="ignore"):
        fit_panel(frame, **COLUMNS | arguments)


def test_intervals_of_an_answer_cover_the_truth():
    def life(chain):
        return np.linalg.solve(-chain.generator.toarray()[:2, :2], np.ones(2))[0]

    truth, covered = life(markov.CTMC(RATES)), []
    for seed in range(60):
        with warnings.catch_warnings(action="ignore"):
            fit = fit_panel(visits(RATES, 80, seed), **COLUMNS, allowed=ALLOWED, exact=2)
        low, high = fit.interval_of(life, 0.8, draws=39, rng=seed)
        covered.append(low < truth < high)
    assert np.mean(covered) == pytest.approx(0.8, abs=0.11)  # Two standard errors.
