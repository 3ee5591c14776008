import numpy as np
import pytest
import scipy.stats as stats

from queues import Deterministic, Erlang, Exponential, NoExactAnswerError, formulas, kendall

TIMES = np.array([0, 0.1, 1, 5])


def test_mmc_waits_are_exponential_when_there_are_any():
    waiting = kendall("M/M/3", arrival_rate=5, service_rate=2).steady_state().waiting_time
    delay = formulas.erlang_c(3, 2.5)
    assert waiting.sf(TIMES) == pytest.approx(delay * np.exp(-TIMES), abs=1e-11)
    assert waiting.ppf([0.1, 0.99]) == pytest.approx([0, np.log(delay / 0.01)], rel=1e-9, abs=0)


def test_mm1_response_is_exponential():
    response = kendall("M/M/1", arrival_rate=2, service_rate=3).steady_state().response_time
    assert response.cdf(TIMES) == pytest.approx(stats.expon.cdf(TIMES), abs=1e-11)


def test_arrivals_that_are_not_poisson_do_not_see_time_averages():
    root = (3 - np.sqrt(5)) / 2
    waiting = kendall("E2/M/1", arrival_rate=1, service_rate=2).steady_state().waiting_time
    assert waiting.sf(TIMES) == pytest.approx(root * np.exp(-2 * (1 - root) * TIMES), abs=1e-11)


def test_the_second_moment_of_takacs():
    service, rate = Erlang(3, 0.8), 1.0
    mean = formulas.pollaczek_khinchine(rate, 0.8, service.var())
    second = 2 * mean**2 + rate * stats.gamma(3, scale=0.8 / 3).moment(3) / (3 * 0.2)
    waiting = kendall("M/E3/1", arrival_rate=rate, service=service).steady_state().waiting_time
    assert waiting.moment(2) == pytest.approx(second, rel=1e-10, abs=0)


def test_three_constructions_of_the_tagged_chain_agree():
    rates = {"arrival_rate": 1.2, "service_rate": 1}
    geometric = kendall("E2/E2/2", **rates).steady_state()
    listed = kendall("E2/E2/2/60", **rates).steady_state()
    with_later_arrivals = kendall("E2/E2/2/40", **rates, service_factor=lambda _: 1).steady_state()
    assert geometric.report.method == "matrix-geometric" != listed.report.method
    for other in listed, with_later_arrivals:
        assert other.response_time.cdf(TIMES) == pytest.approx(geometric.response_time.cdf(TIMES), abs=1e-10)


def test_many_phases_and_few_levels_are_listed_instead():
    rates = {"arrival_rate": 0.3, "service_rate": 1}
    repeating, finite = (kendall(notation, **rates).steady_state() for notation in ("E3/E3/2", "E3/E3/2/12"))
    assert repeating.report.level < 12  # Against 18 phases.
    assert repeating.waiting_time.sf(TIMES) == pytest.approx(finite.waiting_time.sf(TIMES), abs=1e-12)


def test_the_arrival_theorem():
    # A broken machine finds the others as they would be without it, and waits for that many repairs.
    others = kendall("M/M/1//4", arrival_rate=0.3, service_rate=2).steady_state().in_system
    expected = sum(others[n] * stats.gamma(n + 1, scale=0.5).cdf(TIMES) for n in range(5))
    response = kendall("M/M/1//5", arrival_rate=0.3, service_rate=2).steady_state().response_time
    assert response.cdf(TIMES) == pytest.approx(expected, abs=1e-12)


def test_those_who_abandon_do_so_at_their_rate_while_they_wait():
    answer = kendall("M/M/100", arrival_rate=100, service_rate=1, patience=Exponential(0.5)).steady_state()
    assert 0.5 * answer.waiting_time.mean() == pytest.approx(0.03303015252829, rel=1e-10, abs=0)


def test_with_no_waiting_room_the_sojourn_is_the_service():
    answer = kendall("M/D/2/2", arrival_rate=1, service=Deterministic(3)).steady_state()
    assert (answer.waiting_time.cdf(0), answer.response_time.ppf(0.5)) == (1, 3)


@pytest.mark.parametrize(
    ("notation", "mean", "words"),
    [("M/M/1/LIFO", 0.5, "under LIFO"), ("M/M/1/PS", 0.5, "under PS"), ("M/D/1/SIRO", 0.25, "under SIRO")],
)
def test_other_models_give_means_and_say_why_no_more(notation, mean, words):
    answer = kendall(notation, arrival_rate=1, service_rate=2).steady_state()
    assert answer.mean_waiting_time == pytest.approx(mean, rel=1e-10, abs=0)
    with pytest.raises(NoExactAnswerError, match=f"{words}.*only the means"):
        _ = answer.waiting_time


def test_a_sojourn_that_depends_on_the_number_present_keeps_its_phases():
    answer = kendall("M/E2/2/2", arrival_rate=1, service_rate=1, service_factor=lambda _: 2).steady_state()
    assert answer.response_time.cdf(TIMES) == pytest.approx(Erlang(2, 0.5).cdf(TIMES), abs=1e-11)
