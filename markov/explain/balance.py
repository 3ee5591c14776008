"""The balance equations of a chain, and their solution: by cuts where the states are in a line."""

from collections.abc import Sequence
from itertools import pairwise

import numpy as np

from markov.core.chain_data import ChainData
from markov.core.transitions import Transitions
from markov.explain.figures import Figures
from markov.render.order import numeric_order
from markov.results import tidy

_MOST_TERMS = 8  # Of a sum that is written out, by eye.


class Flows:
    """The terms of the balance and the forward equations, written on one page."""

    def __init__(self, data: ChainData, figures: Figures) -> None:
        self._figures = figures
        self._transitions = Transitions.of(data)
        self._weights = data.present(self._transitions.weights).tolist()
        self._exit_rates = data.present(self._transitions.totals(data)).tolist()

    def into(self, state: int, unknowns: list[str]) -> str | None:
        """The probability flow into a state, or None if it has none."""
        entering = np.flatnonzero(self._transitions.targets == state)
        terms = [self._figures.product(self._weights[k], unknowns[self._transitions.sources[k]]) for k in entering]
        return " + ".join(terms) if terms else None

    def out_of(self, state: int, unknowns: list[str]) -> str | None:
        """The probability flow out of a state, or None if it has none."""
        rate = self._exit_rates[state]
        return self._figures.product(rate, unknowns[state]) if rate != 0 else None

    def net(self, state: int, unknowns: list[str]) -> str:
        inflow, outflow = self.into(state, unknowns), self.out_of(state, unknowns)
        if outflow is None:
            return inflow or "0"
        return f"-{outflow}" if inflow is None else f"{inflow} - {outflow}"


def line_of(data: ChainData) -> list[int] | None:
    """The order of an irreducible chain's states, if each leads only to those beside it."""
    weights, degrees = data.graph.weights, np.diff(data.graph.weights.indptr)
    if data.structure.count > 1 or weights.nnz != 2 * (data.size - 1) or data.size < 2 or degrees.max() > 2:
        return None
    if ((weights != 0) != (weights != 0).T).nnz:
        return None
    ends = np.flatnonzero(degrees == 1)
    order = [int(ends[numeric_order(data.states.take(ends))[0]])]
    while len(order) < data.size:
        onward = weights.indices[slice(*weights.indptr[order[-1] : order[-1] + 2])].tolist()
        order.append(next(state for state in onward if state not in order[-2:]))
    return order


def summed(terms: Sequence[str], endless: bool = False) -> str:
    """A sum, without the middle of a long one."""
    if len(terms) > _MOST_TERMS and not endless:
        terms = [*terms[:3], "...", terms[-1]]
    return " + ".join([*terms, *["..."] * endless]) or "0"


def write_cuts(
    figures: Figures, pi: list[str], ups: Sequence[float], downs: Sequence[float], endless: bool
) -> list[float]:
    """The cuts between neighbours, and each probability as a multiple of the first. Returns those multiples.

    `ups[k]` leads from state k of the line to the next, and `downs[k]` back. An `endless` line goes on beyond these.
    """
    page, pairs = figures.page, list(zip(pairwise(pi), ups, downs, strict=False))
    page.say("Cut the line of states between two neighbours. As much probability must flow across the cut as back:")
    cuts = [(figures.product(up, low), figures.product(down, high)) for (low, high), up, down in pairs]
    page.equations(cuts, endless)
    multiples, lines = [tidy(ups[0] / ups[0])], []
    for (low, high), up, down in pairs:
        multiples.append(tidy(multiples[-1] * up / down))
        steps = figures.product(tidy(up / down), low), figures.product(multiples[-1], pi[0])
        lines.append((high, " = ".join(dict.fromkeys(steps))))
    page.say("So each probability is the one before it times a ratio, and the first times the product of the ratios:")
    page.equations(lines, endless)
    return multiples


def write_normalised(figures: Figures, pi: list[str], multiples: Sequence[float], order: Sequence[int]) -> None:
    """The last step, from multiples of the first unknown. The answers are listed in the given order."""
    page, total = figures.page, tidy(sum(multiples))
    page.say("The probabilities add up to 1, which fixes the first, and with it the others:")
    terms = page.times(page.bracket(summed([figures.value(multiple) for multiple in multiples])), pi[0])
    page.equations([("1", " = ".join(dict.fromkeys([terms, figures.product(total, pi[0])])))])
    page.equations([(pi[place], figures.result(tidy(multiples[place] / total))) for place in order])


def write_geometric(figures: Figures, pi: list[str], multiples: Sequence[float], ratio: float, last: str) -> float:
    """The normalising sum, if from the last of the `multiples` on, whose unknown is `last`, the ratio is constant."""
    page, rho = figures.page, figures.page.symbol("rho")
    total = tidy(sum(multiples[:-1]) + multiples[-1] / (1 - ratio))
    page.say(
        f"From {page.math(last)} on, the ratio is always {page.math(rho)}. The rest of the sum is then a geometric "
        f"series, which converges if {page.math(f'{rho} < 1')}. The probabilities add up to 1:"
    )
    tail = page.over(figures.value(multiples[-1]), f"1 - {rho}")
    terms = [*(figures.value(multiple) for multiple in multiples[:-1]), tail]
    whole = page.times(page.bracket(summed(terms)), pi[0]) if len(terms) > 1 else page.over(pi[0], f"1 - {rho}")
    steps = [] if len(terms) > 1 else [f"1 - {rho}"]
    page.equations([figures.line(rho, value=ratio), ("1", whole), figures.line(pi[0], *steps, value=tidy(1 / total))])
    return tidy(1 / total)
