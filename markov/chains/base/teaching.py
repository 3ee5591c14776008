"""Explanations and pictures."""

from __future__ import annotations

from typing import TYPE_CHECKING, Unpack

from markov.chains.base.construction import ChainBase
from markov.chains.base.docstrings import documented
from markov.explain import diagrams, plots, text
from markov.explain.diagrams import DrawOptions
from markov.inputs.arguments import as_rng
from markov.render.diagram.dot import to_dot
from markov.render.markup import counted
from markov.typing import ByLabel, FilePath, Label, Seed, Start, Time, Times, Weight

if TYPE_CHECKING:
    from matplotlib.axes import Axes


@documented
class TeachingMethods(ChainBase):
    def explain(self) -> str:
        """The chain's classes, period and long run with the reasons; and if it is small, its solution step by step.

        Up to 12 states, it gives the canonical form and the first-step equations of an absorbing chain, the cuts of a
        birth-death chain, the balance equations, and a CTMC's forward equations. They are solved exactly if the entries
        are fractions, symbols or short decimals. A larger chain gets a summary of the answers.

        Returns
        -------
        str
            Plain text, which a notebook shows as Markdown and LaTeX.
        """
        return text.explain(self._data)

    def draw(
        self,
        ax: Axes | None = None,
        max_states: int | None = None,
        *,
        around: Label = None,
        **options: Unpack[DrawOptions],
    ) -> Axes:
        """Draw the state diagram, with its communicating classes shaded.

        A large chain shows the states near its start, or its first, and an ellipsis where it goes on. If it has no
        start and several classes, it shows a node for each class.

        Parameters
        ----------
        $ax
        max_states : int, optional
            The most states to show. By default a chain is large from 37, or if it is a numbered board from 122, and
            then shows about a dozen.
        around : label, optional
            Show only the neighbourhood of this state.
        $draw_options

        Returns
        -------
        $axes

        Raises
        ------
        TooLargeError
            If the classes are too many as well. Choose a state with `around`.

        See Also
        --------
        to_html : The diagram in motion.
        to_dot : The diagram for Graphviz to lay out.
        plot_matrix : A picture of a chain of any size.
        """
        return diagrams.drawn(diagrams.graph_of_chain(self._data, max_states, around, diagrams.look_of(options)), ax)

    def to_html(
        self, start: Start = None, *, values: ByLabel[Weight] | None = None, max_states: int | None = None,
        horizon: Time | None = None, title: str | None = None, path: FilePath | None = None, rng: Seed = 2,
        **options: Unpack[DrawOptions],
    ) -> str:  # fmt: skip
        """A page on which to play the chain: its diagram, its distribution against the limit, and a sample path.

        A slider moves through time, and a click on a state starts the chain there.

        Parameters
        ----------
        start : label, dict or array_like, optional
            Where the chain is at time 0. By default its own start, or else the first state that can be left.
        values : dict, optional
            A number for each symbol, as for `to_float`. The diagram keeps the symbols.
        max_states : int, optional
            The most states in the diagram, as for `draw`. Up to 150 states have a row each, and beyond that the 16
            nearest to the start.
        $page_options
        **options
            ``threshold``, ``widths`` and ``positions``, as for `draw`.

        Returns
        -------
        $page

        Examples
        --------
        >>> import markov
        >>> markov.gallery.umbrella(0.3).to_html(start=2)[:15]
        '<!doctype html>'
        """
        from markov.explain import page

        data, look = page.in_numbers(self._data, values), diagrams.look_of(options)
        if start is None:
            start = self.states[int(data.absorbing.argmin())] if self.start is None else self.start
        kind = "discrete" if data.discrete else "continuous"
        title = page.titled(f"A {kind}-time chain with {counted(data.size, 'state')}", title, values)
        return page.saved(
            page.page_of_chain(self._data, data, data.start(start), horizon, title, max_states, look, as_rng(rng)), path
        )

    def to_dot(self) -> str:
        """The state diagram in Graphviz's DOT language.

        Returns
        -------
        str
            The source of a directed graph, with the probabilities or rates on its edges.
        """
        return to_dot(diagrams.state_graph(self._data))

    def plot_matrix(self, ax: Axes | None = None) -> Axes:
        """Draw the probabilities or rates as a heat map.

        For a large chain, each pixel shows the largest entry in its block.

        Parameters
        ----------
        $ax

        Returns
        -------
        $axes
        """
        return plots.plot_matrix(self._data, ax)

    def plot_eigenvalues(self, k: int | None = None, ax: Axes | None = None) -> Axes:
        """Draw the eigenvalues in the complex plane, inside the unit circle or, for a CTMC, Gershgorin's.

        Parameters
        ----------
        k : int, optional
            How many of the leading `eigenvalues` to draw. By default, all.
        $ax

        Returns
        -------
        $axes
        """
        return plots.plot_eigenvalues(self._data, k, ax)

    def plot_convergence(self, start: Start | None = None, at: Times | None = None, ax: Axes | None = None) -> Axes:
        """Draw `distance_to_stationarity` against time, on a logarithmic scale.

        Parameters
        ----------
        $start_or_worst
        at : sequence of float, optional
            The times. By default, from 0 until the distance is 0.001.
        $ax

        Returns
        -------
        $axes
        """
        return plots.plot_convergence(self._data, start, at, ax)
