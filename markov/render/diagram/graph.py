"""What a state diagram shows: states, transitions, and the communicating classes to shade."""

import textwrap
from dataclasses import dataclass, field
from enum import Enum
from typing import NamedTuple

from markov.inputs.exact_arithmetic import is_sympy
from markov.render.tables import number
from markov.typing import Array, Label

_WIDEST_TUPLE = 18  # Characters, by eye. A longer one is set on several lines.


class ClassKind(Enum):
    """A communicating class is transient unless it is closed. A closed class of one state is absorbing."""

    TRANSIENT = "transient"
    RECURRENT = "recurrent"
    ABSORBING = "absorbing"


@dataclass(frozen=True)
class Group:
    """A communicating class, as the positions of its nodes."""

    members: list[int]
    kind: ClassKind
    period: int = 1

    @property
    def caption(self) -> str:
        return f"{self.kind.value}, period {self.period}" if self.period > 1 else self.kind.value

    @property
    def shade(self) -> str:
        """Sand for a class that the chain leaves and blue for one that it stays in, both pale enough to write on."""
        return "#f7e9d0" if self.kind is ClassKind.TRANSIENT else "#d9e8f6"


class Edge(NamedTuple):
    """An arrow between the nodes at two positions. Its `weight` is NaN if it has symbols, and `width` is a factor."""

    source: int
    target: int
    text: str
    weight: float = 1.0
    width: float = 1.0


class Station(NamedTuple):
    """What the box of a queue shows: its servers, whether anyone can wait, and a line under its name."""

    servers: str
    has_queue: bool
    details: str


@dataclass
class Graph:
    """A node for each label, the arrows between them, and the groups to shade.

    Attributes
    ----------
    hidden
        Pairs of nodes with a transition that is not drawn, but that the layout should know of.
    ghosts
        The nodes that stand for states that are left out. Each is drawn as an ellipsis.
    points
        Where the nodes go, in any unit, if that is not left to the layout.
    values
        One for each node, to colour it by, and their name.
    stations
        In a network, the nodes that are drawn as queues. The others are then bare words.
    """

    labels: list[Label]
    edges: list[Edge]
    groups: list[Group]
    hidden: list[tuple[int, int]] = field(default_factory=list)
    ghosts: frozenset[int] = frozenset()
    points: Array | None = None
    values: tuple[Array, str] | None = None
    stations: dict[int, Station] = field(default_factory=dict)
    notes: list[str] = field(default_factory=list)

    def text(self, node: int) -> str:
        """What a node takes room for."""
        if node in self.stations:
            return f"\n\n{self.labels[node]}\n{self.stations[node].details}"
        if is_sympy(label := self.labels[node]):
            return number(label)
        if isinstance(label, tuple) and len(str(label)) > _WIDEST_TUPLE:
            parts = textwrap.wrap(", ".join(map(str, label)), _WIDEST_TUPLE, break_long_words=False)
            label = "\n".join(parts)
        return "" if node in self.ghosts else str(label)
