"""The main answers of a chain that is too large for its equations to be read."""

from functools import cached_property
from numbers import Real

import numpy as np

from markov.analysis.absorption import Absorption
from markov.analysis.stationary import stationary_vector
from markov.core.chain_data import ChainData
from markov.errors import MarkovError
from markov.explain.balance import line_of, write_cuts
from markov.explain.figures import Figures, as_written
from markov.explain.worked import TOL
from markov.render.markup import Plain, counted
from markov.states import only_initial
from markov.typing import Array, Label

# Rough choices of how much a reader will take in.
_MOST_PROBABLE = 5
_MOST_ENDINGS = 3
FIRST_CUTS = 4
# A rough choice too: beyond this many states, a solve could make the reader wait for an aside.
_MOST_SOLVED = 50_000


def _members(page: Plain, closed_class: Label) -> str:
    assert isinstance(closed_class, frozenset)
    return page.labels(sorted(closed_class, key=str)[:_MOST_ENDINGS], len(closed_class))


class Summary:
    """Solves once, and writes on any page."""

    def __init__(self, data: ChainData) -> None:
        self._data = data

    @cached_property
    def _pi(self) -> Array:
        return stationary_vector(self._data.floating, TOL)[0]

    @cached_property
    def _absorption(self) -> Absorption:
        return Absorption(self._data.floating, TOL)

    def _absorbing(self, page: Plain) -> None:
        data, times = self._data, self._absorption.times
        start = only_initial(data.states)
        some = [start] if start in times else times.states.take(np.array([0, len(times) // 2, len(times) - 1]))
        unit, items = " steps" if data.discrete else "", []
        for state in dict.fromkeys(some):
            row = self._absorption.probabilities[state, ...]
            likeliest = sorted(row.items(), key=lambda pair: -pair[1])[:_MOST_ENDINGS]
            ends = [
                f"in {page.label(end) if end in data.states else _members(page, end)}"
                + (f" with probability {page.inline(chance)}" if len(row) > 1 else "")
                for end, chance in likeliest
                if chance
            ]
            items.append(
                f"From {page.label(state)}, the chain ends {', '.join(ends)}, after a mean "
                f"{'of' if data.discrete else 'time of'} {page.inline(float(times[state]))}{unit}."
            )
        page.heading("Absorption")
        page.items(items)
        page.say(
            f"The longest mean, {page.inline(float(times.max()))}{unit}, is from {page.label(times.idxmax())}. "
            "For every start, use absorption(); for the distribution of the time, passage_time(start, target)."
        )

    def _stationary(self, page: Plain) -> None:
        data, pi = self._data, self._pi
        page.heading("Stationary distribution")
        if (order := line_of(data)) is not None:
            page.say("The states form a line, and each leads only to its neighbours: this is a birth-death chain.")
            first, weights = order[: FIRST_CUTS + 1], data.graph.weights
            unknowns = [page.unknown("pi", name) for name in page.names(data.states.take(np.array(first)))]
            ups, downs = (
                [as_written(float(w)) for w in weights[a, b]]
                for a, b in ((first[:-1], first[1:]), (first[1:], first[:-1]))
            )
            write_cuts(Figures(page, True), unknowns, ups, downs, True)
            page.say(f"All {data.size:,} add up to 1, so")
            page.equations([(unknowns[0], page.value(float(pi[first[0]])))])
        mean = ""
        if all(isinstance(label, Real) for label in data.states):
            mean = f" The mean is {page.inline(float(pi @ np.array(list(data.states), float)))}."
        if np.ptp(pi) <= TOL * pi.max():
            page.say(f"Every state has the same probability, {page.inline(1 / data.size)}.{mean}")
            return
        top = np.argsort(-pi, kind="stable")[:_MOST_PROBABLE]
        named = [f"{page.label(data.states[i])} with {page.inline(float(pi[i]))}" for i in top if pi[i]]
        page.say(f"The states with the largest stationary probabilities are {', '.join(named)}.")
        enough = int(np.cumsum(np.sort(pi)[::-1]).searchsorted(0.99)) + 1
        few = f"The likeliest {counted(enough, 'state')} hold" if enough < data.size else "It takes every state to hold"
        page.say(f"{few} 99% of the probability.{mean}")

    def __call__(self, page: Plain) -> None:
        data, structure = self._data, self._data.structure
        if data.size > _MOST_SOLVED or (data.arithmetic is not None and data.arithmetic.symbols):
            asked = "stationary()" if structure.count == 1 else "absorption() and long_run(start)"
            page.say(f"The chain is too large to be solved in passing. For its answers, use {asked}.")
            return
        try:
            if not structure.recurrent.all():
                self._absorbing(page)
            if structure.closed.sum() == 1 and structure.recurrent.sum() > 1:
                self._stationary(page)
        except MarkovError as error:
            page.say(f"It could not be solved: {page.label(str(error))}")
