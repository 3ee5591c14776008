"""The worked solution of a small chain, from its equations to its answers."""

from contextlib import suppress
from functools import cached_property

import numpy as np

from markov.analysis.closed_form import closed_form
from markov.analysis.stationary import stationary_distributions
from markov.core.chain_data import ChainData
from markov.core.transitions import Transitions
from markov.errors import MarkovError
from markov.explain.absorbing import AbsorbingLesson
from markov.explain.balance import Flows, line_of, write_cuts, write_normalised
from markov.explain.figures import Figures, exact_twin
from markov.render.markup import Plain
from markov.results import Distribution, tidy
from markov.states import only_initial
from markov.typing import Array

TOL = 1e-10  # The default of `stationary`, so that the two agree.

_MOST_EXPANDED = 4  # By eye: the states of a chain whose p(t) is still a line each.
_LONGEST_FORMULA = 160  # Characters, likewise.
_CONDITION = 1e3  # Of the eigenvectors. Beyond it, terms of six digits would cancel to fewer than three.


class WorkedSolution:
    """Solves once, and writes on any page."""

    def __init__(self, given: ChainData) -> None:
        self._data, self._decimals = exact_twin(given), given.exact is None
        data, start = self._data, only_initial(given.states)
        self._closed = np.flatnonzero(data.structure.closed)
        self._first = int(data.absorbing.argmin()) if start is None else given.states.position(start)

    @cached_property
    def _absorbing(self) -> AbsorbingLesson | MarkovError:
        try:
            (lesson := AbsorbingLesson(self._data, TOL)).solve()
        except MarkovError as error:
            return error
        return lesson

    @cached_property
    def _solutions(self) -> list[Distribution] | MarkovError:
        """The stationary distribution of each closed class, or why there is no answer."""
        try:
            return stationary_distributions(self._data, "auto", TOL)
        except MarkovError as error:
            return error

    def _by_cuts(self, figures: Figures, pi: list[str], order: list[int]) -> None:
        page, data = figures.page, self._data
        matrix = Transitions.of(data).full_matrix(data)
        page.heading("Solution by cuts")
        line = " - ".join(map(page.label, data.states.take(np.array(order))))
        page.say(f"The states form a line, {line}, and each leads only to its neighbours: this is a birth-death chain.")
        along = [pi[state] for state in order]
        multiples = write_cuts(
            figures, along, [*matrix[order[:-1], order[1:]]], [*matrix[order[1:], order[:-1]]], False
        )
        write_normalised(figures, along, multiples, np.argsort(order).tolist())

    def _by_elimination(self, figures: Figures, pi: list[str], solutions: list[Distribution]) -> None:
        page, structure = figures.page, self._data.structure
        if structure.count == 1 and self._data.size > 1 and (values := list(solutions[0]))[0] != 0:
            multiples = [tidy(value / values[0]) for value in values]
            page.say(f"One of them follows from the others. Solve the rest for multiples of {page.math(pi[0])}:")
            page.equations(
                [(name, figures.product(each, pi[0])) for name, each in zip(pi[1:], multiples[1:], strict=True)]
            )
            write_normalised(figures, pi, multiples, range(len(pi)))
            return
        for number, distribution in zip(self._closed.tolist(), solutions, strict=True):
            if len(self._closed) == 1:
                shown = np.arange(self._data.size)
                page.say("Their solution is")
            else:
                shown = structure.members(number)
                page.say(f"The solution that is 0 outside {page.labels(self._data.states.take(shown), len(shown))} has")
            probabilities = list(distribution)
            page.equations([(pi[i], figures.result(probabilities[i])) for i in shown])

    def _balance(self, figures: Figures, flows: Flows, names: list[str]) -> None:
        page, data = figures.page, self._data
        page.heading("Balance equations")
        pi = [page.unknown("pi", name) for name in names]
        if data.discrete:
            page.say("One step leaves each stationary probability as it was:")
            left_sides = pi
        else:
            page.say("The probability flow out of each state equals the flow in:")
            left_sides = [flows.out_of(i, pi) or "0" for i in range(data.size)]
        page.equations(
            [*((left, flows.into(i, pi) or "0") for i, left in enumerate(left_sides)), ("1", " + ".join(pi))]
        )
        if isinstance(self._solutions, MarkovError):
            page.say(f"They could not be solved: {page.label(str(self._solutions))}")
        elif (order := line_of(data)) is not None and all(each != 0 for each in self._solutions[0]):
            self._by_cuts(figures, pi, order)
        else:
            self._by_elimination(figures, pi, self._solutions)

    @cached_property
    def _formulas(self) -> Array | None:
        """p(t) from the first state, as SymPy writes it. Importing that is left to those who gave exact entries."""
        data = self._data
        if data.size > _MOST_EXPANDED or self._decimals or data.arithmetic is None:
            return None
        if any(str(symbol) == "t" for symbol in data.arithmetic.symbols):
            return None
        with suppress(ImportError, MarkovError):
            import sympy

            formulas = closed_form(data, np.eye(1, data.size, self._first, int), sympy.Symbol("t"))[0][0]
            return formulas if max(len(str(each)) for each in formulas) <= _LONGEST_FORMULA else None
        return None

    def _expansions(self, page: Plain) -> list[str] | None:
        """The same in floats, as a sum over the eigenvalues, if those are real and well apart."""
        data = self._data
        if data.size > _MOST_EXPANDED or (data.arithmetic is not None and data.arithmetic.symbols):
            return None
        values, vectors = np.linalg.eig(data.floating.matrix().toarray())
        if np.iscomplexobj(values) or np.linalg.cond(vectors) > _CONDITION:
            return None
        sizes = np.sort(abs(values))
        if (sizes[len(self._closed) :] < sizes[-1] / _CONDITION**3).any():
            return None  # So slow a rate is lost in the rounding of the fastest.
        values[np.argsort(abs(values))[: len(self._closed)]] = 0
        rates, places = np.unique([float(f"{-value:.9g}") for value in values], return_inverse=True)
        parts = np.zeros((len(rates), data.size))
        np.add.at(parts, places, vectors[self._first][:, None] * np.linalg.inv(vectors))
        texts = []
        for column in parts.T.tolist():
            terms = [
                ("- " if size < 0 else "+ ")
                + (
                    page.product(float(f"{abs(size):.6g}"), page.power("e", "-" + page.product(rate, "t")))
                    if rate
                    else page.value(abs(size))
                )
                for rate, size in zip(rates.tolist(), column, strict=True)
                if abs(size) > TOL / 100
            ]
            texts.append(" ".join(terms).removeprefix("+ ") or "0")
        return texts

    def _forward(self, figures: Figures, flows: Flows, names: list[str]) -> None:
        page, p = figures.page, [figures.page.unknown("p", name) for name in names]
        page.heading("Kolmogorov forward equations")
        page.say("At any time, each probability changes at the rate of the flow in less the flow out:")
        page.equations([(page.derivative(name), flows.net(i, p)) for i, name in enumerate(p)])
        solved = self._expansions(page) if self._formulas is None else list(map(page.value, self._formulas))
        if solved is not None:
            page.say(
                f"From a start in {page.label(self._data.states[self._first])}, their solution has a term for each "
                "eigenvalue of the generator:"
            )
            page.equations(list(zip(p, solved, strict=True)))

    def __call__(self, page: Plain) -> None:
        data, figures = self._data, Figures(page, self._decimals)
        flows, names = Flows(data, figures), page.names(list(data.states))
        has_transient = not data.structure.recurrent.all()
        if has_transient and isinstance(self._absorbing, MarkovError):
            page.say(f"Its absorption could not be solved: {page.label(str(self._absorbing))}")
        elif has_transient and isinstance(self._absorbing, AbsorbingLesson):
            self._absorbing.write(figures, names)
        if not has_transient or (data.structure.sizes[self._closed] > 1).any():
            self._balance(figures, flows, names)
        if not data.discrete:
            self._forward(figures, flows, names)
