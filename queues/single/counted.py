"""The steady state of a queue whose customers need only be counted, from the chain that `select` chooses."""

from dataclasses import dataclass, replace
from math import inf
from typing import TypeAlias

from markov import CTMC, DTMC, Report, Scalar
from queues.distributions import Deterministic, Exponential, has_phases, is_exponential
from queues.errors import NoExactAnswerError
from queues.measures import Measures
from queues.single.embedded.chains import EmbeddedChain
from queues.single.embedded.solution import EmbeddedSolution
from queues.single.embedded.waits import RENEWAL_TOL, FixedServiceWait, GeneralServiceWait
from queues.single.numerical_time import Delayed
from queues.single.phase_type.solution import MatrixGeometricSolution, TruncatedSolution, phase_chain
from queues.single.phase_type.state_space import PhaseSpace, State, space_of
from queues.single.phase_type.tagged_customer import Passage, TaggedCustomer
from queues.single.select import is_insensitive, nobody_waits, steady_space
from queues.spec import QueueSpec
from queues.typing import TimeDistribution

Solution: TypeAlias = EmbeddedSolution | MatrixGeometricSolution | TruncatedSolution


@dataclass(frozen=True)
class CustomerTimes:
    """Gives the distribution of the waiting or the sojourn time, or says why only its mean is known.

    It is a class, not a closure, so that `Measures` can be pickled.
    """

    spec: QueueSpec
    solution: Solution
    tol: float

    def __call__(self, with_service: bool) -> TimeDistribution:
        if self._starts_at_once:
            if not with_service:
                return Deterministic(0)
            if not (self.spec.service_factor or self.spec.slot):
                return self.spec.service_time
        if (wait := self._general_wait()) is not None:
            if not with_service:
                return wait
            if isinstance(self.spec.service, Deterministic):
                return Delayed(wait, self.spec.mean_service)
        return self._passage(with_service).time()

    def _general_wait(self) -> TimeDistribution | None:
        spec, solution = self.spec, self.solution
        is_unlimited = spec.discipline == "FIFO" and spec.capacity == inf
        if not (isinstance(solution, EmbeddedSolution) and is_unlimited) or is_exponential(spec.service):
            return None
        if isinstance(spec.service, Deterministic) and solution.report.method != "pollaczek-khinchine":
            return FixedServiceWait(spec, solution.census.probabilities)
        return GeneralServiceWait(solution.spec)

    def served_within(self, within: float) -> Scalar:
        """The fraction of admitted customers whose service starts within this time."""
        if self._starts_at_once:
            return Scalar(1.0, Report("nobody waits"))
        if (wait := self._general_wait()) is not None:
            error = RENEWAL_TOL if isinstance(wait, GeneralServiceWait) else self.solution.report.error
            return Scalar(wait.cdf(within), Report("waiting time", error=error))
        # What the steady state left of tol, but not so little that rounding would exceed it.
        return self._passage(False).done_within(within, max(self.tol - self.solution.report.error, self.tol / 4))

    @property
    def _starts_at_once(self) -> bool:
        return nobody_waits(self.spec) or self.spec.mean_interarrival == inf

    def _passage(self, with_service: bool) -> Passage:
        spec = self.spec
        if is_insensitive(spec) and nobody_waits(spec) and has_phases(spec.service):
            # The steady state needed only the mean, but one customer's sojourn needs the phases.
            return TruncatedSolution(space_of(spec), self.tol).passage(with_service)
        if spec.discipline != "FIFO" and not nobody_waits(spec):
            why = f"under {spec.discipline} the times are not distributed as under FIFO"
            why += " (by_class has those of each class)" * spec.is_by_priority
        elif isinstance(self.solution, EmbeddedSolution) and is_exponential(spec.service):
            # What a customer finds is known, and from then on the arrivals do not matter.
            census, tagged = (
                self.solution.census,
                TaggedCustomer(PhaseSpace(replace(spec, arrivals=Exponential(1))), with_service),
            )
            found = (State(n, (1,), (int(min(n, spec.server_count)),)) for n in census.counts.tolist())
            return tagged.passage(zip(found, census.admitted.tolist(), strict=True))
        elif isinstance(self.solution, EmbeddedSolution) or is_insensitive(spec):
            why = f"a customer's sojourn in {spec.notation} is not the absorption time of a chain"
        else:
            return self.solution.passage(with_service)
        raise NoExactAnswerError(
            f"{why}, so only the means are known. Use mean_waiting_time and mean_response_time, or simulate()."
        )


def solve(spec: QueueSpec, tol: float) -> Solution:
    """The stationary solution of the queue's chain, by the method that suits its structure."""
    space = steady_space(spec)
    spec.require_stable()
    if isinstance(space, EmbeddedChain):
        return EmbeddedSolution(space, tol)
    levels_repeat = spec.is_limited_only_by_servers and spec.server_count < inf and spec.load > 0
    return MatrixGeometricSolution(space, tol) if levels_repeat else TruncatedSolution(space, tol)


def measures(spec: QueueSpec, tol: float) -> Measures:
    solution = solve(spec, tol)
    report = solution.report
    if is_insensitive(spec):
        report = replace(report, reason=f"only the mean service time matters here; {report.reason}")
    numbers = solution.census.numbers(spec.server_count, spec.mean_service, spec.abandonment_rate)
    return Measures(**numbers, report=report, _in_system=solution.in_system, _time=CustomerTimes(spec, solution, tol))


def chain(spec: QueueSpec, level: int | None, tol: float) -> CTMC | DTMC:
    space = steady_space(spec)
    if level is None:
        level = int(spec.max_present) if spec.max_present < inf else max(1, solve(spec, tol).report.level)
    if isinstance(space, EmbeddedChain):
        return space.chain(level)
    found = phase_chain(space, level)
    return found if spec.slot is None else found.uniformized(1 / spec.slot)


def states(spec: QueueSpec) -> str:
    space = steady_space(spec)
    if isinstance(space, EmbeddedChain):
        return (
            "The number present is not a Markov chain by itself, since a general time remembers how long it has "
            f"run. It is one when observed only {space.epochs}, and time averages follow from that embedded chain."
        )
    state = f"A state is {space.describe()}."
    if is_insensitive(spec):
        return f"This queue is insensitive: only the mean service time matters, so it is taken as exponential. {state}"
    return state
