"""The Faber series."""

from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.linalg import expm
from scipy.stats import binom

import oracles
import strategies
from markov import CTMC, birth_death, gallery
from markov.solvers.transient.faber import faber
from markov.solvers.transient.problem import TransientProblem
from oracles import distance


@given(strategies.weights(largest=5), st.sampled_from([1e-3, 1, 30, 300, 5000]))
def test_it_agrees_with_mpmath(weights, steps):
    time = steps / (weights.max() or 1)
    found = CTMC(weights).transient(0, time, "faber")
    assert distance(found, oracles.exponential(weights, time)[0]) <= found.report.error + 1e-15


def test_a_reversible_chain_takes_few_steps():
    size, times = 2000, np.array([0.1, 2.0, 5.0])
    urn = birth_death(lambda n: size - n, lambda n: n, capacity=size)
    found = urn.transient(binom.pmf(np.arange(size + 1), size, 0.48), times, "faber")
    assert found.report.iterations < size * times[-1] / 3
    for time, distribution in zip(times, found, strict=True):
        answer = binom.pmf(np.arange(size + 1), size, 0.5 - 0.02 * np.exp(-2 * time))
        assert distance(distribution, answer) <= found.report.error <= 1e-10


def test_a_cycle_falls_back_on_the_circle():
    size, time = 50, 3000
    found = CTMC(np.roll(np.eye(size), 1, axis=1)).transient(0, time, "faber")
    answer = np.fft.ifft(np.exp(time * np.expm1(-2j * np.pi * np.fft.fftfreq(size)))).real
    assert distance(found, answer) <= found.report.error
    assert found.report.iterations < 2 * time


@pytest.mark.parametrize("backward", [False, True])
@pytest.mark.parametrize("averaged", [False, True])
def test_every_form_of_the_problem(backward, averaged):
    chain, times = gallery.tandem(4), np.array([0, 0.3, 20, 150])
    size, generator = chain.n_states, chain.generator.toarray()
    start = np.sin(np.arange(size)) ** 2 if backward else np.eye(size)[0]
    bordered = np.block([[generator if backward else generator.T, start[:, None]], [np.zeros(size + 1)]])
    answer = np.array(
        [
            expm(t * bordered)[:size, -1] / t if averaged and t else expm(t * bordered)[:size, :size] @ start
            for t in times
        ]
    )
    problem = TransientProblem(chain._data.system, None, start, times, 1e-8, backward, averaged)
    rows, report = faber(problem)
    assert max(map(problem.norm, rows.values - answer)) <= report.error <= 1e-8
    reward = np.cos(np.arange(size)) / size
    assert faber(replace(problem, reward=reward))[0].values[:, 0] == pytest.approx(answer @ reward, rel=0, abs=1e-8)


def test_auto_takes_it_for_a_long_time_in_a_large_chain():
    size, time = 120, 60.0
    urn = birth_death(lambda n: size - n, lambda n: n, capacity=size)
    start = binom.pmf(np.arange(size + 1), size, 0.4)
    slow = CTMC(urn.generator / 100)
    found = urn.alongside(slow).transient(np.kron(start, start), time)
    ends = [binom.pmf(np.arange(size + 1), size, 0.5 - 0.1 * np.exp(-2 * rate * time)) for rate in (1, 0.01)]
    assert found.report.method == "faber"
    assert distance(found, np.kron(*ends)) <= found.report.error
