import numpy as np
import pytest
from hypothesis import given

import oracles
import strategies
from markov import CTMC, DTMC, NotUniqueError, birth_death, gallery

OZ = DTMC([[0.5, 0.25, 0.25], [0.5, 0, 0.5], [0.25, 0.25, 0.5]], ["rain", "nice", "snow"])


def test_mean_first_passage_times_in_the_land_of_oz():
    # Grinstead and Snell, Introduction to Probability, chapter 11.
    expected = np.array([[0, 4, 10 / 3], [8 / 3, 0, 8 / 3], [10 / 3, 4, 0]])
    assert np.asarray(OZ.mean_first_passage_times()) == pytest.approx(expected)
    assert OZ.mean_first_passage_times()["nice", "snow"] == pytest.approx(8 / 3)


def test_all_pairs_agree_with_single_columns_on_a_larger_chain():
    chain = gallery.tandem(10)
    times = np.asarray(chain.mean_first_passage_times())
    for column in 0, 100, chain.n_states - 1:
        assert times[:, column] == pytest.approx(np.asarray(chain.hitting_time(chain.states[column])), rel=1e-12)


def test_expected_visits():
    assert list(gallery.gamblers_ruin(5).expected_visits(1)) == pytest.approx([np.inf, 1.6, 1.2, 0.8, 0.4, np.inf])
    assert list(CTMC([[-5, 2, 3], [0, 0, 0], [1, 0, -1]]).expected_visits(0)) == pytest.approx([2.5, 1, 1.5])
    assert OZ.expected_visits("rain", until="nice").to_dict() == pytest.approx(
        {"rain": 8 / 3, "nice": 0, "snow": 4 / 3}
    )


@given(strategies.weights(irreducible=True, decades=4))
def test_committors_carry_one_flow_out_of_the_source_and_into_the_target(weights):
    chain, shares = CTMC(weights), oracles.stationary(weights)
    forward, backward = np.asarray(chain.committor(0, 1)), np.asarray(chain.committor(0, 1, backward=True))
    assert shares[0] * weights[0] @ forward == pytest.approx((shares * backward) @ weights[:, 1])


@given(strategies.weights(irreducible=True, decades=3))
def test_the_quasi_stationary_law_is_the_leading_eigenvector(weights):
    size = len(weights)
    rates = np.zeros((size + 1, size + 1))
    rates[:size, :size], rates[0, size] = weights, 0.7
    chain = CTMC(rates)
    values, vectors = np.linalg.eig(chain.generator.toarray()[:size, :size].T)
    leading = vectors[:, np.argmax(values.real)].real
    law = chain.quasi_stationary()
    assert oracles.distance(list(law)[:size], leading / leading.sum()) < 1e-9
    assert law.decay_rate == pytest.approx(-values.real.max())


def test_the_quasi_stationary_law_against_a_strong_drift():
    size, inner = 900, np.arange(1, 901)
    law = birth_death(1, 9, capacity=size + 1).quasi_stationary(inner)
    expected = (1 / 3) ** inner * np.sin(np.pi * inner / (size + 1))
    assert oracles.distance(list(law)[1:-1], expected / expected.sum()) <= law.report.error + 1e-15
    assert law.decay_rate == pytest.approx(10 - 6 * np.cos(np.pi / (size + 1)), rel=1e-12)


def test_a_rare_exit_keeps_its_relative_accuracy():
    chain = birth_death(1, 10, capacity=60)
    rate = chain.quasi_stationary(range(60)).decay_rate
    assert rate == pytest.approx(1 / chain.hitting_time(60)[0], rel=1e-12, abs=0)


def test_states_that_do_not_communicate_have_no_one_quasi_stationary_law():
    with pytest.raises(NotUniqueError, match="where="):
        birth_death(0, 1, capacity=3).quasi_stationary()


def test_an_epidemic_that_all_but_never_dies_out():
    law = birth_death(lambda n: 4 * n * (1000 - n) / 1000, lambda n: n, capacity=1000).quasi_stationary()
    assert (law.mean(), law.decay_rate) == (pytest.approx(750 - 1 / 3, abs=0.01), pytest.approx(0, abs=1e-250))
