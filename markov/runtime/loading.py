"""Whether to load the kernels, which costs a new process about as much as solving a middling chain without them.

As in the problem of renting or buying, work is done without them until it has cost as much as loading would. So a
script that asks one question never pays, and one that asks many pays at most twice.
"""

import sys

_LOADING_SECONDS = 0.6  # Rough: importing numba, starting its compiler, and reading a few kernels from the cache.

_seconds_without = 0.0


def kernels_are_loaded() -> bool:
    return "markov.runtime.jit" in sys.modules


def kernels_pay(seconds: float) -> bool:
    """Whether to use kernels for work that is estimated to take so long without them. If not, that time is counted."""
    global _seconds_without
    if kernels_are_loaded() or _seconds_without + seconds > _LOADING_SECONDS:
        return True
    _seconds_without += seconds
    return False
