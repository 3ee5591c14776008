"""The states that some mass is likeliest to reach, by Dijkstra's algorithm on the probabilities of paths."""

from heapq import heappop, heappush

import numpy as np

from markov.runtime.jit import kernel
from markov.solvers.kernels.graph_search import signed
from markov.solvers.kernels.tiles import LANES, Tiles
from markov.typing import Array

_LEAST_SCORE = 1e-300


@kernel
def _offer(target: int, score: float, scores: Array, heap: list[tuple[float, int]]) -> None:
    if max(score, _LEAST_SCORE) > scores[target]:
        scores[target] = max(score, _LEAST_SCORE)
        heappush(heap, (-scores[target], target))


@kernel
def _offer_targets(
    tiles: Tiles | None, rows: tuple[Array, Array, Array] | None, state: int, time: float, scores: Array,
    heap: list[tuple[float, int]],
) -> None:  # fmt: skip
    if rows is not None:
        for edge in range(rows[0][state], rows[0][state + 1]):
            _offer(signed(rows[1][edge]), time * rows[2][edge], scores, heap)
    if tiles is not None:
        first, stretches, patterns = tiles
        tile, lane = state // LANES, state % LANES
        for k in range(first[tile], first[tile + 1]):
            weight = patterns[stretches[k, 1], lane]
            if weight > 0:
                _offer(signed(stretches[k, 0] + lane), time * weight, scores, heap)


@kernel
def likeliest(
    tiles: Tiles | None, rows: tuple[Array, Array, Array] | None, exit_rates: Array, killing_rate: float, seeds: Array,
    mass: Array, count: int,
) -> Array:  # fmt: skip
    """The seeds, and then others up to `count` in all. The outgoing weights are given as tiles, or else in CSR form.

    A state's score is the most mass that one path takes to it, if the chain is also killed at some rate.
    """
    scores, found, heap = np.zeros(len(exit_rates)), np.empty(count, np.int64), [(0.0, 0)][:0]
    for seed in seeds:
        scores[seed] = np.inf

    size = 0
    while size < count and (size < len(seeds) or heap):
        score, state = (-mass[size], seeds[size]) if size < len(seeds) else heappop(heap)
        if size >= len(seeds) and scores[state] == np.inf:
            continue
        found[size], scores[state], size = state, np.inf, size + 1
        _offer_targets(tiles, rows, state, -score / (exit_rates[state] + killing_rate), scores, heap)
    return found[:size]
