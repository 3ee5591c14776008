"""The finite chain of a model whose weights do not change with time."""

from dataclasses import dataclass

import numpy as np
from scipy.sparse import csr_array

from markov.chains.finite import CTMC, DTMC
from markov.core.chain_data import ChainData
from markov.inputs.convert import read_transitions
from markov.inputs.raw_matrix import RawMatrix
from markov.model.assembly import Weights, assemble, assemble_compactly
from markov.model.dynamics import Dynamics
from markov.model.search import reachable
from markov.model.states import ModelStates
from markov.solvers.common.m_matrix import MMatrix
from markov.states import RangeStates
from markov.typing import Array


@dataclass(frozen=True)
class StateSpace:
    """What one set of parameter values leaves for the next: the states, and which transitions there were."""

    bounds: list[tuple[int | None, int | None]]
    initial: Array
    keys: Array
    indptr: Array
    indices: Array

    def weights_for(self, dynamics: Dynamics) -> Weights | None:
        """None unless the model reaches just these states, as it must if it has the same transitions."""
        if self.bounds != dynamics.bounds or not np.array_equal(self.initial, dynamics.initial):
            return None
        weights = assemble(dynamics, self.keys)
        if weights is None or not np.array_equal(weights.matrix.indptr, self.indptr):
            return None
        return weights if np.array_equal(weights.matrix.indices, self.indices) else None


def _chain(states: ModelStates, weights: csr_array | MMatrix, loops: Array) -> CTMC | DTMC:
    if states.dynamics.definition.discrete:
        return DTMC._of(ChainData(states, weights, loops))
    return CTMC._of(ChainData(states, weights, None, None, loops if loops.any() else None))


def chain_of(states: ModelStates, weights: Weights) -> CTMC | DTMC:
    return _chain(states, weights.matrix, weights.loops)


def finite_chain(
    dynamics: Dynamics, most: int, earlier: StateSpace | None = None
) -> tuple[CTMC | DTMC, StateSpace | None]:
    if dynamics.exact:
        return _exact_chain(ModelStates(dynamics, reachable(dynamics, most))), earlier
    if earlier is not None and len(earlier.keys) <= most:
        try:
            if (weights := earlier.weights_for(dynamics)) is not None:
                return chain_of(ModelStates(dynamics, earlier.keys), weights), earlier
        except ValueError:
            pass  # The fault may lie in a state that these values do not reach. If they do, the search will meet it.
    keys = reachable(dynamics, most)
    if (compact := assemble_compactly(dynamics, keys)) is not None:
        return _chain(ModelStates(dynamics, keys), *compact), None
    weights = assemble(dynamics, keys)
    assert weights is not None
    space = StateSpace(dynamics.bounds, dynamics.initial, keys, weights.matrix.indptr, weights.matrix.indices)
    return chain_of(ModelStates(dynamics, keys), weights), space


def _exact_chain(states: ModelStates) -> CTMC | DTMC:
    dynamics = states.dynamics
    rows = list(zip(*(states.column(variable).tolist() for variable in range(len(dynamics.bounds))), strict=True))
    positions = {codes: position for position, codes in enumerate(rows)}
    triples = ((positions[codes], positions[target], w) for codes in rows for target, w in dynamics.transitions(codes))
    entries = read_transitions(triples, RangeStates(len(rows)))
    kind = DTMC if dynamics.definition.discrete else CTMC
    return kind._of_transitions(RawMatrix(states, entries.matrix, entries.exact), normalize=False)
