"""Chains made from others by simple changes to their weights.

The *jump chain* divides each weight by its state's exit rate. The *lazy* chain is a I + (1 - a) P, and the
*uniformized* chain I + Q / rate. Independent DTMCs all step at once, so their joint matrix is the Kronecker product of
theirs; independent CTMCs jump one at a time, so their joint generator is the Kronecker sum.
"""

from math import prod

import numpy as np
from scipy.sparse import csr_array, hstack

from markov.core.chain_data import ChainData
from markov.core.transitions import Transitions
from markov.errors import InvalidArgumentError
from markov.inputs.arguments import as_fraction, as_positive
from markov.inputs.exact_arithmetic import is_symbolic
from markov.runtime.csr import compact, submatrix
from markov.runtime.memory import in_figures, require_room
from markov.runtime.precision import EPS
from markov.states import ProductStates, RangeStates
from markov.typing import Array, Weight

_SUM_ROUNDING = 4 * EPS  # A rate that is the largest exit rate, summed in another order, must be accepted.


def jump_chain(data: ChainData) -> ChainData:
    transitions = Transitions.of(data, loops=False)
    exit_rates = transitions.totals(data)
    jumps = transitions.weighted(transitions.weights / exit_rates[transitions.sources])
    return jumps.with_self_loops(data.numbers(exit_rates == 0)).chain(data.states, discrete=True, like=data)


def lazy(data: ChainData, staying: Weight) -> ChainData:
    as_fraction(staying, "staying")
    transitions = Transitions.of(data)
    self_loops = data.numbers(np.full(data.size, staying))
    scaled = transitions.weighted(transitions.weights * (1 - self_loops[0]))
    return scaled.with_self_loops(self_loops).chain(data.states, discrete=True, like=data)


def _require_fast_enough(data: ChainData, rate: Weight) -> None:
    number = as_positive(rate, "rate")
    exit_rates = data.system.exit_rates
    fastest = int(np.argmax(exit_rates))
    if number < exit_rates[fastest] * (1 - _SUM_ROUNDING):
        raise InvalidArgumentError(
            f"rate is {rate}, but {data.states[fastest]!r} is left at rate {exit_rates[fastest]:g}. Use at least that."
        )


def uniformized(data: ChainData, rate: Weight | None) -> ChainData:
    transitions = Transitions.of(data)
    exit_rates = transitions.totals(data)
    if rate is None:
        largest = exit_rates[np.argmax(data.system.exit_rates)]
        rates = np.full(data.size, largest or 1)
    else:
        if not is_symbolic(rate):
            _require_fast_enough(data, rate)
        rates = data.numbers(np.full(data.size, rate))
    self_loops = (rates - exit_rates) / rates
    if data.exact is None:
        self_loops = np.maximum(self_loops, 0)
    scaled = transitions.weighted(transitions.weights / rates[0])
    return scaled.with_self_loops(self_loops).chain(data.states, discrete=True, like=data)


def _kronecker_product(first: Transitions, second: Transitions, second_size: int) -> Transitions:
    return Transitions(
        np.add.outer(first.sources.astype(np.int64) * second_size, second.sources).ravel(),
        np.add.outer(first.targets.astype(np.int64) * second_size, second.targets).ravel(),
        np.multiply.outer(first.weights, second.weights).ravel(),
    )


def _kronecker_sum(first: Transitions, first_size: int, second: Transitions, second_size: int) -> Transitions:
    first_jumps = _kronecker_product(first, _identity(second_size), second_size)
    second_jumps = _kronecker_product(_identity(first_size), second, second_size)
    return first_jumps + second_jumps


def _identity(size: int) -> Transitions:
    # Integer weights leave a float a float, and a fraction a fraction.
    return Transitions(np.arange(size), np.arange(size), np.ones(size, np.int8))


def independent_product(parts: list[ChainData]) -> ChainData:
    """The joint chain of independent parts. It is exact only if they all are."""
    if any(part.exact is None for part in parts):
        parts = [part.floating for part in parts]
    discrete = parts[0].discrete
    factors = []
    for part in parts:
        factors.append(Transitions.every(part))

    size = prod(part.size for part in parts)
    if discrete:
        count = prod(len(factor.weights) for factor in factors)
    else:
        count = sum(size // part.size * len(factor.weights) for part, factor in zip(parts, factors, strict=True))
    require_room(
        8 * (count + size), f"a chain of {in_figures(size)} states", "Solve the parts alone; they are independent."
    )

    joint, joint_size = factors[0], parts[0].size
    for part, factor in zip(parts[1:], factors[1:], strict=True):
        if discrete:
            joint = _kronecker_product(joint, factor, part.size)
        else:
            joint = _kronecker_sum(joint, joint_size, factor, part.size)
        joint_size *= part.size
    return joint.chain(ProductStates([part.states for part in parts]), discrete, keep_loops=True)


def with_two_ends(data: ChainData, moving: Array, values: Array) -> ChainData:
    """The states of a mask, and two absorbing ones worth 1 and 0. Any other state counts as a mixture of those two.

    This is often far smaller than the chain, and so may suit a solver that factors it.
    """
    weights, size = data.system.weights, int(moving.sum()) + 2
    ends = np.column_stack([(weights @ np.where(moving, 0, share))[moving] for share in (values, 1 - values)])
    rows = hstack([submatrix(weights, np.flatnonzero(moving)), csr_array(ends)], format="csr")
    rows.resize(size, size)
    loops = None if data.self_loops is None else np.append(data.self_loops[moving], [1, 1])
    return ChainData(RangeStates(size), compact(rows), loops)
