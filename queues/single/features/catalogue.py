"""The features that there are, and the blueprint of a queue that has some of them."""

from math import comb, inf

from markov import Model, TooLargeError
from queues.errors import NoExactAnswerError
from queues.single.features.admission import Admission
from queues.single.features.arrivals import Phased, Scheduled, Sources
from queues.single.features.blueprint import Blueprint, Feature, Line, total
from queues.single.features.breakdown import Breakdown
from queues.single.features.bulk import Bulk
from queues.single.features.clocks import phase_count
from queues.single.features.patience import Patience
from queues.single.features.preemption import Preemption
from queues.single.features.retrial import Retrial
from queues.single.features.servers import Dispatch, Servers
from queues.single.features.setup import Setup
from queues.single.features.state_dependence import StateDependence
from queues.single.features.vacation import Vacation
from queues.single.phase_type.size import MOST_STATES
from queues.spec import QueueSpec

# They react in this order: interrupted services resume, new ones begin, and then idle servers switch off or leave.
FEATURES: tuple[type[Feature], ...] = (
    Servers, Breakdown, Preemption, Dispatch, Setup, Vacation,
    Bulk, Sources, Phased, Scheduled, Admission, Retrial, Patience, StateDependence,
)  # fmt: skip
SUPPORTED = frozenset(key for feature in FEATURES for key in feature.keys)

_MOST_WAYS_TO_ARRIVE = 3000  # Each is an event, whose expressions take about a millisecond to write.


def require_model(spec: QueueSpec) -> bool:
    """Raise unless the model is exact."""
    for feature in FEATURES:
        if feature.applies(spec) and (objection := feature.objection(spec)):
            raise NoExactAnswerError(
                f"{spec.description} has no exact answer: {objection}. "
                + (
                    "Use markov.PhaseType.fit(mean, variance), or simulate()."
                    if "no phases" in objection
                    else "Use simulate()."
                )
            )
    return True


def _require_few_states(spec: QueueSpec, queue: Blueprint) -> None:
    fewest, most = spec.bulk or (1, 1)
    servers, classes = min(spec.server_count, spec.max_present), len(queue.lines)
    stages = (most - fewest + 1) * len(queue.services) * max(map(phase_count, spec.service_times))
    if isinstance(spec.service, tuple):
        ways = (stages + 1) ** len(spec.service)
    else:
        ways = comb(int(servers) + stages, stages) if servers < inf else 1
    arriving = sum(comb(size + classes - (spec.capacity == inf or classes == 1), size) for size in spec.batch or [1])
    if ways > MOST_STATES or arriving > _MOST_WAYS_TO_ARRIVE:
        what = (
            f"its servers can be busy in {ways:.3g} ways"
            if ways > MOST_STATES
            else f"a batch can come in {arriving:,} ways"
        )
        raise TooLargeError(f"the chain of {spec.description} is too large: {what}. Use simulate().")


def lines_and_services(spec: QueueSpec) -> tuple[list[Line], dict[str, object]]:
    """A line for each priority class. Those in service are told apart only if their class still matters."""
    if not spec.is_by_priority:
        return [Line("waiting", "", 1.0)], {"": None}
    assert spec.classes is not None
    are_alike = (
        spec.discipline == "PRIORITY" and spec.has_one_service_time and not (spec.breakdown or spec.service_factor)
    )
    is_named = all(str(name).isidentifier() for name in spec.classes) and len(set(map(str, spec.classes))) == len(
        spec.classes
    )
    suffixes = {name: f"_{name if is_named else number}" for number, name in enumerate(spec.classes)}
    lines = [Line(f"waiting{end}", "" if are_alike else end, spec.classes[name]) for name, end in suffixes.items()]
    return lines, {"": None} if are_alike else {end: name for name, end in suffixes.items()}


def blueprint(spec: QueueSpec) -> Blueprint:
    queue = Blueprint(spec, FEATURES, *lines_and_services(spec))
    _require_few_states(spec, queue)
    return queue


def model_of(spec: QueueSpec) -> Model:
    if spec.is_time_varying or not spec.features <= SUPPORTED:
        raise NoExactAnswerError(f"{spec.description} has no model with constant rates. Use transient(at).")
    require_model(spec)
    queue = blueprint(spec)
    now = queue.build()
    queue.model.reward("present", queue.present(now))
    queue.model.reward("waiting", queue.present(now) - total(team.in_service(now) for team in queue.teams))
    return queue.model
