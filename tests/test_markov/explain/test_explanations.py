import re
from fractions import Fraction
from itertools import pairwise
from math import gcd

import numpy as np
import pytest
import sympy
from hypothesis import example, given

import queues
import strategies
from markov import CTMC, DTMC, gallery


def words(chain):
    return " ".join(chain.explain().split())


@given(strategies.weights(irreducible=True))
@example(np.array([[0, 1, 0], [1, 0, 1], [1, 0, 0]]))  # Cycles of 2 and 3 steps, and no self-loop.
@example(np.array([[0, 1, 0], [0, 0, 1], [1, 0, 0]]))
def test_the_cycles_given_are_real_and_give_the_period(weights):
    chain, _ = strategies.discrete(weights)
    cycles = [list(map(int, cycle.split(" -> "))) for cycle in re.findall(r"(\d(?: -> \d)+) takes", words(chain))]
    assert all(cycle[0] == cycle[-1] and all(weights[step] for step in pairwise(cycle)) for cycle in cycles)
    assert gcd(*(len(cycle) - 1 for cycle in cycles)) == chain.period
    assert ("is ergodic" in words(chain)) == chain.is_ergodic


def test_a_reducible_chain():
    text = words(DTMC({"s": {"s": 0.5, "a": 0.25, "z": 0.25}, "a": {"b": 1}, "b": {"a": 1}, "z": {"z": 1}}))
    for claim in (
        "{s} is not closed: the transition s -> a leaves it",
        "{z} is closed: no transition leaves it, so it is absorbing",
        "The period is 2",
        "not ergodic, because it is reducible",
        "depends on the start",
        "pi[a] = 0.25 pi[s] + pi[b]",
        "0 outside {a, b} has pi[a] = 0.5",
    ):
        assert claim in text


def test_a_ctmc_has_forward_equations_in_text_and_in_latex():
    explanation = CTMC([[0, 1e-7], [2, 0]], ["up", "down"]).explain()
    assert "dp[up]/dt = 2 p[down] - 1e-07 p[up]" in explanation
    assert r"1 \times 10^{-7}\,\pi_{\text{up}} &= 2\,\pi_{\text{down}}" in explanation._repr_markdown_()


def test_forward_equations_leave_out_a_flow_that_is_absent():
    text = words(CTMC([[0, 2, 0], [0, 0, 0], [0, 0, 0]]))
    assert "dp[0]/dt = -2 p[0] dp[1]/dt = 2 p[0] dp[2]/dt = 0 From" in text


@pytest.mark.parametrize(
    ("p", "plain", "latex"),
    [
        (Fraction(1, 3), "pi[0] = 2/3 pi[2]", r"\frac{2}{3}\,\pi_"),
        (sympy.Symbol("p"), "pi[0] = (1 - p) pi[2]", r"\left(1 - p\right)\,\pi_"),
    ],
)
def test_an_exact_chain_has_exact_equations(p, plain, latex):
    explanation = gallery.umbrella(p).explain()
    assert plain in explanation
    assert latex in explanation._repr_markdown_()


def test_labels_stay_text_in_a_notebook():
    markdown = DTMC([[0, 1], [1, 0]], ["<b>$x$", r"\frac{_*"]).explain()._repr_markdown_()
    assert not any(raw in markdown for raw in ("<b>", "$x$", r"\frac", "_*"))
    assert "&lt;b&gt;" in markdown


def test_a_large_chain_gets_a_summary():
    assert "largest stationary probabilities are (20, 1, 0)" in words(gallery.tandem(20))
    assert len(gallery.gamblers_ruin(5000, 1).explain()) < 2500


def test_a_queue_explains_its_states_stability_and_truncation():
    def explained(notation, arrival_rate=1, **options):
        return words(queues.kendall(notation, arrival_rate=arrival_rate, service_rate=2, **options))

    assert all(claim in explained("M/E2/1") for claim in ("stages of work left", "is 0.5, less than", "geometric"))
    assert "just after each departure" in explained("M/D/1")
    assert "no steady state" in explained("M/M/2", 5)
    assert "nothing is cut off" in explained("M/M/2/4", 5)
    assert "abandon" in explained("M/M/1", 5, patience=queues.Exponential(1))
    assert "No Markov chain gives D/D/2 exactly" in explained("D/D/2")
