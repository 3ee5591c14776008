"""Queues and networks of queues: solved exactly by `markov`, or simulated."""

from queues import formulas
from queues.distributions import Deterministic, Erlang, Exponential, HyperExponential
from queues.errors import NoExactAnswerError
from queues.kendall import kendall
from queues.measures import Measures
from queues.queue import Queue
from queues.schedule import Schedule
from queues.staffing import staff

__all__ = [
    "Deterministic",
    "Erlang",
    "Exponential",
    "HyperExponential",
    "Measures",
    "NoExactAnswerError",
    "Queue",
    "Schedule",
    "formulas",
    "kendall",
    "staff",
]
