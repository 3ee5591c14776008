"""The matrix behind every stationary and hitting problem: A = D - W.

W holds the *weights*, the off-diagonal rates or probabilities among a set of states. The *leak* of a state is its
total weight to states outside the set. The diagonal matrix D holds the *exit rates*, each a row sum of W plus the
leak. So -A is a sub-generator (P - I on the set, in discrete time), and A is a diagonally dominant M-matrix whose
row sums are the leaks. With no leak, -A is a generator. If a leak can be reached from every state, A has an inverse,
the *fundamental matrix*, whose entry (i, j) is the mean time spent in j before leaving the set, starting from i.

The weights and the leaks determine that inverse to their own relative accuracy, which the diagonal does not. So they
are what is stored.

References
----------
A. S. Alfa, J. Xue and Q. Ye, "Accurate computation of the smallest eigenvalue of a diagonally dominant M-matrix",
Mathematics of Computation 71, 217-236.
"""

from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np
from scipy.sparse import block_array, csr_array
from scipy.sparse.csgraph import breadth_first_order

from markov.runtime.csr import compact, row_sums, submatrix
from markov.solvers.graph.reachability import reach
from markov.typing import Array

if TYPE_CHECKING:
    from markov.solvers.common.tiled_matrix import TiledMatrix

# Up to here nothing is compiled, whatever the method: dense algebra is done before numba would be imported.
COMPILED_STATES = 500

# An ordering is scattered when the typical transition spans this fraction of the states. Rough: a random ordering
# gives about a quarter, and a lattice listed row by row gives almost 0.
_SCATTERED = 1 / 12
_CACHED_STATES = 2**15
_SAMPLED_ROWS = 1000  # Plenty for a median, and free beside one pass over a large matrix.


class MMatrix:
    """The matrix A = D - W.

    Parameters
    ----------
    weights : csr_array
        W, with nothing stored on the diagonal.
    leak : ndarray, optional
        The row sums of A. By default 0.
    """

    is_compact = False  # Whether `weights` and `incoming` are made only on demand, at several times the memory.

    def __init__(self, weights: csr_array, leak: Array | None = None) -> None:
        self.weights = compact(weights)
        self.size: int = weights.shape[0]
        self.leak = np.zeros(self.size) if leak is None else leak
        self.exit_rates = row_sums(weights) + self.leak

    @cached_property
    def incoming(self) -> csr_array:
        """The transpose of W: row j lists the weights into j."""
        return compact(self.weights.T.tocsr())

    @property
    def transitions(self) -> int:
        """The number of weights."""
        return int(self.weights.nnz)

    @property
    def most_terms(self) -> int:
        """At least the most transitions out of any state, plus the most into any."""
        return int(np.diff(self.weights.indptr).max() + np.diff(self.incoming.indptr).max())

    @cached_property
    def _tiled(self) -> "dict[bool, TiledMatrix | None]":
        return {}

    def tiled(self, backward: bool) -> "TiledMatrix | None":
        """W if `backward`, and otherwise its transpose, in tiles. None if they are too scattered for that to pay."""
        from markov.solvers.common.tiled_matrix import tiled

        if backward not in self._tiled:
            self._tiled[backward] = tiled(self.weights if backward else self.incoming)
        return self._tiled[backward]

    def descendants(self, sources: Array, barred: Array | None = None) -> Array:
        """The mask of the states that paths from a mask lead to without entering a barred state."""
        return reach(self.weights, sources, barred)

    def ancestors(self, targets: Array, barred: Array | None = None) -> Array:
        """The mask of the states from which a path leads to a mask without passing through a barred state."""
        return reach(self.incoming, targets, barred)

    def imbalance(self, x: Array, states: slice = slice(None)) -> Array:
        """The flow into each state less the flow out, -x A. Only a system in tiles is quick at a part of the states."""
        tiled = self._tiled.get(False)
        inflow = (self.incoming @ x)[states] if tiled is None else tiled.product(x, states)
        inflow -= x[states] * self.exit_rates[states]
        return inflow

    def parts(self) -> list[slice]:
        """Ranges of the states for `imbalance`, short enough where that is possible to stay in the cache."""
        length = self.size if self._tiled.get(False) is None else _CACHED_STATES
        return [slice(first, first + length) for first in range(0, self.size, length)]

    def residual(self, x: Array) -> float:
        """The 1-norm of x A, relative to the total flow."""
        flow = float(np.einsum("i,i", x, self.exit_rates))
        return float(abs(x @ self.weights - x * self.exit_rates).sum()) / flow if flow else 0.0

    def restarted(self, initial: Array) -> "MMatrix":
        """The regenerative chain: the leak goes to one more state, placed last, which restarts from `initial`."""
        rate = float(self.exit_rates @ initial)  # Any rate would do; this one is on the chain's own scale.
        blocks = [[self.weights, csr_array(self.leak[:, None])], [csr_array(rate * initial[None, :]), None]]
        return MMatrix(block_array(blocks, format="csr"))

    def in_breadth_first_order(self) -> tuple["MMatrix", Array | None]:
        """A scattered system renumbered breadth first, with the order used; any other as it is, with None.

        Sweeps then follow the flow, and find their neighbours in the cache.
        """
        indptr, indices = self.weights.indptr, self.weights.indices
        rows = np.flatnonzero(np.diff(indptr))[:: max(1, self.size // _SAMPLED_ROWS)]
        middle_targets = indices[(indptr[rows] + indptr[rows + 1]) // 2]
        if len(rows) == 0 or np.median(abs(middle_targets - rows)) < _SCATTERED * self.size:
            return self, None
        # A second search, from the far end of the first, has thinner levels.
        order = breadth_first_order(self.weights, 0, return_predecessors=False)
        order = breadth_first_order(self.weights, order[-1], return_predecessors=False)
        if len(order) < self.size:
            return self, None
        return MMatrix(submatrix(self.weights, order), self.leak[order]), order
