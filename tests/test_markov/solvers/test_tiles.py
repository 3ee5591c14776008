"""The tile layout, and the steps and sweeps that run on it."""

import numpy as np
import pytest
import scipy.sparse as sp
from hypothesis import given
from hypothesis import strategies as st

from markov import CTMC, birth_death
from markov.solvers.common.tiled_matrix import TileBuilder
from markov.solvers.graph.reachability import reach
from markov.solvers.transient import products
from markov.solvers.transient.problem import TransientProblem
from oracles import distance


def banded(size, rng):
    offsets = sorted({1 - size, -5, -1, 2, size // 2, size - 1} & set(range(1 - size, size)))
    diagonals = [rng.choice([0, 1, 1, 1, rng.random()], size - abs(offset)) for offset in offsets]
    return sp.diags_array(diagonals, offsets=offsets, format="csr")


@given(st.integers(0, 2**32), st.sampled_from([1, 7, 8, 9, 64, 203]), st.sampled_from([0, 0.02, 0.6]))
def test_a_matrix_in_tiles_is_the_same_matrix(seed, size, density):
    rng = np.random.default_rng(seed)
    matrix = sp.csr_array(banded(size, rng) + sp.random_array((size, size), density=density, rng=rng))
    matrix.eliminate_zeros()
    # Each entry is given as two halves, and each row in no order.
    rows = np.repeat(np.arange(size), 2 * np.diff(matrix.indptr))
    order = np.lexsort((rng.random(len(rows)), rows))
    indptr, indices = (2 * matrix.indptr).astype(np.uint32), np.repeat(matrix.indices, 2).astype(np.uint32)
    builder = TileBuilder(size)
    for begin in range(0, size, 24):
        builder.append(indptr[begin : begin + 25], indices[order], np.repeat(matrix.data / 2, 2)[order])
    x, chosen, (sources, barred) = rng.random(size), rng.integers(size, size=5), rng.random((2, size)) < 0.1
    for tiled, same in (builder.finished(), matrix), (builder.finished().transposed(), matrix.T.tocsr()):
        assert tiled.entries == same.nnz
        assert (tiled.to_csr() != same).nnz == (tiled.rows(chosen) != same[chosen]).nnz == 0
        assert tiled.product(x) == pytest.approx(same @ x, rel=1e-14, abs=0)
        assert (tiled.reach(sources, barred) == reach(same, sources, barred)).all()


@pytest.mark.parametrize("size", [9, 4099, 10_000])
@pytest.mark.parametrize("is_banded", [True, False])
def test_steps_are_those_of_scipy(monkeypatch, size, is_banded):
    monkeypatch.setattr(products, "_WORK_PER_THREAD", 1)
    monkeypatch.setattr(products, "_WORK_PER_TASK", 1)
    rng = np.random.default_rng(size)
    weights = banded(size, rng) if is_banded else sp.random_array((size, size), density=3 / size, rng=rng, format="csr")
    chain, gains = CTMC(sp.triu(weights, 1) + sp.tril(weights, -1)), np.array([1, 1.5, 1.1, 1, 1.9, 1.2, 1])
    x, reward = rng.standard_normal((2, size))
    for backward, times, kept in (False, 1, reward), (True, 1, reward), (False, 5, None):
        problem = TransientProblem(chain._data.system, None, x, np.arange(times) + 1, 1e-10, backward, reward=kept)
        assert size < 100 or (problem.system.tiled(backward) is not None) == is_banded
        step, vectors = (chain.generator if backward else chain.generator.T) / problem.rate, [x, x]
        for gain in gains:
            vectors.append(gain * (vectors[-1] + step @ vectors[-1]) - (gain - 1) * vectors[-2])
        shares, sums = rng.random((times, len(gains))), np.zeros((times, size))
        with products.Products(problem, 1000) as steps:
            steps.latest[:] = x
            steps.advance(gains[:2], shares[:, :2], sums)
            tallies = steps.advance(gains[2:], shares[:, 2:], sums, is_rewarded=True)
        assert steps.latest == pytest.approx(vectors[-1], rel=0, abs=1e-13)
        assert sums == pytest.approx(shares @ vectors[2:], rel=0, abs=1e-13)
        assert tallies.norms == pytest.approx(list(map(problem.norm, vectors[4:])), rel=1e-13)
        assert kept is None or tallies.rewards == pytest.approx(vectors[4:] @ reward, rel=0, abs=1e-11)


@pytest.mark.parametrize("method", ["gauss-seidel", "sor", "krylov"])
def test_sweeps_in_tiles_find_a_product_form(method):
    chain, answer = birth_death(1, 3, capacity=2), np.array([9, 3, 1]) / 13
    for rate in np.geomspace(0.3, 3, 9):
        chain, answer = (
            chain.alongside(birth_death(2 * rate, rate, capacity=2)),
            np.kron(answer, np.array([1, 2, 4]) / 7),
        )
    pi = chain.stationary(method)
    assert chain._data.system.tiled(False) is not None
    assert distance(pi, answer) <= pi.report.error <= 1e-10
