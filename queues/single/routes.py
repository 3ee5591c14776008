"""Choosing a way to solve a queue.

Each way, or *route*, names the features that it supports, and the first that applies is used. A queue's features are
read off its description, so one that no route has been told of is refused, and never ignored.
"""

from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace
from typing import Generic, TypeVar

from queues.distributions import mixture
from queues.errors import NoExactAnswerError
from queues.spec import QueueSpec

_Solver = TypeVar("_Solver")

# The features of Kendall's notation, and the others that leave customers alike, so that a count of them is enough.
COUNTED = frozenset(
    [
        "capacity",
        "population",
        "patience",
        "discipline",
        "balking",
        "arrival_factor",
        "service_factor",
        "classes",
        "slot",
    ]
)


@dataclass(frozen=True)
class Route(Generic[_Solver]):
    """`applies` may raise `NoExactAnswerError` in place of saying no, to give the reason."""

    supports: Callable[[], frozenset[str]]
    applies: Callable[[QueueSpec], object]
    solver: _Solver


def first_solver(routes: Iterable[Route[_Solver]], spec: QueueSpec) -> _Solver:
    reasons = []
    for route in routes:
        try:
            if spec.features <= route.supports() and route.applies(spec):
                return route.solver
        except NoExactAnswerError as reason:
            reasons.append(reason)
    raise reasons[0] if reasons else NoExactAnswerError(f"no exact method combines {spec.description}. Use simulate().")


def pooled(spec: QueueSpec) -> QueueSpec:
    """Where the order of service is blind to classes, theirs is one service time that is a mixture."""
    if not isinstance(spec.service, dict) or spec.classes is None or spec.is_by_priority:
        return spec
    service = spec.service
    return replace(spec, service=mixture((share, service[name]) for name, share in spec.classes.items()))


def model_supports() -> frozenset[str]:
    from queues.single.features.catalogue import SUPPORTED  # Few queues need a model, and it is slow to import.

    return SUPPORTED


def model_applies(spec: QueueSpec) -> bool:
    from queues.single.features.catalogue import require_model

    return require_model(spec)
