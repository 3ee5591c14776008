import tracemalloc
from math import inf, sin

import numpy as np
import pytest
import scipy.stats as stats
from scipy.integrate import quad

import markov
from queues import (
    ClosedNetwork,
    Deterministic,
    Erlang,
    Exponential,
    HyperExponential,
    MixedNetwork,
    OpenNetwork,
    Queue,
    Schedule,
    Station,
    kendall,
    replay,
    replicate,
)
from queues.simulation import engine, runs

BURSTY = HyperExponential([0.8, 0.2], [4, 0.5])
RUNS = {"replications": 16, "customers": 80_000, "warmup": 1000, "rng": 1, "confidence": 0.9999}


def assert_covers(found, exact):
    for name, value in exact.to_dict().items():
        interval = getattr(found, name)
        assert interval.low - 1e-9 <= value <= interval.high + 1e-9, name
        assert interval.half_width <= 0.1 * max(value, 0.1), name


@pytest.mark.parametrize(
    "queue",
    [
        *(Queue(Erlang(2, 0.5), BURSTY, 2, discipline=order) for order in ("FIFO", "LIFO", "SIRO")),
        *(
            Queue(Exponential(1), stats.lognorm(0.8, scale=0.4), discipline=order)
            for order in ("FIFO", "PS", "LIFO-PR")
        ),
        Queue(Exponential(3), BURSTY, 2, 6, discipline="PS"),
        Queue(Exponential(4), Erlang(3, 1), 3, 7, patience=Exponential(0.7)),
        Queue(Erlang(2, 3), BURSTY, 2, 4, 9, Exponential(1)),
        Queue(Exponential(2), Erlang(2, 1), 2, balking=lambda n: n / (n + 4), service_factor=lambda n: 1 + n / 10),
        Queue(Erlang(2, 0.3), Exponential(1), arrival_factor=lambda n: 1 / (1 + n)),
        Queue(Exponential(1), Exponential(1), population=4, arrival_factor=lambda n: 1 / (1 + n)),
        Queue(Exponential(1), BURSTY, discipline="PS", service_factor=lambda _: 2, balking=lambda n: n / 5),
        Queue(Exponential(0.3), Exponential(1), arrival_factor=lambda n: 5 - n),
        Queue(stats.uniform(0, 1), Exponential(1), 3, 5),
        Queue(Exponential(1.6), Deterministic(1), 2),
        Queue(Exponential(5), stats.weibull_min(0.8), inf),
    ],
    ids=lambda queue: queue.notation,
)
def test_the_simulator_checks_the_exact_answer_of_a_queue(queue):
    assert_covers(replicate(queue, **RUNS), queue.steady_state())


FEEDBACK = {"a": {"b": 0.6, "a": 0.1}, "b": {"a": 0.3}}
LOOP = {"a": {"b": 0.5, "c": 0.5}, "b": {"c": 1}, "c": {"a": 1}}


@pytest.mark.parametrize(
    "network",
    [
        OpenNetwork({"a": Station(3), "b": Station(1, 2)}, FEEDBACK, {"a": 1, "b": 0.2}),
        OpenNetwork({"a": Station(service=BURSTY, capacity=4), "b": Station(1, capacity=2)}, FEEDBACK, {"a": 1}),
        OpenNetwork(
            {"a": Station(1, 2, capacity=4), "b": Station(1, capacity=1, when_full="block")},
            {"a": {"b": 0.8}},
            {"a": 1.5},
        ),
        ClosedNetwork({"a": Station(2, capacity=2), "b": Station(1, capacity=1), "c": Station(1)}, LOOP, population=4),
        ClosedNetwork({"a": Station(2), "b": Station(1, 2)}, visits={"a": 0.3, "b": 0.4}, population=7, think_time=2),
        MixedNetwork(
            {"a": Station({"x": 3, "y": 1}, discipline="PS"), "b": Station(2, 2)},
            FEEDBACK,
            arrivals={"x": {"a": 0.7}},
            population={"y": 2},
            think_time=1,
        ),
    ],
)
def test_the_simulator_checks_the_exact_answer_of_a_network(network):
    found, exact = replicate(network, **RUNS), network.steady_state()
    assert_covers(found, exact)
    for name, part in {**exact, **exact.by_class}.items():
        assert_covers(found[name], part)


def test_priorities_follow_cobhams_formulas():
    classes, service = {"urgent": 0.3, "routine": 0.7}, {"urgent": Deterministic(1), "routine": Exponential(2)}
    residual, loads = (0.3 * 1 + 0.7 * 0.5) / 2, (0.3, 0.65)
    waiting = replicate(Queue(Exponential(1), service, discipline="PRIORITY", classes=classes), **RUNS)
    assert residual / (1 - loads[0]) in waiting["urgent"].mean_waiting_time
    assert residual / (1 - loads[0]) / (1 - loads[1]) in waiting["routine"].mean_waiting_time
    preempting = replicate(Queue(Exponential(1), service, discipline="preemptive", classes=classes), **RUNS)
    assert 1 + 0.15 / (1 - loads[0]) in preempting["urgent"].mean_response_time
    assert (0.5 + residual / (1 - loads[1])) / (1 - loads[0]) in preempting["routine"].mean_response_time


def test_shortest_first_follows_phipps():
    exact = quad(lambda x: 0.7 * (1 / 3) * 2 / (1 - 0.7 * x**2 / 4) ** 2 / 2, 0, 2)[0]
    assert exact in replicate(Queue(Exponential(0.7), stats.uniform(0, 2), discipline="SJF"), **RUNS).mean_waiting_time


def test_the_order_of_service_changes_the_spread_of_waits_but_not_their_mean():
    queues = [kendall(f"M/M/1/{order}", arrival_rate=0.7, service_rate=1) for order in ("FIFO", "SIRO", "LIFO")]
    waits = [queue.simulate(1_000_000, rng=3).waiting_time for queue in queues]
    exact = queues[0].steady_state().waiting_time
    assert waits[0].ppf([0.5, 0.9]) == pytest.approx(exact.ppf([0.5, 0.9]), rel=0.03)
    second_moments = exact.moment(2) / np.array([1, 1 - 0.7 / 2, 1 - 0.7])
    assert [np.mean(wait.values**2) for wait in waits] == pytest.approx(second_moments, rel=0.08)


def test_the_car_wash():
    records = replay([6, 11, 12, 17, 19], [Deterministic(8), Deterministic(10)]).records
    assert records.start.tolist() == [6, 11, 14, 21, 22]
    assert records.departure.tolist()[:2] == [14, 21]
    assert records.server.tolist() == [0, 1, 0, 1, 0]


def test_a_trace_follows_lindleys_recursion():
    rng = np.random.default_rng(0)
    arrivals, work, waits = np.cumsum(rng.exponential(1, 40_000)), rng.exponential(0.95, 40_000), [0.0]
    for gap, time in zip(np.diff(arrivals), work, strict=False):
        waits.append(max(0, waits[-1] + time - gap))
    run = replay(arrivals, work)
    assert np.allclose(run.records.waiting_time, waits, atol=1e-7)
    assert run.utilization == pytest.approx(work.sum() / run.duration)
    assert run.mean_in_system == pytest.approx(run.throughput * run.mean_response_time)
    assert run.in_system.mean() == pytest.approx(run.mean_in_system)


def test_sharing_ties_and_bad_traces():
    assert replay([0, 1], [2, 2], discipline="PS").records.departure.tolist() == [3, 4]
    assert replay([0, 1, 1], [1, 1, 1], capacity=1).records.outcome.tolist() == ["served", "served", "lost"]
    for trace, words in (
        (([2, 1], [1, 1]), "Sort"),
        (([1, 2], [1]), "2 arrivals but 1"),
        (([1], [-1]), r"service_times\[0\]"),
    ):
        with pytest.raises(markov.InvalidArgumentError, match=words):
            replay(*trace)


@pytest.mark.parametrize(
    "length", [{"customers": 700, "warmup": 50}, {"horizon": 300}, {"horizon": 300, "drain": True}]
)
def test_a_run_accounts_for_everyone(length):
    run = Queue(Exponential(9), BURSTY, 2, 8, patience=stats.uniform(0, 2)).simulate(**length, rng=1)
    counts = [run.served, run.lost, run.abandoned, run.inside]
    assert run.arrived == sum(counts) == len(run.records)
    assert counts == [np.sum(run.records.outcome == outcome) for outcome in ("served", "lost", "abandoned", "inside")]
    assert run.mean_waiting_time == pytest.approx(run.waiting_time.mean())
    assert run.served == 750 or "horizon" in length
    assert (run.inside == 0) == (run.overtime > 0) == ("drain" in length)
    if "drain" in length:
        assert run.records.arrival.max() <= 300 < np.nanmax(run.records.departure) == pytest.approx(300 + run.overtime)


def test_a_changing_arrival_rate():
    for rate in (lambda t: 10 + 5 * sin(t)), Schedule([0, 2, 5], [3, 20, 1]):
        queue = kendall("M/M/8", arrival_rate=rate, service_rate=1)
        found = replicate(
            lambda rng, queue=queue: queue.simulate(horizon=6, rng=rng).inside, 120, rng=1, confidence=0.999
        )
        assert queue.transient(6).mean() in found.value


def test_a_seed_gives_one_run_compiled_or_not_and_touches_no_global_state(monkeypatch):
    queue, before = (
        Queue(stats.uniform(0, 1), BURSTY, 2, patience=Exponential(1)),
        repr(np.random.get_bit_generator().state),
    )
    plain = queue.simulate(1000, rng=5)
    monkeypatch.setattr(runs, "_CUSTOMERS_WORTH_COMPILING", 0)
    monkeypatch.setattr(engine, "_PLAIN_EVENTS", 0)
    assert queue.simulate(1000, rng=5).to_dict() == plain.to_dict() != queue.simulate(1000, rng=6).to_dict()
    assert repr(np.random.get_bit_generator().state) == before


def test_without_records_memory_does_not_grow():
    queue = kendall("M/M/3", arrival_rate=2, service_rate=1)
    queue.simulate(10_000, records=False)
    tracemalloc.start()
    run = queue.simulate(2_000_000, rng=1, records=False)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 4e6
    with pytest.raises(markov.InvalidArgumentError, match="records=True"):
        _ = run.waiting_time


def test_an_overloaded_queue_grows_and_an_empty_one_says_so():
    assert kendall("M/M/1", arrival_rate=3, service_rate=1).simulate(horizon=20_000, rng=1).inside == pytest.approx(
        40_000, rel=0.03
    )
    with pytest.raises(markov.UnstableError, match="no one arrives"):
        kendall("M/M/1", arrival_rate=0, service_rate=1).simulate(10)


def test_a_run_whose_departures_stop_does_not_go_on_for_ever():
    with pytest.raises(markov.UnstableError, match="no service can end"):
        Queue(Exponential(1), Exponential(2), capacity=3, service_factor=lambda _: 0).simulate(10, records=False)
