from fractions import Fraction
from math import comb

import numpy as np
import pytest

import known_chains
import markov
from markov import gallery
from oracles import distance


@pytest.mark.parametrize("p", [0.1, 0.5, 0.9])
def test_umbrella(p):
    assert list(gallery.umbrella(p).stationary()) == pytest.approx(np.array([1 - p, 1, 1]) / (3 - p), abs=1e-15)


def test_gamblers_ruin_has_its_closed_form():
    p = Fraction(2, 5)
    ratio = (1 - p) / p
    assert list(gallery.gamblers_ruin(6, p).hitting_probability(6)) == [
        (1 - ratio**k) / (1 - ratio**6) for k in range(7)
    ]


def test_the_umbrella_is_reducible_if_it_never_or_always_rains():
    assert gallery.umbrella(0).recurrent_classes == [[0, 2], [1]]
    assert gallery.umbrella(1).recurrent_classes == [[1, 2]]
    assert gallery.umbrella(1).transient_states == [0]


@pytest.mark.parametrize(("capacity", "states", "mean"), [(5, 66, 5.679249959967679), (31, 2016, 31.81500388515128)])
def test_tandem_has_the_figures_of_the_quantitative_verification_benchmark_set(capacity, states, mean):
    chain = gallery.tandem(capacity)
    assert chain.n_states == states
    assert chain.stationary().expect(lambda s: s[0] + s[2]) == pytest.approx(mean, rel=1e-13, abs=0)


def test_kanban_has_the_figures_of_the_quantitative_verification_benchmark_set():
    chain = gallery.kanban(1)
    assert (chain.n_states, chain.n_transitions) == (160, 616)
    assert chain.stationary().probability(lambda s: sum(s[:3]) < 1) == pytest.approx(
        0.0925846346333826, rel=1e-13, abs=0
    )


@pytest.mark.parametrize(("rates", "jobs"), [((1, 2), 5), ((1, 1.5, 3), 9), ((3, 1, 2, 5, 4), 4), ((1, 2), 0)])
def test_ring_has_its_product_form(rates, jobs):
    chain = gallery.ring(rates, jobs)
    assert chain.n_states == comb(jobs + len(rates) - 1, jobs)
    assert chain.states[0] == (jobs,) + (0,) * (len(rates) - 1)
    assert distance(chain.stationary(), known_chains.ring(rates, jobs)[1]) < 1e-14


def test_ehrenfest_is_binomial_and_periodic():
    urns = gallery.ehrenfest(10)
    assert list(urns.stationary()) == pytest.approx([comb(10, k) / 1024 for k in range(11)], rel=1e-14, abs=0)
    assert urns.period == 2
    assert urns.return_time(0) == pytest.approx(1024, rel=1e-14, abs=0)


def test_enrolment():
    assert markov.birth_death(2, 1.9, capacity=150).stationary().mean() == pytest.approx(131.06537765505, abs=1e-10)


@pytest.mark.parametrize(
    "given",
    [([3, 3], [1, 2]), ([3, 3, 0], [0, 1, 2]), ([3, 3], [0, 1, 2]), (3, [1, 2]), (3, lambda n: n, 2)],
)
def test_birth_death_takes_numbers_sequences_and_functions(given):
    assert markov.birth_death(*given).generator.toarray().tolist() == [[-3, 3, 0], [1, -4, 3], [0, 2, -2]]


def test_birth_death_refuses_a_rate_that_it_would_have_to_ignore():
    with pytest.raises(markov.InvalidChainError, match="0 for state 2"):
        markov.birth_death([3, 3, 3], [1, 2], capacity=2)


@pytest.mark.parametrize("umbrellas", [1, 2, 5])
def test_any_number_of_umbrellas(umbrellas):
    p = Fraction(2, 7)
    pi = gallery.umbrella(p, umbrellas).stationary()
    assert list(pi) == [weight / (umbrellas + 1 - p) for weight in [1 - p] + [1] * umbrellas]
