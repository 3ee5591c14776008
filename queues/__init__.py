"""Queues and networks of queues: solved exactly by `markov`, or simulated."""

from queues import formulas, statistics
from queues.distributions import Deterministic, Erlang, Exponential, HyperExponential
from queues.errors import NoExactAnswerError
from queues.kendall import kendall
from queues.measures import Measures
from queues.networks.network import ClosedNetwork, MixedNetwork, OpenNetwork
from queues.networks.station import Station
from queues.queue import Queue
from queues.replication import replicate
from queues.schedule import Schedule
from queues.simulation.poisson import PoissonProcess
from queues.simulation.runs import Run
from queues.simulation.scheduler import Scheduler
from queues.simulation.single import replay
from queues.staffing import staff
from queues.statistics import Estimate

__all__ = [
    "ClosedNetwork",
    "Deterministic",
    "Erlang",
    "Estimate",
    "Exponential",
    "HyperExponential",
    "Measures",
    "MixedNetwork",
    "NoExactAnswerError",
    "OpenNetwork",
    "PoissonProcess",
    "Queue",
    "Run",
    "Schedule",
    "Scheduler",
    "Station",
    "formulas",
    "kendall",
    "replay",
    "replicate",
    "staff",
    "statistics",
]
