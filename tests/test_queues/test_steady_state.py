import pickle
from math import comb, exp, inf, sqrt

import mpmath
import numpy as np
import pytest
import scipy.stats as stats
from hypothesis import given
from hypothesis import strategies as st
from scipy.optimize import brentq

import markov
from oracles import distance
from queues import Deterministic, Erlang, Exponential, HyperExponential, NoExactAnswerError, Queue, formulas, kendall

BURSTY = HyperExponential([0.9, 0.1], [4.5, 1 / 3])


def solved(notation, arrival_rate, service_rate=None, **options):
    return kendall(notation, arrival_rate=arrival_rate, service_rate=service_rate, **options).steady_state()


def exactly(value):
    return pytest.approx(value, rel=1e-11, abs=0)


def test_mm1():
    answer, rho = solved("M/M/1", 3, 4), 0.75
    assert list(answer.in_system)[:50] == exactly((1 - rho) * rho ** np.arange(50))
    assert (answer.mean_in_system, answer.mean_response_time) == exactly((3, 1))
    assert answer.in_system.var() == pytest.approx(rho / (1 - rho) ** 2, rel=1e-10, abs=0)
    assert answer.report.mass_beyond == pytest.approx(rho ** (answer.report.level + 1), rel=1e-9, abs=0)


def test_the_worked_examples_of_mm1():
    shop, runway, web = solved("M/M/1", 20, 30), solved("M/M/1", 1 / 4, 1 / 3), solved("M/M/1", 1000, 10_000)
    assert (shop.mean_in_system, shop.utilization, 60 * shop.mean_waiting_time) == exactly((2, 2 / 3, 4))
    assert (runway.mean_in_queue, runway.mean_waiting_time) == exactly((2.25, 9))
    assert (1000 * web.mean_response_time, web.in_system.probability([2, 3, 4])) == exactly((1 / 9, 0.00999))
    barber, exam = solved("M/M/1", 5, 6), solved("M/M/1", 2, 3)
    assert (barber.mean_in_system, barber.mean_in_queue, barber.in_system[0]) == exactly((5, 25 / 6, 1 / 6))
    assert barber.in_system.probability(lambda n: n >= 5) == exactly((5 / 6) ** 5)
    assert (exam.mean_response_time, exam.in_system[0], exam.throughput) == exactly((1, 1 / 3, 2))


@pytest.mark.parametrize("scale", [1e-9, 7, 1e9])
def test_scaling_both_rates_changes_only_the_times(scale):
    plain, scaled = solved("M/E2/3", 2, 1), solved("M/E2/3", 2 * scale, scale)
    assert scaled.mean_in_system == exactly(plain.mean_in_system)
    assert scale * scaled.mean_response_time == exactly(plain.mean_response_time)
    assert scale * scaled.response_time.ppf(0.9) == pytest.approx(plain.response_time.ppf(0.9), rel=1e-8, abs=0)


def test_mmc_and_its_finite_and_infinite_kin():
    answer, delay = solved("M/M/5", 8, 2), formulas.erlang_c(5, 4)
    assert (answer.waiting_probability, answer.mean_in_queue) == exactly((delay, 4 * delay))
    assert solved("M/M/1/3", 1, 2).mean_in_system == exactly(11 / 15)
    assert solved("M/M/4/6", 50, 10).blocking_probability == pytest.approx(0.293543, abs=5e-7)
    assert solved("M/M/5/5", 8, 2).blocking_probability == exactly(formulas.erlang_b(5, 4))
    infinite = solved("M/M/inf", 300, 2).in_system
    assert distance(infinite, stats.poisson.pmf(np.arange(len(infinite)), 150)) < 1e-11


def test_finite_populations():
    repair = solved("M/M/1//6", 0.05, 0.5)
    assert (repair.in_system[0], repair.mean_in_system) == pytest.approx((0.4845, 0.8451), abs=5e-5)
    assert repair.mean_waiting_time == pytest.approx(1.279, abs=5e-4)
    assert solved("M/M/1/6/6", 0.05, 0.5).to_dict() == exactly(repair.to_dict())
    assert solved("M/M/3/3/10", 0.2, 1).blocking_probability == exactly(formulas.engset(3, 10, 0.2))
    weights = np.cumprod([1, *((9 - k) * 0.3 / min(k + 1, 2) for k in range(5))])
    assert list(solved("M/M/2/5/9", 0.3, 1).in_system) == exactly(weights / weights.sum())


def test_think_times_matter_only_through_their_mean():
    assert solved("E3/M/2//7", 0.4, 1).to_dict() == exactly(solved("M/M/2//7", 0.4, 1).to_dict())


def test_the_stage_chain_of_me21():
    queue = kendall("M/E2/1", arrival_rate=1, service_rate=2)
    chain = queue.chain()
    assert chain.states[:4] == [0, 1, 2, 3]
    assert dict(chain.to_networkx()[3]) == {5: {"weight": 1}, 2: {"weight": 4}}
    stages = chain.stationary()
    assert list(stages)[:4] == exactly([1 / 2, 1 / 8, 5 / 32, 9 / 128])
    assert (stages.expect(lambda left: -(-left // 2)), queue.steady_state().mean_in_system) == exactly((0.875, 0.875))


def test_erlang_and_fixed_arrivals():
    assert solved("E2/M/1", 1, 2).mean_in_system == exactly(0.80901699437495)
    assert solved("D/M/1", 1, 2).mean_in_system == exactly(0.62750048745799)
    assert Erlang(9, 2).std() / Erlang(9, 2).mean() == exactly(1 / sqrt(9))
    assert (BURSTY.mean(), BURSTY.moment(2)) == exactly((0.5, 2 * (0.9 / 4.5**2 + 0.1 * 3**2)))


@pytest.mark.parametrize(
    "service",
    [
        Erlang(5, 0.5),
        BURSTY,
        markov.PhaseType([0.3, 0.7], [[-3, 1], [2, -5]]),
        Deterministic(0.8),
        stats.lognorm(0.5, scale=0.4),
        stats.uniform(0.2, 0.9),
        stats.weibull_min(0.7, scale=0.4),
        stats.triang(0.3, scale=1.2),
        stats.bernoulli(0.6),
        stats.poisson(0.5),
        stats.rv_discrete(values=([0.1, 1.7], [0.7, 0.3])).freeze(),
    ],
)
def test_mg1_from_its_chain_agrees_with_pollaczek_khinchine(service):
    answer = solved("M/G/1", 1, service=service)
    assert answer.report.method != "pollaczek-khinchine"
    waiting = formulas.pollaczek_khinchine(1, service.mean(), service.var())
    assert answer.mean_in_queue == pytest.approx(waiting, rel=1e-10, abs=0)
    assert answer.in_system[0] == exactly(1 - service.mean())


def test_fixed_service():
    assert solved("M/D/1", 0.8, 1).mean_in_queue == exactly(1.6)
    assert solved("M/D/1", 0.8, 1).in_system[1] == exactly(0.2 * (exp(0.8) - 1))
    assert solved("M/D/2", 1.6, 1).mean_in_queue == exactly(1.44525420706668)
    assert isinstance(kendall("M/D/2", arrival_rate=1.6, service_rate=1).chain(), markov.DTMC)


def test_a_heavy_tail_gives_true_means_and_no_false_distribution():
    answer = solved("M/G/1", 0.1, service=stats.pareto(1.5))
    assert (answer.mean_in_queue, answer.mean_response_time, answer.utilization) == (inf, inf, exactly(0.3))
    with pytest.raises(markov.ConvergenceError, match="tail"):
        _ = answer.in_system


@pytest.mark.parametrize("shape", ["G/M/1", "G/M/4", "G/M/3/7", "G/M/2/2", "G/M/inf", "M/G/1/2", "M/G/1/6"])
def test_embedded_chains_give_the_time_averages_that_phases_give(shape):
    as_erlang, disguised = Erlang(2, 0.7), stats.chi2(4, scale=0.7 / 4)
    general = "arrivals" if shape[0] == "G" else "service"
    other = {"service_rate": 1.6} if shape[0] == "G" else {"arrival_rate": 1.9}
    phased, embedded = (kendall(shape, **{general: time}, **other).steady_state() for time in (as_erlang, disguised))
    assert "the chain just" in embedded.report.reason
    assert embedded.to_dict() == pytest.approx(phased.to_dict(), rel=1e-10, abs=1e-10)
    assert list(embedded.in_system)[:2] == exactly(list(phased.in_system)[:2])


def test_gm1_with_heavy_tailed_interarrival_times():
    times = stats.lomax(1.5, scale=0.5)
    root = brentq(lambda s: times.expect(lambda t: exp(-3 * t * (1 - s)), epsabs=1e-13) - s, 0.01, 0.99, xtol=1e-14)
    answer = kendall("G/M/1", arrivals=times, service_rate=3).steady_state()
    assert answer.waiting_probability == pytest.approx(root, abs=1e-9)


@pytest.mark.parametrize("shape", ["inf", "3/3", "1/PS", "2/9/PS", "1/LIFO-PR", "2/2/5"])
def test_insensitivity(shape):
    service = stats.lognorm(1, scale=0.3)
    answer = solved(f"M/G/{shape}", 1.5, service=service)
    assert answer.to_dict() == exactly(solved(f"M/M/{shape}", 1.5, 1 / service.mean()).to_dict())
    assert "only the mean" in answer.report.reason


@pytest.mark.parametrize("shape", ["3/3", "2/2/5"])
def test_insensitivity_holds_in_the_chain_that_keeps_the_phases(shape):
    queue = kendall(f"M/E3/{shape}", arrival_rate=0.5, service_rate=1)
    steady, late = queue.steady_state().in_system, queue.transient(30)
    assert [steady[n] for n in range(4)] == pytest.approx([late[n] for n in range(4)], abs=1e-10)


def test_loads_near_and_above_one():
    assert solved("M/M/1/9", 1, 1).mean_in_system == exactly(4.5)
    assert solved("M/M/1/9", 1 + 1e-9, 1).mean_in_system == pytest.approx(4.50000000825, abs=1e-14)
    full = solved("M/M/1/2000", 2, 1)
    assert (full.blocking_probability, full.mean_in_system) == exactly((0.5, 1999))
    with pytest.raises(markov.UnstableError, match=r"load is 3\.5 erlangs on 3 servers.*at least 4 servers"):
        solved("M/M/3", 7, 2)
    with pytest.raises(markov.UnstableError, match="at least 2 servers"):
        solved("M/D/1", 0.3, 0.3)


@pytest.mark.parametrize(("notation", "variance"), [("M/M/1", 1), ("M/E2/1", 0.5)])
def test_heavy_traffic(notation, variance):
    answer, waiting = solved(notation, 0.9999, 1), formulas.pollaczek_khinchine(0.9999, 1, variance)
    assert answer.mean_waiting_time == pytest.approx(waiting, rel=answer.report.error, abs=0)
    assert answer.waiting_time.mean() == pytest.approx(waiting, rel=1e-8)
    assert answer.in_system.mean() == pytest.approx(answer.mean_in_system, rel=1e-8)
    assert answer.waiting_time.ppf(0.5) == pytest.approx(waiting * np.log(2), rel=1e-3)


def test_abandonment():
    answer = solved("M/M/100", 100, 1, patience=Exponential(rate=0.5))
    assert (answer.waiting_probability, answer.abandonment_probability) == exactly((0.59670313801957, 0.03303015252829))


def test_state_dependent_rates_and_balking():
    discouraged = solved("M/M/1", 3, 1, balking=lambda n: n / (n + 1))
    assert (discouraged.mean_in_system, discouraged.throughput) == exactly((3, 1 - exp(-3)))
    assert discouraged.blocking_probability == exactly(1 - (1 - exp(-3)) / 3)
    assert solved("M/M/1", 3, 1, service_factor=lambda n: n).mean_in_system == exactly(3)
    assert solved("M/M/1", 0.3, 1, arrival_factor=lambda n: max(0, 5 - n)).to_dict() == exactly(
        solved("M/M/1//5", 0.3, 1).to_dict()
    )


def test_no_arrivals():
    idle = solved("M/M/2", 0, 4)
    assert (idle.mean_in_system, idle.mean_response_time, idle.waiting_time.cdf(0)) == (0, 0.25, 1)


def test_the_slotted_queue():
    queue = kendall("M/M/1", arrival_rate=2, service_rate=3, slot=0.1)
    assert queue.chain().transition_matrix.toarray()[1, :3] == exactly([0.3, 0.5, 0.2])
    assert list(queue.chain().stationary())[:9] == exactly((2 / 3) ** np.arange(9) / 3)
    assert queue.steady_state().response_time.sf(0.3) == exactly(0.9**3)
    assert list(queue.transient(0.2))[:3] == exactly([0.7, 0.26, 0.04])


def test_counting_servers_per_phase_keeps_the_chain_small():
    assert kendall("M/E2/20/30", arrival_rate=19, service_rate=1).chain().n_states == comb(22, 2) + 10 * 21


@pytest.mark.parametrize(
    ("queue", "words"),
    [
        (Queue(stats.uniform(0, 2), stats.uniform(0, 1), 2), r"G/G/2 exactly.*PhaseType\.fit.*simulate"),
        (Queue(Exponential(1), stats.uniform(0, 1), 2), "M/G/2"),
        (Queue(Exponential(1), Deterministic(1), 2, 5), "M/D/2/5"),
        (Queue(Erlang(2, 1), Erlang(2, 0.5), discipline="PS"), "simulate"),
        (Queue(Exponential(1), Exponential(2), discipline="SJF"), "simulate"),
        (Queue(Exponential(1), Erlang(2, 0.5), patience=Deterministic(1)), "exponential patience"),
        (Queue(lambda t: 1 + t, Exponential(2)), "transient"),
    ],
)
def test_an_approximation_is_never_passed_off(queue, words):
    with pytest.raises(NoExactAnswerError, match=words):
        queue.steady_state()


def test_measures_can_be_pickled():
    for notation in "M/E2/2", "M/M/1/5", "M/D/1":
        answer = solved(notation, 1, 2)
        loaded = pickle.loads(pickle.dumps(answer))
        assert (loaded.to_dict(), list(loaded.in_system)) == (answer.to_dict(), list(answer.in_system))
    assert pickle.loads(pickle.dumps(solved("M/M/1", 1, 2))).waiting_time.mean() == exactly(0.5)


@st.composite
def models(draw):
    rng = np.random.default_rng(draw(st.integers(0, 2**32)))

    def time(mean):
        return markov.PhaseType.fit(mean, mean**2 * rng.choice([1, 1, 0.5, 0.7, 3]))

    servers = int(rng.integers(1, 4))
    extras = {
        "capacity": servers + int(rng.integers(5)),
        "population": int(rng.integers(1, 6)),
        "patience": Exponential(rng.uniform(0.2, 2)),
        "balking": lambda n: 1 - 0.8**n,
        "service_factor": lambda n: 1 + 0.3 * n,
    }
    chosen = {name: value for name, value in extras.items() if rng.random() < 0.25}
    return Queue(time(1 / (servers * rng.uniform(0.2, 0.85))), time(1.0), servers, **chosen)


@given(models())
def test_little_and_flow_balance(queue):
    answer = queue.steady_state()
    admitted = answer.throughput + (answer.mean_in_queue / queue.patience.mean() if queue.patience else 0)
    # The times come from the tagged customer's chain, and the numbers from the queue's.
    assert admitted * answer.waiting_time.mean() == pytest.approx(answer.mean_in_queue, rel=1e-9, abs=1e-10)
    assert admitted * answer.response_time.mean() == pytest.approx(answer.mean_in_system, rel=1e-9)
    if queue.service_factor is None:
        assert answer.throughput * queue.service.mean() == pytest.approx(answer.utilization * queue.servers, rel=1e-9)
    idle = 1 if queue.population == inf else queue.population - answer.mean_in_system
    assert admitted == pytest.approx((1 - answer.blocking_probability) * idle / queue.arrivals.mean(), rel=1e-9)
    waits = answer.waiting_probability / (1 - answer.blocking_probability)
    assert answer.waiting_time.sf(0) == pytest.approx(waits, abs=1e-10)


@given(models(), st.sampled_from([1e-3, 1e-6, 1e-10]))
def test_the_true_truncation_error_is_within_the_report(queue, tol):
    answer = queue.steady_state(tol)
    # The tail falls at least geometrically, so twice as deep leaves out about the square of the mass.
    deep = queue.chain(level=2 * answer.report.level + 20).stationary()
    stages = len(queue.service.initial) if isinstance(queue.service, Erlang) else 1
    truth = np.asarray(deep.marginal(lambda s: s[0] if isinstance(s, tuple) else -(-s // stages)))
    listed, slack = len(answer.in_system), answer.report.error + deep.report.error
    assert answer.report.error <= tol
    assert distance(answer.in_system, truth[:listed]) + truth[listed:].sum() <= slack
    mean = truth @ np.arange(len(truth))
    assert abs(answer.mean_in_system - mean) <= slack * max(1, mean)


@given(st.floats(0.05, 0.97), st.sampled_from([1e-3, 1e-6, 1e-10]))
def test_the_same_for_an_embedded_chain(load, tol):
    # Not M/G/1, whose reported error is taken from the very formula that would be the oracle.
    answer = kendall("D/M/1", arrival_rate=load, service_rate=1).steady_state(tol)
    with mpmath.workdps(30):
        root = -load * mpmath.lambertw(-mpmath.exp(-1 / mpmath.mpf(load)) / load)
        mean = float(load / (1 - root))
    assert abs(answer.mean_in_system - mean) <= answer.report.error * max(1, mean) <= tol * max(1, mean)


@pytest.mark.parametrize(("shape", "load", "tol"), [(2.2, 0.1, 1e-3), (2.05, 1e-5, 1e-10), (1.9, 0.01, 1e-4)])
def test_a_tail_with_little_mass_still_counts_in_the_mean(shape, load, tol):
    service = stats.pareto(shape)
    answer = Queue(Exponential(load / service.mean()), service).steady_state(tol)
    second_moment = shape / (shape - 2) if shape > 2 else inf
    assert answer.mean_waiting_time == exactly(load / service.mean() * second_moment / (2 * (1 - load)))


def test_awkward_distributions():
    service = stats.truncnorm(-2, 2, 2, 1)
    waiting = formulas.pollaczek_khinchine(0.25, 2, service.var())
    assert solved("M/G/1", 0.25, service=service).mean_waiting_time == pytest.approx(waiting, rel=1e-9)
    assert Queue(stats.lognorm(1), Exponential(0.02), 40).steady_state().utilization == exactly(exp(-0.5) / 0.8)


def test_rates_that_change_far_out_are_seen():
    def slump(n):
        return 0.25 if 100 <= n <= 400 else 1

    infinite, finite = (solved(f"M/M/1/{capacity}", 1, 2, service_factor=slump) for capacity in ("inf", 1000))
    assert infinite.to_dict() == pytest.approx(finite.to_dict(), rel=1e-11, abs=1e-180)  # What the capacity blocks.
    for options in (
        {"service_factor": lambda n: 1 if n < 40 else 0.05},
        {"balking": lambda _: 0.1, "arrival_factor": lambda _: 20},
    ):
        with pytest.raises(markov.UnstableError):
            solved("M/M/1", 1, 10, **options)
    weights = [2 ** (-n * (n + 1) / 2) for n in range(20)]
    assert solved("M/M/1", 1, 1, service_factor=lambda n: 2.0**n).in_system[0] == exactly(1 / sum(weights))


def test_the_look_ahead_counts_levels_and_not_states():
    def slump(n):
        return 0.1 if 60 <= n <= 160 else 4

    answer, finite = (solved(f"E2/E2/1/{capacity}", 1, 1, service_factor=slump) for capacity in ("inf", 250))
    assert answer.mean_in_system > 150
    assert answer.mean_in_system == exactly(finite.mean_in_system)


def test_degenerate_queues():
    assert solved("M/M/1/3", 1, 2, service_factor=lambda _: 0).mean_response_time == inf
    assert solved("M/M/1", 1, 2, balking=lambda n: n >= 3).mean_in_system == exactly(11 / 15)
    assert solved("M/M/3/3", 1, 2, slot=0.1).response_time.cdf([0.05, 0.1]) == exactly([0, 0.2])
    listed = solved("M/M/1", 1, 100).in_system
    assert (listed[500], listed.probability(range(1, 500))) == exactly((0, 0.01))
    with pytest.raises(NoExactAnswerError, match="interrupted"):
        solved("M/M/1/LIFO-PR", 1, 2, patience=Exponential(1))
