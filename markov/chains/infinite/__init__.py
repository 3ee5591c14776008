"""Continuous-time chains with infinitely many states, solved on a finite part that grows as needed."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Mapping
from numbers import Real
from typing import TYPE_CHECKING, Unpack, overload

from markov.analysis.transient import at_times
from markov.chains.finite import CTMC
from markov.chains.infinite.finite_state_projection import project
from markov.chains.infinite.projection import Projection
from markov.chains.infinite.stationary import StationarySearch
from markov.chains.infinite.symbols import RuleWithValues
from markov.errors import InvalidArgumentError
from markov.explain.diagrams import DrawOptions, as_most, drawn, graph_of_rule, look_of
from markov.explain.infinite import explain_infinite
from markov.expressions.expression import Expression
from markov.inputs.arguments import as_count, as_function, as_rng, as_start, as_tolerance
from markov.inputs.call_order import time_comes_first
from markov.inputs.explore import explore
from markov.results import Distribution, Scalar, Trajectory
from markov.runtime.docstrings import documented
from markov.states import RangeStates, is_boolean, require_label
from markov.typing import ByLabel, FilePath, Label, Rule, Seed, Time, Times, Weight

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_Start = Label | ByLabel[Weight] | Distribution


def _is_no_tolerance(value: object) -> bool:
    return not (isinstance(value, Real) and value < 1e-3)


@documented
class InfiniteCTMC:
    """A continuous-time Markov chain whose rule may reach infinitely many states.

    Answers are distributions over the states that were needed to reach the tolerance.

    Parameters
    ----------
    rule : callable
        Called with a state; yields its ``(next state, rate)`` pairs.
    start : label
        The state at time 0, from which the others are found.
    max_states : int, optional
        The most states that an answer may use.

    See Also
    --------
    CTMC.from_rule : The same for a finite chain.
    QuasiBirthDeath : Needs no truncation, where levels repeat.

    Examples
    --------
    The number of customers in M/M/inf is Poisson:

    >>> from markov import InfiniteCTMC
    >>> def rule(n):
    ...     yield n + 1, 3.0
    ...     yield n - 1, 1.0 * n
    >>> round(InfiniteCTMC(rule, start=0).stationary().mean(), 9)
    3.0
    """

    _looks_ahead = True

    def __init__(self, rule: Rule, start: Label, *, max_states: int = 1_000_000) -> None:
        require_label(start)
        as_function(rule, "rule", "the state")
        self._rule, self._start = rule, start
        self._most = as_count(max_states, "max_states", 1)

    @property
    def start(self) -> Label:
        """The state at time 0, unless `transient` is given another."""
        return self._start

    def _projection(self, starts: Iterable[Label]) -> Projection:
        return Projection(self._rule, starts)

    def truncate(self, where: Label | Iterable[Label] | Callable[..., object]) -> CTMC:
        """The finite chain that is reached without leaving a set of states.

        Parameters
        ----------
        where : callable, Expression or collection of labels
            A predicate of the label, a model's condition, or the labels to keep. It must include the start.

        Returns
        -------
        CTMC
            The chain with every transition out of `where` dropped.
        """
        if callable(where):
            keep = where
        else:
            several = isinstance(where, Iterable) and not isinstance(where, tuple | str)
            kept = list(where) if several else [where]  # type: ignore[arg-type]
            if any(map(is_boolean, kept)) and not is_boolean(self._start):
                raise InvalidArgumentError("a mask cannot cover infinitely many states. Give a predicate, or labels.")
            keep = set(kept).__contains__
        if not keep(self._start):
            raise InvalidArgumentError(f"the start {self._start!r} is not in where. Include it.")
        return CTMC._of_transitions(explore(self._rule, self._start, self._most, keep), normalize=False)

    def to_float(self, values: ByLabel[Weight] | None = None) -> InfiniteCTMC:
        """The chain with numbers for the symbols in its rates, which `transient` and `stationary` need.

        Parameters
        ----------
        values : dict, optional
            A number for each symbol, keyed by the symbol or by its name.

        Returns
        -------
        InfiniteCTMC
            With the same start and `max_states`.
        """
        if not values:
            return self
        return InfiniteCTMC(RuleWithValues.of(self._rule, values), self._start, max_states=self._most)

    @overload
    def transient(self, at: Time, tol: float = ..., *, start: _Start = ...) -> Distribution: ...
    @overload
    def transient(self, at: Times, tol: float = ..., *, start: _Start = ...) -> Trajectory: ...
    @time_comes_first("tol", _is_no_tolerance)
    def transient(self, at: Time | Times, tol: float = 1e-10, *, start: _Start = None) -> Distribution | Trajectory:
        r"""The distribution :math:`p(t) = p(0) e^{Qt}`, by finite state projection.

        The probability that leaves the finite part is counted as error, so that part of the error is proved.

        Parameters
        ----------
        $at
        $tol
        start : label, dict or Distribution, optional
            Where the chain is at time 0, in place of its own start.

        Returns
        -------
        Distribution or Trajectory
            A `Distribution` for one time, and a `Trajectory` for a sequence.

        Raises
        ------
        UnstableError
            If the chain appears to explode: to make infinitely many transitions in a finite time.
        TooLargeError
            If more than `max_states` states are needed.
        """
        tol = as_tolerance(tol)
        start = self._start if start is None else start
        initial: dict[object, object]
        if isinstance(start, Mapping):
            initial = dict(start)
        elif isinstance(start, Distribution):
            initial = dict(zip(start.states, start, strict=True))
        else:
            require_label(start)
            initial = {start: 1}
        labels, vector = list(initial), as_start(RangeStates(len(initial)), list(initial.values()))
        answer = at_times(at, False, lambda times: project(self._projection(labels), vector, times, tol, self._most))
        answer._is_projection = True
        return answer

    def stationary(
        self,
        tol: float = 1e-10,
        *,
        reward: Callable[..., float] | Expression | str | None = None,
        min_states: int = 512,
    ) -> Distribution:
        r"""The distribution with :math:`\pi Q = 0`, on a truncation that doubles until it holds the mass.

        For a birth-death chain whose rates are eventually rational functions of the state, a drift condition proves
        the error. For any other it is an estimate: two truncations must agree, and neither the communicating classes
        nor the drift far beyond the cut may speak against them.

        Parameters
        ----------
        $tol
        reward : callable, Expression or str, optional
            A reward whose mean must settle too, relative to its size or to 1.
        min_states : int, optional
            The fewest states to solve for.

        Returns
        -------
        Distribution
            The stationary probabilities of the states in the last truncation.

        Raises
        ------
        UnstableError
            If the chain appears to be transient or null recurrent.
        NotUniqueError
            If the chain may end in more than one closed class.
        ConvergenceError
            If `max_states` states do not reach `tol`, or mass appears to lie beyond them.
        """
        tol, least = as_tolerance(tol), as_count(min_states, "min_states", 1)
        if not isinstance(reward, Expression | str | None):
            as_function(reward, "reward", "the state")
        part = self._projection([self._start])
        return StationarySearch(part, tol, reward, least, self._most, self._looks_ahead).run()

    def query(self, text: str, *, tol: float = 1e-10) -> Scalar | bool:
        """The value at the start of a property in PRISM's language, for a chain that `Model.chain` gave.

        ``P``, ``S``, and ``R`` with ``I=t``, ``C<=t`` or ``S`` are answered on a finite part that grows as needed.
        Anything else needs the states that matter to it to be finitely many.

        Parameters
        ----------
        text : str
            One property, as for `CTMC.query`.
        $tol

        Returns
        -------
        Scalar or bool
            A bool for a condition.

        Raises
        ------
        TooLargeError
            If more than `max_states` states are needed.
        """
        raise InvalidArgumentError(
            "a property speaks of variables and labels, and a rule has none. Describe the chain as a markov.Model."
        )

    def explain(self) -> str:
        """The chain's first equations, and its stationary distribution; by cuts, if it is a birth-death chain.

        Returns
        -------
        str
            Plain text, which a notebook shows as Markdown and LaTeX.
        """
        return explain_infinite(self._rule, self._start, self.stationary)

    def draw(
        self,
        ax: Axes | None = None,
        max_states: int | None = None,
        *,
        around: Label = None,
        **options: Unpack[DrawOptions],
    ) -> Axes:
        """Draw the first states, and an ellipsis where the chain goes on.

        Parameters
        ----------
        $ax
        $first_states
        around : label, optional
            The state to begin from, in place of the start.
        $draw_options

        Returns
        -------
        $axes
        """
        centre = self._start if around is None else around
        return drawn(graph_of_rule(self._rule, centre, False, max_states, look_of(options)), ax)

    def to_html(
        self, start: _Start = None, *, values: ByLabel[Weight] | None = None, max_states: int | None = None,
        horizon: Time | None = None, title: str | None = None, path: FilePath | None = None, rng: Seed = 2,
        **options: Unpack[DrawOptions],
    ) -> str:  # fmt: skip
        """A page on which to play the chain, as from `CTMC.to_html`. The first 16 states have a row each.

        Parameters
        ----------
        start : label, dict or Distribution, optional
            Where the chain is at time 0, in place of its own start.
        values : dict, optional
            A number for each symbol, as for `to_float`. The diagram keeps the symbols.
        $first_states
        $page_options
        **options
            ``threshold``, ``widths`` and ``positions``, as for `draw`.

        Returns
        -------
        $page
        """
        from markov.explain.page import titled

        title = titled("A continuous-time chain with infinitely many states", title, values)
        return self.to_float(values)._page(self._rule, start, max_states, horizon, title, path, rng, options)

    def _page(
        self, written: Rule, start: _Start, max_states: int | None, horizon: Time | None, title: str,
        path: FilePath | None, rng: Seed, options: DrawOptions, words: str = "", is_stable: bool = True,
    ) -> str:  # fmt: skip
        from markov.chains.infinite.teaching import page_of_infinite
        from markov.explain.page import saved

        first, look = self.transient(at=0, start=start), look_of(options)
        return saved(
            page_of_infinite(
                self, written, first, horizon, title, as_most(max_states), look, as_rng(rng), words, is_stable
            ),
            path,
        )

    def __repr__(self) -> str:
        return f"InfiniteCTMC from {self._start!r}"
