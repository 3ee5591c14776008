"""The argument forms that recur: sets of states, initial distributions, rewards, times, tolerances and numbers.

Each ``as_...`` function takes whatever the user passed, and returns it in one standard form or raises
`InvalidArgumentError`. `name` is what the message calls the argument.
"""

from collections.abc import Callable, Iterable, Mapping, Sequence
from numbers import Integral, Real
from typing import TypeVar, cast, overload

import numpy as np

from markov.errors import InvalidArgumentError, UnknownStateError, warn
from markov.expressions.expression import Expression, as_condition, as_numeric
from markov.expressions.states import expression_states
from markov.inputs.exact_arithmetic import Arithmetic, is_exact, is_sympy, is_zero
from markov.inputs.libraries import is_series, unmasked
from markov.inputs.masks import mask_of_collection, warn_if_out_of_order
from markov.inputs.raw_matrix import RESIDUE_ROUNDINGS
from markov.runtime.memory import require_room
from markov.runtime.precision import EPS
from markov.states import States, is_boolean
from markov.typing import Array, Label, Seed

_Choice = TypeVar("_Choice", bound=str)
_Function = TypeVar("_Function", bound=Callable[..., object])
_Item = TypeVar("_Item")
_Key = TypeVar("_Key")

# A few units of roundoff (1.1e-16): merely storing an answer in double precision can cost that much.
SMALLEST_TOL = 1e-15
# As for the rows of a matrix, this admits probabilities that were rounded to six decimals. They are then rescaled.
_START_TOLERANCE = 1e-5
# How much of a wrong argument a message quotes, since it may be a whole matrix.
_QUOTED_CHARACTERS = 60


def _quoted(value: object) -> str:
    return str(value)[:_QUOTED_CHARACTERS]


def as_mask(states: States, where: object) -> Array:
    """One boolean per state, from a label, a group's name, a collection of labels, a predicate or a mask."""
    if isinstance(where, Expression):
        return expression_states(states, "an expression").evaluate(as_condition(where, "a set of states"))
    mask = np.zeros(len(states), bool)
    is_flags = isinstance(where, tuple) and len(where) == len(states) and all(part in (0, 1) for part in where)
    if where in states:
        mask[position := states.position(where)] = True
        if is_flags and is_boolean(cast(tuple[object], where)[0]) and repr(states[position]) != repr(where):
            warn(f"{where} is read as the state {states[position]!r}. If it is a mask, make it a list.")
    elif isinstance(where, str) and where in states.groups:
        mask[states.groups[where]] = True
    elif callable(where):
        return np.fromiter((bool(where(label)) for label in states), bool, len(states))
    elif isinstance(where, Iterable) and not isinstance(where, tuple | str | bytes):
        return mask_of_collection(states, where)
    elif isinstance(where, tuple) and is_flags and (is_boolean(where[0]) or not isinstance(states[0], tuple)):
        return mask_of_collection(states, list(where))
    elif isinstance(where, tuple) and where and all(label in states for label in where):
        raise UnknownStateError(f"{where!r} is not a state. A tuple is one label; put several in a list.")
    elif not states.lies_beyond(where):
        states.position(where)  # Raises, and lists the states.
    return mask


def _per_state(states: States, given: object, name: str) -> Array:
    """One value per state, from a dict, a labelled result, a pandas Series or a vector."""
    own_states = getattr(given, "states", None)
    if isinstance(own_states, States) and own_states == states:
        values = np.asarray(given)
    elif isinstance(given, Mapping):
        values = _by_label(states, given, name)
    elif hasattr(given, "to_dict"):
        if is_series(given) and not given.index.is_unique:
            raise InvalidArgumentError(f"the {name} names a state twice. Give each state one value.")
        values = _by_label(states, given.to_dict(), name)
    else:
        values = _numbers(given, name)
        if values.shape == (len(states),) and (values != values[:1]).any():
            warn_if_out_of_order(states, name)
    if values.shape != (len(states),):
        raise InvalidArgumentError(
            f"the {name} has shape {values.shape}, but there are {len(states):,} states. "
            "Give one number per state, or a dict by label."
        )
    return values


def _by_label(states: States, given: Mapping[Label, object], name: str) -> Array:
    """One value per state, with 0 for a state that is missing."""
    listed = _numbers(list(given.values()), name)
    values = np.zeros(len(states), listed.dtype)
    values[[states.position(label) for label in given]] = listed
    return values


def _numbers(given: object, name: str) -> Array:
    """Floats or integers, or objects if there are fractions or expressions among them."""
    try:
        values = np.asarray(unmasked(given))
    except ValueError:
        values = np.array(None)
    if values.ndim <= 1 and values.dtype.kind in "biuf":
        return values.astype(float) if values.dtype.kind == "f" else values.astype(np.int64)
    if values.ndim == 1 and values.dtype == object and all(isinstance(v, Real) or is_sympy(v) for v in values):
        return values
    raise InvalidArgumentError(f"the {name} must give one real number per state, not {_quoted(given)}.")


def as_floats(states: States, values: Array, name: str) -> Array:
    """One value per state, as finite floats."""
    try:
        values = values.astype(float)
    except TypeError:
        raise InvalidArgumentError(
            f"the {name} has symbols, and this question needs numbers. Put them in first: a chain has to_float(values)."
        ) from None
    if not np.isfinite(values).all():
        position = int(np.argmin(np.isfinite(values)))
        raise InvalidArgumentError(f"the {name} at {states[position]!r} is {values[position]}. It must be finite.")
    return values


def as_reward(states: States, reward: object, keep_exact: bool = False) -> Array:
    """One value per state, from a function of the label, a dict (missing is zero), a vector or a reward's name."""
    if isinstance(reward, str):
        if reward in states.transition_rewards and reward not in states.rewards:
            raise InvalidArgumentError(
                f"the reward {reward!r} is earned only on transitions, and this question counts what states earn. "
                f"Use expected_reward(start, {reward!r})."
            )
        if reward not in states.rewards:
            known = list({**states.rewards, **states.transition_rewards})
            raise InvalidArgumentError(f"there is no reward named {reward!r}; this chain has {known}.")
        values = states.rewards[reward]
    elif isinstance(reward, Expression):
        values = expression_states(states, "an expression").evaluate(as_numeric(reward) * 1, keep_exact)
    elif callable(reward):
        values = _numbers([reward(label) for label in states], "reward")
    else:
        values = _per_state(states, reward, "reward")
    return values.astype(object) if keep_exact else as_floats(states, values, "reward")


def as_start(states: States, start: object, arithmetic: Arithmetic | None = None) -> Array:
    """The initial distribution, from a label, a dict, a vector or a `Distribution`; exact if given `arithmetic`."""
    if isinstance(start, str) and start in states.groups and start not in states:
        if len(members := states.groups[start]) != 1:
            raise InvalidArgumentError(f"{start!r} holds in {len(members):,} states. Give one, or a distribution.")
        start = states[members[0]]
    if isinstance(start, Expression):
        if len(members := np.flatnonzero(as_mask(states, start))) != 1:
            raise InvalidArgumentError(f"{start!r} holds in {len(members):,} states. Give one, or a distribution.")
        start = states[members[0]]
    if isinstance(start, set):
        raise InvalidArgumentError("a set of states is not a start. Give a label or {label: probability}.")
    if isinstance(start, Mapping | list) or (hasattr(start, "__array__") and np.ndim(start) > 0):
        given = _per_state(states, start, "start")
    else:
        given = np.zeros(len(states), np.int8)
        given[states.position(start)] = 1
    if arithmetic is not None and all(map(is_exact, given.tolist())) and any(map(is_sympy, given)):
        if not is_zero(given.sum() - 1):
            raise InvalidArgumentError(f"the start sums to {given.sum()}, not 1. Give probabilities.")
        return arithmetic.numbers(given)
    vector = as_floats(states, given, "start")
    residues = (vector < 0) & (vector >= -RESIDUE_ROUNDINGS * EPS)
    vector[residues] = 0
    if (vector < 0).any():
        position = int(np.argmax(vector < 0))
        raise InvalidArgumentError(
            f"the start gives {states[position]!r} the probability {vector[position]:g}. None can be negative."
        )
    if abs(vector.sum() - 1) > _START_TOLERANCE:
        raise InvalidArgumentError(
            f"the start sums to {vector.sum():.9g}, not 1. Divide it by its total. Only transients, occupancy and "
            "rewards take a cohort, in whole counts."
        )
    vector = vector if arithmetic is None else arithmetic.numbers(np.where(residues, 0, given))
    return vector / vector.sum()


def as_times(at: object, discrete: bool, name: str = "at") -> tuple[Array, bool]:
    """Times or step counts as a vector, and whether just one was given."""
    if isinstance(at, range):
        require_room(8 * len(at), f"a list of {len(at):,} times", "Ask for fewer.")
    try:
        times = np.asarray(list(at) if isinstance(at, Iterable) and not hasattr(at, "ndim") else unmasked(at))
        times = times.astype(float) if times.dtype == object else times
    except (TypeError, ValueError):
        times = np.array("")
    if times.dtype.kind not in "iuf" or times.ndim > 1 or times.size == 0:
        kind = "step count" if discrete else "time"
        raise InvalidArgumentError(f"{name} is {at!r}. Give a {kind}, or a sequence of at least one.")
    single = times.ndim == 0
    times = times.ravel()
    valid = np.isfinite(times) & (times >= 0)
    if not valid.all():
        time = times[~valid][0]
        limit = "For no deadline, leave it out." if name == "within" else "For the limit, use long_run(start)."
        advice = limit if time == np.inf else "Time starts at 0."
        raise InvalidArgumentError(f"{name} is {time:g}, but it must be finite and not negative. {advice}")
    if not discrete:
        return times.astype(float), single
    fractional = times[times % 1 != 0]
    if fractional.size:
        raise InvalidArgumentError(
            f"{name} is {fractional[0]:g}, but a DTMC takes whole steps. Round it, or use a CTMC."
        )
    if times.max() >= 2**63:
        raise InvalidArgumentError(f"{name} is {times.max():g} steps, more than can be counted. Use long_run(start).")
    return times.astype(np.int64), single


def as_time(at: object, discrete: bool, name: str) -> Array:
    """One time, as a vector of length one."""
    times, single = as_times(at, discrete, name)
    if not single:
        raise InvalidArgumentError(f"{name} must be one number, not a sequence.")
    return times


def as_tolerance(tol: object) -> float:
    if not isinstance(tol, Real) or not SMALLEST_TOL <= float(tol) < 1:
        raise InvalidArgumentError(
            f"tol is {tol!r}, but it must be under 1 and, in double precision, at least {SMALLEST_TOL:g}. "
            "For exact answers, give the entries as Fractions."
        )
    return float(tol)


def as_count(value: object, name: str, least: int = 0) -> int:
    """A whole number, which may have been typed as 1e6."""
    if isinstance(value, Integral) or (isinstance(value, float) and value.is_integer()):
        count = int(value)
        if count >= least and not isinstance(value, bool):
            return count
    raise InvalidArgumentError(f"{name} is {value!r}, but it must be a whole number, at least {least}.")


def as_number(value: object, name: str, rule: str, holds: Callable[[float], bool]) -> float:
    """A finite real number for which `holds` is true; `rule` says so in words."""
    if (isinstance(value, Real) and not isinstance(value, bool)) or (is_sympy(value) and value.is_number):
        number = float(value)
        if np.isfinite(number) and holds(number):
            return number
    raise InvalidArgumentError(f"{name} is {value!r}, but it must be {rule}.")


def as_positive(value: object, name: str) -> float:
    return as_number(value, name, "a positive, finite number", lambda number: number > 0)


def as_nonnegative(value: object, name: str) -> float:
    return as_number(value, name, "a finite number, and not negative", lambda number: number >= 0)


def as_probability(value: object, name: str) -> float:
    return as_number(value, name, "between 0 and 1", lambda number: 0 <= number <= 1)


def as_fraction(value: object, name: str) -> float:
    """A number in the open interval (0, 1), such as a confidence level."""
    return as_number(value, name, "strictly between 0 and 1", lambda number: 0 < number < 1)


def as_choice(value: object, name: str, known: Sequence[_Choice]) -> _Choice:
    """The option as it is spelt in `known`; letter case and underscores do not matter."""
    for choice in known:
        if choice == str(value).lower().replace("_", "-"):
            return choice
    raise InvalidArgumentError(f"there is no {name} {value!r} here. Use one of {', '.join(map(repr, known))}.")


@overload
def as_function(value: _Function, name: str, of: str) -> _Function: ...
@overload
def as_function(value: object, name: str, of: str) -> Callable[..., object]: ...
def as_function(value: object, name: str, of: str) -> Callable[..., object]:
    """Anything callable; `of` names its argument in words."""
    if not callable(value):
        raise InvalidArgumentError(f"{name} is {_quoted(value)}, but it must be a function of {of}.")
    return value


@overload
def as_list(values: Iterable[_Item], name: str) -> list[_Item]: ...
@overload
def as_list(values: object, name: str) -> list[object]: ...
def as_list(values: object, name: str) -> list[_Item] | list[object]:
    """The items of any iterable but a string or a dict."""
    if not isinstance(values, Iterable) or isinstance(values, str | Mapping):
        raise InvalidArgumentError(f"{name} is {values!r}, but it must be a list.")
    return list(values)


@overload
def as_dict(values: Mapping[_Key, _Item] | None, name: str, form: str) -> dict[_Key, _Item]: ...
@overload
def as_dict(values: object, name: str, form: str) -> dict[Label, object]: ...
def as_dict(values: object, name: str, form: str) -> dict[_Key, _Item] | dict[Label, object]:
    """A copy of a mapping, or an empty dict for None; `form` shows what it should hold."""
    if values is not None and not isinstance(values, Mapping):
        raise InvalidArgumentError(f"{name} is {values!r}, but it must be a dict, {form}.")
    return dict(values or {})


def as_array(values: object, name: str) -> Array:
    """Floats of any shape."""
    try:
        return np.asarray(unmasked(values), float)
    except (TypeError, ValueError):
        raise InvalidArgumentError(f"{name} is {_quoted(values)}, but it must be numbers.") from None


def as_rng(rng: object) -> np.random.Generator:
    try:
        return np.random.default_rng(cast("Seed", rng))  # NumPy does the checking.
    except (TypeError, ValueError):
        raise InvalidArgumentError(f"rng is {rng!r}. Give a seed of 0 or more, or a NumPy Generator.") from None
