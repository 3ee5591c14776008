"""Quantities that change with time, and finding where they jump."""

from __future__ import annotations

from bisect import bisect_right
from itertools import pairwise
from math import inf
from typing import NamedTuple, cast, overload

import numpy as np
from numpy.typing import ArrayLike

from markov import InvalidArgumentError
from markov.adapter import as_array, as_list, as_nonnegative
from markov.typing import Array, Time, Vector
from queues.typing import OfTime

# A rough choice, between calls of the user's function and the shortest change that is sure to be seen. It finds any
# that lasts a minute in a day.
_PROBE_INTERVALS = 2000


class Schedule:
    """A step function of time, for an arrival rate or a number of servers.

    Call it with a time, or an array of times, from 0 on. Its jumps are known exactly, so a solver steps over none,
    however brief.

    Parameters
    ----------
    times : array_like
        When each step begins, in ascending order. The first is 0.
    values : array_like
        The value from each of those times until the next. The last is kept for ever. A number of servers may be
        ``math.inf``.

    Examples
    --------
    >>> from queues import Schedule
    >>> Schedule([0, 8, 17], [2, 10, 3])(12.5)
    10
    """

    def __init__(self, times: Vector, values: Vector) -> None:
        self.times = [float(_checked(time, "each of times")) for time in as_list(times, "times")]
        self.values = [_checked(value, "each of values") for value in as_list(values, "values")]
        is_ascending = all(earlier < later for earlier, later in pairwise(self.times))
        faults = {
            f"There are {len(self.times)} times and {len(self.values)} values.": len(self.times) != len(self.values),
            "The times do not ascend.": not is_ascending,
            "Subtract the first time from them all, or add a step before it.": self.times[:1] != [0],
        }
        if fault := next((message for message, is_so in faults.items() if is_so), None):
            raise InvalidArgumentError(
                f"a schedule needs ascending times that begin at 0, and one value for each. {fault}"
            )

    @overload
    def __call__(self, time: Time) -> float: ...
    @overload
    def __call__(self, time: ArrayLike) -> Array: ...
    def __call__(self, time: Time | ArrayLike) -> float | Array:
        if isinstance(time, float) and time >= 0:  # An integrator asks this many thousands of times.
            return self.values[bisect_right(self.times, time) - 1]
        times = as_array(time, "time")
        if (is_early := ~(times >= 0)).any():
            raise InvalidArgumentError(f"time is {times[is_early][0]:g}, but a schedule begins at 0. Ask from then on.")
        if times.ndim:
            return np.array(self.values)[np.searchsorted(self.times, times, "right") - 1]
        return self(float(times))

    def __repr__(self) -> str:
        return f"Schedule({self.times}, {self.values})"


def _checked(value: object, name: str) -> float:
    """Checked but not converted, so that a number of servers stays an int."""
    if isinstance(value, float | np.floating) and value == inf:
        return inf
    return cast(float, value) if as_nonnegative(value, name) else 0


def scaled(function: OfTime, factor: float) -> OfTime:
    """The function times a constant. A schedule stays a schedule."""
    if isinstance(function, Schedule):
        return Schedule(function.times, [factor * value for value in function.values])
    return lambda time: factor * function(time)


class _Point(NamedTuple):
    time: float
    value: float


def probe_times(horizon: float) -> list[float]:
    """Where an opaque function of time is looked at."""
    return np.linspace(0, horizon, _PROBE_INTERVALS + 1).tolist()


def jumps(function: OfTime, horizon: float) -> list[float]:
    """The times at which a function jumps: a schedule's own, or else those that probing and bisection find."""
    if isinstance(function, Schedule):
        return [time for time in function.times if 0 < time < horizon]
    found = []
    for left, right in pairwise([_Point(time, function(time)) for time in probe_times(horizon)]):
        while left.value != right.value and (jump := _bisect(function, left, right)) is not None:
            found.append(jump.time)
            left = jump
    return found


def _bisect(function: OfTime, left: _Point, right: _Point) -> _Point | None:
    """The point just after a jump, or None if the change is smooth.

    The test is our own: halving an interval about halves a smooth change, but leaves a jump whole. So a change is
    smooth once it has shrunk to a twentieth, which takes about five calls, or to what may be mere rounding.
    """
    smooth = max(abs(right.value - left.value) / 20, 1e-9 * abs(right.value))
    while abs(right.value - left.value) > smooth:
        time = (left.time + right.time) / 2
        if not left.time < time < right.time:  # The two ends are neighbouring floats.
            return right
        middle = _Point(time, function(time))
        if abs(middle.value - left.value) >= abs(right.value - middle.value):
            right = middle
        else:
            left = middle
    return None
