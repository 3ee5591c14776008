from math import gcd

import numpy as np
import pytest
import scipy.sparse as sp
from hypothesis import given

import oracles
import strategies
from markov import CTMC, DTMC, InvalidArgumentError, NotUniqueError, gallery


@given(strategies.weights())
def test_classes_and_periods_follow_their_definitions(weights):
    chain, _ = strategies.discrete(weights)
    closure, size = oracles.reachable(weights), len(weights)
    classes = sorted({tuple(np.flatnonzero(closure[i] & closure[:, i])) for i in range(size)})
    assert chain.communicating_classes == list(map(list, classes))
    assert chain.recurrent_classes == [list(c) for c in classes if closure[c[0]].sum() == len(c)]
    assert chain.transient_states == [i for i in range(size) if not closure[closure[i], i].all()]
    assert chain.absorbing_states == [i for i in range(size) if not weights[i].any()]
    steps = chain.transition_matrix.toarray() > 0
    for state in range(size):
        assert chain.reachable_from(state) == np.flatnonzero(closure[state]).tolist()
        period = gcd(*(n for n in range(1, 3 * size) if np.linalg.matrix_power(steps, n)[state, state]))
        if period:
            assert chain.period_of(state) == period
        else:
            with pytest.raises(InvalidArgumentError, match="never return"):
                chain.period_of(state)


def test_a_periodic_chain():
    chain = DTMC([[0, 1, 0], [0.25, 0, 0.75], [0, 1, 0]])
    assert (chain.period, chain.is_irreducible, chain.is_ergodic) == (2, True, False)
    assert chain.cyclic_classes == [[0, 2], [1]]
    assert CTMC([[0, 1], [1, 0]]).is_ergodic


def test_questions_without_one_answer():
    with pytest.raises(NotUniqueError, match="period_of"):
        _ = gallery.gamblers_ruin(4).period
    with pytest.raises(NotUniqueError, match="irreducible"):
        _ = gallery.gamblers_ruin(4).cyclic_classes


def test_long_paths_need_no_recursion():
    size = 300_000
    following = np.arange(1, size + 1)
    cycle = DTMC(sp.csr_array((np.ones(size), (np.arange(size), following % size))))
    line = DTMC(sp.csr_array((np.ones(size), (np.arange(size), np.minimum(following, size - 1)))))
    assert cycle.period == size
    assert len(line.transient_states) == size - 1
    assert line.hitting_time(size - 1)[0] == pytest.approx(size - 1, rel=1e-12)


@pytest.mark.parametrize("chain", [DTMC([[1]]), CTMC([[0]])])
def test_one_state(chain):
    assert chain.is_ergodic
    assert chain.absorbing_states == [0]
    for answer in (
        chain.stationary(),
        chain.long_run(0),
        chain.transient(0, 10**12),
        chain.hitting_probability(0, within=3),
        chain.transition_probabilities(7)[0],
        chain.occupancy(0, 1),
        chain.jump_chain().stationary(),
        chain.reversed().censor(0).lump(str).stationary(),
    ):
        assert list(answer) == pytest.approx([1], abs=1e-15)
    assert chain.hitting_time(0)[0] == chain.kemeny_constant() == chain.mixing_time() == chain.entropy_rate() == 0
    assert chain.passage_time(0, 0).mean() == chain.sensitivity([1])[0, 0] == 0
    assert chain.return_time(0) == (1 if isinstance(chain, DTMC) else np.inf)
    assert len(chain.absorption().times) == np.asarray(chain.absorption().visits).size == 0
    assert len(chain.eigenvalues()) == 1
    assert set(chain.simulate(0, 5).states) == {0}
