"""Stationary distributions and long-run averages.

A distribution pi is *stationary* when it satisfies the *global balance* equations pi Q = 0, or pi P = pi: the flow into
each state equals the flow out. Each closed class has exactly one. The long-run fractions of time from any start mix
them, by the probabilities of ending in each class.
"""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from markov.analysis.classification import only_closed_class
from markov.core.chain_data import ChainData
from markov.errors import InvalidArgumentError
from markov.inputs.arguments import as_choice
from markov.report import Report, combined
from markov.results import Distribution
from markov.runtime.csr import submatrix
from markov.runtime.memory import require_room
from markov.solvers.common.fallback import Attempt
from markov.solvers.common.m_matrix import MMatrix
from markov.solvers.direct.exact import exact_stationary
from markov.solvers.stationary.select import METHODS, accepted_attempt, solve_stationary
from markov.typing import Array, Start, StationaryMethod


def _solve_classes(
    data: ChainData, numbers: Array, method: StationaryMethod, tol: float
) -> Iterator[tuple[Array | slice, Array, Report]]:
    """For each of these closed classes: its states, its stationary vector and the report."""
    method = as_choice(method, "method", ["auto", *METHODS])
    structure = data.structure
    if structure.count == 1 and data.arithmetic is None:
        yield slice(None), *solve_stationary(data.system, method, tol)
        return
    classes = [structure.members(number) for number in numbers]
    if data.arithmetic is not None:
        if method not in ("auto", "gth"):
            raise InvalidArgumentError(f"an exact chain is solved by 'gth'. For {method!r}, use chain.to_float().")
        for members in classes:
            yield members, *exact_stationary(data.weights[np.ix_(members, members)], data.arithmetic.number(1))
    elif classes:
        # One pass gathers them all, so that many small classes do not each cost a pass over the chain.
        gathered = submatrix(data.graph.weights, np.concatenate(classes))
        begin = 0
        for members in classes:
            end = begin + len(members)
            yield members, *solve_stationary(MMatrix(gathered[begin:end, begin:end]), method, tol)
            begin = end


def _over_all_states(data: ChainData, members: Array | slice, pi: Array) -> Array:
    vector = data.zeros(data.size)
    vector[members] = pi
    return vector


def stationary_vector(data: ChainData, tol: float, method: StationaryMethod = "auto") -> tuple[Array, Report]:
    """The only stationary vector, in the chain's own arithmetic."""
    [(members, pi, report)] = _solve_classes(data, np.array([only_closed_class(data)]), method, tol)
    return _over_all_states(data, members, pi), report


def stationary_attempt(data: ChainData, tol: float) -> Attempt[Array]:
    """The same in floats, for a caller that must know whether the small entries are accurate too."""
    members = data.structure.members(only_closed_class(data))
    system = data.system if len(members) == data.size else MMatrix(submatrix(data.system.weights, members))
    attempt = accepted_attempt(system, "auto", tol)
    return replace(attempt, answer=_over_all_states(data.floating, members, attempt.answer))


def stationary(data: ChainData, method: StationaryMethod, tol: float) -> Distribution:
    pi, report = stationary_vector(data, tol, method)
    return Distribution(data.states, data.present(pi), report)


def stationary_distributions(data: ChainData, method: StationaryMethod, tol: float) -> list[Distribution]:
    closed = np.flatnonzero(data.structure.closed)
    require_room(len(closed) * data.size, f"one vector for each of {len(closed):,} classes", "Use long_run(start).")
    return [
        Distribution(data.states, data.present(_over_all_states(data, members, pi)), report)
        for members, pi, report in _solve_classes(data, closed, method, tol)
    ]


def long_run_vector(
    data: ChainData, start: Array, tol: float, method: StationaryMethod = "auto"
) -> tuple[Array, Report]:
    """The long-run fractions of time, in the chain's own arithmetic.

    Half of `tol` goes to where the chain enters the closed classes, and half to their stationary vectors.
    """
    structure = data.structure
    if structure.closed.sum() == 1:
        return stationary_vector(data, tol, method)
    transient = ~structure.recurrent
    occupancy = data.zeros(data.size)
    occupancy[transient], entry_report = data.solver(transient, tol / 2).solve_left(start[transient])
    # The probability that each recurrent state is the first entered. For an absorbing state, that is the answer.
    vector = np.where(transient, data.zeros(data.size), start + occupancy @ data.weights)
    class_probabilities = data.zeros(structure.count)
    np.add.at(class_probabilities, structure.class_of, vector)
    reports = []
    to_solve = np.flatnonzero((class_probabilities != 0) & (structure.sizes > 1))
    for members, pi, report in _solve_classes(data, to_solve, method, tol / 2):
        vector[members] = pi * class_probabilities[structure.class_of[members][0]]
        reports.append(report)
    error = entry_report.error + max((report.error for report in reports), default=0)
    return vector, combined([entry_report, *reports], error)


def long_run(data: ChainData, start: Start, method: StationaryMethod, tol: float) -> Distribution:
    vector, report = long_run_vector(data, data.start(start), tol, method)
    return Distribution(data.states, data.present(vector), report)
