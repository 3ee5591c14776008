"""Sample paths.

A DTMC draws each step from its row of P. A CTMC stays in a state for an exponential *sojourn time*, whose rate is the
exit rate, and then draws a transition in proportion to the rates.
"""

from __future__ import annotations

from collections.abc import Iterator
from functools import cached_property
from itertools import pairwise
from typing import TYPE_CHECKING

import numpy as np

from markov.analysis.hitting import possible_and_certain
from markov.core.chain_data import ChainData
from markov.errors import InvalidArgumentError
from markov.inputs.arguments import as_count, as_mask, as_rng, as_time
from markov.render.plots import plot_path
from markov.report import Report
from markov.results import StateValues
from markov.runtime.docstrings import documented
from markov.runtime.memory import require_room
from markov.runtime.progress import Progress
from markov.solvers.alias_sampling import sample_paths
from markov.states import RangeStates, States, preview
from markov.typing import Array, Count, Seed, Start, Time, Where

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_FLOATS_PER_PATH = 50  # What the Python objects of an empty path take.
# The pace of this many jumps says roughly how many a path will have. It is given a wide margin, as it may slow down.
_PILOT_JUMPS, _PILOT_MARGIN = 10**6, 100
_STATES_IN_REPR = 8  # About one line.


@documented
class SamplePath:
    """One run of a chain. `DTMC.simulate` and `CTMC.simulate` make one.

    The chain enters ``states[i]`` at ``times[i]``, and is watched until ``end``. ``len(path)`` counts those entries.

    Parameters
    ----------
    space : States
        All the states of the chain.
    positions : numpy.ndarray
        The position in `space` of each state visited.
    times : numpy.ndarray or None
        When each was entered; None for a DTMC.
    end : float
        The horizon, or the time at which the path entered ``until``. It is kept as the attribute ``end``.

    Examples
    --------
    >>> from markov import DTMC
    >>> path = DTMC([[0, 1], [1, 0]], ["tick", "tock"]).simulate("tick", horizon=3)
    >>> path.states.tolist(), path.times.tolist()
    (['tick', 'tock', 'tick', 'tock'], [0, 1, 2, 3])
    """

    def __init__(self, space: States, positions: Array, times: Array | None, end: float) -> None:
        self._space = space
        self._positions = positions
        self._times = times
        self.end = end

    def __len__(self) -> int:
        return len(self._positions)

    @cached_property
    def states(self) -> Array:
        """The labels visited: an array of integers if the labels are, and otherwise of objects."""
        if isinstance(self._space, RangeStates):
            return self._positions.astype(np.int64)
        # Labels are made for the states visited, unless making them all is less work than sorting the path.
        if len(self._space) > len(self):
            distinct, places = np.unique(self._positions, return_inverse=True)
        else:
            distinct, places = np.arange(len(self._space)), self._positions
        labels = self._space.take(distinct)
        are_integers = all(type(label) is int and abs(label) < 2**63 for label in labels)
        return np.fromiter(labels, np.int64 if are_integers else object)[places]

    @property
    def times(self) -> Array:
        """When each of `states` was entered: 0, 1, 2, ... for a DTMC, and 0 and the jump times for a CTMC."""
        return np.arange(len(self)) if self._times is None else self._times

    def occupancy(self) -> StateValues:
        """The time spent in each state.

        Returns
        -------
        StateValues
            Over all the states of the chain. The times sum to ``end``, so a DTMC's last entry does not count.
        """
        sojourn_times = np.diff(self.times, append=self.end)
        totals = np.bincount(self._positions, sojourn_times, len(self._space))
        return StateValues(self._space, totals, Report("simulation", error=np.nan))

    def plot(self, ax: Axes | None = None) -> Axes:
        """Draw the state against time.

        Parameters
        ----------
        $ax

        Returns
        -------
        $axes
        """
        distinct, places = np.unique(self._positions, return_inverse=True)
        times = self.times if self._times is None else np.append(self.times, self.end)
        return plot_path(times, places, self._space.take(distinct), ax)

    def __repr__(self) -> str:
        shown = preview(self._space.take(self._positions[:_STATES_IN_REPR]), len(self), most=_STATES_IN_REPR)
        return f"Path until {self.end:g}: {shown}"


def _batches(
    data: ChainData, initial: Array, stop: Array, horizon: float, count: int, rng: np.random.Generator
) -> Iterator[tuple[Array, Array, Array]]:
    """`count` paths end to end, in batches of (states visited, their times, the places where paths end)."""
    weights = data.matrix() if data.discrete else data.graph.weights
    no_transition = np.diff(weights.indptr) == 0
    first_states = rng.choice(data.size, count, p=initial).astype(np.int32)
    return sample_paths(weights, not data.discrete, stop | no_transition, first_states, horizon, rng)


def _require_an_end(data: ChainData, initial: Array, stop: Array, until: Where | None) -> None:
    """Raise unless a path with no horizon is sure to stop."""
    can_stop, _ = possible_and_certain(data, stop)
    reached = data.graph.descendants((initial > 0) & ~stop, barred=stop)
    if (lost := np.flatnonzero(reached & ~can_stop)).size:
        why = "nothing ends the path" if until is None else f"{data.states.describe(lost)} cannot reach until"
        raise InvalidArgumentError(f"{why}. Give a horizon.")


def simulate(
    data: ChainData, start: Start, horizon: Time | None, until: Where | None, paths: Count | None, rng: Seed
) -> SamplePath | list[SamplePath]:
    data = data.floating
    initial = data.start(start)
    stop = as_mask(data.states, [] if until is None else until)
    count = 1 if paths is None else as_count(paths, "paths", 1)
    limit = np.inf if horizon is None else as_time(horizon, data.discrete, "horizon").item()
    require_room(_FLOATS_PER_PATH * count, f"{count:,} paths", "Simulate fewer at a time.")
    runs_on = not (stop | data.absorbing).any()
    if horizon is None:
        _require_an_end(data, initial, stop, until)
    elif data.discrete and until is None:
        require_room(2 * count * limit, f"{count * limit:,} steps", "Simulate fewer at a time.")

    visited_batches, time_batches = [], []
    boundaries, total = [0], 0
    with Progress("simulating") as progress:
        for visited, times, ends in _batches(data, initial, stop, limit, count, as_rng(rng)):
            visited_batches.append(visited)
            time_batches.append(times)
            boundaries += (total + ends).tolist()
            total += len(visited)
            expected = total
            if runs_on and not data.discrete and total - boundaries[-1] > _PILOT_JUMPS:
                expected = max(total, (total - boundaries[-1]) * limit / times[-1] / _PILOT_MARGIN)
            require_room(3 * expected, "this simulation", "Give a shorter horizon.")
            progress.reach(total)
    positions, times = np.concatenate(visited_batches), np.concatenate(time_batches)

    runs = []
    for begin, end in pairwise(boundaries):
        if data.discrete:
            runs.append(SamplePath(data.states, positions[begin:end], None, end - begin - 1))
        else:
            end_time = float(times[end - 1]) if stop[positions[end - 1]] else limit
            runs.append(SamplePath(data.states, positions[begin:end], times[begin:end], end_time))
    return runs[0] if paths is None else runs


def absorption_times(data: ChainData, initial: Array, target: Array, count: int, rng: np.random.Generator) -> Array:
    """The time at which each of `count` paths enters `target`, or infinity. The paths are not kept."""
    require_room(8 * count, f"{count:,} random times", "Draw fewer at a time.")
    can_enter, _ = possible_and_certain(data, target)
    last_states = [np.zeros(0, int)]
    # For a CTMC, the time of each path's last entry. For a DTMC, the entries of all the paths up to its end.
    end_marks = [np.zeros(0)]
    # A path may end at the very start of a batch, so each batch is read with the last entry of the one before.
    previous_state, previous_time = np.zeros(1, int), np.zeros(1)
    total = 0
    for visited, times, ends in _batches(data, initial, target | ~can_enter, np.inf, count, rng):
        visited = np.concatenate((previous_state, visited))
        times = np.concatenate((previous_time, times))
        last_states.append(visited[ends])
        end_marks.append(total + ends if data.discrete else times[ends])
        total += len(visited) - 1
        previous_state, previous_time = visited[-1:], times[-1:]
    marks = np.concatenate(end_marks)
    durations = np.diff(marks, prepend=0) - 1 if data.discrete else marks
    return np.where(target[np.concatenate(last_states)], durations, np.inf)
