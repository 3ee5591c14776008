"""The chain of a model whose weights change with time.

A weight that is a function of time multiplied by a function of the state is *separable*. If all are, the generator is
a sum of a few fixed matrices, each times its factor. Otherwise it is assembled afresh at each time.
"""

from bisect import bisect_left, bisect_right
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import product as combinations

import numpy as np

from markov.chains.finite import CTMC, DTMC
from markov.chains.time_varying import TimeVaryingCTMC, TimeVaryingDTMC
from markov.errors import InvalidChainError
from markov.expressions.expression import Expression, any_of, constant, fold, in_order, names_in, product, where
from markov.expressions.program import Program
from markov.model.assembly import assemble
from markov.model.definition import Alternative, Group
from markov.model.dynamics import Dynamics
from markov.model.finite import chain_of
from markov.model.search import reachable
from markov.model.states import ModelStates
from markov.runtime.pickle_names import pickled_by_name

# Where a weight is not separable, the states are those reached at any of these times, or at a jump.
_SAMPLE_TIMES = (*range(12), *np.geomspace(1e-4, 1e7, 36).tolist())
_COMPARISONS = ("less", "less_equal", "equal", "not_equal")

_Factors = tuple[Expression | None, Expression | None]  # Of the time alone, and of the state alone.


def jumps(dynamics: Dynamics) -> tuple[list[float], bool]:
    """The times with which the time is compared, and whether the weights are constant between them."""
    thresholds, is_stepwise = [], True
    for node in in_order(each.weight for group in dynamics.groups for each in group.alternatives):
        others = [argument for argument in node.arguments if argument.operation != "time"]
        if len(others) == len(node.arguments):
            continue
        if node.operation in _COMPARISONS and not (names_in(others, "variable") or names_in(others, "time")):
            thresholds += others
        else:
            is_stepwise = False
    times = dynamics.program(thresholds).in_state([0] * len(dynamics.bounds))
    return sorted({float(time) for time in times if 0 < time < np.inf}), is_stepwise  # type: ignore[arg-type,operator]


def _separated(weight: Expression) -> _Factors | None:
    def visit(node: Expression, parts: list[_Factors | None]) -> _Factors | None:
        if node.operation in ("time", "variable"):
            return (node, None) if node.operation == "time" else (None, node)
        known = [part for part in parts if part is not None]
        if len(known) < len(parts):
            return None
        if all(time is None for time, _ in known):
            return None, node if any(state is not None for _, state in known) else None
        if all(state is None for _, state in known):
            return node, None
        is_guard = (
            node.operation == "where" and node.arguments[2].operation == "constant" and not node.arguments[2].value
        )
        if not (is_guard or node.operation in ("multiply", "divide", "and")):
            return None
        # A constant goes with the state.
        known = [
            (None, argument) if part[0] is None else part for part, argument in zip(known, node.arguments, strict=True)
        ]
        sides = [[constant(True) if part[side] is None else part[side] for part in known[:2]] for side in (0, 1)]
        time, state = (replace_arguments(node, (*side, *node.arguments[2:])) for side in sides)  # type: ignore[arg-type]
        return time, state

    found = fold([weight], visit)[0]
    return (None, weight) if found is not None and found[0] is None else found


def replace_arguments(node: Expression, arguments: tuple[Expression, ...]) -> Expression:
    return Expression(node.operation, arguments, node.value, node.is_boolean)


def _at_time(weight: Expression, time: float) -> Expression:
    def visit(node: Expression, arguments: list[Expression]) -> Expression:
        return constant(time) if node.operation == "time" else replace_arguments(node, tuple(arguments))

    return fold([weight], visit)[0]


def _ever_enabled(each: Alternative, times: list[float]) -> Alternative:
    if (factors := _separated(each.weight)) is not None:
        return replace(each, weight=constant(1) if factors[1] is None else factors[1])
    return replace(each, weight=where(any_of(_at_time(each.weight, time) != 0 for time in times), 1, 0))


@pickled_by_name
@dataclass(frozen=True)
class Factor:
    """An expression of the time alone, as a function."""

    dynamics: Dynamics
    expression: Expression

    @cached_property
    def _program(self) -> Program:
        return Program([self.expression], [], self.dynamics.parameters)

    def __call__(self, time: float) -> float:
        return float(self._program.in_state((), time)[0])  # type: ignore[arg-type]


def _pieces(group: Group, dynamics: Dynamics) -> Iterator[tuple[Expression, Group]]:
    """A group of separable weights as a sum of groups without the time, each times a factor."""
    parts = []
    for part in group.parts:
        factors = [_separated(each.weight) or (None, None) for each in part]
        timed = [constant(1) if time is None else time for time, _ in factors]
        alike: dict[int, tuple[Expression, list[Alternative]]] = {}
        for each, (_, state), time, key in zip(part, factors, timed, dynamics.program(timed).outputs, strict=True):
            alike.setdefault(key, (time, []))[1].append(replace(each, weight=constant(1) if state is None else state))
        parts.append(alike.values())
    for chosen in combinations(*parts):
        yield product(time for time, _ in chosen), Group(group.name, tuple(tuple(part) for _, part in chosen))


def _terms(states: ModelStates) -> list[tuple[Factor, CTMC]] | None:
    dynamics = states.dynamics
    if any(_separated(each.weight) is None for group in dynamics.groups for each in group.alternatives):
        return None
    pieces = [piece for group in dynamics.groups for piece in _pieces(group, dynamics)]
    alike: dict[int, tuple[Expression, list[Group]]] = {}
    for (factor, group), key in zip(pieces, dynamics.program([factor for factor, _ in pieces]).outputs, strict=True):
        alike.setdefault(key, (factor, []))[1].append(group)
    terms = []
    for factor, groups in alike.values():
        # Each on its own, since a negative rate could hide in a sum.
        singly = (assemble(dynamics.with_groups([group]), states.keys) for group in groups)
        if any(each is None or min(each.matrix.data.min(initial=0), each.loops.min()) < 0 for each in singly):
            return None
        weights = assemble(dynamics.with_groups(groups), states.keys)
        assert weights is not None
        chain = chain_of(states, weights)
        assert isinstance(chain, CTMC)
        terms.append((Factor(dynamics, factor), chain))
    return terms


@pickled_by_name
@dataclass(frozen=True)
class ChainAt:
    """The chain at one time. Given the `jumps` between which it is constant, the latest one is kept."""

    states: ModelStates
    jumps: list[float] | None

    @cached_property
    def _kept(self) -> dict[object, CTMC | DTMC]:
        return {}

    def __call__(self, time: float) -> CTMC | DTMC:
        key = time if self.jumps is None else (bisect_left(self.jumps, time), bisect_right(self.jumps, time), time > 0)
        if (chain := self._kept.get(key)) is None:
            if (weights := assemble(self.states.dynamics.at_time(time), self.states.keys)) is None:
                raise InvalidChainError(
                    f"at time {time:g} an event leads to a state that no sampled time showed. Write its rate as a "
                    "function of time multiplied by a function of the state."
                )
            self._kept.clear()
            chain = self._kept[key] = chain_of(self.states, weights)
        return chain


def time_varying_chain(dynamics: Dynamics, most: int) -> TimeVaryingCTMC | TimeVaryingDTMC:
    dynamics = replace(dynamics, exact=False)
    times, is_stepwise = jumps(dynamics)
    samples = [0, *times, *np.nextafter([0, *times], np.inf).tolist(), *(() if is_stepwise else _SAMPLE_TIMES)]
    if dynamics.definition.discrete:
        samples = np.unique(np.ceil(samples)).tolist()
    groups = [
        Group(g.name, tuple(tuple(_ever_enabled(e, samples) for e in part) for part in g.parts))
        for g in dynamics.groups
    ]
    states = ModelStates(dynamics, reachable(dynamics.with_groups(groups), most))
    chain_at = ChainAt(states, times if is_stepwise else None)
    chain: TimeVaryingCTMC | TimeVaryingDTMC
    if dynamics.definition.discrete:
        chain = TimeVaryingDTMC(chain_at)  # type: ignore[arg-type]
    elif (terms := _terms(states)) is not None:
        chain = TimeVaryingCTMC.from_terms(terms, breakpoints=times)
    else:
        chain = TimeVaryingCTMC(chain_at, breakpoints=times)  # type: ignore[arg-type]
    return chain
