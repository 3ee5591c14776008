"""Which Markov chain, if any, describes a queue whose customers need only be counted.

In order of preference:

1. If the queue is *insensitive*, the CTMC of the same queue with exponential service.
2. If its times are phase-type, the CTMC of the number present and the phases.
3. If one time is general and the other exponential, a DTMC embedded at departures or at arrivals.

A queue is insensitive if the stationary distribution of the number present depends on the service time only through
its mean. With Poisson arrivals that is so whenever service begins on arrival and the discipline is symmetric: in loss
and infinite-server systems, under processor sharing, and under preemptive LIFO on one server. See S. Zachary, "A note
on insensitivity in stochastic networks", arXiv:math/0611526. It says nothing of transients, nor of the distribution
of a customer's sojourn time.
"""

from dataclasses import replace

from queues.distributions import Exponential, has_phases, is_exponential
from queues.errors import NoExactAnswerError
from queues.single.embedded.chains import EmbeddedChain, embedded_chain_of
from queues.single.phase_type.state_space import PhaseSpace, space_of
from queues.spec import BLIND, PREEMPTIVE, SYMMETRIC, QueueSpec

_FIT_OR_SIMULATE = (
    "Replace the distribution by markov.PhaseType.fit(mean, variance) or fit_data(times), or use simulate()."
)


def nobody_waits(spec: QueueSpec) -> bool:
    """Whether there is a server for everyone who can be present."""
    return not callable(spec.servers) and spec.servers >= spec.max_present


def is_insensitive(spec: QueueSpec) -> bool:
    """Whether service is not exponential, yet the steady state is as if it were."""
    if not is_exponential(spec.arrivals) or is_exponential(spec.service):
        return False
    if nobody_waits(spec):
        return True
    if spec.discipline == "LIFO-PR" and spec.servers != 1:
        return False
    return spec.discipline in SYMMETRIC and spec.patience is None


def _require_identical_customers(spec: QueueSpec) -> None:
    """The chains count customers, so they cannot tell one from another by the time waited."""
    if spec.patience is None or nobody_waits(spec):
        return
    if not is_exponential(spec.patience):
        raise NoExactAnswerError(
            "only exponential patience has a chain here; any other is exact only in the steady state of plain M/M/c. "
            "Use Exponential(rate), or simulate()."
        )
    if spec.discipline in PREEMPTIVE:
        raise NoExactAnswerError(
            "a customer who is interrupted no longer abandons, which has no chain here. Use simulate()."
        )


def _counts_are_as_under_fifo(spec: QueueSpec) -> bool:
    """Whether the discipline leaves the process of the number present unchanged."""
    if nobody_waits(spec) or spec.discipline in (*BLIND, "PRIORITY"):
        return True
    # An exponential service is memoryless, so preempting or sharing it changes nothing. Choosing by length does.
    return spec.discipline != "SJF" and is_exponential(spec.service)


def phase_space(spec: QueueSpec) -> PhaseSpace:
    """The CTMC that follows the queue through time."""
    _require_identical_customers(spec)
    if not (has_phases(spec.arrivals) and has_phases(spec.service)):
        raise NoExactAnswerError(f"no Markov chain follows {spec.notation} through time. {_FIT_OR_SIMULATE}")
    if not _counts_are_as_under_fifo(spec):
        raise NoExactAnswerError(
            f"{spec.notation} has no chain here, since the order depends on the work. Use simulate()."
        )
    return space_of(spec)


def steady_space(spec: QueueSpec) -> PhaseSpace | EmbeddedChain:
    """A chain from which the queue's steady state follows."""
    _require_identical_customers(spec)
    if is_insensitive(spec):
        return space_of(replace(spec, service=Exponential(1 / spec.mean_service), patience=None))
    if has_phases(spec.arrivals) and has_phases(spec.service):
        return phase_space(spec)
    if _counts_are_as_under_fifo(spec) and (embedded := embedded_chain_of(spec)) is not None:
        return embedded
    raise NoExactAnswerError(f"no Markov chain gives {spec.notation} exactly. {_FIT_OR_SIMULATE}")
