"""Transients on a window of states that follows the mass."""

import numpy as np
import pytest
import scipy.sparse as sp
from hypothesis import given
from hypothesis import strategies as st
from scipy.integrate import quad
from scipy.stats import binom, poisson

from markov import CTMC, DTMC, Model
from markov.solvers.transient import moving_window
from markov.solvers.transient.moving_window import follow_the_mass
from markov.solvers.transient.problem import TransientProblem
from markov.solvers.transient.select import solve_transient
from oracles import distance


def infinite_server(arrival, size):
    """From n present, the number at time t is a binomial count of them plus a Poisson count of newcomers."""
    return CTMC(sp.diags_array([np.full(size - 1, float(arrival)), np.arange(1.0, size)], offsets=[1, -1]))


def present(arrival, size, first, time):
    newcomers = poisson.pmf(np.arange(size), -arrival * np.expm1(-time))
    return np.convolve(binom.pmf(np.arange(first + 1), first, np.exp(-time)), newcomers)[:size]


@given(
    st.sampled_from([0.1, 3, 40]), st.sampled_from([0, 5, 150, 800]), st.sampled_from([0.01, 1, 30]),
    st.sampled_from([1e-4, 1e-10]), st.booleans(),
)  # fmt: skip
def test_it_is_within_its_error_of_a_closed_form(arrival, first, time, tol, has_reward):
    size, times = 1000, time * np.array([0, 0.1, 0.11, 1])
    reward = np.cos(np.arange(size)) if has_reward else None
    system = infinite_server(arrival, size)._data.system
    problem = TransientProblem(system, None, np.eye(1, size, first)[0], times, tol, reward=reward)
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(moving_window, "_SMALLEST_WINDOW", 8)
        rows, report = follow_the_mass(problem, solve_transient, solve_transient, lambda _: True)
    answer = problem.observed(np.array([present(arrival, size, first, t) for t in times]))
    assert abs(rows.full(answer.shape[1]) - answer).sum(axis=1).max() <= report.error + 1e-13
    assert report.error <= tol


def test_the_rate_follows_the_mass():
    size = 1_000_000
    found = infinite_server(20, size).transient(300, [0.5, 100])
    assert "followed in" in found.report.reason
    assert found.report.iterations < 100 * size / 500  # Uniformization would take a hundred million steps.
    for time, distribution in zip(found.times, found, strict=True):
        assert distance(np.asarray(distribution)[:1000], present(20, 1000, 300, time)) <= found.report.error


def test_averages_add_up_over_the_leaps():
    size, horizon = 100_000, 50
    chain = infinite_server(20, size)
    time_empty = quad(lambda t: np.exp(20 * np.expm1(-t)), 0, horizon, points=[0.1, 1], epsabs=1e-14)[0]
    occupancy = chain.occupancy(0, horizon)
    assert "followed in" in occupancy.report.reason
    assert occupancy[0] == pytest.approx(time_empty, abs=horizon * occupancy.report.error)
    earned = chain.expected_reward(0, np.minimum(np.arange(size), 200), horizon=horizon)
    assert earned == pytest.approx(20 * (horizon - 1), abs=earned.report.error)


def test_a_front_is_followed_in_discrete_time():
    size, steps = 100_000, [0, 1, 30_000, 100_000]
    chain = DTMC(sp.diags_array([np.append(np.full(size - 1, 0.7), 1), np.full(size - 1, 0.3)], offsets=[0, 1]))
    found = chain.transient(0, steps)
    assert "followed in" in found.report.reason
    for count, distribution in zip(steps, found, strict=True):
        assert distance(distribution, binom.pmf(np.arange(size), count, 0.3)) <= found.report.error <= 1e-10


def test_a_small_probability_keeps_its_digits():
    model = Model()
    n = model.variable("n", 0, 20_000)
    model.event("arrive", rate=2, when=n < 20_000, change={n: +1})
    model.event("leave", rate=n, change={n: -1})
    found = model.chain().query("P=? [ F[3,3] n>=14 ]")
    assert "followed in" in found.report.reason
    assert found == pytest.approx(poisson.sf(13, -2 * np.expm1(-3)), rel=1e-8, abs=0)
