"""Cohorts, the half-cycle correction, and rewards on time-varying chains, against plain sums and quadrature."""

import pickle
from fractions import Fraction

import matplotlib.pyplot as plt
import numpy as np
import pytest
from pytest import approx
from scipy.integrate import quad

import markov
import queues
from markov import CTMC, DTMC, InvalidArgumentError, TimeVaryingCTMC, TimeVaryingDTMC

# The model of HIV in Briggs, Claxton and Sculpher, Decision Modelling for Health Economic Evaluation.
HIV = DTMC([[1251, 350, 116, 17], [0, 731, 512, 15], [0, 0, 1312, 437], [0, 0, 0, 1]], normalize=True)
COSTS = np.array([5034, 5330, 11285, 0])


@pytest.mark.parametrize("chain", [HIV, TimeVaryingDTMC(lambda _: HIV)])
def test_the_hiv_cohort(chain):
    assert chain.expected_reward(0, COSTS, 21, discount_rate=0.06) - COSTS[0] == approx(44_663.4536, abs=5e-5)
    assert chain.expected_reward(0, COSTS > 0, 21) - 1 == approx(7.9912066, abs=5e-8)
    trace = np.array([np.linalg.matrix_power(HIV.transition_matrix.toarray(), step)[0] for step in range(21)])
    values = trace @ COSTS / 1.06 ** np.arange(21)
    assert chain.expected_reward({0: 1000}, COSTS, 20, discount_rate=0.06, half_cycle=True) == approx(
        1000 * np.trapezoid(values)
    )
    assert list(chain.occupancy([7, 0, 0, 0], 20, half_cycle=True)) == approx(7 * np.trapezoid(trace, axis=0))
    assert chain.expected_reward(0, [1, 1, 1, 1], 20, until=3, half_cycle=True) == approx(np.trapezoid(1 - trace[:, 3]))
    deaths = chain.expected_reward(0, None, 20, transition_reward=lambda a, b: int(a < 3 == b), half_cycle=True)
    assert deaths == approx(trace[-1, 3])
    assert chain.expected_reward(0, COSTS, 0, half_cycle=True) == 0


def test_half_a_cycle_without_a_horizon():
    chain = DTMC([[Fraction(3, 4), Fraction(1, 4)], [0, 1]])
    assert chain.expected_reward({0: 10}, {0: 1}, until=1, half_cycle=True) == 35
    assert chain.expected_reward(0, {1: 1}, half_cycle=True) == 1
    with pytest.raises(InvalidArgumentError, match="a CTMC has none"):
        CTMC([[0, 1], [0, 0]]).expected_reward(0, {0: 1}, 1, half_cycle=True)


def test_a_cohort_is_counted():
    trace = HIV.transient({0: 600, 1: 400}, range(4))
    one = HIV.transient({0: 0.6, 1: 0.4}, range(4))
    assert trace.to_pandas().to_numpy() == approx(1000 * np.asarray(one))
    assert (trace.count([0, 1]), trace.expect(COSTS)) == (
        approx(1000 * one.probability([0, 1])),
        approx(1000 * one.expect(COSTS)),
    )
    assert (trace.mean(), trace[1:][0].probability(3), trace[2].std()) == (
        approx(one.mean()),
        approx(one[1][3]),
        approx(one[2].std()),
    )
    assert trace.marginal(lambda state: state < 3)[3][False] == approx(1000 * one[3][3])
    assert list(HIV.transient(pickle.loads(pickle.dumps(trace))[1], 2)) == approx(list(trace[3]))
    assert HIV.transient_reward({0: 600, 1: 400}, COSTS, 3) == approx(trace[3].expect(COSTS))
    assert HIV.transient({0: 900.5, 1: 99.5}, 0)[1] == approx(99.5)
    for start in [1, 1, 0, 0], {0: 2.5}:
        with pytest.raises(InvalidArgumentError, match="not 1"):
            HIV.transient(start, 1)


def test_a_life_table_that_begins_late():
    deaths = {age: 0.01 * (age - 59) for age in range(60, 70)}
    chain = TimeVaryingDTMC(lambda age: [[1 - deaths[age], deaths[age]], [0, 1]], ["alive", "dead"])
    alive = np.cumprod([1, *(1 - deaths[age] for age in range(63, 70))])
    assert chain.transient("alive", [70, 63], start_time=63).probability("alive") == approx([alive[-1], 1])
    total = chain.expected_reward(
        "alive", {"alive": 2}, 70, start_time=63, discount_rate=0.1, reward_at=lambda age: {"alive": deaths[age]},
        transition_reward={("alive", "dead"): -5},
    )  # fmt: skip
    assert total == approx(sum(alive[k] * (2 - 4 * deaths[63 + k]) / 1.1**k for k in range(7)))
    with pytest.raises(InvalidArgumentError, match="give 83"):
        chain.occupancy("alive", 20, start_time=63)
    with pytest.raises(InvalidArgumentError, match="need a horizon"):
        chain.expected_reward("alive", {"alive": 1})


@pytest.mark.parametrize(
    ("hazard", "cumulative"),
    [
        (lambda t: 0.02 * t, lambda t: 0.01 * t**2),
        (lambda t: 0.1 if t < 7.3 else 0.4, lambda t: 0.1 * t + 0.3 * max(0, t - 7.3)),
    ],
)
def test_rewards_in_continuous_time(hazard, cumulative):
    def integral(rate, discount=0.0):
        def integrand(t):
            return rate(t) * np.exp(cumulative(5.1) - cumulative(t) - discount * (t - 5.1))

        return approx(quad(integrand, 5.1, 12, points=[7.3, 9], epsabs=1e-13)[0], abs=1e-8)

    chain = TimeVaryingCTMC.from_terms([(hazard, [[0, 1], [0, 0]])], ["up", "down"], [7.3])
    assert chain.transient("up", 12, start_time=5.1)["up"] == approx(
        np.exp(cumulative(5.1) - cumulative(12)), abs=1e-10
    )
    assert chain.occupancy({"up": 3}, 12, start_time=5.1)["up"] / 3 == integral(lambda _: 1)
    total = chain.expected_reward(
        "up", {"up": 1, "down": 9}, 12, "down", start_time=5.1, discount_rate=0.05,
        reward_at=lambda t: {"up": -3 * (t > 9)}, transition_reward={("up", "down"): 2},
    )  # fmt: skip
    assert total == integral(lambda t: 1 - 3 * (t > 9) + 2 * hazard(t), 0.05)


def test_a_table_of_hazards_is_not_asked_beyond_its_ends():
    hazards = {60: 0.1, 61: 0.3}
    chain = TimeVaryingCTMC(lambda age: [[0, hazards[int(age)]], [0, 0]], [0, 1])
    assert chain.transient(0, 62, start_time=60)[0] == approx(np.exp(-0.4))


def test_a_models_rewards_may_hold_the_time():
    model = markov.Model()
    n = model.variable("n", 0, 1)
    model.event("fail", rate=2 * model.time, when=n == 0, change={n: +1})
    model.reward("cost", (n == 0) * model.time)
    model.reward("failures", 1, event="fail")
    chain = model.chain()
    assert chain.expected_reward(0, "cost", 1) == approx((1 - np.exp(-1)) / 2, abs=1e-9)
    assert chain.expected_reward(0, "failures", 1) == approx(1 - np.exp(-1), abs=1e-9)


def test_a_chain_goes_to_pandas_and_back():
    exact = markov.gallery.umbrella(Fraction(1, 3))
    assert DTMC(exact.to_pandas()).stationary()[0] == Fraction(1, 4)
    tandem = markov.gallery.tandem(2)
    listed = tandem.to_pandas("list")
    assert list(listed) == ["from", "to", "rate"]
    for back in CTMC(tandem.to_pandas()), CTMC.from_transitions(listed, tandem.states):
        assert (back.states, (back.generator != tandem.generator).nnz) == (tandem.states, 0)


def test_a_sweep_of_measures_has_a_column_for_each():
    def solve(utilization, rate):
        return queues.kendall("M/M/1", arrival_rate=utilization * rate, service_rate=rate).steady_state()

    results = markov.sweep(solve, {"utilization": [0.8, 0.2, 0.5], "rate": [1, 2]})
    frame = results.to_pandas()
    assert frame.mean_in_system.tolist() == approx([4, 4, 0.25, 0.25, 1, 1])
    assert frame["value.utilization"].tolist() == approx(frame.utilization.tolist())
    assert frame["value"][0] is results.values[0]
    slow, fast = results.plot("mean_response_time").lines
    assert (list(slow.get_xdata()), list(fast.get_ydata())) == ([0.2, 0.5, 0.8], approx([0.625, 1, 2.5]))
    assert len(results.plot().figure.axes) == 7
    plt.close("all")
