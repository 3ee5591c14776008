"""Queues and networks of queues: solved exactly by `markov`, or simulated."""

from markov import __version__ as __version__
from queues import formulas, pickles, statistics  # noqa: F401 (importing pickles registers the classes)
from queues.distributions import Deterministic, Empirical, Erlang, Exponential, HyperExponential, MarkovArrivals
from queues.errors import NoExactAnswerError
from queues.measures import Means, Measures, QueueReport
from queues.networks.bcmp_closed import Curve
from queues.networks.bounds import Bounds
from queues.networks.measures import NetworkMeasures
from queues.networks.network import ClosedNetwork, MixedNetwork, OpenNetwork
from queues.networks.station import Station
from queues.planning import Plan
from queues.replication import Estimates, replicate
from queues.schedule import Schedule
from queues.simulation.poisson_process import PoissonProcess
from queues.simulation.records import ObservedTimes, Records
from queues.simulation.runs import Run
from queues.simulation.scheduler import Event, EventState, Scheduler
from queues.single.day.measures import IntervalMeasures
from queues.single.from_kendall import kendall
from queues.single.queue import Queue
from queues.single.simulate import replay
from queues.staffing import Staffing, staff
from queues.statistics import Estimate

__all__ = [
    "Bounds",
    "ClosedNetwork",
    "Curve",
    "Deterministic",
    "Empirical",
    "Erlang",
    "Estimate",
    "Estimates",
    "Event",
    "EventState",
    "Exponential",
    "HyperExponential",
    "IntervalMeasures",
    "MarkovArrivals",
    "Means",
    "Measures",
    "MixedNetwork",
    "NetworkMeasures",
    "NoExactAnswerError",
    "ObservedTimes",
    "OpenNetwork",
    "Plan",
    "PoissonProcess",
    "Queue",
    "QueueReport",
    "Records",
    "Run",
    "Schedule",
    "Scheduler",
    "Staffing",
    "Station",
    "formulas",
    "kendall",
    "replay",
    "replicate",
    "staff",
    "statistics",
]
