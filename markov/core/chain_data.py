"""What a chain is made of, as the analyses see it.

A *weight* w_ij is the probability (DTMC) or the rate (CTMC) of the transition from state i to another state j, and
the *exit rate* of i is the sum of its weights. The weights, less the exit rates on the diagonal, make the generator Q
of a CTMC, and P - I for a DTMC. That is a generator too, so most questions are written once for both.
"""

from functools import cached_property
from typing import TypeAlias

import numpy as np
from scipy.sparse import csr_array, diags_array

from markov.errors import InvalidArgumentError
from markov.inputs.arguments import as_start
from markov.inputs.exact_arithmetic import Arithmetic, ExactWeights, is_symbolic
from markov.inputs.raw_matrix import RawMatrix
from markov.inputs.validate import check_probabilities, check_rates, loop_rates_of
from markov.runtime.csr import compact, submatrix
from markov.solvers.common.m_matrix import MMatrix
from markov.solvers.direct.exact import ExactSolver
from markov.solvers.graph.components import Components
from markov.solvers.linear.select import LinearSolver
from markov.states import States
from markov.typing import Array, Start

Solver: TypeAlias = LinearSolver | ExactSolver


class ChainData:
    """States and off-diagonal weights.

    `weights`, `numbers`, `zeros`, `ones`, `solver` and `present` work in the chain's own arithmetic, floating or
    exact, so that a question written with them is written for both.

    Attributes
    ----------
    self_loops
        The diagonal of a DTMC's matrix. It is None for a CTMC.
    exact
        The entries as fractions or expressions, if they were given so.
    loop_rates
        The rate of each state's self-loop in a CTMC, or None if there are none. Only rewards on transitions depend
        on them. In an exact chain they are objects, as users know them.
    graph
        The weights as floats, with 1 for a weight that has symbols. Its pattern is always right.
    """

    loop_rates: Array | None = None

    def __init__(
        self,
        states: States,
        weights: csr_array | MMatrix,
        self_loops: Array | None = None,
        exact: ExactWeights | None = None,
        loop_rates: Array | None = None,
    ) -> None:
        self.states = states
        self.size = len(states)
        self.graph = weights if isinstance(weights, MMatrix) else MMatrix(weights)
        self.self_loops = self_loops
        self.exact = exact
        self.loop_rates = loop_rates

    @classmethod
    def of_probabilities(cls, entries: RawMatrix, normalize: bool = False) -> "ChainData":
        """Check a transition matrix, and make it a DTMC."""
        return cls(entries.states, *check_probabilities(entries, normalize))

    @classmethod
    def of_rates(cls, entries: RawMatrix, loops: bool = False) -> "ChainData":
        """Check a generator, and make it a CTMC. With `loops`, the diagonal holds the rates of self-loops."""
        loop_rates = loop_rates_of(entries) if loops else None
        weights, exact = check_rates(entries, loops)
        return cls(entries.states, weights, None, exact, loop_rates)

    def __reduce__(self) -> tuple[object, ...]:
        return ChainData, (self.states, self.graph.weights, self.self_loops, self.exact, self.loop_rates)

    @property
    def discrete(self) -> bool:
        return self.self_loops is not None

    @property
    def arithmetic(self) -> Arithmetic | None:
        return None if self.exact is None else self.exact.arithmetic

    @cached_property
    def structure(self) -> Components:
        """The communicating classes and their periods."""
        has_self_loop = np.zeros(self.size, bool) if self.self_loops is None else self.self_loops > 0
        return Components(self.graph, has_self_loop)

    @property
    def absorbing(self) -> Array:
        """The mask of the states with no transition to another."""
        return self.graph.exit_rates == 0 if self.graph.is_compact else np.diff(self.graph.weights.indptr) == 0

    @property
    def system(self) -> MMatrix:
        """The weights as floats. Unlike `graph`, this refuses a chain whose weights are unknown symbols."""
        if self.arithmetic is not None and self.arithmetic.symbols:
            raise InvalidArgumentError(
                f"this needs numbers, and the chain has the symbols {self.arithmetic.symbols}. "
                "Give them values with chain.to_float({symbol: value})."
            )
        return self.graph

    @cached_property
    def floating(self) -> "ChainData":
        """The same chain without its exact entries. A self-loop whose rate has symbols gets NaN."""
        if self.exact is None:
            return self
        loop_rates = self.loop_rates
        if loop_rates is not None:
            loop_rates = np.array([np.nan if is_symbolic(rate) else float(rate) for rate in loop_rates])
        return ChainData(self.states, self.system.weights, self.self_loops, None, loop_rates)

    def matrix(self) -> csr_array:
        """A new transition matrix or generator, of floats."""
        diagonal = -self.system.exit_rates if self.self_loops is None else self.self_loops
        return compact(self.system.weights + diags_array(diagonal))

    @cached_property
    def weights(self) -> csr_array | Array:
        """Sparse floats, or a dense array of exact numbers."""
        return self.graph.weights if self.exact is None else self.exact.dense(diagonal=False)

    def numbers(self, values: Array) -> Array:
        """A new array of these values, in the chain's arithmetic."""
        return values.astype(float) if self.arithmetic is None else self.arithmetic.numbers(values)

    def zeros(self, shape: int | tuple[int, int]) -> Array:
        return self.numbers(np.zeros(shape, bool))

    def ones(self, length: int) -> Array:
        return self.numbers(np.ones(length, bool))

    def present(self, values: Array) -> Array:
        """Numbers of the chain's arithmetic as users know them: floats, fractions or tidy expressions."""
        return values if self.arithmetic is None else self.arithmetic.present(values)

    def start(self, start: Start) -> Array:
        """The initial distribution as a vector, in the chain's arithmetic."""
        return as_start(self.states, start, self.arithmetic)

    def weight_into(self, mask: Array) -> Array:
        """From each state, the total weight of its transitions to other states in the mask."""
        return self.weights @ self.numbers(mask)

    def exit_rates(self) -> Array:
        """The total weight out of each state, in the chain's arithmetic."""
        return self.weight_into(np.ones(self.size, bool))

    def solver(self, inside: Array, tol: float) -> Solver:
        """Solves with minus the sub-generator of the states in a mask, an M-matrix. They must be left for certain."""
        positions = np.flatnonzero(inside)
        leak = self.weight_into(~inside)[inside]
        if self.exact is not None:
            return ExactSolver(self.weights[np.ix_(positions, positions)], leak)
        weights = self.graph.weights if inside.all() else submatrix(self.graph.weights, positions)
        return LinearSolver(MMatrix(weights, leak), tol)
