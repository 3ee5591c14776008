"""Mean value analysis, class switching and the approximations."""

import mpmath
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from pytest import approx

import queues
from queues import ClosedNetwork, Erlang, OpenNetwork, Station


def test_three_classes_of_fifty():
    stations = {i: Station({k: 1 + (i + k) % 3 for k in range(3)}, discipline="PS") for i in range(4)}
    network = ClosedNetwork(stations, visits=dict.fromkeys(stations, 1), population=dict.fromkeys(range(3), 50))
    assert network.steady_state().throughput == approx(1.625222905, abs=1e-9)


@given(
    st.lists(st.tuples(st.integers(1, 4), st.floats(0.2, 5), st.floats(0.2, 5)), min_size=1, max_size=3),
    st.integers(0, 6),
    st.integers(1, 6),
    st.sampled_from([0, 2]),
)
def test_mva_agrees_with_convolution(described, first, second, think_time):
    stations = {i: Station({"a": a, "b": b}, servers, discipline="PS") for i, (servers, a, b) in enumerate(described)}
    visits = {"a": dict.fromkeys(stations, 1), "b": {0: 2}}
    network = ClosedNetwork(stations, visits=visits, population={"a": first, "b": second}, think_time=think_time)
    by_mva, expected = network.steady_state("mva"), network.steady_state("convolution")
    for name in stations:
        assert by_mva[name].to_dict() == approx(expected[name].to_dict(), abs=1e-11)
        assert by_mva.by_class["b"][name].to_dict() == approx(expected.by_class["b"][name].to_dict(), abs=1e-11)


def test_a_hundred_thousand_users_on_many_servers():
    users, think, servers = 100_000, 2500, 40
    network = ClosedNetwork({"cpu": Station(1, servers)}, visits={"cpu": 1}, population=users, think_time=think)
    with mpmath.workdps(30):
        weights = [mpmath.mpf(1)]
        for n in range(1, 6000):
            weights.append(weights[-1] * (users - n + 1) / think / min(n, servers))
        present = float(mpmath.fdot(weights, range(6000)) / mpmath.fsum(weights))
    assert network.steady_state()["cpu"].mean_in_system == approx(present, rel=1e-10)
    assert network.curve().mean_in_system["cpu"][-1] == approx(present, rel=1e-10)


STATIONS = {1: Station({1: 100, 2: 20}, discipline="PS"), 2: Station(1 / 0.07), 3: Station(10)}
SWITCHING = {
    1: {1: {2: 0.7, 3: 0.2, (1, 2): 0.1}, 2: {1: 1}, 3: {1: 1}},
    2: {1: {2: 0.3, 3: 0.5, (1, 1): 0.2}, 2: {1: 1}, 3: {1: 1}},
}


def test_schwetmans_network_with_class_switching():
    steady = ClosedNetwork(STATIONS, SWITCHING, population={1: 3}).steady_state()
    assert [steady.by_class[name][1].throughput for name in (1, 2)] == approx([12.609, 6.304], abs=5e-4)
    assert steady.mean_in_system == approx(3)


@pytest.mark.parametrize(
    "network",
    [
        ClosedNetwork(STATIONS, SWITCHING, population={1: 2, 2: 1}, think_time=0.2),
        OpenNetwork(STATIONS, {1: {1: {2: 0.5, (3, 2): 0.5}}, 2: {3: {1: 0.8}, 1: {(2, 1): 0.3}}}, {1: {1: 8}}),
    ],
)
def test_switching_agrees_with_the_simulator(network):
    steady, runs = network.steady_state(), [network.simulate(4000, warmup=200, rng=seed) for seed in range(10)]
    for ask in (
        lambda m: m.throughput,
        lambda m: m.by_class[2][1].mean_in_system,
        lambda m: m.by_class[1][2].throughput,
    ):
        estimate = queues.statistics.estimate([ask(run) for run in runs])
        assert abs(estimate.mean - ask(steady)) < 2 * estimate.half_width


def test_the_approximations():
    stations = {"cpu": Station(1 / 0.605), "a": Station(1 / 2.1), "b": Station(1 / 1.35)}
    closed = ClosedNetwork(stations, visits=dict.fromkeys(stations, 1), population=3, think_time=15).approximate()
    assert closed.throughput == approx(0.1510, abs=5e-5)  # Lazowska and others.
    assert "Schweitzer's approximation" in str(closed.report) and np.isnan(closed.report.error)
    routing = {"cpu": {"a": 0.3, "b": 0.3}, "a": {"cpu": 1}}
    jackson = OpenNetwork(stations, routing, {"cpu": 0.5})
    assert jackson.approximate().to_dict() == approx(jackson.steady_state().to_dict())
    line = OpenNetwork({0: Station(service=Erlang(2, 0.6)), 1: Station(1.5)}, {0: {1: 1}}, {0: 1})
    assert line.approximate().mean_in_system == approx(line.steady_state().mean_in_system, rel=0.05)
