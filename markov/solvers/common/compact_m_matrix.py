"""The M-matrix of a very large chain, which holds only the tiles of its incoming weights. Imports numba.

Sweeps, steps and searches run on the tiles. For any other method the CSR form is made when it is first asked for.
"""

from functools import cached_property

import numpy as np
from scipy.sparse import csr_array

from markov.solvers.common.m_matrix import MMatrix
from markov.solvers.common.tiled_matrix import TiledMatrix
from markov.typing import Array


class CompactMMatrix(MMatrix):
    is_compact = True

    def __init__(self, weights: TiledMatrix) -> None:
        self.size, self.leak = weights.size, np.zeros(weights.size)  # Zeros that are only read take no memory.
        self.exit_rates = weights.product(np.ones(weights.size))
        self._incoming = self._tiled[False] = weights.transposed()
        self._most_terms = sum(int(np.diff(each.tiles.first).max()) for each in (weights, self._incoming))

    def __reduce__(self) -> tuple[object, ...]:
        return MMatrix, (self.weights if "weights" in vars(self) else self.tiled(True).to_csr(),)

    @cached_property
    def weights(self) -> csr_array:
        return self.tiled(True).to_csr()

    @cached_property
    def incoming(self) -> csr_array:
        return self._incoming.to_csr()

    @property
    def transitions(self) -> int:
        return self._incoming.entries

    @property
    def most_terms(self) -> int:
        return self._most_terms

    def tiled(self, backward: bool) -> TiledMatrix:
        return self._incoming.transposed() if backward else self._incoming

    def descendants(self, sources: Array, barred: Array | None = None) -> Array:
        if "weights" in vars(self):
            return super().descendants(sources, barred)
        return sources.copy() if sources.all() else self.tiled(True).reach(sources, barred)

    def ancestors(self, targets: Array, barred: Array | None = None) -> Array:
        return self._incoming.reach(targets, barred)

    def in_breadth_first_order(self) -> tuple[MMatrix, None]:
        return self, None
