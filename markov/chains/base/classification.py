"""The classes of a chain's states. They depend only on which transitions exist, so the answers are exact."""

import numpy as np

from markov.analysis import classification
from markov.chains.base.construction import ChainBase
from markov.typing import Label


class ClassificationMethods(ChainBase):
    @property
    def communicating_classes(self) -> list[list[Label]]:
        """The largest sets of states that can all reach each other, in the order of their first states.

        Examples
        --------
        >>> import markov
        >>> markov.gallery.gamblers_ruin(4).communicating_classes
        [[0], [1, 2, 3], [4]]
        """
        return classification.labelled_classes(self._data, np.arange(self._data.structure.count))

    @property
    def recurrent_classes(self) -> list[list[Label]]:
        """The closed classes: the communicating classes that no transition leaves.

        A state is recurrent, so that the chain is sure to return to it, exactly when it is in one of these.
        """
        return classification.labelled_classes(self._data, np.flatnonzero(self._data.structure.closed))

    @property
    def transient_states(self) -> list[Label]:
        """The states in no closed class. The chain visits each only finitely often."""
        return self.states.take(np.flatnonzero(~self._data.structure.recurrent))

    @property
    def absorbing_states(self) -> list[Label]:
        """The states with no transition to another."""
        return self.states.take(np.flatnonzero(self._data.absorbing))

    def reachable_from(self, state: Label) -> list[Label]:
        """The states that are accessible from a state: those that some path of transitions leads to.

        Parameters
        ----------
        state : label
            Where the paths begin.

        Returns
        -------
        list
            The labels, in the order of `states`. The state itself is always among them.
        """
        source = np.arange(self.n_states) == self.states.position(state)
        return self.states.take(np.flatnonzero(self._data.graph.descendants(source)))

    @property
    def is_irreducible(self) -> bool:
        """Whether every state can reach every other."""
        return bool(self._data.structure.count == 1)

    @property
    def is_ergodic(self) -> bool:
        """Whether the chain is irreducible and, if it is a DTMC, aperiodic.

        Its distribution then converges to the stationary one from every start.
        """
        return self.is_irreducible and classification.has_limit(self._data)
