"""The two backward recurrences behind the weights of `markov.solvers.transient.faber`. Each has a column per time."""

import numpy as np

from markov.runtime.jit import kernel
from markov.typing import Array


@kernel
def skellam_ratios(up: Array, down: Array, count: int) -> Array:
    """P(D = k) / P(D = k - 1) for k from 1 to count - 1, where D is a difference of Poisson counts with these means."""
    ratios = np.zeros((count + 1, len(up)))
    for k in range(count - 1, 0, -1):
        for time in range(len(up)):
            ratios[k, time] = up[time] / (k + down[time] * ratios[k + 1, time])
    return ratios[1:count]


@kernel
def mean_visits(beyond: Array, rises: Array) -> Array:
    """The walk ends `beyond` k as often as it crosses upward from k, less downward to k."""
    visits = np.zeros((len(beyond) + 1, beyond.shape[1]))
    for k in range(len(beyond) - 1, -1, -1):
        for time in range(beyond.shape[1]):
            visits[k, time] = (beyond[k, time] + (1 - rises[k + 1]) * visits[k + 1, time]) / rises[k]
    return visits
