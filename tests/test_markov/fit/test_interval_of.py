import numpy as np
import pytest
from scipy import stats

import markov
from markov import fit_ctmc, fit_dtmc

P = np.array([[0.8, 0.15, 0.05], [0.3, 0.6, 0.1], [0, 0, 1]])


def life(chain):
    matrix = (
        chain.generator.toarray() if isinstance(chain, markov.CTMC) else chain.transition_matrix.toarray() - np.eye(3)
    )
    return np.linalg.solve(-matrix[:2, :2], np.ones(2))[0]


@pytest.mark.parametrize("discrete", [True, False])
def test_coverage(discrete):
    rng, covered = np.random.default_rng(0), []
    for _ in range(150):
        if discrete:
            fit = fit_dtmc(counts=rng.multinomial([120, 70, 0], P), unseen="absorbing")
        else:
            fit = fit_ctmc(counts=rng.poisson(P * [[120], [70], [0]]), exposure=[120, 70, 0], unseen="absorbing")
        low, high = fit.interval_of(life, 0.8, draws=29, rng=rng)
        covered.append(low < life(markov.DTMC(P)) < high)
    assert np.mean(covered) == pytest.approx(0.8, abs=0.065)  # Two standard errors.


def test_one_parameter_has_the_interval_of_jeffreys():
    fit = fit_dtmc(counts={("a", "a"): 17, ("a", "b"): 3}, unseen="absorbing")
    found = fit.interval_of(lambda chain: chain.transition_matrix[0, 1], 0.5, draws=600, rng=1)
    assert found == pytest.approx(stats.beta(3.5, 17.5).interval(0.5), rel=0.07)
    fit = fit_ctmc(counts={("a", "b"): 3}, exposure={"a": 10}, unseen="absorbing")
    found = fit.interval_of(lambda chain: chain.generator[0, 1], 0.5, draws=600, rng=1)
    assert found == pytest.approx(stats.gamma(3.5, scale=0.1).interval(0.5), rel=0.07)


def test_an_answer_keeps_its_form():
    fit = fit_dtmc("aabcabbcaacb", prior=1e-3)
    low, high = fit.interval_of(lambda c: {"pi": c.stationary(), "n": [c.n_states, np.inf]}, draws=80, rng=1)
    assert low["pi"]["a"] < fit.chain.stationary()["a"] < high["pi"]["a"]
    assert low["n"].tolist() == high["n"].tolist() == [3, np.inf]
    with pytest.raises(markov.InvalidArgumentError, match="returned a PhaseType"):
        fit.interval_of(lambda chain: chain.passage_time("a", "c"))
    with pytest.raises(markov.InvalidArgumentError, match="at least 80"):
        fit.interval_of(len, draws=10)


def test_certainty_that_comes_from_an_unseen_transition_warns():
    with pytest.warns(UserWarning, match="0 in every draw.*prior"):
        fit_dtmc("aabcabbcaabc").interval_of(lambda chain: chain.transient("a", 1)["c"], draws=80, rng=1)
