from math import sin

import numpy as np
import pytest
import scipy.stats as stats
from scipy.integrate import quad

from markov import InvalidArgumentError, TooLargeError
from oracles import distance
from queues import Exponential, NoExactAnswerError, Schedule, kendall
from queues.schedule import jumps


def poisson_gap(present, mean):
    return distance(present, stats.poisson.pmf(np.arange(len(present)), mean)) + stats.poisson.sf(
        len(present) - 1, mean
    )


def test_from_empty():
    present = kendall("M/M/1", arrival_rate=2, service_rate=3).transient(1)
    assert (present[0], present.mean()) == pytest.approx((0.48483392042049, 0.88411449267653), abs=1e-11)
    assert present.report.is_bound


def test_overload_for_a_while():
    present = kendall("M/M/1", arrival_rate=3, service_rate=2).transient(10)
    assert present.mean() == pytest.approx(11.8632201603536, abs=1e-9)


@pytest.mark.parametrize("tol", [1e-3, 1e-10])
def test_the_true_error_is_within_the_bound(tol):
    trajectory = kendall("M/E2/inf", arrival_rate=12, service_rate=1).transient([3, 0.5], tol=tol)
    for time, present in zip([3, 0.5], trajectory, strict=True):
        mean = 12 * quad(stats.gamma(2, scale=0.5).sf, 0, time, epsabs=1e-14)[0]
        assert poisson_gap(present, mean) <= trajectory.report.error <= tol


def test_starts_and_the_approach_to_the_steady_state():
    queue = kendall("M/M/3/8", arrival_rate=0, service_rate=1)
    assert list(queue.transient(1, start=3))[:4] == pytest.approx(stats.binom.pmf(range(4), 3, np.exp(-1)), abs=1e-10)
    assert queue.transient(0, start={1: 0.5, 4: 0.5}).mean() == 2.5
    with pytest.raises(InvalidArgumentError, match="room for only 8"):
        queue.transient(1, start=9)
    queue = kendall("E2/E2/2", arrival_rate=1, service_rate=1)
    assert queue.transient(300, start=7).mean() == pytest.approx(queue.steady_state().mean_in_system, abs=1e-9)


def test_changing_load():
    present = kendall("M/M/inf", arrival_rate=lambda t: 10 + 5 * sin(t), service_rate=1).transient(6)
    assert poisson_gap(present, 6.88244489655177) <= present.report.error <= 1e-10


def test_a_short_burst_is_not_stepped_over():
    burst = Schedule([0, 50, 50.001], [0, 3000, 0])
    present = kendall("M/M/inf", arrival_rate=burst, service_rate=0.01).transient(100)
    assert poisson_gap(present, 3e5 * (np.exp(-0.49999) - np.exp(-0.5))) < 1e-9


@pytest.mark.parametrize("servers", [Schedule([0, 1.3, 2], [1, 0, 4]), lambda t: 1 if t < 1.3 else 0 if t < 2 else 4])
def test_changing_servers_match_the_pieces_solved_in_turn(servers):
    options = {"arrival_rate": 3, "patience": Exponential(0.3)}
    in_turn = kendall("M/M/1", service_rate=1, **options).transient(1.3, start=2)
    # With no server everyone waits, so everyone may abandon.
    in_turn = kendall("M/M/inf", arrival_rate=3, service_rate=0.3).transient(0.7, start=in_turn)
    in_turn = kendall("M/M/4", service_rate=1, **options).transient(1, start=in_turn)
    changing = kendall("M/M/c", servers=servers, service_rate=1, **options).transient([3, 1], start=2)
    assert list(changing[0])[:15] == pytest.approx(list(in_turn)[:15], abs=1e-10)


def test_the_truncation_grows_with_the_backlog():
    constant = kendall("M/M/1", arrival_rate=40, service_rate=1).transient(2)
    changing = kendall("M/M/1", arrival_rate=lambda _: 40, service_rate=1).transient(2, tol=1e-6)
    assert constant.mean() > 75  # The first truncation is at 51.
    assert distance([changing[n] for n in range(300)], [constant[n] for n in range(300)]) <= 1e-6
    with pytest.raises(TooLargeError, match="grows beyond"):
        kendall("M/M/1", arrival_rate=lambda _: 40, service_rate=1).transient(2, start=10**6)


def test_jumps_are_found_and_slopes_are_not():
    assert jumps(lambda t: sin(t) + (t >= np.pi / 3) - 2 * (t > 4), 9) == pytest.approx([np.pi / 3, 4], abs=1e-14)


def test_a_general_time_has_no_transient_chain():
    with pytest.raises(NoExactAnswerError, match="simulate"):
        kendall("M/D/1", arrival_rate=1, service_rate=2).transient(1)


def test_a_backlog_that_could_not_have_built_up_from_empty():
    draining = kendall("M/M/c", servers=lambda t: 1 + (t > 1), arrival_rate=0, service_rate=1).transient(2, start=6)
    assert draining[6] == pytest.approx(np.exp(-3), abs=1e-10)
    slotted = kendall("M/M/1", arrival_rate=0, service_rate=1, slot=0.1).transient(2, start=np.eye(4)[3])
    assert slotted[3] == pytest.approx(0.9**20, rel=1e-13, abs=0)


def test_narrow_pulses_in_a_function_are_found():
    queue = kendall("M/M/inf", arrival_rate=lambda t: 100.0 * (16.99 < t % 17 < 16.998), service_rate=0.01)
    mean = sum(1e4 * (np.exp(-0.01 * (100.002 - end)) - np.exp(-0.01 * (100.01 - end))) for end in range(17, 100, 17))
    assert poisson_gap(queue.transient(100), mean) < 1e-9
