"""The stationary distribution of an irreducible chain: each method by name, and the choice that "auto" makes.

It is the solution of the global balance equations, pi A = 0, that sums to 1. "auto" prefers the direct methods, which
are accurate in every entry, and iterates only where elimination would fill in too much.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np

from markov.errors import InvalidArgumentError, TooLargeError
from markov.report import Report
from markov.runtime.memory import fits
from markov.solvers.common.fallback import Attempt, first_to_meet
from markov.solvers.common.m_matrix import COMPILED_STATES, MMatrix
from markov.solvers.direct.checked_lu import checked_stationary, suits_checked_lu
from markov.solvers.direct.factorize import OUT_OF_RANGE, TOO_MUCH_FILL, Elimination, sparse_elimination, suits_dense
from markov.solvers.stationary.birth_death import birth_death_order, solve_birth_death
from markov.solvers.stationary.error_estimate import Iterates, iterate
from markov.solvers.stationary.gauss_seidel import gauss_seidel, sor
from markov.solvers.stationary.gmres import krylov
from markov.solvers.stationary.power import power
from markov.typing import Array, StationaryMethod


@dataclass(frozen=True)
class _Method:
    """An iterative method, as the arguments that `iterate` takes."""

    name: str
    iterates: Iterates
    max_iterations: int
    aggregates: bool = False


def _multilevel(system: MMatrix, x: Array) -> Iterator[tuple[Array, int]]:
    from markov.solvers.stationary.multilevel import multilevel  # This imports numba.

    return multilevel(system, x)


# The limits are rough: the less a method gains from an iteration, the more it is allowed. A run that will not get
# there in time stops long before its limit.
_ITERATIVE: dict[StationaryMethod, _Method] = {
    "gauss-seidel": _Method("gauss-seidel", gauss_seidel, max_iterations=30_000),
    "sor": _Method("sor", sor, max_iterations=100_000),
    "power": _Method("power", power, max_iterations=300_000),
    "krylov": _Method("krylov", krylov, max_iterations=10_000),
    "multilevel": _Method("multilevel", _multilevel, max_iterations=1000, aggregates=True),
}
# Rough: a chain that needs more sweeps than this is likely to be solved sooner by multilevel aggregation.
_BRIEF_GAUSS_SEIDEL = replace(_ITERATIVE["gauss-seidel"], max_iterations=400)
_COMPACT_GAUSS_SEIDEL = replace(_ITERATIVE["gauss-seidel"], max_iterations=2400)  # Anything else takes far more memory.
_MULTILEVEL_FLOATS_PER_TRANSITION = 10  # Measured: both runs, and the weights both ways round.

METHODS: tuple[StationaryMethod, ...] = ("birth-death", "gth", "direct", *_ITERATIVE)


def solve_stationary(system: MMatrix, method: StationaryMethod, tol: float) -> tuple[Array, Report]:
    """The stationary distribution within `tol`, or `ConvergenceError`."""
    attempt = accepted_attempt(system, method, tol)
    return attempt.answer, attempt.report


def accepted_attempt(system: MMatrix, method: StationaryMethod, tol: float) -> Attempt[Array]:
    """As `solve_stationary`, for a caller that must know whether the small entries are accurate too."""
    if system.size == 1:
        return Attempt(np.ones(1), Report("graph", "a closed class of one state", is_bound=True), entrywise=True)
    if method == "auto":
        advice = f"Every method that suits this chain was tried; the error's report lists them. {OUT_OF_RANGE}"
        return first_to_meet(tol, _auto(system, tol), advice)
    advice = "Use method='auto', or ask for a larger tol." if method in _ITERATIVE else OUT_OF_RANGE
    return first_to_meet(tol, [_by_name(system, method, tol).because("asked for by name")], advice)


def _by_name(system: MMatrix, method: StationaryMethod, tol: float) -> Attempt[Array]:
    if method == "birth-death":
        order = birth_death_order(system)
        if order is None:
            raise InvalidArgumentError(
                "method 'birth-death' needs states in a line, with transitions only between neighbours. Use 'auto'."
            )
        return solve_birth_death(system, order)
    if method == "gth":
        return Elimination(system).stationary()
    if method == "direct":
        factors = sparse_elimination(system)
        if factors is None:
            raise TooLargeError(TOO_MUCH_FILL)
        return factors.stationary()
    return _IterativeSolver(system, tol).run(_ITERATIVE[method])


def _auto(system: MMatrix, tol: float) -> Iterator[Attempt[Array]]:
    if (order := birth_death_order(system)) is not None:
        yield solve_birth_death(system, order).because("the states form a line")
        return
    if system.is_compact:
        # Every other method needs several times the memory, so sweeps go on for longer the less of it there is.
        has_room = fits(_MULTILEVEL_FLOATS_PER_TRANSITION * system.transitions)
        sweeps = _COMPACT_GAUSS_SEIDEL if has_room else _ITERATIVE["gauss-seidel"]
        yield _IterativeSolver(system, tol).run(sweeps).because("the chain is very large")
        if not has_room:
            return
    if suits_checked_lu(system) and (attempt := checked_stationary(system)) is not None and attempt.report.error <= tol:
        yield attempt.because("elimination fills in little")
    elif suits_dense(system):
        reason = f"{system.size:,} states are few enough to eliminate as a dense matrix"
        yield Elimination(system).stationary().because(reason)
    elif (factors := sparse_elimination(system, only_if_cheap=True)) is not None:
        yield factors.stationary().because("elimination fills in little")
    else:
        solver = _IterativeSolver(system, tol)
        yield from solver.first_attempts()
        if (factors := sparse_elimination(system)) is not None:
            yield factors.stationary()
        else:
            yield solver.run(_ITERATIVE["krylov"])


def iterative_attempts(system: MMatrix, tol: float, norms: Sequence[Array]) -> Iterator[Attempt[Array]]:
    """What "auto" tries on a chain that is costly to eliminate, accurate in these weighted 1-norms too."""
    return _IterativeSolver(system, tol, norms).first_attempts()


class _IterativeSolver:
    """Iterative methods on one system, in a state order that suits them."""

    def __init__(self, system: MMatrix, tol: float, norms: Sequence[Array] = ()) -> None:
        self._tol = tol
        self._system, self._order = system.in_breadth_first_order() if system.size > COMPILED_STATES else (system, None)
        self._norms = [norm if self._order is None else norm[self._order] for norm in norms]

    def first_attempts(self) -> Iterator[Attempt[Array]]:
        if not self._system.is_compact or self._norms:
            yield self.run(_BRIEF_GAUSS_SEIDEL).because("elimination would fill in too much")
        yield self.run(_ITERATIVE["multilevel"])

    def run(self, method: _Method) -> Attempt[Array]:
        if method.aggregates and self._system.size <= COMPILED_STATES:
            return Elimination(self._system).stationary().because("so few states need only the coarsest level")
        pi, report = iterate(
            method.name, method.iterates, self._system, self._tol, method.max_iterations, self._norms, method.aggregates
        )
        if self._order is not None:
            pi[self._order] = pi.copy()
        return Attempt(pi, report)
