"""A later start. The solvers count time from 0, and the user's functions are asked on the chain's own clock."""

from bisect import bisect_left
from collections.abc import Iterable
from math import inf, nextafter

import numpy as np

from markov.errors import InvalidArgumentError
from markov.inputs.arguments import as_time
from markov.solvers.transient.chebyshev_fit import Sampler
from markov.typing import Array


def as_start_time(start_time: object, discrete: bool) -> float:
    return as_time(start_time, discrete, "start_time").item()


def as_horizon(horizon: object, discrete: bool) -> Array:
    if horizon is None:
        raise InvalidArgumentError(
            "a time-varying chain has no long run, so its rewards need a horizon. For a lifetime, give one by which "
            "nearly all is over."
        )
    return as_time(horizon, discrete, "horizon")


def elapsed(times: Array, start_time: float, name: str) -> Array:
    """How long after the start each of these ascending times is."""
    if times[0] < start_time:
        raise InvalidArgumentError(
            f"{name} is {times[0]:g}, which is before start_time={start_time:g}. Both are on the chain's own clock, so "
            f"for {times[0]:g} after the start, give {start_time + times[0]:g}."
        )
    return times - start_time


class Clock:
    """Turns the time since the start into the chain's own, never rounded across a breakpoint or the end."""

    def __init__(self, start_time: float, breakpoints: Iterable[float], end: float) -> None:
        self._start = start_time
        self._edges = [start_time, *sorted(point for point in {*breakpoints, end} if point > start_time), inf]
        self.breakpoints = [point - start_time for point in self._edges]

    def __call__(self, time: float) -> float:
        if not self._start:
            return time
        place = bisect_left(self.breakpoints, time)
        if self.breakpoints[place] == time:
            return self._edges[place]
        return min(max(self._start + time, nextafter(self._edges[place - 1], inf)), nextafter(self._edges[place], 0))

    def sampler(self, sample: Sampler) -> Sampler:
        return (lambda times: sample(np.array(list(map(self, times.tolist()))))) if self._start else sample
