import numpy as np
import pytest
import sympy
from scipy.linalg import expm

import markov
from markov import CTMC, InvalidArgumentError, TooLargeError

LAM, MU, T = sympy.symbols("lambda mu t")


@pytest.mark.parametrize(
    "rates",
    [
        [[0, LAM], [MU, 0]],
        [[0, LAM, 0, 0], [0, 0, LAM, 0], [0, 0, 0, LAM], [0, 0, 0, 0]],  # Powers of t.
        [[0, 2 * LAM, 0], [MU, 0, LAM], [0, 0, 0]],  # Roots of a quadratic.
        [[0, 1, 0], [0, 0, 1], [1, 0, 0]],  # An oscillation.
        [[0, 0.1, 1 / 3], [1.9, 0, 0], [0, 2.5, 0]],
        [[0, 3 * LAM, 0, 0], [MU, 0, 2 * LAM, 0], [0, 2 * MU, 0, LAM], [0, 0, 3 * MU, 0]],
        [[0, 0], [0, 0]],
    ],
)
def test_formulas_agree_with_the_matrix_exponential(rates):
    chain, values = CTMC(rates), {LAM: sympy.Rational(7, 10), MU: sympy.Rational(11, 10)}
    generator = np.array(sympy.Matrix(rates).subs(values), float)
    generator -= np.diag(generator.sum(axis=1))
    formulas = sympy.Matrix(chain.transition_probabilities(T))
    assert not formulas.has(sympy.I, sympy.Float)
    assert np.array(formulas.subs(values | {T: 0.8}), float) == pytest.approx(expm(0.8 * generator), abs=1e-13)
    mixed = chain.transient({0: 0.25, 1: 0.75}, T)
    assert float(mixed[0].subs(values | {T: 0.8})) == pytest.approx(expm(0.8 * generator)[:2, 0] @ [0.25, 0.75])


def test_two_states_give_the_textbooks_formula():
    up = CTMC([[0, LAM], [MU, 0]], ["up", "down"]).transient("up", T)
    assert up["up"] == MU / (LAM + MU) + LAM / (LAM + MU) * sympy.exp(-T * (LAM + MU))
    assert r"\frac{\mu}{\lambda + \mu}" in up._repr_html_()


def test_a_formula_that_does_not_exist_is_refused():
    with pytest.raises(InvalidArgumentError, match=r"no closed form.*numeric time"):
        CTMC([[0, 1, 0, 0], [2, 0, 3, 0], [0, 5, 0, 7], [0, 0, 11, 0]]).transient(0, T)
    with pytest.raises(TooLargeError, match="at most 20"):
        markov.birth_death(1, 2, 30).transient(0, T)
    with pytest.raises(InvalidArgumentError, match="only a CTMC"):
        markov.gallery.umbrella(0.5).transient(0, T)
