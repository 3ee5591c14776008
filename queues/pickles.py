"""The names by which pickles know queues, networks and the labels of their chains. See `markov.pickles`."""

from math import inf

import numpy as np

from markov import Distribution
from markov.adapter import count_distribution, keep_loading, pickle_by_name
from markov.typing import Array
from queues.distributions import Deterministic, Empirical, Erlang, Exponential, HyperExponential, MarkovArrivals, Phases
from queues.distributions.empirical import ValueTable
from queues.distributions.general import ContinuousTime, DiscreteTime
from queues.networks.bcmp import OnlyMeans
from queues.networks.bcmp_closed import ClosedProductForm, Curve, time_per_visit
from queues.networks.bcmp_open import joint_of_independent
from queues.networks.bounds import Bounds
from queues.networks.measures import NetworkMeasures
from queues.networks.network import ClosedNetwork, MixedNetwork, OpenNetwork
from queues.networks.spec import JobClass, NetworkSpec
from queues.networks.state_space import Local, NetworkSpace
from queues.networks.station import Station
from queues.schedule import Schedule
from queues.simulation import world
from queues.simulation.poisson_process import PoissonProcess, combined_rate
from queues.simulation.records import ObservedTimes, VisitLog
from queues.single.counted import CustomerTimes, solve
from queues.single.phase_type.state_space import State
from queues.single.queue import Queue
from queues.single.steady_state import steady_state
from queues.spec import ExactRates, QueueSpec
from queues.typing import TimeDistribution


class _Space:
    """What is left of the state space in a `Measures` of the first release."""

    model: QueueSpec


class _Solution:
    """Such a `Measures` has its numbers. For a distribution, its queue is solved again."""

    space: _Space

    def in_system(self) -> Distribution:
        return steady_state(self.space.model, 1e-10).in_system


class _Times:
    _model: QueueSpec
    _tol: float

    def __call__(self, with_service: bool) -> TimeDistribution:
        return steady_state(self._model, self._tol)._time(with_service)

    def served_within(self, within: float) -> float:
        return CustomerTimes(self._model, solve(self._model, self._tol), self._tol).served_within(within)


class _ClosedForm:
    """For its joint distribution, a closed network is solved again. Its error was accepted the first time."""

    _layout: NetworkSpec

    def _joint(self) -> Distribution:
        return ClosedProductForm(self._layout, "convolution", tol=inf).measures().joint()


def _stay(queue: QueueSpec, waits: bool, arrivals: Array, with_service: bool) -> TimeDistribution:
    return time_per_visit(queue, not waits, arrivals, with_service)


def _only_means(reason: str, with_service: bool) -> TimeDistribution:
    OnlyMeans(reason)(with_service)


class _FirstVisitLog(VisitLog):
    """A run's visits as the first release kept them: in columns of floats, with other codes for the outcomes."""

    def __setstate__(self, state: dict[str, object]) -> None:
        self.__class__ = VisitLog  # type: ignore[assignment]
        vars(self).update(state)
        rows = vars(self).pop("_rows")
        self._node = vars(self).pop("_place")
        self._visits = None
        if rows is not None:
            fields = "serial", "node", "job_class", "server", "outcome", "arrival", "start", "departure", "waiting_time"
            columns = dict(zip(fields, np.vstack(rows).T, strict=True))
            outcomes = {0: world.INSIDE, 7: world.LOST, 10: world.ABANDONED, 11: world.SERVED}
            columns["outcome"] = np.array([outcomes[code] for code in columns["outcome"].tolist()])
            visits = np.asarray(world.Visits.zeros(len(columns["outcome"])))
            for field, column in columns.items():
                visits[field] = column
            self._visits = [visits]


pickle_by_name(
    "queues",
    ClosedNetwork=ClosedNetwork, Deterministic=Deterministic, Erlang=Erlang, Exponential=Exponential,
    HyperExponential=HyperExponential, JobClass=JobClass, Local=Local, MixedNetwork=MixedNetwork,
    NetworkSpace=NetworkSpace, NetworkSpec=NetworkSpec, OpenNetwork=OpenNetwork, Phases=Phases, Queue=Queue,
    QueueSpec=QueueSpec, Schedule=Schedule, Station=Station, ContinuousTime=ContinuousTime,
    DiscreteTime=DiscreteTime, Empirical=Empirical, MarkovArrivals=MarkovArrivals, ValueTable=ValueTable,
    ExactRates=ExactRates,
)  # fmt: skip

keep_loading(
    {
        "queues.exact.from_embedded.EmbeddedSolution": _Solution,
        "queues.exact.from_phases.RepeatingSolution": _Solution,
        "queues.exact.from_phases.TruncatedSolution": _Solution,
        "queues.exact.steady.Stays": _Times,
        "queues.measures.count_law": count_distribution,
        "queues.model.Model": QueueSpec,
        "queues.networks.answers.NetworkMeasures": NetworkMeasures,
        "queues.networks.closed.Bounds": Bounds,
        "queues.networks.closed.ClosedForm": _ClosedForm,
        "queues.networks.closed.Curve": Curve,
        "queues.networks.closed._stay": _stay,
        "queues.networks.layout.JobClass": JobClass,
        "queues.networks.layout.Layout": NetworkSpec,
        "queues.networks.product_form._joint": joint_of_independent,
        "queues.networks.product_form.only_means": _only_means,
        "queues.networks.space.Local": Local,
        "queues.networks.space.NetworkSpace": NetworkSpace,
        "queues.queue.Queue": Queue,
        "queues.simulation.poisson.PoissonProcess": PoissonProcess,
        "queues.simulation.poisson._mixed": combined_rate,
        "queues.simulation.runs.Observed": ObservedTimes,
        "queues.simulation.runs._Log": _FirstVisitLog,
        "queues.spaces.embedded.AtArrivals": _Space,
        "queues.spaces.embedded.AtDepartures": _Space,
        "queues.spaces.embedded.AtFixedIntervals": _Space,
        "queues.spaces.phases.PhaseSpace": _Space,
        "queues.spaces.phases.StageSpace": _Space,
        "queues.spaces.phases.State": State,
    }
)
