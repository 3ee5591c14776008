"""The model that users write."""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from math import inf
from os import PathLike
from types import MappingProxyType
from typing import TYPE_CHECKING, Self, Unpack, overload

from markov.chains.finite import CTMC, DTMC
from markov.chains.infinite import InfiniteCTMC
from markov.chains.time_varying import TimeVaryingCTMC, TimeVaryingDTMC
from markov.errors import InvalidArgumentError, InvalidChainError, UnknownStateError
from markov.explain.diagrams import DrawOptions, drawn, graph_of_rule, look_of
from markov.expressions.expression import (
    TIME,
    Condition,
    Expression,
    Operand,
    as_condition,
    as_numeric,
    constant,
    names_in,
    position_among,
    warn_of_plain_false,
)
from markov.inputs.arguments import as_count, as_dict
from markov.model import checks
from markov.model.definition import Definition, Domain, Event
from markov.model.description import as_markdown, as_plain_text
from markov.model.dynamics import Dynamics, is_exact_model
from markov.model.finite import StateSpace, finite_chain
from markov.model.infinite import InfiniteModelChain
from markov.model.simulation import ModelPath, simulate
from markov.model.time_varying import time_varying_chain
from markov.runtime.docstrings import documented_with
from markov.runtime.pickle_names import pickled_by_name
from markov.typing import ByLabel, Count, Label, Seed, Time, Weight

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_MOST_FINITE_STATES = 2**31 - 2  # Positions have 32 bits. Memory is the real limit, and is checked on the way.
_MOST_PROJECTED_STATES = 5_000_000  # A gigabyte or two, and where an unbounded model that runs away is stopped.

ParameterValue = Weight | Sequence[Weight]

documented = documented_with(
    {
        "parameters": """
        **parameters : number
            Values in place of the parameters' own. One whose name is that of an argument here can be set with
            `with_parameters`.
        """
    }
)


@pickled_by_name
@documented
class Model:
    """A Markov chain described by its variables and by the events that change them.

    A model is data, not code. One description gives a fast build, questions in its own words, derivatives by
    parameter, a simulator and a PRISM file.

    Parameters
    ----------
    discrete : bool, optional
        Whether time goes in steps. Events then have a ``probability`` in place of a ``rate``.

    See Also
    --------
    read_model : A model from a file in the PRISM language.
    CTMC.from_rule : A chain from any Python function.

    Examples
    --------
    >>> import markov, numpy as np
    >>> desk = markov.Model()
    >>> arrival = desk.parameter("arrival", 3)
    >>> n = desk.variable("n", 0, 10)
    >>> desk.event("arrive", rate=arrival, when=n < 10, change={n: +1})
    >>> desk.event("lose", rate=arrival, when=n == 10)
    >>> desk.event("serve", rate=2 * np.minimum(n, 2), change={n: -1})
    >>> pi = desk.chain().stationary()
    >>> round(pi.expect(n), 6), round(pi.event_rate("lose"), 6)
    (2.892423, 0.050717)
    """

    def __init__(self, *, discrete: bool = False) -> None:
        self._definition = Definition(bool(discrete))
        self._space: StateSpace | None = None

    @classmethod
    def _of(cls, definition: Definition) -> Self:
        model = cls()
        model._definition = definition
        return model

    def __getstate__(self) -> dict[str, object]:
        return {**vars(self), "_space": None}

    @property
    def discrete(self) -> bool:
        """Whether time goes in steps."""
        return self._definition.discrete

    @property
    def variables(self) -> Mapping[str, Expression]:
        """The variables by name, in the order of their values in a state."""
        return MappingProxyType({domain.name: domain.variable for domain in self._definition.domains})

    @property
    def parameters(self) -> Mapping[str, Expression]:
        """The parameters by name."""
        return MappingProxyType({name: self._definition.parameter(name) for name in self._definition.parameters})

    @property
    def time(self) -> Expression:
        """The time, or the number of steps taken, for a rate or a condition that changes with it."""
        return TIME

    def parameter(self, name: str, value: ParameterValue | None = None) -> Expression:
        """Add a number that can be changed without describing the model again.

        Parameters
        ----------
        name : str
            Its name, by which `chain` and `simulate` take other values.
        value : number or sequence of numbers, optional
            Its usual value; without one, a value must be given each time. A fraction or a SymPy expression makes
            the answers exact. A sequence is a table, to be read as ``table[n]`` or ``np.take(table, n)``.

        Returns
        -------
        Expression
            The parameter.
        """
        checks.require_new_name(self._definition, name)
        values = {**self._definition.parameters, name: None if value is None else checks.parameter_value(name, value)}
        self._definition = replace(self._definition, parameters=values)
        return self._definition.parameter(name)

    def variable(
        self, name: str, low: Operand | Iterable[Label] | None = 0, high: Operand | None = None, *, start: object = None
    ) -> Expression:
        """Add a part of the state: a whole number in a range, or one of a list of values.

        Parameters
        ----------
        name : str
            Its name.
        low : int, Expression, list or None, optional
            Its least value, or None for no limit. Or else the list of its values.
        high : int or Expression, optional
            Its greatest value, by default none. Both bounds may depend on parameters.
        start : object, optional
            Its value at time 0. By default `low`, or the first in the list.

        Returns
        -------
        Expression
            The variable. That of the list ``[False, True]`` is a condition.
        """
        checks.require_new_name(self._definition, name)
        if isinstance(low, Iterable) and not isinstance(low, Expression):
            values = checks.listed_values(name, low, high)
            first = values[0] if start is None else start
            with suppress(TypeError):
                values = tuple(sorted(values))  # type: ignore[type-var]
            domain = Domain(name, constant(0), constant(len(values) - 1), constant(0), values)
            domain = replace(domain, start=_code(domain, first))
        else:
            bottom, top = (None if _is_no_limit(end) else as_numeric(end) for end in (low, high))
            usual = constant(0) if bottom is None else bottom
            domain = Domain(name, bottom, top, usual if start is None else as_numeric(start))
        checks.require_fixed(self._definition, [domain.low, domain.high, domain.start], f"the range of {name!r}")
        self._definition = replace(self._definition, domains=(*self._definition.domains, domain))
        return domain.variable

    def event(
        self,
        name: str,
        rate: Operand | None = None,
        *,
        probability: Operand | None = None,
        when: Condition = True,
        change: ByLabel[Operand] | None = None,
        to: ByLabel[object] | None = None,
        part: str | None = None,
    ) -> None:
        """Add something that can happen. Every expression in it is evaluated in the state before it happens.

        Events of one name are alternatives. Events of one name in different parts fire together, one from each part,
        and their rates multiply; a part with none enabled blocks the others. An event that changes nothing still has
        its ``event_rate``.

        Parameters
        ----------
        name : str
            Its name.
        rate : number or Expression
            In continuous time, how often it happens. A rate of 0 is no transition. It may hold `time`, or a step
            function such as a `queues.Schedule`.
        probability : number or Expression
            In discrete time, in place of `rate`. Those of the events that are enabled in a state must sum to 1. A
            state with none is absorbing.
        when : Expression, optional
            The condition under which it is enabled.
        change : dict, optional
            ``{variable: amount}`` to add.
        to : dict, optional
            ``{variable: value}`` to assign.
        part : str, optional
            The component of the system that this is the share of.
        """
        definition = self._definition
        checks.require_name(name, "an event")
        place = f"the event {name!r}"
        weight = checks.weight_of(place, definition.discrete, rate, probability)
        updates: dict[str, Expression] = {}
        for argument, given in ("change", change), ("to", to):
            for variable, value in as_dict(given, argument, "{variable: value}").items():
                domain = checks.domain_of(definition, variable, place, updates, adds=argument == "change")
                updates[domain.name] = _code(domain, _added(domain.variable, value) if argument == "change" else value)
        if when is False:
            warn_of_plain_false(f"the condition of {place}")
        event = Event(name, as_condition(when, "when"), weight, updates, None if part is None else str(part))
        checks.require_sound(definition, event)
        self._definition = replace(definition, events=(*definition.events, event))

    def label(self, name: str, condition: Condition) -> None:
        """Name a set of states. The name then serves wherever a question takes one.

        Every model has the labels "init", for the start, and "deadlock", for the states with no event.

        Parameters
        ----------
        name : str
            Its name.
        condition : Expression
            What holds in those states.
        """
        definition, expression = self._definition, as_condition(condition, "a label")
        checks.require_name(name, "a label", taken=["init", "deadlock", *definition.labels])
        checks.require_own(definition, [expression], f"the label {name!r}")
        self._definition = replace(definition, labels={**definition.labels, name: expression})

    def reward(self, name: str, value: Operand, *, event: str | None = None) -> None:
        """Name something that is earned. The name then serves wherever a question takes a reward.

        One name may have a value for the states and one for each event. ``expected_reward`` counts them all.

        Parameters
        ----------
        name : str
            Its name.
        value : number or Expression
            What is earned per step or unit of time in a state, or else each time the event happens.
        event : str, optional
            The name of an event that has been added.
        """
        definition, expression = self._definition, as_numeric(value)
        earned = definition.rewards.get(name, {})
        checks.require_name(name, "a reward", taken=[name] if event in earned else [])
        checks.require_own(definition, [expression], f"the reward {name!r}")
        if event is not None:
            definition.event_rate(event)  # Raises for a name that the model does not have.
        self._definition = replace(definition, rewards={**definition.rewards, name: {**earned, event: expression}})

    def with_parameters(self, values: ByLabel[ParameterValue]) -> Self:
        """A copy of the model with other usual values.

        Parameters
        ----------
        values : dict
            ``{parameter or its name: value}``.

        Returns
        -------
        Model
            The copy. This model is unchanged.
        """
        given = checks.parameter_values(self._definition, as_dict(values, "values", "{name: value}"))
        model = self._of(replace(self._definition, parameters=given))
        model._space = self._space
        return model

    def _dynamics(self, given: Mapping[str, object]) -> Dynamics:
        values = checks.parameter_values(self._definition, given)
        checks.require_complete(self._definition, values)
        return Dynamics(self._definition, values, is_exact_model(self._definition, values))

    def chain(
        self, *, max_states: Count | None = None, **parameters: ParameterValue
    ) -> CTMC | DTMC | InfiniteCTMC | TimeVaryingCTMC | TimeVaryingDTMC:
        """Build the chain of the states that the start leads to.

        A state is the tuple of the variables' values, or the plain value if there is one variable, and the states
        are sorted. If other parameter values leave the same transitions, the last state space is used again.

        Parameters
        ----------
        max_states : int, optional
            Raise `TooLargeError` beyond this many: by default as many as fit in memory, or 5 million if a variable
            is unbounded.
        $parameters

        Returns
        -------
        CTMC, DTMC, InfiniteCTMC, TimeVaryingCTMC or TimeVaryingDTMC
            An `InfiniteCTMC` if time is continuous and a variable is unbounded, and a time-varying chain if an event
            depends on the time. Other than the first, all need finitely many states to be reached.

        Raises
        ------
        InvalidChainError
            If an event takes a variable out of its range, a rate is negative, or probabilities do not sum to 1.
        """
        dynamics, definition = self._dynamics(parameters), self._definition
        usual = _MOST_PROJECTED_STATES if definition.is_unbounded else _MOST_FINITE_STATES
        most = usual if max_states is None else as_count(max_states, "max_states", 1)
        if names_in((each.weight for group in definition.groups for each in group.alternatives), "time"):
            return time_varying_chain(dynamics, most)
        if definition.is_unbounded and not definition.discrete:
            return InfiniteModelChain(dynamics, most)
        chain, self._space = finite_chain(dynamics, most, self._space)
        return chain

    def draw(
        self,
        ax: Axes | None = None,
        max_states: int | None = None,
        *,
        around: Label = None,
        **options: Unpack[DrawOptions],
    ) -> Axes:
        """Draw the first states, and an ellipsis where the model goes on. No state space is built.

        Parameters have their declared values, which may be symbols. For others, draw the `chain` that has them.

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
        dynamics = self._dynamics({})
        if around is not None and dynamics.codes(around) is None:
            raise UnknownStateError(f"{around!r} is not a state. Give a value for each of {self._definition.names}.")
        centre = dynamics.label(dynamics.initial[0].tolist()) if around is None else around
        graph = graph_of_rule(dynamics.rule, centre, self._definition.discrete, max_states, look_of(options))
        names = ", ".join(self._definition.names)
        graph.notes.append(f"A state is ({names})." if "," in names else f"A state is {names}.")
        graph.notes += ["The weights are those at time 0."] * dynamics.plan.program.uses_time
        return drawn(graph, ax)

    @overload
    def simulate(
        self, horizon: Time | None = ..., rng: Seed = ..., *, start: Label = ..., until: Expression | str | None = ...,
        paths: None = None, **parameters: ParameterValue,
    ) -> ModelPath: ...  # fmt: skip
    @overload
    def simulate(
        self, horizon: Time | None = ..., rng: Seed = ..., *, start: Label = ..., until: Expression | str | None = ...,
        paths: Count, **parameters: ParameterValue,
    ) -> list[ModelPath]: ...  # fmt: skip
    def simulate(
        self,
        horizon: Time | None = None,
        rng: Seed = None,
        *,
        start: Label = None,
        until: Expression | str | None = None,
        paths: Count | None = None,
        **parameters: ParameterValue,
    ) -> ModelPath | list[ModelPath]:
        """Draw a path by Gillespie's direct method. No state space is built, so the model may be of any size.

        Parameters
        ----------
        horizon : float, optional
            The time, or the number of steps, at which the path ends.
        $rng
        start : label, optional
            The first state, in place of the model's own.
        until : Expression or str, optional
            A condition or a label that ends the path sooner.
        paths : int, optional
            How many independent paths to draw.
        $parameters

        Returns
        -------
        ModelPath or list of ModelPath
            A list if `paths` is given.
        """
        return simulate(self._dynamics(parameters), horizon, rng, start, until, paths)

    def write(self, path: str | PathLike[str]) -> None:
        """Write the model in the PRISM language, for the model checkers PRISM and Storm, or for `read_model`.

        A name that PRISM would refuse is changed, and a comment at the top says to what. A variable with a list of
        values holds the place in that list. In discrete time, the events become the branches of one command.

        Parameters
        ----------
        path : str or path-like
            The file, which is compressed if its name ends in ".gz", ".bz2" or ".xz".

        Raises
        ------
        InvalidChainError
            If the model uses what the language lacks, such as the time or ``np.sin``.
        TooLargeError
            If parts that change the same variable fire together in over 20,000 ways, each of which must be written.
        """
        from markov.io.prism_language import write_model

        write_model(self._definition, path)

    def __repr__(self) -> str:
        return as_plain_text(self._definition)

    def _repr_markdown_(self) -> str:
        return as_markdown(self._definition)


def _is_no_limit(end: object) -> bool:
    return end is None or (isinstance(end, float) and abs(end) == inf)


def _added(variable: Expression, amount: object) -> Expression:
    is_decrease = isinstance(amount, int) and amount < 0
    return variable - -amount if is_decrease else variable + amount  # type: ignore[operator]


def _code(domain: Domain, value: object) -> Expression:
    """The code of a value that a variable is given."""
    try:
        if domain.values is None or (domain.is_boolean and as_numeric(value).is_boolean):
            return as_numeric(value)
        return position_among(domain.values, value)
    except InvalidArgumentError as error:
        raise InvalidChainError(f"for {domain.name!r}, {error}") from None
