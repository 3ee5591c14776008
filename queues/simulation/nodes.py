"""What the simulator is given: stations and sources of arrivals, which refer to each other by position."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from math import inf

import numpy as np

from markov.typing import Array, Label
from queues.typing import Discipline, OfCount, RandomTime


@dataclass
class Supply:
    """Times that are not independent draws. ``more(rng, count)`` gives about `count` further ones.

    For a source they are arrival times, not interarrival times, and infinity means that there are no more.
    """

    more: Callable[[np.random.Generator, int], Array]


@dataclass
class Node:
    """A station; or, if it `feeds` one, a source whose only `times` are the interarrival times.

    Attributes
    ----------
    times
        The service times of each class, or of each server if they are `unequal`. None for a class that never comes.
    patience
        The time after which a waiting job abandons.
    balking
        The probability that an arrival leaves at once, as a function of the number present.
    speed
        A factor on the speed, as a function of the number present here, or at the `driver` node if there is one.
    after_loss
        The station to which a job goes that is lost or abandons; None is out of the network.
    blocks
        Whether a job that finds it full is blocked at the station that served it, instead of being lost.
    shares
        If given, the probabilities with which each arrival is given a class.
    counted
        Whether its services are what ``customers=`` counts. If no node is counted, exits from the network are.
    recorded
        Whether each visit is kept.
    door
        Whether it stops at the horizon when the run is to drain, as sources do.
    initial
        The number of jobs of each class that are there at time 0.
    feeds, feeds_class
        The station to which a source sends its jobs, and their class.
    switches
        If served jobs change class: by class and next station, the probability of each next class.
    name
        What a message calls it.
    """

    times: Sequence[RandomTime | Supply | None]
    servers: float = 1
    capacity: float = inf
    discipline: Discipline = "FIFO"
    unequal: bool = False
    patience: RandomTime | None = None
    balking: OfCount | None = None
    speed: OfCount | None = None
    driver: int | None = None
    after_loss: int | None = None
    blocks: bool = False
    shares: Sequence[float] | None = None
    counted: bool = False
    recorded: bool = False
    door: bool = False
    initial: Sequence[int] = ()
    feeds: int | None = None
    feeds_class: int = 0
    name: Label = None
    switches: Array | None = None

    @property
    def is_source(self) -> bool:
        return self.feeds is not None
