"""The worked solution of a chain with transient states: where it ends up, and how long that takes.

It follows Grinstead and Snell, *Introduction to Probability*, section 11.2, and adds first-step analysis.
"""

from functools import cached_property

import numpy as np

from markov.analysis.absorption import Absorption
from markov.core.chain_data import ChainData
from markov.core.transitions import Transitions
from markov.explain.figures import Figures
from markov.results import tidy
from markov.typing import Array

_MOST_ENDINGS = 3  # By eye: the closed classes that get equations of their own.
_MOST_INVERTED = 6  # And the transient states whose fundamental matrix is worth reading.


class AbsorbingLesson:
    """Solves once, and writes on any page."""

    def __init__(self, data: ChainData, tol: float) -> None:
        self._data, self._answers = data, Absorption(data, tol)
        self._transient = np.flatnonzero(~data.structure.recurrent)
        self._closed = np.flatnonzero(data.structure.closed)
        self._matrix = Transitions.of(data).full_matrix(data)

    @cached_property
    def _probabilities(self) -> Array:
        return np.asarray(self._answers.probabilities)

    def solve(self) -> None:
        """So that any failure comes before a page is begun."""
        _ = self._answers.times, self._probabilities

    def _canonical_form(self, figures: Figures, names: list[str]) -> None:
        page, order, discrete = figures.page, self._answers._order, self._data.discrete
        t, r, n = (page.math(letter) for letter in "TRN")
        page.heading("Canonical form")
        page.say(
            f"List the transient states first. The {'transition matrix' if discrete else 'generator'} then has the "
            f"block {t} among them, the block {r} from them into the closed classes, and nothing that leads back:"
        )
        labels, count = [names[state] for state in order], len(self._transient)
        page.matrix(labels, [[figures.value(self._matrix[i, j]) for j in order] for i in order], split=count)
        if count <= _MOST_INVERTED:
            inverse = page.power(page.bracket("I - T" if discrete else "-T"), "-1")
            spent = "number of steps" if discrete else "time"
            page.say(
                f"The fundamental matrix {page.math(f'N = {inverse}')} has the mean {spent} that is spent in each "
                f"transient state, from each. The times below are the row sums of {n}, and the probabilities are "
                f"{page.math('NR')}."
            )
            page.matrix(labels[:count], [list(map(figures.value, row)) for row in np.asarray(self._answers.occupancy)])

    def _first_steps(self, figures: Figures, unknowns: list[str], constants: list[float]) -> list[tuple[str, str]]:
        """Each transient state's unknown is a constant, plus the mean of those that its first step leads to."""
        lines = []
        for state, constant in zip(self._transient, constants, strict=True):
            row = self._matrix[state]
            rate = 1 if self._data.discrete else -row[state]
            onward = [other for other in self._transient if row[other] != 0 and (self._data.discrete or other != state)]
            terms = [figures.value(tidy(constant / rate))] * bool(constant != 0)
            terms += [figures.product(tidy(row[other] / rate), unknowns[other]) for other in onward]
            lines.append((unknowns[state], " + ".join(terms) or "0"))
        return lines

    def _solution(self, figures: Figures, unknowns: list[str], values: Array) -> None:
        figures.page.say("Their solution is")
        pairs = zip(self._transient, values, strict=True)
        figures.page.equations([(unknowns[state], figures.result(value)) for state, value in pairs])

    def _endings(self, figures: Figures, names: list[str]) -> None:
        page, data = figures.page, self._data
        page.heading("Absorption probabilities")
        sets = [data.structure.members(number) for number in self._closed.tolist()]
        words = [
            page.label(data.states[m[0]]) if len(m) == 1 else page.labels(data.states.take(m), len(m)) for m in sets
        ]
        if len(sets) == 1:
            page.say(f"There is only one closed class, so the chain ends in {words[0]} for certain.")
            return
        step = "step" if data.discrete else "jump, which goes to each state in proportion to its rate"
        for column, letter in zip(range(len(sets) - 1), "hgf"[:_MOST_ENDINGS], strict=False):
            unknowns = [page.unknown(letter, name) for name in names]
            page.say(
                f"Let {page.math(page.unknown(letter, 'i'))} be the probability of ending in {words[column]}, from "
                f"state {page.math('i')}. It is 1 there, and 0 in every other closed class. From a transient state, "
                f"condition on the first {step}:"
            )
            page.equations(
                self._first_steps(figures, unknowns, [self._matrix[i, sets[column]].sum() for i in self._transient])
            )
            self._solution(figures, unknowns, self._probabilities[:, column])
        rest = words[-1] if len(sets) <= _MOST_ENDINGS + 1 else "one of the other closed classes, as absorption() shows"
        page.say(f"With the remaining probability, the chain ends in {rest}.")

    def write(self, figures: Figures, names: list[str]) -> None:
        page, data = figures.page, self._data
        self._canonical_form(figures, names)
        self._endings(figures, names)
        unknowns = [page.unknown("m", name) for name in names]
        page.heading("Mean time to absorption")
        first = "The first step counts 1" if data.discrete else "The first sojourn lasts 1 over the state's total rate"
        page.say(
            f"Let {page.math(page.unknown('m', 'i'))} be the mean {'number of steps' if data.discrete else 'time'} "
            f"until a closed class is entered, from state {page.math('i')}. It is 0 in those classes. {first}, and "
            "then the chain starts afresh:"
        )
        page.equations(self._first_steps(figures, unknowns, list(data.present(data.ones(len(self._transient))))))
        self._solution(figures, unknowns, np.asarray(self._answers.times))
