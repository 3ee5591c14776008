"""Where to start, and when to start again: the likelihood of panel data can have plateaus and several maxima."""

import numpy as np

from markov.errors import ConvergenceError
from markov.fit.panel.likelihood import Likelihood, Point
from markov.fit.panel.maximum import Maximum, maximize
from markov.fit.panel.probabilities import Intervals, Structure
from markov.report import Report
from markov.typing import Array

# An eigenvalue of the information, in log-rates. Below it a standard error is over 1, and another maximum is likely.
_FLAT = 1.0
_RESTARTS = 6
_RESTART_WORK = 2_000_000  # Rough: intervals times parameters, over all restarts, that take some seconds.
_LEAST_RISE = 1e-4  # Two climbs to one plateau can differ by this much.
_HALVINGS = 40


def crude_rates(structure: Structure, intervals: Intervals, previous: Array) -> Array:
    """As if each interval took a shortest path, given by SciPy's matrix of predecessors, at an even pace."""
    size = structure.size
    cells = intervals.begins * size + intervals.ends
    seen, times = np.bincount(cells), np.bincount(cells, intervals.lengths)
    counts, exposure = np.zeros((size, size)), np.zeros(size)
    for cell in np.flatnonzero(seen).tolist():
        begin, end = divmod(cell, size)
        path = [end]
        while path[-1] != begin:
            path.append(previous[begin, path[-1]])
        counts[path[1:], path[:-1]] += seen[cell]
        exposure[path] += times[cell] / len(path)
    # Half a transition in one more interval keeps every rate positive and finite.
    return (counts[structure.sources, structure.targets] + 0.5) / (exposure[structure.sources] + 1)


def _feasible(likelihood: Likelihood, parameters: Array) -> Point:
    """Rates so high that some long stay underflows are lowered until it does not."""
    is_rate = np.arange(len(parameters)) < likelihood.free.shape[1]
    for halvings in range(_HALVINGS):
        if (point := likelihood.at(parameters - halvings * np.log(2) * is_rate)).value > -np.inf:
            return point
    raise ConvergenceError(
        "the likelihood underflows wherever it was tried. Look for a time that is wrong by orders of magnitude.",
        Report("newton", error=np.inf),
    )


def best_maximum(likelihood: Likelihood, plain: Likelihood, crude: Array) -> Maximum:
    """`plain` is the likelihood without covariates, whose maximum is a start for that with them."""
    start = np.log(crude)
    if likelihood is not plain:
        start = maximize(plain, _feasible(plain, start), roughly=True).point.parameters
    start = np.pad(start, (0, likelihood.free.sum() - len(start)))
    best = maximize(likelihood, _feasible(likelihood, start))
    rng = np.random.default_rng(0)  # Fixed, so that a fit is a function of its data.
    restarts = _RESTARTS if not best.converged else _RESTART_WORK // (len(likelihood.intervals) * len(start))
    for number in range(min(_RESTARTS, restarts)):
        rates = best.information[: len(crude), : len(crude)]
        if best.converged and np.linalg.eigvalsh(rates)[0] > _FLAT:
            break
        moved = start.copy()
        moved[: len(crude)] = np.log(crude) + rng.normal(number % 3 - 0.5, 1, len(crude))
        other = maximize(likelihood, _feasible(likelihood, moved))
        rise = other.point.value - best.point.value
        if rise > _LEAST_RISE or (rise > -_LEAST_RISE and other.converged and not best.converged):
            best = other
    if not best.converged:
        raise ConvergenceError(
            f"the fit had not converged after {best.steps} steps: the log-likelihood is {best.point.value:.6g}, and "
            f"could still rise by {best.gain:.1g}. Allow fewer transitions, merge rare states, or drop a covariate.",
            Report("newton", iterations=best.steps, residual=best.gain, error=np.inf),
        )
    return best
