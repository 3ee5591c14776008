import numpy as np
import pandas as pd
import pytest
import scipy.stats as stats

import markov
from markov import CTMC, DTMC, fit_ctmc, fit_dtmc, homogeneity_test, markov_property_test

P = np.array([[0.7, 0.2, 0.1], [0.3, 0.4, 0.3], [0.25, 0.25, 0.5]])
Q = np.array([[-3, 2, 1], [1, -1.5, 0.5], [4, 1, -5]])


def close_to(expected):
    return pytest.approx(expected, rel=1e-12, abs=0)


def matrix(fit):
    return fit.chain.transition_matrix.toarray()


@pytest.mark.parametrize(
    "data",
    [
        [1, 1, 2, None, 2, 1],
        np.array([1, 1, 2, np.nan, 2, 1]),
        pd.Series([1, 1, 2, pd.NA, 2, 1], dtype="Int64", index=range(9, 3, -1)),
        pd.Series([1, 1, 2, pd.NA, 2, 1], dtype=object),
        np.ma.masked_equal([1, 1, 2, 0, 2, 1], 0),
        [[1, 1, 2], [], [2, 1], [2]],
        [np.array([1, 1, 2], np.uint8), [2, 1]],
        iter([1, 1, 2, float("nan"), 2, 1]),
    ],
)
def test_missing_values_and_ends_break_a_sequence(data):
    fit = fit_dtmc(data)
    assert fit.chain.states == [1, 2]
    assert np.asarray(fit.counts).tolist() == [[1, 1], [1, 0]]
    assert fit.log_likelihood == close_to(2 * np.log(0.5))


def test_a_state_seen_only_last_follows_a_stated_policy():
    data, states = [["x", "y", "end"], ["x", "x", "end"]], ["x", "y", "end"]
    with pytest.raises(markov.InvalidChainError, match=r"{'end'}.*unseen='absorbing'"):
        fit_dtmc(data)
    assert matrix(fit_dtmc(data, states, "absorbing")) == close_to(np.array([[1 / 3] * 3, [0, 0, 1], [0, 0, 1]]))
    assert matrix(fit_dtmc(data, states, "uniform"))[2] == close_to([1 / 3] * 3)
    assert fit_dtmc(data, states, "uniform").interval("end", "x") == (0, 1)
    with pytest.raises(markov.UnknownStateError, match="'end' is observed"):
        fit_dtmc(data, "xy")
    with pytest.raises(markov.InvalidChainError, match="A tuple is one label"):
        fit_dtmc([tuple(sequence) for sequence in data])


def test_intervals_are_wilsons_or_the_posteriors():
    data = "aabababbbabaaab"
    counts = np.asarray(fit_dtmc(data).counts)
    assert counts.tolist() == [[3, 5], [4, 2]]
    assert fit_dtmc(data).interval("a", "b") == close_to(
        stats.binomtest(counts[0, 1], counts[0].sum()).proportion_ci(method="wilson")
    )
    posterior, fit = stats.beta(counts[0, 1] + 2, counts[0, 0] + 2), fit_dtmc(data, prior=2)
    assert matrix(fit)[0, 1] == close_to(posterior.mean())
    assert [table["a", "b"] for table in fit.intervals(0.9)] == close_to(posterior.interval(0.9))
    assert matrix(fit_dtmc(data, prior={"a": {"a": 2, "b": 2}}))[0] == close_to(matrix(fit)[0])


def test_the_interval_of_a_rate_inverts_the_poisson_tails():
    fit = fit_ctmc((list("abababa"), [0, 1, 2, 4, 5, 9, 10], 13))
    assert (fit.counts["a", "b"], fit.exposure["a"]) == (3, 10)
    low, high = fit.interval("a", "b", 0.9)
    assert [stats.poisson.sf(2, 10 * low), stats.poisson.cdf(3, 10 * high)] == close_to([0.05, 0.05])
    assert fit.interval("a", "a") == (0, 0)


def test_information_criteria():
    fit = fit_dtmc("aabababbbabaaab")
    log_likelihood = np.log((3 / 8) ** 3 * (5 / 8) ** 5 * (4 / 6) ** 4 * (2 / 6) ** 2)
    assert (fit.observations, fit.parameters) == (14, 2)
    assert [fit.aic, fit.bic] == close_to([4 - 2 * log_likelihood, 2 * np.log(14) - 2 * log_likelihood])


def test_intervals_cover_the_truth_as_often_as_they_should():
    covered = [
        (np.asarray(low) <= P) & (np.asarray(high) >= P)
        for path in DTMC(P).simulate(0, 400, rng=1, paths=150)
        for low, high in [fit_dtmc(path).intervals()]
    ]
    assert np.mean(covered) == pytest.approx(0.95, abs=0.015)
    covered = [
        ((np.asarray(low) <= Q) & (np.asarray(high) >= Q))[Q > 0]
        for path in CTMC(Q).simulate(0, 200, rng=1, paths=150)
        for low, high in [fit_ctmc(path).intervals()]
    ]
    assert np.mean(covered) == pytest.approx(0.955, abs=0.02)


def second_order_data(length):
    rng, data = np.random.default_rng(0), [0, 1]
    for flip in rng.random(length) < 0.2:
        data.append((data[-1] + data[-2] + flip) % 2)
    return data


def test_higher_orders():
    data = second_order_data(20_000)
    first, second = fit_dtmc(data), fit_dtmc(data, order=2)
    assert second.chain.states == [(0, 0), (0, 1), (1, 0), (1, 1)]
    assert second.chain.transient((0, 1), 1)[1, 1] == pytest.approx(0.8, abs=0.02)
    assert second.bic < min(first.bic, fit_dtmc(data, order=3).bic)
    assert fit_dtmc("abcabcabc", order=2).chain.n_states == 3
    assert fit_dtmc("abcabcabc", order=2, prior=1).chain.n_states == 9


def test_censored_sojourns_add_time_but_no_transition():
    lives = [(["up", "down"], [0, 4]), (["up"], [0], 6), (["up", None, "up", "up"], [0, 1, 50, 51], 59)]
    with pytest.raises(markov.InvalidChainError, match="'down'"):
        fit_ctmc(lives)
    fit = fit_ctmc(lives, ["up", "down"], unseen="absorbing")
    assert fit.chain.generator.toarray().tolist() == [[-0.05, 0.05], [0, 0]]
    assert fit.log_likelihood == close_to(np.log(0.05) - 1)
    with pytest.raises(markov.InvalidArgumentError, match="time 5 is followed by 2"):
        fit_ctmc((["a", "b"], [5, 2]))


def test_the_tests_have_their_size_and_some_power():
    paths = DTMC(P).simulate(0, 1500, rng=2, paths=150)
    for test in markov_property_test, homogeneity_test:
        assert stats.kstest([test(path).pvalue for path in paths], "uniform").pvalue > 0.01
    assert markov_property_test(second_order_data(500)).pvalue < 1e-9
    assert markov_property_test(second_order_data(5000), 2).pvalue > 0.01
    assert markov_property_test(paths[0], order=0).pvalue < 1e-9
    other = DTMC(P[::-1]).simulate(0, 1500, rng=3)
    assert homogeneity_test([paths[0], other]).pvalue < 1e-9
    assert homogeneity_test(paths[:5], periods=3).pvalue > 0.01


def test_the_statistic_is_the_sum_of_scipys_over_the_tables():
    data = DTMC(P).simulate(0, 900, rng=5).states
    tables = np.zeros((3, 3, 3))
    np.add.at(tables, (data[1:-1], data[:-2], data[2:]), 1)
    verdict = markov_property_test(data)
    assert verdict.statistic == close_to(sum(stats.chi2_contingency(table).statistic for table in tables))
    assert verdict.degrees_of_freedom == 12
    assert verdict.pvalue == close_to(stats.chi2.sf(verdict.statistic, 12))


def test_periods_are_counted_from_the_start_of_each_sequence():
    sequences = [path.states for path in DTMC(P).simulate(0, 900, rng=6, paths=2)]
    tables = np.zeros((3, 3, 3))
    for states in sequences:
        np.add.at(tables, (states[:-1], np.arange(900) // 300, states[1:]), 1)
    expected = sum(stats.chi2_contingency(table).statistic for table in tables)
    assert homogeneity_test(sequences, periods=3).statistic == pytest.approx(expected, rel=1e-10, abs=0)
