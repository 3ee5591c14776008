"""Compiled steps over all the states, in the best layout and on several threads."""

import time
from concurrent.futures import ThreadPoolExecutor
from typing import NamedTuple, Self

import numpy as np

from markov.runtime.jit import thread_count
from markov.solvers.kernels import matvec
from markov.solvers.kernels.tiles import LANES, aligned, last_tile, padded_vectors
from markov.solvers.kernels.value_compression import compressed
from markov.solvers.transient.problem import TransientProblem
from markov.typing import Array

_STEPS_WORTH_TILES = 12  # Measured: laying the tiles costs about five steps by gathering.
# Work is in gathered entries, or stretches, and states: each about a nanosecond. All of these are rough.
_WORK_PER_THREAD = 10_000  # With less, sharing a step costs about what it saves.
_WORK_PER_TASK, _MOST_TASKS_PER_THREAD = 10_000, 16
_WORK_PER_CALL, _MOST_STEPS_PER_CALL = 3e7, 1024  # Enough to hide Python, and soon enough for Ctrl-C and early stops.
_FEW_SUMS, _KEPT_FOR_MANY_SUMS = 3, 8  # Adding several vectors at once saves passes over the sums.
_TINY = 1e-200  # Smaller values are set to zero before they turn subnormal, which would slow every product.


class Tallies(NamedTuple):
    dropped: float  # The total of the entries that were under the floor.
    norms: Array  # Of each new vector.
    rewards: Array  # The product of each new vector with the problem's reward, if that is asked for.


class Products:
    """A vector that is carried through about so many `steps`. `batch` of them are worth one call of `advance`."""

    def __init__(self, problem: TransientProblem, steps: float) -> None:
        system, size = problem.system, problem.system.size
        tiled = system.tiled(problem.backward) if steps >= _STEPS_WORTH_TILES or system.is_compact else None
        starts = np.append(np.arange(0, size, matvec.RUN), size)
        if tiled is None:
            matrix = problem.step_weights
            self._matrix: tuple[object, object] = None, (*compressed(matrix), matvec.by_degree(matrix.indptr))
            work = starts // 2 + matrix.indptr[starts]
        else:
            self._matrix, work = (tiled.tiles, None), starts // 2 + tiled.tiles.first[-(-starts // LANES)]
        threads = max(1, min(thread_count(), int(work[-1]) // _WORK_PER_THREAD, len(starts) - 1))
        each = int(np.clip(work[-1] // (threads * _WORK_PER_TASK), 1, _MOST_TASKS_PER_THREAD)) if threads > 1 else 1
        tasks = np.arange(threads * each)
        self._edges = np.append(starts[work.searchsorted(tasks * work[-1] / len(tasks))], size)
        # Each thread begins with its own tasks, and then takes others' from the far end.
        self._turns = [np.append(own, np.roll(tasks, -own[0])[: each - 1 : -1]) for own in tasks.reshape(threads, each)]
        self._pool, self._buffers = ThreadPoolExecutor(threads), aligned(threads, matvec.RUN + 3 * LANES)
        self.batch = int(np.clip(_WORK_PER_CALL // work[-1], 4, _MOST_STEPS_PER_CALL))
        has_many_sums = problem.reward is None and len(problem.times) > _FEW_SUMS
        self._block, self._row = padded_vectors(_KEPT_FOR_MANY_SUMS if has_many_sums else 2, size), 0
        scale, loops = 1 / problem.rate, problem.self_loops
        diagonal = (
            (1.0, -scale, system.exit_rates) if loops is None else (0.0, 1.0, np.require(loops, float, ["C", "W"]))
        )
        self._step_matrix, self._problem = (scale, *diagonal, last_tile(diagonal[2], 0)), problem
        self._reward = np.empty(0) if problem.reward is None else np.require(problem.reward, float, ["C", "W"])

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self._pool.shutdown()

    @property
    def latest(self) -> Array:
        """The vector as it now is. It may be written to."""
        return self._block[self._row, LANES:][: self._problem.system.size]

    @property
    def previous(self) -> Array:
        return self._block[self._row - 1, LANES:][: self._problem.system.size]

    def advance(
        self,
        gains: Array,
        weights: Array | None = None,
        sums: Array | None = None,
        floor: float = _TINY,
        is_rewarded: bool = False,
    ) -> Tallies:
        """Make the steps of `matvec.Steps`, and add `weights` times the new vectors into `sums`."""
        tasks, nothing = len(self._edges) - 1, np.empty((0, 0))
        tallies, counters = (
            np.zeros((tasks, len(gains), len(matvec.TALLIES))),
            np.zeros(matvec.SPACING * (tasks + 1), np.int64),
        )
        weights, sums = (nothing, nothing) if weights is None or sums is None else (np.ascontiguousarray(weights), sums)
        reward = self._reward if is_rewarded else self._reward[:0]
        steps = matvec.Steps(
            *self._step_matrix, self._block, self._row, gains, float(floor), reward, weights, sums, tallies
        )

        def take_part(thread: int) -> None:
            given = *self._matrix, steps, self._edges, self._turns[thread], counters, self._buffers[thread]
            while not matvec.advance(*given):  # type: ignore[arg-type]
                time.sleep(0)

        others = [self._pool.submit(take_part, thread) for thread in range(1, len(self._turns))]
        take_part(0)
        for other in others:
            if not other.cancel():
                other.result()
        self._row = (self._row + len(gains)) % len(self._block)
        totals = tallies.sum(axis=0)
        norms = tallies[..., matvec.LARGEST].max(axis=0) if self._problem.backward else totals[:, matvec.TOTAL]
        return Tallies(float(totals[:, matvec.DROPPED].sum()), norms, totals[:, matvec.REWARD])
