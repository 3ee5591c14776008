"""Whether and when a chain reaches a set of states.

The *hitting time* of a set is the first time, from 0 on, at which the chain is in it. By first-step analysis, the
probability h that it is finite solves Q h = 0 outside the set, and its mean k solves Q k = -1; for a DTMC, Q is P - I.

The graph decides where the probability is 0 or 1 and where the mean is infinite. What is left is a set of states that
the chain is sure to leave, on which the equations have one solution.
"""

from typing import cast

import numpy as np

from markov.analysis.scalars import BY_GRAPH, sum_rounding
from markov.analysis.transforms import with_two_ends
from markov.analysis.transient import LIMIT_FRACTION, as_any_time, exact_powers
from markov.core.chain_data import ChainData
from markov.errors import InvalidArgumentError
from markov.inputs.arguments import as_mask
from markov.report import Report, combined
from markov.results import Scalar, StateValues
from markov.results.conversion import reported
from markov.runtime.csr import compact, scale_rows
from markov.solvers.transient.problem import TransientProblem
from markov.solvers.transient.select import solve_transient
from markov.typing import Array, Label, Time, Where


def possible_and_certain(data: ChainData, target: Array, avoid: Array | None = None) -> tuple[Array, Array]:
    """The masks of the states from which the target can be hit, and from which it is sure to be."""
    possible = data.graph.ancestors(target, barred=avoid)
    return possible, ~data.graph.ancestors(~possible, barred=target)


def hitting_probabilities(data: ChainData, target: Array, avoid: Array | None, tol: float) -> tuple[Array, Report]:
    """For masks, in the chain's own arithmetic."""
    possible, certain = possible_and_certain(data, target, avoid)
    undecided = possible & ~certain
    probabilities = data.numbers(certain)
    probabilities[undecided], report = data.solver(undecided, tol).solve(data.weight_into(certain)[undecided])
    if data.exact is None:
        probabilities = np.clip(probabilities, 0, 1)
    return probabilities, report


def stopped(data: ChainData, stop: Array) -> ChainData:
    """The chain, in floating point, with the states of a mask made absorbing."""
    weights = compact(scale_rows(data.system.weights, (~stop).astype(float)).copy())
    weights.eliminate_zeros()
    return ChainData(data.states, weights, None if data.self_loops is None else np.where(stop, 1.0, data.self_loops))


def _probabilities_within(
    data: ChainData, target: Array, avoid: Array, deadline: Array, tol: float
) -> tuple[Array, Report]:
    """P(t) times the indicator of the target, in the chain stopped there and at the states to avoid."""
    stop = target | avoid
    if data.exact is not None and data.discrete:
        matrix = np.where(stop[:, None], data.numbers(np.diag(stop)), data.exact.dense(diagonal=True))
        values, report = exact_powers(data, data.numbers(target), deadline, matrix.T)
        return values[0], report
    moving, values = data.graph.ancestors(target, barred=avoid) & ~target, target.astype(float)
    part = with_two_ends(data, moving, values)
    ends = np.arange(part.size) - (part.size - 2)

    def limit() -> tuple[Array, Report]:
        return hitting_probabilities(part, ends == 0, ends == 1, LIMIT_FRACTION * tol)

    start = (ends == 0).astype(float)
    rows, report = solve_transient(
        TransientProblem(part.system, part.self_loops, start, deadline, tol, True, limit=limit)
    )
    values[moving] = np.clip(rows.values[0, :-2], 0, 1)
    return values, report


def hitting_probability(
    data: ChainData, target: Where, avoid: Where | None, within: Time | None, tol: float
) -> StateValues:
    in_target = as_mask(data.states, target)
    avoided = as_mask(data.states, [] if avoid is None else avoid)
    if (both := np.flatnonzero(in_target & avoided)).size:
        raise InvalidArgumentError(f"{data.states.describe(both)} is in both target and avoid. Choose one.")
    if within is not None:
        deadline = as_any_time(within, data.discrete, "within")
        return StateValues(data.states, *_probabilities_within(data, in_target, avoided, deadline, tol))
    probabilities, report = hitting_probabilities(data, in_target, avoided, tol)
    return StateValues(data.states, data.present(probabilities), report)


def hitting_times(data: ChainData, target: Array, tol: float) -> tuple[Array, Report]:
    """For a mask, in the chain's own arithmetic."""
    _, certain = possible_and_certain(data, target)
    on_the_way = certain & ~target
    times = data.zeros(data.size)
    times[on_the_way], report = data.solver(on_the_way, tol).solve(data.ones(on_the_way.sum()))
    times[~certain] = np.inf
    return times, report


def hitting_time(data: ChainData, target: Where, tol: float) -> StateValues:
    times, report = hitting_times(data, as_mask(data.states, target), tol)
    return StateValues(data.states, data.present(times), report)


def return_time(data: ChainData, state: Label, tol: float) -> Scalar:
    """One step, or one sojourn, and then the mean hitting time from wherever it leads."""
    structure = data.structure
    position = data.states.position(state)
    rest_of_class = structure.class_of == structure.class_of[position]
    rest_of_class[position] = False
    if not structure.recurrent[position]:
        return Scalar(np.inf, BY_GRAPH)
    if not data.discrete and not rest_of_class.any():  # An absorbing state of a CTMC is never entered again.
        return Scalar(np.inf, BY_GRAPH)
    indicator = data.numbers(rest_of_class)
    times = data.zeros(data.size)
    times[rest_of_class], report = data.solver(rest_of_class, tol).solve(indicator[rest_of_class])
    row = data.weights[[position]]
    mean = 1 + row @ times
    if not data.discrete:
        mean = mean / (row @ indicator)
    rounding = 2 * sum_rounding(data.graph.weights[[position]].nnz)
    return cast(Scalar, reported(data.present(mean).item(), combined([report], report.error + rounding, proved=False)))
