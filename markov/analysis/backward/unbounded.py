"""The mean of a vector added up until a set is left, on leaving it, and in the long run."""

from collections.abc import Iterator
from dataclasses import replace
from itertools import pairwise

import numpy as np

from markov.analysis.backward.approximation import UNDERFLOW, Approximation, Request
from markov.core.chain_data import ChainData
from markov.report import Report
from markov.runtime.csr import submatrix
from markov.runtime.precision import EPS
from markov.solvers.common.m_matrix import MMatrix
from markov.solvers.direct.exact import exact_stationary
from markov.solvers.linear.select import LinearSolver
from markov.solvers.stationary.select import accepted_attempt, iterative_attempts
from markov.typing import Array

# How far below the goal a first solve aims. Refinement gains five digits a round, while a sweep's cost is per digit.
_LINEAR_MARGIN, _STATIONARY_MARGIN = 1e3, 16
_ROUNDINGS_PER_TERM = 8  # Rough: below this many for each term of the longest row, only the slow solvers vouch.


def _weighted_stationary(system: MMatrix, norms: list[Array], goal: float) -> tuple[Array, Report] | None:
    """A stationary vector whose product with each of these is relatively accurate, if iteration finds one."""
    met = (attempt for attempt in iterative_attempts(system, goal, norms) if attempt.report.error <= goal)
    return next(((attempt.answer, attempt.report) for attempt in met), None)


def earned_within(data: ChainData, inside: Array, rates: Array, request: Request) -> Approximation:
    """The total of some rates until a set is left, as it must be for certain. It is 0 outside."""
    positive = data.graph.ancestors(inside & (rates != 0), barred=~inside)
    values = data.zeros(data.size)
    if request.tol is None:
        return Approximation.of_mask(data, positive)
    needed = positive & request.mask(data.size)
    if not needed.any():
        return Approximation(values, positive)
    needed = positive if request.rows is None else data.graph.descendants(needed, barred=~positive)
    rhs = rates[needed]
    if data.exact is not None:
        values[needed], report = data.solver(needed, request.tol).solve(rhs)
        return Approximation(values, positive, reports=(report,))
    system = MMatrix(submatrix(data.graph.weights, np.flatnonzero(needed)), data.weight_into(~needed)[needed])
    least = _ROUNDINGS_PER_TERM * EPS * np.diff(system.weights.indptr).max()
    attempt = request.tightly(
        lambda tol: LinearSolver(system, tol).accepted_attempt(rhs, left=False), _LINEAR_MARGIN, float(least)
    )
    values[needed], report = np.maximum(attempt.answer, 0), attempt.report
    if attempt.entrywise or rhs.min() > 0:
        return Approximation(values, positive, report.error, UNDERFLOW, (report,))
    found = Approximation(values, positive, 0.0, report.error * values.max(), (report,))
    if request.only_row is not None and found.worst_error(request) > request.goal:
        # By the renewal-reward theorem it is the rate of earning over that of leaving, in the chain that restarts.
        start, norms = request.mask(data.size), [np.append(rhs, 0), np.append(system.leak, 0)]
        if closer := _weighted_stationary(system.restarted(start[needed].astype(float)), norms, request.goal / 2):
            pi, report = closer
            return Approximation(start * (pi @ norms[0]) / (pi @ norms[1]), positive, 2 * report.error, 0.0, (report,))
    return found


def probability_of_hitting(data: ChainData, target: Array, avoid: Array, request: Request) -> Approximation:
    possible = data.graph.ancestors(target, barred=avoid)
    if request.tol is None:
        return Approximation.of_mask(data, possible)
    certain = ~data.graph.ancestors(~possible, barred=target)
    return earned_within(data, possible & ~certain, data.weight_into(certain), request).replaced(data, certain, True)


def _infinite_in(found: Approximation, mask: Array) -> Approximation:
    return replace(found, values=np.where(mask, np.inf, found.values), positive=found.positive | mask)


def earned_until(data: ChainData, rates: Array, target: Array, request: Request) -> Approximation:
    """As in PRISM, it is infinite where the target may be missed, whatever the rates."""
    doubtful = data.graph.ancestors(~data.graph.ancestors(target), barred=target)
    return _infinite_in(earned_within(data, ~doubtful & ~target, rates, request), doubtful)


def earned_for_ever(data: ChainData, rates: Array, request: Request) -> Approximation:
    recurrent = data.structure.recurrent
    endless = data.graph.ancestors(recurrent & (rates != 0))
    return _infinite_in(earned_within(data, ~recurrent & ~endless, rates, request), endless)


def _stationary_mean(system: MMatrix, values: Array, request: Request) -> tuple[float, float, float, Report]:
    """With its relative and absolute errors."""
    attempt = request.tightly(lambda tol: accepted_attempt(system, "auto", tol), _STATIONARY_MARGIN)
    mean, report = float(attempt.answer @ values), attempt.report
    if attempt.entrywise:
        return mean, report.error, UNDERFLOW * values.max(), report
    # The errors of a distribution sum to 0, so only the spread of the values counts.
    absolute = report.error * float(np.ptp(values)) / 2
    if absolute > request.goal * mean and (closer := _weighted_stationary(system, [values], request.goal)):
        return float(closer[0] @ values), closer[1].error, 0.0, closer[1]
    return mean, 0.0, absolute, report


def _closed_classes(data: ChainData, numbers: Array) -> Iterator[tuple[Array, MMatrix]]:
    if data.structure.count == 1:
        yield from [(np.arange(data.size), data.graph)] * len(numbers)
    elif classes := [data.structure.members(number) for number in numbers]:
        gathered = submatrix(data.graph.weights, np.concatenate(classes))
        for members, (begin, end) in zip(classes, pairwise(np.cumsum([0, *map(len, classes)])), strict=True):
            yield members, MMatrix(gathered[begin:end, begin:end])


def long_run_mean(data: ChainData, start: Approximation, request: Request) -> Approximation:
    """The stationary mean in each closed class, mixed by the probabilities of ending there."""
    structure, recurrent = data.structure, data.structure.recurrent
    positive = data.graph.ancestors(recurrent & start.positive)
    if request.tol is None:
        return Approximation.of_mask(data, positive)
    is_unique = structure.closed.sum() == 1
    reached = recurrent if is_unique else recurrent & data.graph.descendants(request.mask(data.size))
    means = np.where(reached, start.values, data.zeros(data.size))
    uneven = np.unique(structure.class_of[reached & (means != means[structure.first[structure.class_of]])])
    half = request if is_unique else replace(request, tol=request.tol / 2, goal=request.goal / 2)
    relative, absolute, reports = 0.0, 0.0, {}
    for members, system in _closed_classes(data, uneven):
        if data.arithmetic is not None:
            pi, report = exact_stationary(data.weights[np.ix_(members, members)], data.arithmetic.number(1))
            means[members] = pi @ means[members]
        else:
            means[members], *errors, report = _stationary_mean(system, means[members], half)
            relative, absolute = max(relative, errors[0]), max(absolute, errors[1])
        reports[report.method, report.is_bound] = report
    in_classes = Approximation(means, positive, relative, absolute, tuple(reports.values())).after(start)
    if is_unique:
        return replace(in_classes, values=np.full(data.size, means[recurrent][0]))
    found = earned_within(data, ~recurrent, data.weights @ means, half)
    return replace(found, values=np.where(recurrent, means, found.values), positive=positive).after(in_classes)
