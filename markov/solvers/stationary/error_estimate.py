"""Running an iterative method for a stationary distribution, and estimating its error from two runs.

A small residual is not a small error, so the method runs twice, from very different starts (on two cores, for a large
chain). The *gap* between the runs is an error that the method has yet to remove, and it soon consists of whatever the
method removes most slowly. The gap's size over its own residual therefore estimates the chain's condition number, and
that times an iterate's residual estimates the iterate's error. A set of states that is almost closed keeps a different
mass in each run, so it cannot pass unseen.

The estimate is our own, and docs/methods.md derives it. It is not a bound.
"""

from collections.abc import Callable, Iterable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack
from functools import partial
from typing import NamedTuple, Protocol, TypeAlias, TypeVar

import numpy as np

from markov.report import Report
from markov.runtime.blas import one_blas_thread
from markov.runtime.loading import kernels_are_loaded
from markov.runtime.precision import EPS
from markov.runtime.progress import Progress
from markov.solvers.common.m_matrix import MMatrix
from markov.typing import Array

# From a system and a start, an infinite stream of (iterate, iterations so far). Iterates need not be normalised,
# and each holds only until the next is asked for.
Iterates: TypeAlias = Callable[[MMatrix, Array], Iterator[tuple[Array, int]]]

_Item = TypeVar("_Item")
_Result = TypeVar("_Result")


class _Map(Protocol):
    def __call__(self, function: Callable[[_Item], _Result], items: Iterable[_Item], /) -> Iterator[_Result]: ...


_THREADED_TRANSITIONS = 100_000  # Rough: below this the runs are mostly in Python, and would only share the GIL.
_SAFETY = 3.0  # Rough: the gap shows the condition number from below. The tests hold it against known answers.

# However loose tol is, the runs must agree to a thousandth of the mass that the even start puts on one state, and to
# six digits. Before that, a trap of a few states might not show in the gap. Both figures are rough.
_FRACTION_OF_ONE_STATE = 1e-3
_LOOSEST_GOAL = 1e-6

_GRACE = 12  # No run is called hopeless in the first twelfth of its iterations. Rough: the early rate misleads.


def _starts(system: MMatrix) -> Iterator[Array]:
    """One start spreads the flow evenly. The other puts most of it on a few random states, and a tenth evenly."""
    least = system.exit_rates.min()
    yield least / system.size / system.exit_rates
    flows = np.random.default_rng(0).uniform(1 / system.size**2, 1, system.size)
    np.power(flows, -2, out=flows)
    flows /= flows.sum()
    flows += 0.1 / system.size
    flows *= least / system.exit_rates
    yield flows


def _dot(first: Array, second: Array) -> float:
    return float(np.einsum("i,i", first, second))


class _Iterate(NamedTuple):
    x: Array
    total: float
    iterations: int


class _Estimator:
    """The error of the first run: the worst of its relative errors in several weighted 1-norms.

    `floor` is the part of `error` that is rounding, which no iteration removes. `remaining` is what must fall for the
    run to count as converging. `each` maps a function over the parts of the states, perhaps on threads.
    """

    def __init__(self, system: MMatrix, norms: Sequence[Array], each: _Map) -> None:
        self._system, self._norms, self._each = system, [system.exit_rates, *norms], each
        self._condition_number = 2.0  # Rough: that of a well-conditioned chain, until the gap shows worse.
        self.residual = self.error = self.remaining = np.inf
        self.floor = 0.0

    def _weighted(self, x: Array, part: slice = slice(None)) -> list[float]:
        return [float(x.sum()), *(_dot(x, norm[part]) for norm in self._norms)]

    def update(self, first: _Iterate, second: _Iterate) -> None:
        system, ratio = self._system, first.total / second.total

        def sums(part: slice) -> list[float]:
            with np.errstate(all="ignore"):
                x, imbalance = first.x[part], system.imbalance(first.x, part)
                gap, gap_imbalance = x - ratio * second.x[part], imbalance - ratio * system.imbalance(second.x, part)
                residuals = abs(imbalance).sum(), abs(gap_imbalance).sum()
                return [*residuals, *self._weighted(x, part), *self._weighted(abs(gap), part)]

        totals = np.sum(list(self._each(sums, system.parts())), axis=0)
        sizes, gaps = np.split(totals[2:], 2)
        gap, (self.residual, gap_residual) = float(np.max(gaps / sizes)), (totals[:2] / sizes[1]).tolist()
        self._condition_number = max(self._condition_number, gap / (gap_residual + EPS))
        self.floor = _SAFETY * self._condition_number * EPS / 2
        self.error = self.remaining = _SAFETY * max(gap, self._condition_number * self.residual) + self.floor


class _AggregationEstimator(_Estimator):
    """For a method that rescales whole regions at once, and subtracts nothing.

    Ill conditioning does not limit such a method, so its steps are summed as a geometric series instead. But it may
    empty a likely region that lies behind an unlikely one for as long as that barrier is wrong, so even the tiniest
    entries must have come close.
    """

    # The ratio of two steps is noisy. These rough limits put the rest of the series at 2/3 to 19 times the last step.
    _FASTEST_RATE, _SLOWEST_RATE = 0.4, 0.95
    _NEGLIGIBLE = 1e-200  # Smaller entries are not compared: the sweeps' floor of 1e-280 on an inflow may distort them.
    _ENTRIES_AGREE = 1e-5  # Rough: the relative difference at which an entry has settled.
    _ROUNDING = 30 * EPS  # Rough: a few roundings on each level.

    _previous: Array | None = None
    _step = np.inf

    def _distance(self, x: Array, y: Array) -> float:
        return float(np.max(np.divide(self._weighted(abs(x - y)), self._weighted(x))))

    def update(self, first: _Iterate, second: _Iterate) -> None:
        x, other = first.x / first.total, second.x / second.total
        previous = other if self._previous is None else self._previous
        step = self._distance(x, previous)
        rate = min(max(step / (self._step + EPS), self._FASTEST_RATE), self._SLOWEST_RATE)
        self._previous, self._step = x, step
        self.residual = float(abs(self._system.imbalance(x)).sum() / _dot(x, self._system.exit_rates))
        self.floor = self._ROUNDING
        error = _SAFETY * max(self._distance(x, other), step * rate / (1 - rate), self.residual) + self.floor
        ratios = [(x + self._NEGLIGIBLE) / (y + self._NEGLIGIBLE) for y in (other, previous)]
        worst_entry = float(max(np.log(max(ratio.max(), 1 / ratio.min())) for ratio in ratios))
        # No two distributions are more than 2 apart.
        self.error = error if worst_entry < self._ENTRIES_AGREE else max(error, min(2.0, worst_entry))
        # Entries that are still settling count as progress, scaled to 1e-11 at the point where they agree.
        self.remaining = max(error, worst_entry * self._ENTRIES_AGREE / 10)


def _hopeless(history: list[tuple[int, float]], goal: float, max_iterations: int) -> bool:
    """Whether, at the rate of the latter half of the run, the goal lies beyond the iterations allowed.

    `history` holds (iterations, least error so far).
    """
    midway, error_midway = history[(len(history) - 1) // 2]
    now, error_now = history[-1]
    if now < max_iterations / _GRACE or len(history) < 4:
        return False
    rate = np.log(error_midway / error_now) / (now - midway)
    return bool(rate * (max_iterations - now) <= max(0, np.log(error_now / goal)))


def iterate(
    name: str,
    iterates: Iterates,
    system: MMatrix,
    tol: float,
    max_iterations: int,
    norms: Sequence[Array] = (),
    aggregates: bool = False,
) -> tuple[Array, Report]:
    """Iterate until the estimated error is under `tol`, or until that looks out of reach. The caller checks which.

    Parameters
    ----------
    name : str
        The method's name, for the report.
    iterates : callable
        The method.
    system : MMatrix
        An irreducible chain.
    tol : float
        The error to aim for, in the 1-norm.
    max_iterations : int
        Where to give up.
    norms : sequence of ndarray, optional
        For each vector w here, the error also covers that of pi @ w, relative to its size.
    aggregates : bool, optional
        Whether the method rescales whole regions without subtraction, so that ill conditioning does not limit it.

    Returns
    -------
    pi : ndarray
        The last iterate of the first run.
    report : Report
        Its residual and its estimated error.
    """

    def advance(run: Iterator[tuple[Array, int]]) -> _Iterate:
        with np.errstate(all="ignore"):
            x, iterations = next(run)
            return _Iterate(x, x.sum(), iterations)

    goal = min(tol, _FRACTION_OF_ONE_STATE / system.size, _LOOSEST_GOAL)
    if not system.is_compact:
        system.incoming  # noqa: B018  Built once, before the threads need it.
    runs = list(map(partial(iterates, system), _starts(system)))
    history: list[tuple[int, float]] = []
    least_error = np.inf
    with ExitStack() as stack, np.errstate(all="ignore"):
        progress = stack.enter_context(Progress(name, unit="iterations"))
        each: _Map = (
            _two_threads(stack).map if system.transitions > _THREADED_TRANSITIONS and kernels_are_loaded() else map
        )
        estimator = (_AggregationEstimator if aggregates else _Estimator)(system, norms, each)
        while True:
            first, second = each(advance, runs)
            estimator.update(first, second)
            iterations, error = first.iterations, estimator.error
            progress.reach(iterations)
            if error <= goal:
                break
            least_error = min(estimator.remaining, least_error)
            history.append((iterations, least_error))
            broken = estimator.floor > goal or not np.isfinite(estimator.residual)
            if broken or iterations >= max_iterations or _hopeless(history, goal, max_iterations):
                # An estimate that is within tol but short of the goal is not to be trusted.
                error = error if error > tol else np.inf
                break
        del runs, second
        return first.x / first.total, Report(name, "", iterations, estimator.residual, error)


def _two_threads(stack: ExitStack) -> ThreadPoolExecutor:
    from markov.runtime.jit import thread_count

    # BLAS threads of their own would only compete with the other run.
    stack.enter_context(one_blas_thread())
    return stack.enter_context(ThreadPoolExecutor(min(2, thread_count())))
