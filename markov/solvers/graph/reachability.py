"""Reachability from a set of states, by breadth-first search."""

import numpy as np
from scipy.sparse import csr_array
from scipy.sparse.csgraph import breadth_first_order

from markov.runtime.csr import kernel_arrays, row_indices
from markov.runtime.loading import kernels_pay
from markov.typing import Array

# Rough: beyond both, the search in SciPy is mostly copying.
_COMPILED_STATES, _COMPILED_TRANSITIONS = 5000, 200_000
_SECONDS_PER_TRANSITION = 4e-8


def reach(graph: csr_array, sources: Array, barred: Array | None = None) -> Array:
    """The mask of states that paths from the `sources` mask lead to without entering a barred state."""
    size = graph.shape[0]
    if (
        size > _COMPILED_STATES
        and graph.nnz > _COMPILED_TRANSITIONS
        and kernels_pay(_SECONDS_PER_TRANSITION * graph.nnz)
    ):
        from markov.solvers.kernels import graph_search

        barred = np.zeros(size, bool) if barred is None else barred
        return graph_search.reach(*kernel_arrays(graph)[:2], sources, barred)
    # One more state, with an edge to each source, makes it a single search. Barred edges become self-loops.
    targets = graph.indices if barred is None else np.where(barred[graph.indices], row_indices(graph), graph.indices)
    targets = np.concatenate((targets, np.flatnonzero(sources)), dtype=graph.indices.dtype)
    indptr = np.append(graph.indptr, len(targets)).astype(graph.indptr.dtype)
    joined = csr_array((np.ones(len(targets)), targets, indptr), shape=(size + 1, size + 1))
    reached = np.zeros(size + 1, bool)
    reached[breadth_first_order(joined, size, return_predecessors=False)] = True
    return reached[:size]
