"""Stopping once a distribution decays at one rate."""

from dataclasses import replace

import mpmath
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import oracles
import strategies
from markov import CTMC, birth_death
from markov.solvers.transient.faber import faber
from markov.solvers.transient.problem import TransientProblem
from markov.solvers.transient.uniformization import uniformize
from oracles import distance


def with_leaks(weights, leak):
    """Two more states, which absorb from the first and from the last."""
    leaking = np.pad(weights / (weights.sum(axis=1).max()), (0, 2))
    leaking[0, -2], leaking[-3, -1] = leak, 3 * leak
    return leaking


def average(weights, time):
    """The first row of the mean of exp(Q s) over [0, t), from a bordered matrix."""
    size = len(weights)
    with mpmath.workdps(50):
        bordered = mpmath.zeros(size + 1)
        bordered[:size, :size], bordered[size, 0] = oracles._mpmath_generator(weights) * time, 1
        return np.array(mpmath.expm(bordered)[size, :size].tolist()[0], float)


@given(
    strategies.weights(irreducible=True, decades=2, largest=3), st.sampled_from([0, 1e-9, 1e-4, 0.03]), st.booleans()
)
def test_it_is_within_its_error_of_mpmath(weights, leak, averaged):
    weights, times = with_leaks(weights, leak), np.array([3.0, 2500.0, 40_000.0])
    answer = [average(weights, time) if averaged else oracles.exponential(weights, time)[0] for time in times]
    problem = TransientProblem(
        CTMC(weights)._data.system, None, np.eye(len(weights))[0], times, 1e-9, averaged=averaged
    )
    reward = np.cos(np.arange(len(weights)))
    for solve in uniformize, faber:
        rows, report = solve(problem)
        assert abs(rows.values - answer).sum(axis=1).max() <= report.error <= 1e-9
        rows, report = solve(replace(problem, reward=reward))
        assert abs(rows.values[:, 0] - answer @ reward).max() <= report.error <= 1e-9


@given(strategies.weights(irreducible=True, decades=2, largest=4), st.sampled_from([0, 1e-4, 0.03]), st.booleans())
def test_in_discrete_time_a_period_is_not_taken_for_a_decay(weights, leak, lazy):
    chain, entries = strategies.discrete(with_leaks(weights, leak), lazy)
    for steps, found in zip([700, 5001], chain.transient(0, [700, 5001], "steps"), strict=True):
        assert distance(found, oracles.power(entries, steps)[0]) <= found.report.error + 1e-15


@pytest.mark.parametrize("method", ["uniformization", "faber"])
def test_a_rare_failure_is_not_followed_to_the_end(method):
    # The failure has one rate in every state, so the time to it is exponential, whatever the queue does.
    weights = np.pad(birth_death(1, 2, capacity=20).generator.toarray().clip(0), (0, 1))
    weights[:-1, -1] = 1e-5
    found = CTMC(weights).transient(0, 30_000, method)
    assert "decaying at one rate" in found.report.reason
    assert found.report.iterations < 5000
    assert found[21] == pytest.approx(-np.expm1(-0.3), abs=found.report.error)


def test_a_slow_second_mode_is_not_taken_for_a_steady_state():
    weights = np.array([[0, 1, 0, 0], [2, 0, 1e-12, 0], [0, 1e-12, 0, 1], [0, 0, 2, 0]])
    found = CTMC(weights).transient(0, 10_000, "uniformization")
    assert distance(found, oracles.exponential(weights, 10_000)[0]) <= found.report.error


def test_a_time_beyond_any_number_of_steps_still_gets_a_trial_of_stepping():
    size = 30_000
    drifting = birth_death([30.0] * size, [1.0] * (size - 1) + [0.0])
    then = drifting.transient(size - 1000, 1e7)
    assert then[size] == pytest.approx(1, abs=1e-10)
    assert "implicit" not in then.report.method
