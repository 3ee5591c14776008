"""The distribution of the number in a queue at given times.

The engine solves the queue's CTMC, and the probabilities of the states with the same number present are summed.
"""

from collections.abc import Callable, Iterable
from dataclasses import replace
from functools import wraps
from math import inf
from numbers import Integral, Real
from typing import ParamSpec, TypeVar

import numpy as np
from scipy.sparse import csr_array

from markov import Distribution, InfiniteCTMC, InvalidArgumentError, Trajectory
from markov.adapter import as_list, as_nonnegative, as_times, count_trajectory, time_comes_first
from markov.typing import Array, Time
from queues.distributions import Exponential, is_exponential
from queues.errors import NoExactAnswerError
from queues.single.day import pieces
from queues.single.embedded.mixed_poisson import most_events
from queues.single.phase_type.size import MOST_TRANSIENT_STATES, require_transient
from queues.single.phase_type.solution import phase_chain
from queues.single.phase_type.state_space import PhaseSpace, StateLabel
from queues.single.routes import COUNTED, Route, first_solver, model_applies, model_supports, pooled
from queues.single.select import phase_space
from queues.single.start import initial_counts
from queues.single.time_varying import OVERFLOW, TimeVaryingQueue
from queues.spec import QueueSpec, is_rate_function

# The relative slack in a whole number of slots: 0.3 / 0.1 is not quite 3, and a time summed from slots is further off.
_SLOT_ROUNDING = 1e-9

_Arguments = ParamSpec("_Arguments")
_Result = TypeVar("_Result")


def _could_be_a_time(start: object) -> bool:
    """Nobody asks about the time 0 alone, and a dict or a `Distribution` is no time."""
    return start != 0 if isinstance(start, Real) else isinstance(start, list | tuple | range | np.ndarray)


def warns_of_order(method: Callable[_Arguments, _Result]) -> Callable[_Arguments, _Result]:
    """Warn of `transient(a, b)` if `a` could be a number present and `b` a time."""
    guarded = time_comes_first("start", _could_be_a_time)(method)

    @wraps(method)
    def chosen(*arguments: _Arguments.args, **keywords: _Arguments.kwargs) -> _Result:
        at = arguments[1] if len(arguments) > 1 else None
        could_be_a_start = isinstance(at, Integral) or (isinstance(at, Real) and at == 0)
        return (guarded if could_be_a_start else method)(*arguments, **keywords)

    return chosen


_Solver = Callable[[QueueSpec, dict[int, float], Array, float, list[float]], Trajectory]


def _counted(spec: QueueSpec, counts: dict[int, float], times: Array, tol: float, _: list[float]) -> Trajectory:
    space = phase_space(spec)
    require_transient(spec, max(counts), float(times.max()), tol)
    initial = space.initial_distribution(counts)
    if spec.slot is None:
        chain = InfiniteCTMC(space.transitions, space.empty(), max_states=MOST_TRANSIENT_STATES)
        return _by_number_present(space, chain.transient(at=times, tol=tol, start=initial), times)
    return _by_number_present(space, _slotted(space, spec.slot, initial, times, tol), times)


def _varying(spec: QueueSpec, counts: dict[int, float], times: Array, tol: float, points: list[float]) -> Trajectory:
    return _by_number_present(*TimeVaryingQueue(spec, float(times.max()), points).solve(counts, times, tol), times)


def _by_model(spec: QueueSpec, counts: dict[int, float], times: Array, tol: float, _: list[float]) -> Trajectory:
    from queues.single.features.transient import model_transient

    return model_transient(spec, counts, times, tol)


def _can_vary(spec: QueueSpec) -> bool:
    if callable(spec.servers) and not is_exponential(spec.service):
        raise NoExactAnswerError("servers can change with time only if service is exponential. Use simulate().")
    steady = replace(spec, arrivals=Exponential(1) if is_rate_function(spec.arrivals) else spec.arrivals)
    return spec.is_time_varying and bool(phase_space(replace(steady, servers=1) if callable(spec.servers) else steady))


_ROUTES: list[Route[_Solver]] = [
    Route(lambda: COUNTED, phase_space, _counted),
    Route(
        lambda: pieces.SUPPORTED,
        pieces.applies,
        lambda spec, counts, times, tol, _: pieces.day_transient(spec, counts, times, tol),
    ),
    Route(lambda: COUNTED | {"changing_arrivals", "changing_servers"}, _can_vary, _varying),
    Route(model_supports, model_applies, _by_model),
]


def transient(
    spec: QueueSpec, at: object, start: object, tol: float, breakpoints: Iterable[Time]
) -> Distribution | Trajectory:
    times, is_single = as_times(at, discrete=False)
    points = [as_nonnegative(point, "a breakpoint") for point in as_list(breakpoints, "breakpoints")]
    alike = pooled(spec)
    by_count = first_solver(_ROUTES, alike)(alike, initial_counts(spec, start), times, tol, points)
    return by_count[0] if is_single else by_count


def _by_number_present(space: PhaseSpace, by_state: Trajectory, times: Array) -> Trajectory:
    is_counted = np.array([label != OVERFLOW for label in by_state.states])
    counts = np.array([space.customers(label) for label in by_state.states if label != OVERFLOW])
    shape = len(is_counted), int(counts.max()) + 1
    summing = csr_array((np.ones(len(counts)), (np.flatnonzero(is_counted), counts)), shape=shape)
    return count_trajectory(times, np.asarray(by_state) @ summing, by_state.report)


def _slotted(space: PhaseSpace, slot: float, initial: dict[StateLabel, float], times: Array, tol: float) -> Trajectory:
    """Step the DTMC, truncated at a level that the arrivals cannot reach, or all but."""
    slots = np.round(times / slot)
    is_fractional = abs(slots - times / slot) > _SLOT_ROUNDING * (1 + slots)
    if is_fractional.any():
        raise InvalidArgumentError(
            f"at is {times[is_fractional][0]:g}, which is not a whole number of slots of {slot:g}. Round it."
        )
    mean_arrivals = times.max() / space.spec.mean_interarrival if space.spec.population == inf else inf
    most_arrivals = int(min(slots.max(), most_events(mean_arrivals)))
    level = max(map(space.customers, initial), default=0) + most_arrivals + 1
    return phase_chain(space, level, initial).uniformized(1 / slot).transient(initial, slots, tol=tol)
