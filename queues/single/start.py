"""The number present at time 0."""

from collections.abc import Mapping

import numpy as np

from markov import Distribution, InvalidArgumentError
from markov.adapter import as_count, as_nonnegative
from markov.typing import Label
from queues.distributions import SUM_TOLERANCE
from queues.spec import QueueSpec


def initial_counts(spec: QueueSpec, start: object) -> dict[int, float]:
    """The probability of each possible number, from one number or from a dict, vector or `Distribution` of them."""
    by_count: Mapping[Label, float]
    if isinstance(start, Distribution):
        by_count = start.to_dict()
    elif isinstance(start, list | np.ndarray) and np.ndim(start):
        by_count = dict(enumerate(start))
    elif isinstance(start, Mapping):
        by_count = start
    else:
        by_count = {as_count(start, "start"): 1}
    initial: dict[int, float] = {}
    for count, weight in by_count.items():
        present = as_count(count, "start")
        if present > spec.max_present:
            raise InvalidArgumentError(f"start is {present}, but there is room for only {spec.max_present}.")
        if weight:
            initial[present] = as_nonnegative(weight, f"start[{count}]")
    if abs((total := sum(initial.values())) - 1) > SUM_TOLERANCE:
        raise InvalidArgumentError(f"the probabilities in start sum to {total:g}, but they must sum to 1.")
    return {present: weight / total for present, weight in initial.items()}
