"""SuperLU's answers are within their proved error in every entry, or they are not given."""

import numpy as np
import pytest
import scipy.sparse as sp
from hypothesis import given

import oracles
import strategies
from markov import CTMC, birth_death
from markov.solvers.common.m_matrix import MMatrix
from markov.solvers.direct.checked_lu import CheckedLU, checked_stationary


@given(strategies.weights(irreducible=True, decades=24))
def test_stationary_distributions(weights):
    found = checked_stationary(MMatrix(sp.csr_array(weights)))
    assert found is not None or weights.max() > 1000 * weights[weights > 0].min()
    if found is not None:
        assert abs(found.answer / oracles.stationary(weights) - 1).max() <= found.report.error


@given(strategies.weights(irreducible=True, decades=24))
def test_both_solves(weights):
    inside = [[-value for value in row[1:]] for row in oracles.generator(weights)[1:]]
    factors, rhs = CheckedLU(MMatrix(sp.csr_array(weights[1:, 1:]), weights[1:, 0])), np.cos(np.arange(len(inside)))
    for left, matrix in (False, inside), (True, list(zip(*inside, strict=True))):
        for given_rhs in rhs, rhs.clip(0):
            answer = np.array(oracles.solve(matrix, given_rhs), float)
            if (found := factors.solve(given_rhs, left)) is not None:
                scale = answer if found.entrywise else abs(answer).max()
                assert (abs(found.answer - answer) <= found.report.error * scale).all()
            assert found is not None or weights.max() > 1000 * weights[weights > 0].min()


@pytest.mark.parametrize(("coupling", "method"), [(1, "direct"), (1e-20, "gth")])
def test_auto_takes_it_unless_parts_are_weakly_coupled(coupling, method):
    pi = birth_death(2, 1, capacity=599).alongside(CTMC([[0, coupling], [3 * coupling, 0]])).stationary()
    assert pi.report.method == method
    assert np.asarray(pi) == pytest.approx(np.kron(0.5 ** np.arange(600, 0, -1), [0.75, 0.25]), rel=1e-12, abs=0)
