"""The *censored* chain, which is watched only while it is in a set A of states.

Each excursion into the other states B becomes one transition, to where it comes back. So the generator, or P - I,
becomes the Schur complement Q_AA + Q_AB (-Q_BB)^-1 Q_BA. It is found by one solve for each state of re-entry.

See Zhao and Liu, "The censored Markov chain and the best augmentation", Journal of Applied Probability 33 (1996).
"""

import numpy as np

from markov.analysis.hitting import possible_and_certain
from markov.core.chain_data import ChainData
from markov.core.transitions import Transitions
from markov.errors import InvalidArgumentError
from markov.inputs.arguments import as_mask
from markov.runtime.memory import require_room
from markov.runtime.progress import Progress
from markov.typing import Array, Where

# Right-hand sides are dense. They are solved 32 MiB at a time: a rough trade of memory against the number of calls.
_BATCH_FLOATS = 2**22


def censor(data: ChainData, where: Where, tol: float) -> ChainData:
    kept = as_mask(data.states, where)
    if not kept.any():
        raise InvalidArgumentError("no state is in where, and a chain needs at least one.")
    hidden = data.graph.descendants(kept) & ~kept
    can_return, _ = possible_and_certain(data, kept)
    if (lost := np.flatnonzero(hidden & ~can_return)).size:
        raise InvalidArgumentError(
            f"the chain can go to {data.states.describe(lost)} and never come back. Keep those states too."
        )
    transitions = Transitions.of(data)
    direct = transitions.where(kept[transitions.sources] & kept[transitions.targets])
    exits = np.unique(transitions.sources[kept[transitions.sources] & hidden[transitions.targets]])
    entries = np.unique(transitions.targets[hidden[transitions.sources] & kept[transitions.targets]])
    censored = Transitions.joined([direct, *_excursions(data, hidden, exits, entries, tol)])
    states = data.states.subset(np.flatnonzero(kept))
    return censored.renumbered(np.cumsum(kept) - 1).chain(states, data.discrete, data)


def _excursions(data: ChainData, hidden: Array, exits: Array, entries: Array, tol: float) -> list[Transitions]:
    """The weight of going from each of the exits, through the hidden states, to each of the entries."""
    what = f"joining {len(exits):,} ways out to {len(entries):,} ways back"
    require_room(8 * len(exits) * len(entries), what, "Keep a set with a smaller boundary.")
    solver = data.solver(hidden, tol)
    into_hidden = data.weights[exits][:, hidden]
    from_hidden = data.weights[hidden]
    batch = max(1, _BATCH_FLOATS // data.size)
    pieces = []
    with Progress("censoring", len(entries), "states") as progress:
        for first in range(0, len(entries), batch):
            targets = entries[first : first + batch]
            returning = from_hidden[:, targets]
            probabilities, _ = solver.solve(returning if isinstance(returning, np.ndarray) else returning.toarray())
            weights = into_hidden @ probabilities
            # An iterative solve can leave a tiny negative weight where there is none.
            rows, columns = np.nonzero(weights if data.exact else weights > 0)
            pieces.append(Transitions(exits[rows], targets[columns], weights[rows, columns]))
            progress.reach(first + len(targets))
    return pieces
