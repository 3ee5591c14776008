"""Making a chain, and getting its contents back."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Sequence
from typing import TYPE_CHECKING, Literal, Self

from markov.chains.base.docstrings import documented
from markov.core.chain_data import ChainData
from markov.core.transitions import Transitions, to_float
from markov.errors import InvalidArgumentError
from markov.inputs.arguments import as_choice, as_count
from markov.inputs.convert import read_graph, read_transitions
from markov.inputs.explore import explore, in_sorted_order, tabulate
from markov.inputs.libraries import is_data_frame
from markov.inputs.raw_matrix import RawMatrix
from markov.render.markup import counted
from markov.render.tables import MOST_COLUMNS, Tabular, TextTable, grid
from markov.report import Report
from markov.results import StateValues, Table
from markov.results.conversion import pandas_index
from markov.runtime.memory import require_room
from markov.runtime.optional_imports import optional
from markov.states import States, as_states, only_initial
from markov.typing import ByLabel, Count, Label, Rule, Weight

if TYPE_CHECKING:
    import networkx as nx
    import pandas as pd

# The default `tol`. It is far below the accuracy of any model, and leaves five digits for rounding to grow into.
TOL = 1e-10

# These stop a rule with infinitely many states before it fills the memory. They are rough: the first admits the
# largest chain of the benchmarks, and a compiled search keeps no Python object per state, so it can go further.
_MOST_PLAIN_STATES = 3_000_000
_MOST_COMPILED_STATES = 10_000_000


@documented
class ChainBase(Tabular):
    _data: ChainData

    @classmethod
    def _of(cls, data: ChainData) -> Self:
        """The chain of data that has been checked already."""
        chain = object.__new__(cls)
        chain._data = data
        return chain

    @classmethod
    def _of_transitions(cls, entries: RawMatrix, normalize: bool) -> Self:
        """The chain of entries that list transitions, so that the diagonal holds self-loops."""
        raise NotImplementedError

    @classmethod
    def from_transitions(
        cls,
        transitions: Iterable[Sequence[Label | Weight]],
        states: Iterable[Label] | None = None,
        *,
        normalize: bool = False,
    ) -> Self:
        """A chain from a list of its transitions.

        Parameters
        ----------
        transitions : iterable of tuple, or DataFrame
            Triples of source, target, and probability or rate. Repeats add up. In a CTMC a self-loop changes
            nothing, but can earn a reward.
        states : sequence, optional
            All the labels, in the order wanted. By default, those that are mentioned, in order of first mention.
        $normalize

        Returns
        -------
        DTMC or CTMC
            A chain of this class.

        Raises
        ------
        InvalidChainError
            If a value is negative or not finite, or a row of a DTMC does not sum to one.
        UnknownStateError
            If a transition names a label that is not in `states`.

        Examples
        --------
        >>> from markov import CTMC
        >>> machine = CTMC.from_transitions([("up", "down", 0.1), ("down", "up", 1.9)])
        >>> round(machine.stationary()["up"], 6)
        0.95
        """
        if is_data_frame(transitions):
            by_name = {"from", "to"} < set(transitions.columns)
            names = ["from", "to", *transitions.columns.drop(["from", "to"])] if by_name else transitions.columns
            transitions = transitions[names].itertuples(index=False, name=None)
        return cls._of_transitions(read_transitions(transitions, states), normalize)

    @classmethod
    def from_networkx(cls, graph: nx.Graph, weight: str | None = "weight", *, normalize: bool = False) -> Self:
        """A chain whose states are the nodes of a graph, and whose transitions are its edges.

        Parameters
        ----------
        graph : networkx.Graph
            Of any kind. An undirected edge goes both ways, and parallel edges add up.
        weight : str or None, optional
            The edge attribute that holds the probability or rate. With None, each edge counts 1.
        $normalize

        Returns
        -------
        DTMC or CTMC
            A chain of this class.

        Raises
        ------
        InvalidChainError
            If an edge lacks the attribute, or the values do not make a chain.

        Examples
        --------
        The simple random walk spends time at a node in proportion to its degree.

        >>> import networkx as nx
        >>> from markov import DTMC
        >>> walk = DTMC.from_networkx(nx.path_graph(3), weight=None, normalize=True)
        >>> list(walk.stationary())
        [0.25, 0.5, 0.25]
        """
        return cls._of_transitions(read_graph(graph, weight), normalize)

    @classmethod
    def from_rule(
        cls,
        rule: Rule,
        start: Label = ...,
        *,
        states: Iterable[Label] | None = None,
        sort: bool | Callable[..., object] = False,
        compile: bool = False,
        max_states: Count | None = None,
        normalize: bool = False,
    ) -> Self:
        """The chain of all the states that a rule reaches.

        Parameters
        ----------
        rule : callable
            Called with a state. It yields pairs of next state and probability or rate, or returns a dict of them.
        start : label
            The state from which the search begins. It may be left out if `states` is given.
        states : sequence, optional
            All the labels, in the order wanted, in place of a search. Those that are never reached are kept too.
        sort : bool or callable, optional
            Put the states in ascending order of their labels, or of this function of the label.
        compile : bool, optional
            Compile the rule with numba, which pays from about 200,000 states. States must then be integers or
            tuples of integers.
        max_states : int, optional
            The most states to accept: by default 3 million, or 10 million when compiled.
        $normalize

        Returns
        -------
        DTMC or CTMC
            A chain of this class, by default with its states in breadth-first order.

        Raises
        ------
        TooLargeError
            If the rule reaches more than `max_states` states.
        InvalidChainError
            If what the rule gives does not make a chain, or it cannot be compiled.
        UnknownStateError
            If the rule leads to a label that is not in `states`.

        See Also
        --------
        InfiniteCTMC : For a rule that reaches infinitely many states.

        Examples
        --------
        >>> from markov import CTMC
        >>> def queue(n):
        ...     if n < 3:
        ...         yield n + 1, 1.0
        ...     if n > 0:
        ...         yield n - 1, 2.0
        >>> CTMC.from_rule(queue, start=0).states
        [0, 1, 2, 3]
        >>> CTMC.from_rule(queue, start=2).states, CTMC.from_rule(queue, start=2, sort=True).states
        ([2, 3, 1, 0], [0, 1, 2, 3])
        """
        default = _MOST_COMPILED_STATES if compile else _MOST_PLAIN_STATES
        limit = default if max_states is None else as_count(max_states, "max_states", 1)
        if states is not None:
            if compile:
                raise InvalidArgumentError("a compiled rule finds its own states. For their order, use sort=True.")
            declared = as_states(states)
            if start is not ...:
                declared.position(start)  # Raises if it is not among them.
            entries = tabulate(rule, declared)
        elif start is ...:
            raise InvalidArgumentError("from_rule needs a start to search from, or all the states as states=.")
        elif compile:
            from markov.inputs.explore_compiled import explore_compiled

            entries = explore_compiled(rule, start, limit)
        else:
            entries = explore(rule, start, limit)
        if sort:
            entries = in_sorted_order(entries, sort if callable(sort) else None)
        return cls._of_transitions(entries, normalize)

    @property
    def states(self) -> States:
        """The labels, as a read-only sequence in the order of the matrix."""
        return self._data.states

    @property
    def n_states(self) -> int:
        """The number of states."""
        return self._data.size

    @property
    def n_transitions(self) -> int:
        """The number of transitions of positive probability or rate, a DTMC's self-loops included."""
        self_loops = self._data.self_loops
        return int(self._data.graph.transitions + (0 if self_loops is None else (self_loops > 0).sum()))

    @property
    def labels(self) -> dict[str, list[Label]]:
        """The named sets of states of a model or a file. Each name serves wherever a set of states does."""
        return {name: self.states.take(members) for name, members in self.states.groups.items()}

    @property
    def rewards(self) -> dict[str, StateValues]:
        """The named rewards of a model or a file. Each name serves wherever a reward does."""
        report = Report("given", is_bound=True)
        return {name: StateValues(self.states, values, report) for name, values in self.states.rewards.items()}

    @property
    def transition_rewards(self) -> dict[str, Table]:
        """The named rewards on transitions of a model or a file, each read as ``table[source, target]``.

        `expected_reward` counts them, together with the state reward of the same name.
        """
        states, report = self.states, Report("given", is_bound=True)
        return {name: Table(states, states, values, report) for name, values in states.transition_rewards.items()}

    @property
    def start(self) -> Label | None:
        """The start of a model, or the state that a file marked "init"; None unless there is exactly one."""
        return only_initial(self.states)

    def to_networkx(self) -> nx.DiGraph:
        """The transition graph.

        Returns
        -------
        networkx.DiGraph
            A node for each state and an edge for each transition, a DTMC's self-loops included. The edge attribute
            "weight" holds the probability or rate.
        """
        import networkx as nx

        graph = nx.DiGraph()
        graph.add_nodes_from(self.states)
        graph.add_weighted_edges_from(Transitions.of(self._data).labelled(self._data))
        return graph

    def to_pandas(self, layout: Literal["matrix", "list"] = "matrix") -> pd.DataFrame:
        """The transition matrix or the generator as a table.

        Parameters
        ----------
        layout : {"matrix", "list"}, optional
            A dense matrix, which `DTMC` or `CTMC` takes back; or for a chain of any size, a row for each transition,
            which `from_transitions` does.

        Returns
        -------
        pandas.DataFrame
            The matrix's index is named "from" and its columns "to". The list has the columns "from", "to", and
            "probability" or "rate". An exact chain's entries stay exact.

        Raises
        ------
        TooLargeError
            If the matrix does not fit in memory.
        """
        data, transitions = self._data, Transitions.of(self._data)
        if as_choice(layout, "layout", ["matrix", "list"]) == "matrix":
            require_room(3 * data.size**2, f"a dense table of {data.size:,} states", "Pass layout='list'.")
            return Table(self.states, self.states, transitions.full_matrix(data)).to_pandas()
        labels = pandas_index(self.states, "state")
        columns = {"from": labels.take(transitions.sources), "to": labels.take(transitions.targets)}
        columns["probability" if data.discrete else "rate"] = data.present(transitions.weights)
        return optional("pandas", "tables").DataFrame(columns, copy=True)

    def to_float(self, values: ByLabel[Weight] | None = None) -> Self:
        """An exact chain as one of floats.

        Parameters
        ----------
        values : dict, optional
            A number for each symbol of the chain, keyed by the symbol or by its name.

        Returns
        -------
        DTMC or CTMC
            A chain of this class, with the same states.

        Raises
        ------
        InvalidArgumentError
            Unless `values` names all the symbols, and no other.
        InvalidChainError
            If the values do not make a chain.

        Examples
        --------
        >>> from fractions import Fraction
        >>> from markov import CTMC
        >>> exact = CTMC([[0, Fraction(1)], [3, 0]])
        >>> exact.stationary()[0], exact.to_float().stationary()[0]
        (Fraction(3, 4), 0.75)
        """
        return self._of(to_float(self._data, values or {}))

    def _table(self) -> TextTable:
        data = self._data
        title = (
            f"{type(self).__name__} with {counted(data.size, 'state')} and {counted(self.n_transitions, 'transition')}"
        )
        if data.size > MOST_COLUMNS:
            return TextTable(title, None, [["states", repr(self.states)]])
        return grid(title, "from \\ to", self.states, self.states, Transitions.of(data).full_matrix(data).item)
