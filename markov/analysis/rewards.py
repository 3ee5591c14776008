"""Time spent in states, and the rewards earned there.

The *occupancy* of a state is the mean time spent in it. Every expected total reward is the sum, over the states, of
the occupancy times a *reward rate*; a reward on a transition adds itself, times the transition's weight, to the rate of
its source. Discounting is the same as *killing* the chain at an independent geometric or exponential time, so it is
one more way of stopping.
"""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from math import log

import numpy as np
from scipy.sparse import csr_array

from markov.analysis.hitting import stopped
from markov.analysis.stationary import long_run_vector
from markov.analysis.transient import evolve
from markov.core.chain_data import ChainData
from markov.core.transitions import Transitions
from markov.errors import InvalidArgumentError, NotUniqueError, require_tolerance, warn
from markov.expressions.states import ExpressionStates
from markov.inputs.arguments import as_floats, as_fraction, as_mask, as_nonnegative, as_positive, as_reward, as_time
from markov.report import Report, with_reason
from markov.results import Scalar, StateValues
from markov.results.conversion import reported, tidy, weighted_sum
from markov.states import RangeStates
from markov.typing import Array, Reward, Start, Time, TransitionReward, Weight, Where

# Rates of interest are seldom above the first, and factors seldom below the second. Beyond them, `discount` was
# probably meant the other way.
_LARGEST_LIKELY_RATE = 0.3
_SMALLEST_LIKELY_FACTOR = 0.8


def _occupancy_before(data: ChainData, initial: Array, horizon: Time, tol: float) -> tuple[Array, Report]:
    times = as_time(horizon, data.discrete, "horizon")
    averages, report = evolve(data, initial, times, tol, averaged=True)
    return times[0] * averages.full(data.size)[0], report


def _require_cycles(data: ChainData) -> None:
    if not data.discrete:
        raise InvalidArgumentError("half_cycle corrects for whole steps, and a CTMC has none. Leave it out.")


def _half_cycle(data: ChainData, initial: Array, horizon: Time, report: Report, tol: float) -> tuple[Array, Report]:
    """What the trapezoid rule adds to the occupancy, and the occupancy's report with that counted in."""
    steps = as_time(horizon, True, "horizon")
    rows, other = evolve(data, initial, steps, tol)
    error = report.error + other.error / 2 / max(1, steps[0])
    return (rows.full(data.size)[0] - initial) / 2, require_tolerance(replace(report, error=error), tol)


def occupancy(data: ChainData, start: Start, horizon: Time, tol: float, half_cycle: bool = False) -> StateValues:
    data, initial = data.floating, data.floating.start(start)
    times, report = _occupancy_before(data, initial, horizon, tol / (1 + half_cycle))
    if half_cycle:
        _require_cycles(data)
        correction, report = _half_cycle(data, initial, horizon, report, tol)
        times = times + correction
    result = StateValues(data.states, times, with_reason(report, "the errors are relative to the horizon"))
    result._total = float(times.sum())
    return result


def occupancy_until(data: ChainData, initial: Array, stop: Array, tol: float) -> tuple[Array, Array, Report]:
    """The occupancy before `stop` is entered, and the mask of the states where it is infinite and is given as 0."""
    reached = data.graph.descendants((initial != 0) & ~stop, barred=stop)
    infinite = reached & data.structure.recurrent & ~data.graph.ancestors(stop)
    finite = reached & ~infinite
    times = data.zeros(data.size)
    times[finite], report = data.solver(finite, tol).solve_left(initial[finite])
    return times, infinite, report


def reward_rates(data: ChainData, reward: Reward | None, transition_reward: TransitionReward | None) -> Array:
    """What each state earns per step or unit of time, the transitions out of it included."""
    if reward is None and transition_reward is None:
        raise InvalidArgumentError("there is nothing to earn. Give reward, transition_reward or both.")
    states = data.states
    on_transitions = [] if transition_reward is None else [transition_reward]
    if isinstance(reward, str) and reward in states.transition_rewards:
        if not (isinstance(transition_reward, str) and transition_reward == reward):
            on_transitions.append(reward)
        reward = reward if reward in states.rewards else None
    rates = data.present(data.zeros(data.size))
    if reward is not None:
        rates = rates + as_reward(states, reward, keep_exact=data.exact is not None)
    for given in on_transitions:
        if isinstance(states, ExpressionStates) and isinstance(given, str) and given in states.transition_rewards:
            rates = rates + as_reward(states, states.earned_at_events(given), keep_exact=data.exact is not None)
            continue
        transitions = Transitions.every(data)
        earned = _per_transition(data, transitions, given)
        earning = earned != 0
        np.add.at(rates, transitions.sources[earning], transitions.weights[earning] * earned[earning])
    return rates if data.exact is not None else as_floats(states, rates, "reward")


def state_rates(data: ChainData, reward: Reward | None) -> Array:
    """The part of `reward_rates` that the half-cycle correction applies to: what is earned by being in a state."""
    _require_cycles(data)
    if reward is None or (isinstance(reward, str) and reward not in data.states.rewards):
        return data.present(data.zeros(data.size))
    return as_reward(data.states, reward, keep_exact=data.exact is not None)


@dataclass(frozen=True)
class NamedRates:
    """`reward_rates` of a named reward, as a function that can be pickled."""

    data: ChainData

    def __call__(self, name: str) -> Array:
        return reward_rates(self.data, name, None)


def _named_per_transition(data: ChainData, transitions: Transitions, name: str) -> Array:
    named = data.states.transition_rewards
    if name not in named:
        advice = " It is earned in states, so give it as reward." if name in data.states.rewards else ""
        raise InvalidArgumentError(
            f"there is no transition reward named {name!r}; this chain has {list(named)}.{advice}"
        )
    cells = transitions.sources, transitions.targets
    earned = named[name].multiply(csr_array((np.ones(len(transitions.sources)), cells), shape=named[name].shape))
    sources, targets = (named[name] != earned).nonzero()
    if len(sources):
        pair = data.states[sources[0]], data.states[targets[0]]
        raise InvalidArgumentError(
            f"the reward {name!r} is earned on {pair!r}, which is not a transition of this chain. "
            "Ask the chain that the reward came with."
        )
    return np.asarray(named[name][cells]) if len(transitions.sources) else np.zeros(0)


def _per_transition(data: ChainData, transitions: Transitions, reward: TransitionReward) -> Array:
    if isinstance(reward, str):
        return _named_per_transition(data, transitions, reward)
    pairs = list(zip(data.states.take(transitions.sources), data.states.take(transitions.targets), strict=True))
    if isinstance(reward, Mapping):
        if unknown := reward.keys() - set(pairs):
            raise InvalidArgumentError(
                f"{unknown.pop()!r} is not a transition of this chain. Use (source, target) keys."
            )
        earned = [reward.get(pair, 0) for pair in pairs]
    elif callable(reward):
        earned = [reward(source, target) for source, target in pairs]
    else:
        raise InvalidArgumentError("transition_reward must be a function of (source, target), a dict or a name.")
    return as_reward(RangeStates(len(pairs)), earned, keep_exact=data.exact is not None)


def _check_discount(discrete: bool, discount: Weight) -> None:
    if discrete:
        if (factor := as_fraction(discount, "discount")) < _LARGEST_LIKELY_RATE:
            warn(
                f"on a DTMC, discount={discount} is a factor: each step is worth {100 * factor:g}% of the one before. "
                f"For a rate of {100 * factor:g}% a step, write discount_rate={discount}. To confirm the factor, write "
                f"discount_rate={1 / factor - 1:.12g}."
            )
    elif _SMALLEST_LIKELY_FACTOR <= (rate := as_positive(discount, "discount")) < 1:
        warn(
            f"on a CTMC, discount={discount} is a rate. For a factor of {discount} per unit of time, write "
            f"discount_rate={-log(rate):.12g}. To confirm the rate, write discount_rate={discount}."
        )


def _killing(data: ChainData, discount: Weight | None, discount_rate: Weight | None) -> tuple[Array, Array] | None:
    """The factor on each weight, and the weight of being killed, in the chain's arithmetic; None for no discount."""
    if discount is not None and discount_rate is not None:
        raise InvalidArgumentError("discount and discount_rate are two ways to say one thing. Give only one.")
    if discount is not None:
        _check_discount(data.discrete, discount)
    elif discount_rate is None or as_nonnegative(discount_rate, "discount_rate") == 0:
        return None
    given = data.numbers(np.full(1, discount_rate if discount is None else discount))
    if not data.discrete:
        return data.ones(1), given
    # A small rate would lose its digits in 1 minus the factor.
    return (1 / (1 + given), given / (1 + given)) if discount is None else (given, 1 - given)


def _killed(data: ChainData, factor: Array, killing: Array) -> ChainData:
    """The chain with one more state, last and absorbing, which it enters when it is killed."""
    size = data.size + 1
    transitions = Transitions.of(data)
    transitions = transitions.weighted(transitions.weights * factor)
    into_last = np.concatenate((np.repeat(killing, data.size), data.ones(1)))
    transitions += Transitions(np.arange(size), np.full(size, size - 1), into_last)
    return transitions.chain(RangeStates(size), data.discrete, data)


def _total_for_ever(data: ChainData, rates: Array, infinite: Array) -> float:
    """What is earned in the states of infinite occupancy: 0, or an infinity of either sign."""
    nonzero = rates[infinite][rates[infinite] != 0]
    signs = set(np.sign(as_reward(RangeStates(len(nonzero)), nonzero)).tolist())
    if len(signs) > 1:
        raise NotUniqueError(
            f"the chain may stay for ever among {data.states.describe(np.flatnonzero(infinite))}, both gaining "
            "and losing, so the total is undefined. Give a horizon or a discount."
        )
    return signs.pop() * np.inf if signs else 0.0


def expected_reward(
    data: ChainData,
    start: Start,
    rates: Array,
    horizon: Time | None,
    until: Where | None,
    discount: Weight | None,
    tol: float,
    discount_rate: Weight | None = None,
    halved: Array | None = None,
) -> Scalar:
    """`halved` is the part of the rates that gets the half-cycle correction, if there is to be one."""
    if horizon is not None:
        data = data.floating
        rates = as_floats(data.states, rates, "reward")
    initial = data.start(start)
    stop = as_mask(data.states, [] if until is None else until)
    if (killing := _killing(data, discount, discount_rate)) is not None:
        initial = np.append(data.present(initial), 0)
        data = _killed(data, *killing)
        initial = data.numbers(initial)  # The killed chain has an arithmetic of its own.
        rates = np.append(rates, 0)
        halved = None if halved is None else np.append(halved, 0)
        stop = np.append(stop, True)

    if horizon is not None:
        # The time after stopping earns nothing, but it is part of the total to which the error is relative.
        times, report = _occupancy_before(stopped(data, stop), initial, horizon, tol / (1 + (halved is not None)))
    elif until is None and discount is None and discount_rate is None:
        (times, report), halved = long_run_vector(data, initial, tol), None
    else:
        times, infinite, report = occupancy_until(data, initial, stop, tol)
        if total := _total_for_ever(data, rates, infinite):
            return Scalar(total, Report("graph", "the graph alone decides it", is_bound=True))
    if halved is None:
        return weighted_sum(data.present(times), np.where(stop, 0, rates), report)
    if horizon is None:
        correction = -data.present(initial) / 2  # Whatever is still earned dies away, so the other end adds nothing.
    else:
        correction, report = _half_cycle(stopped(data, stop), initial, horizon, report, tol)
        halved = halved.astype(float)
    total = weighted_sum(data.present(times), np.where(stop, 0, rates), report)
    corrected = tidy(total + correction @ np.where(stop, 0, halved))
    return reported(corrected, total.report if isinstance(total, Scalar) else report)
