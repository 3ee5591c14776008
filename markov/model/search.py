"""Finding the states that a model reaches: in Python and NumPy while they are few, and compiled beyond that."""

import sys
from collections import deque

import numpy as np

from markov.core.transitions import Transitions
from markov.errors import TooLargeError
from markov.model.columns import transitions_from
from markov.model.dynamics import Dynamics
from markov.model.machine import DONE, FAILED, NEEDS_ROOM, machine_of
from markov.model.packing import comparable, in_order, sorting_order
from markov.runtime.memory import require_room
from markov.runtime.progress import Progress
from markov.solvers.common.m_matrix import COMPILED_STATES
from markov.typing import Array

# Instructions and transitions that plain Python gets through in about the time that loading the kernels takes.
_PLAIN_WORK = 500_000
_FEWEST_IN_COLUMNS, _MOST_TRANSITIONS_IN_COLUMNS = 12, 2**17  # Rough: of the states that NumPy takes at once.
_STATES_BETWEEN_PAUSES = 2**18  # A fraction of a second, so that Ctrl-C and the progress bar get their turn.
_LARGE_TABLE = 2**20  # Of pages. From here it only doubles, since its memory counts for more than filling it again.
_FIRST_TRANSITIONS = 4096  # Of a block of states. This grows if a block has more.


def kernels_are_loaded() -> bool:
    return "markov.model.kernels" in sys.modules


def _too_many(most: int) -> TooLargeError:
    return TooLargeError(f"the model reaches more than {most:,} states. Narrow its ranges, or raise max_states.")


def reachable(dynamics: Dynamics, most: int) -> Array:
    """The sorted keys of the states that the initial ones lead to."""
    waiting = deque(map(tuple, dynamics.initial.tolist()))
    seen, work, cost = set(waiting), 0, len(dynamics.plan.program.instructions) + len(dynamics.plan.groups)
    budget, fan_out = _PLAIN_WORK // 100 if kernels_are_loaded() else _PLAIN_WORK, 1
    while waiting:
        if len(waiting) < _FEWEST_IN_COLUMNS or dynamics.exact or len(seen) <= COMPILED_STATES:
            targets = [target for target, _ in dynamics.transitions(waiting.popleft())]
            work, fan_out = work + cost + 8 * len(targets), max(fan_out, len(targets))
        else:
            batch = [waiting.popleft() for _ in range(min(len(waiting), 1 + _MOST_TRANSITIONS_IN_COLUMNS // fan_out))]
            _, keys, weights = transitions_from(dynamics, dynamics.keys(batch))
            keys = keys[np.unique(comparable(keys), return_index=True)[1]]
            columns = (dynamics.packing.column(keys, variable).tolist() for variable in range(len(dynamics.bounds)))
            targets = list(zip(*columns, strict=True))
            work += _FEWEST_IN_COLUMNS * cost + len(weights) // 4 + len(targets) + 2 * len(batch)
        for target in targets:
            if target not in seen:
                seen.add(target)
                waiting.append(target)
        if len(seen) > most:
            raise _too_many(most)
        if work > budget and not dynamics.exact and (len(seen) > COMPILED_STATES or kernels_are_loaded()):
            return _compiled(dynamics, most)
    return in_order(dynamics.keys(list(seen)))


def _scratch(transitions: int, width: int) -> tuple[Array, Array]:
    """Room for the targets and the weights of one block."""
    require_room(8 * (width + 2) * transitions, "a list of a few states' transitions", "Synchronise fewer parts.")
    return np.empty((transitions, width), np.int64), np.empty(transitions)


def _require_room_for_states(count: int, width: int) -> None:
    # What is needed in the end is the keys, the matrix in tiles, and a few vectors.
    advice = "Narrow the ranges, or use simulate(), which needs no state space."
    require_room(count * (width + 10), f"a model of {count:,} states", advice)


def _compiled(dynamics: Dynamics, most: int) -> Array:
    from markov.model.kernels import add_new, discover, list_keys, repaged

    machine, starts = machine_of(dynamics, dynamics.plan), dynamics.keys(dynamics.initial)
    width, counts = starts.shape[1], np.zeros(4, np.int64)
    keys, pages = np.empty_like(starts), np.zeros((4 << len(starts).bit_length(), width + 1), np.int64)
    add_new(starts, np.empty(len(starts), np.uint32), pages, keys, counts)
    targets, weights = _scratch(_FIRST_TRANSITIONS, width)
    with Progress("exploring", unit="states") as progress:
        while counts[2] < counts[0]:
            size, used, done = counts[:3].tolist()
            if size + len(weights) > len(keys):
                _require_room_for_states(size, width)
                keys = _grown(keys[:size], 4 * (size + len(weights)))  # What is never written to is never taken.
            if 2 * (used + len(weights)) > len(pages):
                growth = 4 if len(pages) < _LARGE_TABLE else 2
                pages = repaged(pages, growth << (used + len(weights)).bit_length())
            status, fault = discover(machine, keys, pages, counts, done + _STATES_BETWEEN_PAUSES, targets, weights)
            if status == FAILED:
                dynamics.explain_failure(keys[fault])
            if status == NEEDS_ROOM:
                targets, weights = _scratch(4 * len(weights), width)
            if counts[0] > most:
                raise _too_many(most)
            progress.reach(done)
    # There are fewer pages than keys, often by far, so it is they that are sorted.
    del keys
    pages = pages[pages[:, -1] != 0]
    pages, keys = pages[sorting_order(pages[:, :-1])], np.empty((counts[0], width), np.int64)
    list_keys(pages, keys)
    return keys


class Search:
    """States in the order in which they are seen, with a hash table over them, and the transitions found so far."""

    def __init__(self, dynamics: Dynamics, starts: Array) -> None:
        self._dynamics, self._machine = dynamics, machine_of(dynamics, dynamics.plan)
        self._keys, self.size = starts, len(starts)
        self._marks, self._queue = np.zeros(self.size, np.uint8), np.zeros(self.size, np.int32)
        self._targets, self._weights = np.empty((0, starts.shape[1]), np.int64), np.empty(0)
        self._slots = np.empty((0, 0), np.uint64)
        self.edges, self.rates, self.recorded = np.empty((0, 2), np.int32), np.empty(0), 0
        self.expanded_count = 0

    @property
    def keys(self) -> Array:
        return self._keys[: self.size]

    @property
    def expanded(self) -> Array:
        from markov.model.kernels import EXPANDED

        return self._marks[: self.size] == EXPANDED

    def adopt(self, expanded: Array, transitions: Transitions) -> None:
        """Go on from a search that has expanded these states, and found these transitions."""
        from markov.model.kernels import EXPANDED

        self._marks[expanded], self.expanded_count = EXPANDED, int(expanded.sum())
        self.edges = np.column_stack((transitions.sources, transitions.targets)).astype(np.int32)
        self.rates, self.recorded = transitions.weights, len(transitions.weights)

    def transitions(self) -> Transitions:
        edges = self.edges[: self.recorded]
        return Transitions(edges[:, 0].copy(), edges[:, 1].copy(), self.rates[: self.recorded].copy())

    def _make_room(self, transitions: int) -> None:
        """For one more block, whose states have that many transitions."""
        from markov.inputs.state_hash_table import slots_for

        width = self._keys.shape[1]
        if transitions > len(self._weights):
            self._targets, self._weights = _scratch(transitions, width)
        if self.size + transitions > len(self._keys):
            capacity = 1 << (self.size + transitions).bit_length()
            _require_room_for_states(capacity, width)
            self._slots = np.empty((0, 0), np.uint64)
            self._keys, self._marks, self._queue = (_grown(a, capacity) for a in (self._keys, self._marks, self._queue))
            self._slots = slots_for(self._keys.view(np.uint64), self.size)
        if self.recorded + transitions > len(self.rates):
            capacity = 2 * (self.recorded + transitions)
            require_room(6 * capacity, f"a list of {self.recorded:,} transitions", "Lower max_states.")
            self.edges, self.rates = _grown(self.edges, capacity), _grown(self.rates, capacity)

    def expand(self, seeds: Array, count: int) -> None:
        """Expand up to `count` states, breadth first from some that have been seen."""
        from markov.model.kernels import EXPANDED, SEEN, WAITING, search

        seeds = seeds[self._marks[seeds] != EXPANDED]
        self._marks[seeds], self._queue[: len(seeds)] = WAITING, seeds
        counts, room = np.array([self.size, 0, len(seeds), self.recorded]), max(_FIRST_TRANSITIONS, len(self._weights))
        status = DONE
        with Progress("exploring", unit="states") as progress:
            while counts[1] < min(counts[2], count):
                self._make_room(room)
                state = self._keys, self._slots, self._marks, self._queue, counts
                goal = min(count, int(counts[1]) + _STATES_BETWEEN_PAUSES)
                status, fault = search(
                    self._machine, *state, goal, self._targets, self._weights, self.edges, self.rates
                )
                self.size, self.recorded = int(counts[0]), int(counts[3])
                if status == FAILED:
                    break
                room *= 4 if status == NEEDS_ROOM else 1
                progress.reach(self.expanded_count + int(counts[1]))
        self._marks[self._queue[counts[1] : counts[2]]] = SEEN
        self.expanded_count += int(counts[1])
        if status == FAILED:
            self._dynamics.explain_failure(self._keys[fault])


def _grown(array: Array, length: int) -> Array:
    larger = np.zeros((length, *array.shape[1:]), array.dtype)
    larger[: len(array)] = array
    return larger
