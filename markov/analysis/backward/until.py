"""The probability of staying in one set until another is entered, within a window of time.

References
----------
The PRISM manual, "The P Operator", for what the bounds mean.
"""

from dataclasses import dataclass
from math import inf

from markov.analysis.backward.approximation import Approximation, Request
from markov.analysis.backward.bounded import after_a_jump, at_time
from markov.analysis.backward.unbounded import probability_of_hitting
from markov.core.chain_data import ChainData
from markov.typing import Array


@dataclass(frozen=True)
class Window:
    """From `first` to `last`. In continuous time it matters whether an end is included only if `first` is 0."""

    first: float = 0
    last: float = inf
    excludes_first: bool = False

    @property
    def is_delayed(self) -> bool:
        return self.first > 0 or self.excludes_first


def until(data: ChainData, left: Array, right: Array, window: Window, fails: bool, request: Request) -> Approximation:
    """With `fails` it is the probability of the opposite, which is computed as such, and not by subtraction."""
    inner = request.everywhere if window.is_delayed else request
    if window.is_delayed and request.tol is not None:
        inner, request = (Request(request.tol / 2, request.goal / 2, rows) for rows in (None, request.rows))
    if window.last < inf:
        goal = Approximation.of_mask(data, right ^ fails)
        found = at_time(data, goal, window.last - window.first, inner, stop=right | ~left)
    elif fails:
        found = probability_of_hitting(data, ~data.graph.ancestors(right, barred=~left), right, inner)
    else:
        found = probability_of_hitting(data, right, ~left & ~right, inner)
    if not window.is_delayed:
        return found
    # The left side must hold before the window opens. Only in discrete time can it end just as that happens.
    if data.discrete:
        found = after_a_jump(data, found)
    return at_time(data, found.replaced(data, ~left, fails), window.first - data.discrete, request, stop=~left)
