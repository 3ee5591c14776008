"""Quasi-birth-death chains, solved with no truncation by the matrix-geometric method.

A state is a *level* and a *phase*, and a transition changes the level by at most one. From some level on, the rates
up, across and down form the same three blocks at every level. The stationary probabilities of the phases then satisfy
pi[n + 1] = pi[n] R for one matrix R, provided that the level drifts down on average.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from typing import TYPE_CHECKING, Unpack

import numpy as np
from scipy.sparse import csr_array

from markov.analysis.stationary import stationary_distributions, stationary_vector
from markov.chains.qbd_repetition import require_repetition
from markov.core.chain_data import ChainData
from markov.core.transitions import Transitions
from markov.errors import InvalidChainError, TooLargeError, UnstableError, require_tolerance
from markov.explain.diagrams import USUAL_STATES, DrawOptions, drawn, look_of
from markov.explain.neighbourhood import partial_graph, rule_of
from markov.inputs.arguments import as_count, as_fraction, as_tolerance
from markov.inputs.explore import explore
from markov.report import Report
from markov.results import Distribution
from markov.runtime.docstrings import documented
from markov.runtime.memory import require_room
from markov.runtime.precision import EPS
from markov.solvers.stationary.logarithmic_reduction import geometric_rows, levels_until, logarithmic_reduction
from markov.states import CountStates, ListedStates, RangeStates, States
from markov.typing import Array, Label, Rule

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_MOST_STATES = 3_000_000  # As for any rule run in plain Python: about a minute of exploring.


class MatrixGeometric:
    """The stationary distribution of a `QuasiBirthDeath`, as its `~QuasiBirthDeath.stationary` returns it.

    Parameters
    ----------
    boundary : Distribution
        The weights of the states below the first repeating level, before normalising.
    levels : ndarray
        The level of each of those states.
    repeats_from : int
        The first repeating level.
    phases : States
        The phases of a repeating level.
    first : ndarray
        Their weights at the first repeating level.
    ratio : ndarray
        The matrix R.

    Attributes
    ----------
    boundary : Distribution
        The probability of each state below the first repeating level.
    first : ndarray
        The probability of each of `phases` at level `repeats_from`.
    rate_matrix : ndarray
        The matrix R that takes each level's probabilities to the next.
    repeating : ndarray
        The probability of each phase, summed over all the repeating levels.
    report : Report
        How the answer was computed.
    """

    def __init__(
        self, boundary: Distribution, levels: Array, repeats_from: int, phases: States, first: Array, ratio: Array
    ) -> None:
        self.repeats_from, self.phases, self.rate_matrix, self._levels = repeats_from, phases, ratio, levels
        self._sums = np.linalg.inv(np.eye(len(phases)) - ratio)
        total = np.asarray(boundary).sum() + (first @ self._sums).sum()
        self.first = first / total
        self.repeating: Array = np.maximum(self.first @ self._sums, 0)
        # The sum over levels magnifies the rounding in R by about the mean number of levels.
        weight = self.repeating.sum()
        depth = self.mean_excess() / weight if weight else 0.0
        error = boundary.report.error + 4 * EPS * (1 + abs(depth)) * len(phases) ** 0.25
        self.report = replace(boundary.report, error=float(error), is_bound=False)
        self.boundary = Distribution(boundary.states, np.asarray(boundary) / total, self.report)

    def level(self, level: int) -> dict[Label, float]:
        """The probability of each phase at a repeating level.

        Parameters
        ----------
        level : int
            At least `repeats_from`.

        Returns
        -------
        dict
            The probability of each phase jointly with this level.
        """
        steps = as_count(level, "level", self.repeats_from) - self.repeats_from
        probabilities = self.first @ np.linalg.matrix_power(self.rate_matrix, steps)
        return dict(zip(self.phases, probabilities.tolist(), strict=True))

    def mean_excess(self) -> float:
        """The mean number of levels above `repeats_from`, counting 0 below it.

        Returns
        -------
        float
            The mean of ``max(level - repeats_from, 0)``.
        """
        return float(self.repeating @ self.rate_matrix @ self._sums.sum(axis=1))

    def mean_level(self) -> float:
        """The stationary mean of the level.

        Returns
        -------
        float
            The sum over every level, in closed form.
        """
        below = np.asarray(self.boundary) @ self._levels
        return float(below + self.repeats_from * self.repeating.sum() + self.mean_excess())

    def cutoff(self, mass: float) -> tuple[int, float]:
        """The first repeating level with at most `mass` above it.

        Parameters
        ----------
        mass : float
            The probability that may be left out.

        Returns
        -------
        level : int
            That level.
        beyond : float
            The probability of being above it.
        """
        above = self.rate_matrix @ self._sums.sum(axis=1)
        count, beyond = levels_until(self.first, self.rate_matrix, above, as_fraction(mass, "mass"))
        return self.repeats_from + count, beyond

    def rows(self, last: int) -> Array:
        """The probabilities of the levels from `repeats_from` to `last`.

        Parameters
        ----------
        last : int
            The last level to list.

        Returns
        -------
        ndarray
            A row per level, and a column per phase.
        """
        count = as_count(last, "last", self.repeats_from) - self.repeats_from + 1
        require_room(3 * count * len(self.phases), f"a list of {count:,} levels", "Use the means, which need none.")
        return geometric_rows(self.first, self.rate_matrix, count)

    def levels(self, mass: float = 1e-13) -> Distribution:
        """The distribution of the level.

        Parameters
        ----------
        mass : float, optional
            The probability that may be left out. It is added to the error.

        Returns
        -------
        Distribution
            Over the levels from 0 up.
        """
        last, beyond = self.cutoff(mass)
        below = np.bincount(self._levels, np.asarray(self.boundary), self.repeats_from)
        probabilities = np.concatenate((below, self.rows(last).sum(axis=1)))
        return Distribution(
            CountStates(len(probabilities)), probabilities, replace(self.report, error=self.report.error + beyond)
        )

    def __repr__(self) -> str:
        return f"MatrixGeometric with {len(self.phases):,} phases and mean level {self.mean_level():.6g}"


@documented
class QuasiBirthDeath:
    """A CTMC on states (level, phase) whose level changes by at most one at a time.

    Parameters
    ----------
    rule : callable
        Called with a state; yields its ``(next state, rate)`` pairs.
    start : label
        A state at or below level `repeats_from`, from which the others are found.
    repeats_from : int
        From this level up, levels have the same phases and the same transitions, except for those down
        from this level itself. This is checked level by level for 10,000 states, and on a sample of far levels.
    split : callable, optional
        Gives the (level, phase) of a state that is not such a pair already.

    Examples
    --------
    >>> from markov import QuasiBirthDeath
    >>> def rule(state):
    ...     jobs, server = state
    ...     yield (jobs + 1, server), 1.0
    ...     yield (jobs, "down" if server == "up" else "up"), 0.1 if server == "up" else 0.9
    ...     if jobs and server == "up":
    ...         yield (jobs - 1, server), 2.0
    >>> round(QuasiBirthDeath(rule, (0, "up"), repeats_from=1).stationary().mean_level(), 6)
    1.5
    """

    _looks_ahead = True

    def __init__(
        self, rule: Rule, start: Label, repeats_from: int, *, split: Callable[..., tuple[int, Label]] | None = None
    ) -> None:
        self._base = base = as_count(repeats_from, "repeats_from")
        parts = split or _pair
        if as_count(parts(start)[0], "the start's level") > base:
            raise InvalidChainError(f"the start {start!r} is above level {base}. Start at or below repeats_from.")
        found = explore(rule, start, _MOST_STATES, keep=lambda state: parts(state)[0] <= base + 4)
        self._data = data = ChainData.of_rates(found, loops=True).floating
        levels, phases = zip(*map(parts, data.states), strict=True)
        self._levels, self._moves = np.array(levels), Transitions.of(data)
        if self._levels.dtype.kind != "i" or self._levels.min() < 0:
            raise InvalidChainError("levels must be whole numbers from 0 up. Check the rule and split.")
        for skip in np.flatnonzero(abs(self._levels[self._moves.sources] - self._levels[self._moves.targets]) > 1)[:1]:
            source, target = data.states[self._moves.sources[skip]], data.states[self._moves.targets[skip]]
            raise InvalidChainError(f"the transition from {source!r} to {target!r} skips a level. Use wider levels.")
        by_level = [{phases[i]: i for i in np.flatnonzero(self._levels == base + k)} for k in range(4)]
        if not by_level[0] or any(level.keys() != by_level[0].keys() for level in by_level):
            raise InvalidChainError(
                f"the levels from {base} up do not all have the same phases. Raise repeats_from; or if the phases "
                "alternate from level to level, use wider levels or InfiniteCTMC."
            )
        self._phases = ListedStates(list(by_level[0]))
        if self._looks_ahead:
            require_repetition(rule, parts, base + 1, {phase: data.states[i] for phase, i in by_level[1].items()})
        self._places = [np.array([level[phase] for phase in self._phases]) for level in by_level]

    def _blocks(self) -> tuple[Array, Array, Array]:
        count = len(self._phases)
        require_room(25 * count**2, f"a level of {count:,} phases", "Use fewer phases, or InfiniteCTMC.")

        def block(source: int, target: int) -> Array:
            return self._data.weights[self._places[source]][:, self._places[target]].toarray()

        up, across, down = block(1, 2), block(1, 1), block(1, 0)
        pairs = (up, block(0, 1)), (up, block(2, 3)), (across, block(2, 2)), (down, block(2, 1))
        if not all(np.allclose(first, second, rtol=1e-13, atol=0) for first, second in pairs):
            raise InvalidChainError(
                f"the rates still change above level {self._base}. Raise repeats_from, or use InfiniteCTMC."
            )
        return up, across, down

    def stationary(self, tol: float = 1e-10) -> MatrixGeometric:
        r"""The stationary distribution, in the form :math:`\pi_{n+1} = \pi_n R`.

        Parameters
        ----------
        $tol

        Returns
        -------
        MatrixGeometric
            The boundary probabilities and the matrix R, from which any level follows.

        Raises
        ------
        UnstableError
            If the level does not drift down.
        """
        tol, (up, across, down) = as_tolerance(tol), self._blocks()
        mixed = csr_array(up + across + down).tocoo()
        phase_chain = Transitions(mixed.row, mixed.col, mixed.data).chain(self._phases, discrete=False)
        for pi in map(np.asarray, stationary_distributions(phase_chain, "auto", tol)):
            rise, fall = pi @ up.sum(axis=1), pi @ down.sum(axis=1)
            if rise >= fall * (1 - 4 * EPS):
                raise UnstableError(
                    f"the level rises at rate {rise:.6g} and falls at only {fall:.6g}, so there is no steady "
                    "state. Use InfiniteCTMC(rule, start).transient(at)."
                )
        passage, ratio, doublings = logarithmic_reduction(up, across, down)
        # Watched only up to the first repeating level, each trip higher is one transition, to where it comes back.
        kept, top, trips = self._levels <= self._base, self._places[0], csr_array(up @ passage).tocoo()
        transitions = self._moves.where(kept[self._moves.sources] & kept[self._moves.targets])
        transitions += Transitions(top[trips.row], top[trips.col], trips.data)
        places, states = np.cumsum(kept) - 1, RangeStates(int(kept.sum()))
        watched = Transitions(places[transitions.sources], places[transitions.targets], transitions.weights).chain(
            states, discrete=False
        )
        pi, inner = stationary_vector(watched, tol / 2)
        report = Report(
            "matrix-geometric", f"levels repeat from {self._base:,}", doublings, inner.residual, inner.error
        )
        below = np.flatnonzero(self._levels < self._base)
        boundary = Distribution(self._data.states.subset(below), pi[places[below]], report)
        answer = MatrixGeometric(boundary, self._levels[below], self._base, self._phases, pi[places[top]], ratio)
        require_tolerance(answer.report, tol, "The drift is so slight that rounding matters. Ask for a larger tol.")
        return answer

    def draw(self, ax: Axes | None = None, **options: Unpack[DrawOptions]) -> Axes:
        """Draw the levels until two that repeat, and an ellipsis for the rest.

        Parameters
        ----------
        $ax
        $draw_options

        Returns
        -------
        $axes
        """
        shown = self._data.states.take(np.flatnonzero(self._levels <= self._base + 2))
        if len(shown) > 2 * USUAL_STATES:
            raise TooLargeError(f"the first levels have {len(shown):,} states. Use InfiniteCTMC(rule, start).draw().")
        return drawn(look_of(options).applied(partial_graph(rule_of(self._data), shown, False)), ax)

    def __repr__(self) -> str:
        return f"QuasiBirthDeath with {len(self._phases):,} phases from level {self._base:,}"


def _pair(state: Label) -> tuple[int, Label]:
    if not isinstance(state, tuple) or len(state) != 2:
        raise InvalidChainError(f"the state {state!r} is not a pair (level, phase). Say how to read it with split=.")
    return state
