"""The steady state of a queue: its routes in order of preference, and each class's part of the answer."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from typing import NamedTuple, NoReturn

from markov import CTMC, DTMC
from markov.typing import Label
from queues.errors import NoExactAnswerError
from queues.measures import Measures, numbers_from_flows
from queues.single import counted, general_patience, priority_formulas
from queues.single.embedded import bulk
from queues.single.routes import COUNTED, Route, first_solver, model_applies, model_supports, pooled
from queues.single.select import steady_space
from queues.spec import SYMMETRIC, QueueSpec
from queues.typing import TimeDistribution


class Solver(NamedTuple):
    """`chain` takes the largest number present, or None. `states` says in words what the answer rests on."""

    measures: Callable[[QueueSpec, float], Measures]
    chain: Callable[[QueueSpec, int | None, float], CTMC | DTMC]
    states: Callable[[QueueSpec], str]


def _by_model(spec: QueueSpec, tol: float) -> Measures:
    from queues.single.features.solution import ModelSolution

    return ModelSolution(spec, tol).measures()


def _chain_of_model(spec: QueueSpec, level: int | None, tol: float) -> CTMC:
    from queues.single.features.solution import ModelSolution

    model_applies(spec)
    return ModelSolution(spec, tol).finite_chain(level)


def _variables(spec: QueueSpec) -> str:
    from queues.single.features.catalogue import blueprint

    return f"A state is the tuple ({', '.join(blueprint(spec).names)}), of the variables of to_model()."


def _from_chain(spec: QueueSpec, tol: float) -> Measures:
    model_applies(spec)
    return _by_model(spec, tol)


def _by_cobham(spec: QueueSpec, tol: float) -> Measures:
    return priority_formulas.measures(spec, tol, partial(_from_chain, spec, tol))


_TELLING_CLASSES_APART = [
    Route(
        lambda: frozenset(["classes", "class_service", "discipline"]),
        priority_formulas.applies,
        Solver(_by_cobham, _chain_of_model, lambda _: "The means are Cobham's formulas, which need no chain."),
    ),
    Route(
        lambda: model_supports() - {"changing_arrivals"}, model_applies, Solver(_by_model, _chain_of_model, _variables)
    ),
]
ROUTES = [
    Route(lambda: COUNTED, steady_space, Solver(counted.measures, counted.chain, counted.states)),
    Route(
        lambda: frozenset(["patience", "classes"]),
        general_patience.applies,
        Solver(general_patience.measures, _chain_of_model, lambda _: general_patience.IN_WORDS),
    ),
    Route(
        lambda: frozenset(["bulk", "capacity", "classes"]),
        bulk.applies,
        Solver(bulk.measures, bulk.chain, lambda _: bulk.IN_WORDS),
    ),
    *_TELLING_CLASSES_APART,
]


def solver_of(spec: QueueSpec) -> tuple[Solver, QueueSpec]:
    """And the queue as that solver should be given it."""
    if spec.is_time_varying:
        raise NoExactAnswerError(
            "a queue that changes with time has no steady state and no one chain. Use transient(at)."
        )
    alike = pooled(spec)
    return first_solver(ROUTES, alike), alike


def steady_state(spec: QueueSpec, tol: float) -> Measures:
    solver, alike = solver_of(spec)
    measures = solver.measures(alike, tol)
    if spec.classes is None or measures._classes is not None:
        return measures
    is_ranked = spec.is_by_priority and spec.server_count < spec.max_present
    return replace(measures, _classes=partial(_ranked, spec, tol) if is_ranked else partial(_shares, spec, measures))


def _ranked(spec: QueueSpec, tol: float) -> dict[Label, Measures]:
    return first_solver(_TELLING_CLASSES_APART, spec).measures(spec, tol).by_class


def _not_by_class(*_: object) -> NoReturn:
    raise NoExactAnswerError("of each class, only the means and the waiting time are known here. Use simulate().")


@dataclass(frozen=True)
class _WaitOfAll:
    """A class with its own service time, which waits as the others do."""

    whole: Measures

    def __call__(self, with_service: bool) -> TimeDistribution:
        return _not_by_class() if with_service else self.whole.waiting_time

    def served_within(self, within: float) -> float:
        return self.whole.service_level(within) / (1 - self.whole.blocking_probability)


def _shares(spec: QueueSpec, whole: Measures) -> dict[Label, Measures]:
    """Classes treated alike wait alike. Where a server is shared, each is delayed in proportion to its work."""
    own = spec.service if isinstance(spec.service, dict) else None
    if own and (spec.breakdown or (spec.service_factor and spec.discipline not in SYMMETRIC)):
        raise NoExactAnswerError("the chain does not tell the classes apart while they are held up. Use simulate().")
    kept = 1 - whole.blocking_probability - whole.abandonment_probability
    offered = whole.throughput / kept if kept > 0 else 0.0
    fractions = whole.blocking_probability, whole.waiting_probability, whole.abandonment_probability
    by_class = {}
    for name, share in (spec.classes or {}).items():
        mean = float(own[name].mean()) if own else spec.mean_service
        work = share * mean / spec.mean_service
        waiting = whole.mean_in_queue * (work if spec.discipline in SYMMETRIC else share)
        served, flows = (
            work * (whole.mean_in_system - whole.mean_in_queue),
            (share * offered * p for p in (1 - fractions[0], *fractions)),
        )
        numbers = numbers_from_flows(waiting, served, work * whole.utilization, *flows, mean_service=mean)  # type: ignore[misc]
        times: Callable[[bool], TimeDistribution] = (
            whole._time if not own else _not_by_class if spec.discipline in SYMMETRIC else _WaitOfAll(whole)
        )
        orbit = None if whole._orbit is None else share * whole._orbit
        by_class[name] = Measures(**numbers, report=whole.report, _in_system=_not_by_class, _time=times, _orbit=orbit)
    return by_class
