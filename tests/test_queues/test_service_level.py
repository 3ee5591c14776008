"""Service levels, loads, schedules, and the reports on a queue's numbers."""

import json
import pickle
from math import exp, inf

import mpmath
import numpy as np
import pytest
from click.testing import CliRunner

from markov import InvalidArgumentError, Scalar
from queues import Erlang, Exponential, NoExactAnswerError, Queue, Schedule, cli, formulas, kendall, replay, staff


def answered_in_time(arrival, service, servers, abandonment, within, capacity=inf, balking=lambda n: 0):
    """With k ahead, a caller who never gave up would wait for exponentials of the rates c mu + j theta, j = 0 to k.

    So exp(-theta wait) has a beta distribution, and it is the probability that the real caller is still there.
    """
    weight, total, answered, a = mpmath.mpf(1), 0, 0, mpmath.mpf(servers * service) / abandonment
    for n in range(min(capacity, servers + 60) + 1):
        joins, k = (n < capacity) * (1 - balking(n)), n - servers
        in_time = 1 if k < 0 else mpmath.betainc(a + 1, k + 1, exp(-abandonment * within), 1) / mpmath.beta(a, k + 1)
        total, answered = total + weight, answered + weight * joins * in_time
        weight *= arrival * joins / (min(n + 1, servers) * service + max(k + 1, 0) * abandonment)
    return float(answered / total)


@pytest.mark.parametrize("options", [{}, {"capacity": 6}, {"balking": lambda n: n / (n + 9)}])
@pytest.mark.parametrize("speed", [None, lambda _: 1])
def test_hanging_up_balking_and_being_blocked_are_failures(options, speed):
    queue = kendall("M/M/3", arrival_rate=4, service_rate=1, patience=Exponential(0.7), service_factor=speed, **options)
    level = queue.steady_state().service_level(0.4)
    with mpmath.workdps(30):
        assert abs(level - answered_in_time(4, 1, 3, 0.7, 0.4, **options)) <= level.report.error + 1e-15 <= 1e-10


def test_service_levels_where_nobody_abandons():
    def level(notation, within, **options):
        return kendall(notation, arrival_rate=2, service_rate=1, **options).steady_state().service_level(within)

    assert level("M/M/3", 0.5) == pytest.approx(1 - formulas.erlang_c(3, 2) * exp(-0.5), abs=1e-10)
    assert level("M/D/3/3", 9) == pytest.approx(1 - formulas.erlang_b(3, 2), abs=1e-14)
    assert level("M/M/1/2", 0.3, slot=0.1) == pytest.approx((1 + 2 * (1 - 0.9**3)) / 7, abs=1e-14)
    assert level("M/M/1", 1, balking=lambda _: 1) == 0
    assert replay([0, 1, 2, 9], [3, 1, 1, 1], capacity=2).service_level(1) == pytest.approx(0.5)
    with pytest.raises(NoExactAnswerError, match="only the means"):
        level("M/D/3/LIFO", 1)


def test_staffing_counts_only_the_calls_that_are_answered():
    assert staff(100 / 180, 1 / 180, service_level=0.8, within=20, patience=Exponential(1 / 60)).servers == 90
    assert staff(100 / 180, 1 / 180, service_level=0.8, within=20, patience=Exponential(1 / 10)).servers > 80
    plan = staff(100 / 30, 1 / 3, service_level=0.9, within=1 / 3, patience=Exponential(1 / 5))
    assert (plan.servers, round(plan.service_level, 6)) == (14, 0.916792)
    line = "staff --arrival-rate 100/30 --service-rate 1/3 --service-level 0.9 --within 1/3 --patience-rate 1/5 --json"
    assert round(json.loads(CliRunner().invoke(cli.main, line).output)["service_level"], 6) == 0.916792


def test_staffing_takes_service_times_by_class_but_not_by_server():
    with pytest.raises(InvalidArgumentError, match="fixes the number"):
        staff(1, service=[Exponential(1), Exponential(2)], mean_waiting_time=1)
    by_class = {"service": {"a": Exponential(1), "b": Exponential(2)}, "classes": {"a": 0.5, "b": 0.5}}
    assert staff(1, mean_waiting_time=1, **by_class).servers == 2  # With one, Pollaczek-Khinchine gives 2.5.


def test_computed_numbers_carry_the_report_and_simulated_ones_do_not():
    queue = kendall("M/E2/2/5", arrival_rate=1, service_rate=1)
    for steady in queue.steady_state(), pickle.loads(pickle.dumps(queue.steady_state())):
        assert all(getattr(steady, name).report == steady.report for name in steady.to_dict())
    assert not isinstance(queue.simulate(50, rng=1).mean_in_system, Scalar)


def test_every_queue_has_a_load():
    by_class = Queue(Exponential(2), {"a": Erlang(2, 1), "b": Erlang(2, 3)}, classes={"a": 0.75, "b": 0.25})
    assert (by_class.load, Queue(Exponential(2), [Exponential(1), Exponential(3)]).load) == (3, 1)
    assert Queue(Schedule([0, 8], [2, 6]), Exponential(4)).load([1, 9]).tolist() == [0.5, 1.5]
    assert Queue(Exponential(2), Exponential(4), Schedule([0, 8], [2, 6])).load == 0.5


def test_a_schedule_begins_at_zero_and_may_be_infinite():
    shifts = Schedule([0, 1], [0, inf])
    for early in -1, [2, -1e-9], np.nan:
        with pytest.raises(InvalidArgumentError, match="begins at 0"):
            shifts(early)
    present = Queue(Exponential(3), Exponential(2), shifts).transient(2)
    assert present.mean() == pytest.approx(1.5 + 1.5 * exp(-2), abs=1e-9)
    assert Schedule([0, inf], [1, 2])(1e300) == 1
    with pytest.raises(InvalidArgumentError, match="must be finite"):
        Queue(shifts, Exponential(1))
    with pytest.raises(InvalidArgumentError, match="keeps their number fixed"):
        replay([0, 1], [1, 1], servers=shifts)


@pytest.mark.filterwarnings("error")
def test_a_call_that_a_finite_chain_would_read_the_other_way_warns():
    queue = kendall("M/M/1", arrival_rate=1, service_rate=2)
    with pytest.warns(UserWarning, match=r"transient\(start=0, at=5\)"):
        assert queue.transient(0, 5).mean() == 5
    with pytest.warns(UserWarning, match="time comes first"):
        queue.transient(3, [0, 1])
    plain = queue.transient(2.0, 5), queue.transient(2, {5: 1}), queue.transient([2], 5)[0]
    assert {present.mean() for present in plain} == {queue.transient(start=5, at=2).mean()}
    assert queue.transient(2, 0).mean() == queue.transient(2).mean()
