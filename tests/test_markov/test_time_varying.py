import numpy as np
import pytest

from markov import InvalidChainError, TimeVaryingCTMC, TimeVaryingDTMC

FAILING = np.array([[0, 1], [0, 0]])


@pytest.mark.parametrize("method", ["auto", "rk45", "radau"])
def test_a_weibull_life(method):
    times = np.array([1.5, 0, 0.4])
    trajectory = TimeVaryingCTMC(lambda t: 3 * t**2 * FAILING, "ab").transient("a", times, method, tol=1e-8)
    assert 2 * abs(trajectory.probability("a") - np.exp(-(times**3))).max() <= trajectory.report.error


@pytest.mark.parametrize("inside", [lambda t: 500 <= t < 500.0009765625, lambda t: 500 < t <= 500.0009765625])
def test_a_breakpoint_is_never_stepped_over(inside):
    chain = TimeVaryingCTMC.from_terms([(lambda t: 1024 * inside(t), FAILING)], breakpoints=[500.0009765625, 500])
    assert chain.transient(0, 1000)[0] == pytest.approx(np.exp(-1), abs=1e-10)


def test_a_bad_generator_is_reported_with_its_time():
    with pytest.raises(InvalidChainError, match=r"at time 1.*row 0, column 1"):
        TimeVaryingCTMC(lambda t: (1 - t) * FAILING).transient(0, 1.9)


def test_discrete_steps_use_their_own_matrices():
    chain = TimeVaryingDTMC(lambda n: [[(n + 1) / (n + 2), 1 / (n + 2)], [0, 1]], ["in", "out"])
    assert chain.transient("in", [9, 0, 3]).probability("in") == pytest.approx([1 / 10, 1, 1 / 4])


def test_fast_rates_for_a_long_time():
    assert TimeVaryingCTMC(lambda _: [[0, 1e4], [1e4, 0]]).transient(0, 50)[0] == pytest.approx(0.5, abs=1e-10)
