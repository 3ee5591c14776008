"""What the simulator is given: stations and sources, by position."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from math import inf
from typing import Any


@dataclass
class Node:
    """A station; or, if it `feeds` one, a source whose only `times` are the gaps between arrivals.

    Attributes
    ----------
    times
        A distribution or a `Supply` per class, or per server if `unequal`.
    speed
        A function of the number present here, or at the `driver` node.
    after_loss
        Where a customer goes who is turned away or gives up; None is out of the network.
    shares
        If given, each arrival is given a class at random.
    counted
        Whether its services are what `customers=` counts. If no node is, exits from the network are.
    door
        Whether it stops at the horizon when the run is to drain, as sources do.
    """

    times: Sequence[Any]
    servers: float = 1
    capacity: float = inf
    discipline: str = "FIFO"
    unequal: bool = False
    patience: Any = None
    balking: Callable[[int], float] | None = None
    speed: Callable[[int], float] | None = None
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


@dataclass
class Supply:
    """Numbers that are not independent draws. `more(rng, count)` gives about `count` further ones.

    For a source they are the times of arrivals, not the gaps, and infinity means that there are no more.
    """

    more: Callable[[Any, int], Any]
