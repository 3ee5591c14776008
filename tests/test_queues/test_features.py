"""Queues with features, against closed forms, chains written by hand, and the simulator."""

import json
import pickle
from math import inf

import mpmath
import numpy as np
import pytest
import scipy.stats
from click.testing import CliRunner
from hypothesis import assume, given, settings
from hypothesis import strategies as st
from pytest import approx
from scipy.linalg import expm

import markov
import queues
from markov.adapter import without_looking_ahead
from queues import (
    Deterministic,
    Empirical,
    Erlang,
    HyperExponential,
    MarkovArrivals,
    NoExactAnswerError,
    Queue,
    Schedule,
)
from queues import Exponential as M
from queues.cli import main

BURSTS = MarkovArrivals.modulated([[-0.1, 0.1], [0.3, -0.3]], [0.2, 1.5])
TRIAGE = {"classes": {"urgent": 0.25, "routine": 0.75}}


@pytest.mark.parametrize(
    ("queue", "measure", "value"),
    [
        (Queue(M(4), M(20), batch={1: 0.25, 2: 0.5, 3: 0.25}), "mean_in_system", 13 / 12),
        (Queue(M(0.5), M(1), 1, 1, retrial=M(2)), "mean_in_orbit", 0.75),
        (Queue(M(0.5), M(1), setup=M(0.25)), "mean_in_system", 3),
        (Queue(M(0.5), M(1), vacation=M(0.25)), "mean_in_system", 3),
        (Queue(M(0.5), M(1), breakdown=(M(0.1), M(0.5))), "mean_in_system", 23 / 12),
        (Queue(BURSTS, M(1)), "mean_in_system", approx(2.2786826346, abs=1e-10)),
        (Queue(M(9), {"a": Deterministic(1 / 12), "b": M(6)}, classes={"a": 0.8, "b": 0.2}), "mean_waiting_time", 0.75),
        (Queue(M(73), [M(rate) for rate in (10, 15, 20, 20, 25)]), "mean_in_system", approx(6.748365, abs=1e-6)),
        # Hossfeld's, with ten waiting places.
        (Queue(M(7.2), Deterministic(1), 1, 18, bulk=(3, 8)), "mean_waiting_time", approx(0.6151, abs=5e-5)),
        (Queue(M(7.2), Deterministic(1), 1, 18, bulk=(3, 8)), "blocking_probability", approx(0.0541, abs=5e-5)),
        # A vacation adds its mean residual time to the wait.
        (
            Queue(M(0.5), Erlang(3, 1), vacation=HyperExponential([0.5, 0.5], [1, 0.5])),
            "mean_waiting_time",
            2 / 3 + 5 / 3,
        ),
        (Queue(M(80), M(1), 100, breakdown=(M(0.01), M(0.1))), "utilization", 0.8),
        (Queue(M(2), M(1), inf, batch=3), "mean_in_system", 6),
    ],
)
def test_known_values(queue, measure, value):
    found = getattr(queue.steady_state(), measure)
    assert found == (approx(value, rel=1e-10) if isinstance(value, int | float) else value)
    assert getattr(pickle.loads(pickle.dumps(queue)).steady_state(), measure) == found


@pytest.mark.parametrize(("discipline", "responses"), [("PRIORITY", (2, 6)), ("PRIORITY-PR", (1.25, 6.25))])
def test_each_priority_class_has_cobhams_mean_and_a_distribution(discipline, responses):
    steady = pickle.loads(pickle.dumps(Queue(M(0.8), M(1), discipline=discipline, **TRIAGE).steady_state()))
    for part, response in zip(steady.by_class.values(), responses, strict=True):
        assert [part.mean_response_time, part.response_time.mean()] == approx([response] * 2, rel=1e-9)
        assert part.waiting_time.mean() == approx(response - 1, rel=1e-9)
    if discipline == "PRIORITY":  # An urgent customer who must wait does so as in M/M/1 with only the urgent.
        assert steady.by_class["urgent"].waiting_time.sf(2) == approx(0.8 * np.exp(-1.6), abs=1e-9)


def test_percentiles_with_a_general_time():
    assert Queue(M(10), Deterministic(1 / 30)).steady_state().waiting_time.cdf(1 / 60) == approx(
        0.7875736086, abs=1e-10
    )
    assert Queue(Deterministic(1), M(2)).steady_state().waiting_time.sf(1) == approx(0.0412853105, abs=1e-10)
    wait = Queue(M(4), Deterministic(1), 5).steady_state().waiting_time
    assert wait.sf(1) / wait.sf(0) == approx(0.1413, abs=5e-5)  # Tijms's.
    assert wait.cdf(wait.ppf([0.1, 0.9])) == approx([wait.cdf(0), 0.9])


@pytest.mark.parametrize("shape", [0.4, 2.5])
def test_the_wait_in_mg1_inverts_its_transform(shape):
    wait = Queue(M(0.9), scipy.stats.gamma(shape, scale=1 / shape)).steady_state().waiting_time

    def transform(s):
        return (1 - 0.1 * s / (s - 0.9 + 0.9 * (1 + s / shape) ** -shape)) / s

    assert wait.sf([0.3, 20]) == approx([float(mpmath.invertlaplace(transform, x)) for x in (0.3, 20)], abs=1e-7)
    third = (shape + 1) * (shape + 2) / shape**2
    assert wait.var() == approx(wait.mean() ** 2 + 3 * third)


def test_observations_serve_as_a_time():
    times = Empirical([2, 3, 8, 5], weights=[1, 2, 1, 0])
    assert (times.mean(), times.var(), times.cdf(3), times.ppf(0.75), times.ppf(0.76)) == (4, 5.5, 0.75, 3, 8)
    assert set(times.rvs(200, 1)) == {2, 3, 8}
    by_erlang = Queue(M(0.2), Deterministic(4)).steady_state().waiting_time
    assert Queue(M(0.2), Empirical([4])).steady_state().waiting_time.sf([1, 9]) == approx(
        by_erlang.sf([1, 9]), abs=1e-7
    )
    with pytest.raises(markov.InvalidArgumentError, match=r"observations\[1\] is nan"):
        Empirical([1, np.nan])


def test_general_patience():
    general, plain = (
        Queue(M(7.2), M(1), 6, patience=time).steady_state() for time in (scipy.stats.weibull_min(1, scale=2), M(0.5))
    )
    assert general.to_dict() == approx(plain.to_dict(), abs=1e-10)
    for ask in (
        lambda steady: steady.service_level(0.3),
        lambda steady: steady.waiting_time.ppf(0.9),
        lambda steady: steady.waiting_time.var(),
        lambda steady: [steady.in_system[n] for n in (2, 6, 11)],
    ):
        assert ask(general) == approx(ask(plain), abs=1e-9)
    # Barrer's formula, for one server and a fixed patience.
    tail = np.exp(-0.2 * 3)
    assert Queue(M(0.8), M(1), patience=Deterministic(3)).steady_state().abandonment_probability == approx(
        0.2 * 0.8 * tail / (1 - 0.64 * tail)
    )


def test_a_transient_with_features_follows_the_chain_written_by_hand():
    def rule(state, rate):
        present, up = state
        yield (min(present + 2, 5), up), rate
        yield (max(present - 1, 0), up), min(present, up)
        yield (present, max(up - 1, 0)), 0.3 * up
        yield (present, min(up + 1, 2)), 2 - up

    states = [(present, up) for present in range(6) for up in range(3)]
    first, second = (
        markov.CTMC.from_transitions(
            [(s, t, w) for s in states for t, w in rule(s, rate) if w and s != t], states
        ).generator.toarray()
        for rate in (1, 3)
    )
    expected = (expm(first) @ expm(0.5 * second))[states.index((3, 2))].reshape(6, 3).sum(axis=1)
    queue = Queue(Schedule([0, 1], [1, 3]), M(1), 2, 5, batch=2, breakdown=(M(0.3), M(1)))
    assert np.asarray(queue.transient(at=1.5, start=3)) == approx(expected, abs=1e-10)


def test_an_orbit_with_hundreds_of_phases_is_not_taken_to_drift_away():
    features = {"breakdown": (M(0.3), Erlang(2, 0.5)), "vacation": HyperExponential([0.3, 0.7], [0.5, 2])}
    queue = Queue(M(0.25), Erlang(2, 1), 2, 4, retrial=M(1), setup=M(2), patience=M(0.5), **features)
    assert queue.to_model().chain().stationary().expect("present") == approx(queue.steady_state().mean_in_system)


@st.composite
def combinations(draw):
    def sometimes(*values):
        return draw(st.sampled_from([None, None, *values]))

    servers, discipline = draw(st.integers(1, 2)), draw(st.sampled_from(["FIFO", "FIFO", "PRIORITY", "PRIORITY-PR"]))
    times = M(1), Erlang(2, 1), HyperExponential([0.3, 0.7], [0.5, 2])
    by_class, by_server = {"urgent": M(2), "routine": times[1]}, [M(1.5), M(0.5)][:servers]
    service, bulk = draw(st.sampled_from([*times, times[0], by_class, by_server])), sometimes(None, (2, 3))
    options = {
        "batch": sometimes({1: 0.5, 3: 0.5}),
        "breakdown": sometimes((M(0.3), Erlang(2, 0.5)), (Erlang(2, 3), M(2))),
        "setup": sometimes(M(2), Erlang(2, 0.5)),
        "vacation": sometimes(times[2]),
        "patience": sometimes(M(0.5)),
        "population": sometimes(None, 5),
        "balking": sometimes(None, lambda present: 0.1 * min(present, 3)),
        "retrial": sometimes(None, M(1)),
    }
    arrivals, capacity = draw(st.sampled_from([M(0.25), Erlang(2, 4), BURSTS])), servers * (3 if bulk else 1) + 2
    assume(not (options["retrial"] and arrivals is BURSTS))
    try:
        queue = Queue(arrivals, service, servers, capacity, discipline=discipline, bulk=bulk, **options, **TRIAGE)
        return queue, queue.steady_state()
    except (markov.InvalidArgumentError, NoExactAnswerError, markov.UnstableError):
        assume(False)


@given(combinations())
@settings(max_examples=settings().max_examples // 2)
def test_any_combination_keeps_littles_law_and_its_flows_and_agrees_with_the_simulator(case):
    queue, steady = case
    model = queue.to_model()
    chain = model.chain()
    pi = (chain if isinstance(chain, markov.CTMC) else without_looking_ahead(chain)).stationary()
    admitted = steady.throughput + (pi.event_rate("abandon") if queue.patience else 0)
    assert steady.mean_in_system == approx(admitted * steady.mean_response_time, rel=1e-8)
    if not queue.bulk:
        assert pi.event_rate("complete") == approx(steady.throughput, rel=1e-8)
    if queue.population == inf:
        offered = (2 if queue.batch else 1) / queue.arrivals.mean()
        assert admitted == approx(offered * (1 - steady.blocking_probability), rel=1e-8)
    has_tagged = not queue.retrial and (queue.batch or queue.setup or queue.vacation or queue.breakdown or queue.bulk)
    if has_tagged:  # The tagged customer's chain is another model, whose means Little's law must give.
        assert steady.waiting_time.mean() == approx(steady.mean_waiting_time, rel=1e-7, abs=1e-9)
        assert steady.response_time.mean() == approx(steady.mean_response_time, rel=1e-7)

    def observed(found):
        numbers = {name: found.to_dict()[name] for name in steady.to_dict()}
        if queue.discipline != "FIFO":
            numbers["urgent"] = found.by_class["urgent"].mean_in_system
        return numbers | ({"in time": found.service_level(0.5)} if has_tagged else {})

    runs = queues.replicate(lambda rng: observed(queue.simulate(500, warmup=50, rng=rng)), 12, rng=1)
    for name, value in observed(steady).items():
        estimate = getattr(runs, name)
        assert abs(estimate.mean - value) <= 3 * estimate.half_width + 2e-3, name


@pytest.mark.parametrize(
    ("queue", "error", "cause"),
    [
        (lambda: Queue(M(1), Deterministic(0.1), setup=M(1)), NoExactAnswerError, "service time has no phases"),
        (lambda: Queue(M(1), Erlang(2, 1), 2, discipline="PRIORITY-PR", **TRIAGE), NoExactAnswerError, "order"),
        (lambda: Queue(M(1), M(2), setup=M(1), balking=lambda n: 0.1), NoExactAnswerError, "needs a capacity"),
        (lambda: Queue(M(1), M(2), retrial=M(1)), markov.InvalidArgumentError, "retrial needs a capacity"),
        (lambda: Queue(M(1), M(2), 1, 8, bulk=(3, 8)), markov.InvalidArgumentError, "able to wait"),
        (lambda: Queue(M(1), M(2), batch={1: 0.5}), markov.InvalidArgumentError, "sum to 0.5"),
        (lambda: Queue(M(1), M(2), batch=2), markov.UnstableError, "at least 2 servers"),
        (lambda: Queue(M(1), M(1.5), breakdown=(M(1), M(1))), markov.UnstableError, "work of 1.33"),
        (lambda: Queue(M(1), M(1), 1, 1, retrial=M(1)), markov.UnstableError, "without limit"),
        (lambda: Queue(M(0.7), M(1), 1, 1, retrial=M(1), setup=M(1)), markov.UnstableError, "clears only 0.5"),
        (lambda: Queue(M(1), Erlang(9, 1), 60, setup=M(1)), markov.TooLargeError, "too large"),
    ],
)
def test_what_has_no_answer_is_refused_with_its_cause(queue, error, cause):
    with pytest.raises(error, match=cause):
        queue().steady_state()


def test_the_approximation_is_named_and_exact_for_mg1():
    queue = Queue(M(0.7), scipy.stats.uniform(0, 2))
    assert queue.approximate().mean_waiting_time == approx(queue.steady_state().mean_waiting_time)
    assert "approximation" in queue.approximate().report.method
    regular = Queue(Erlang(2, 1 / 2.7), Erlang(3, 1), 3)
    assert regular.approximate().mean_waiting_time == approx(regular.steady_state().mean_waiting_time, rel=0.05)


@pytest.mark.parametrize(
    ("flags", "present"),
    [
        ("M/M/1 --arrival-rate 4 --service-rate 20 --batch 1=0.25,2=0.5,3=0.25", 13 / 12),
        ("M/M/1/1 --arrival-rate 0.5 --service-rate 1 --retrial-rate 2", 1.25),
        ("M/M/1 --arrival-rate 0.5 --service-rate 1 --failure-rate 0.1 --repair-rate 0.5", 23 / 12),
        ("M/M/1 --arrival-rate 0.5 --service-rate 1 --vacation-rate 0.25", 3),
        ("MMPP/M/1 --arrival-rate 0.2,1.5 --switching-rates 0.1,0.3 --service-rate 1", 2.2786826),
        ("M/M/5 --arrival-rate 73 --service-rate 10,15,20,20,25", 6.748365),
        ("M/D/1/18 --arrival-rate 7.2 --service-rate 1 --bulk 3,8", 10.99883),
        ("M/M/1/PRIORITY --arrival-rate 0.8 --service-rate 1 --classes a=0.25,b=0.75 --within 1", 4),
    ],
)
def test_the_command_takes_features(flags, present):
    result = CliRunner().invoke(main, ["solve", *flags.split(), "--json"])
    assert json.loads(result.output)["mean_in_system"] == approx(present, rel=1e-5)


@pytest.mark.parametrize("options", [{}, {"setup": M(1)}])
def test_a_simulated_class_has_its_own_times(options):
    run = Queue(M(0.6), M(1), discipline="PRIORITY", **TRIAGE, **options).simulate(500, rng=1)
    urgent = run.by_class["urgent"]
    assert urgent.waiting_time.mean() == approx(urgent.mean_waiting_time)
    assert urgent.service_level(1) > run.service_level(1)


def test_cobhams_formulas_raise_where_rounding_misses_tol():
    queue = Queue(M(1 - 1e-8), {"urgent": M(1), "routine": Erlang(2, 1)}, discipline="PRIORITY", **TRIAGE)
    with pytest.raises(markov.ConvergenceError, match="larger tol"):
        queue.steady_state()
    assert queue.steady_state(tol=1e-5).by_class["urgent"].mean_waiting_time == approx(0.8125 / 0.75)
