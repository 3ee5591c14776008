"""A model's chain from any of several states, for an adapter that works out the starts itself."""

import numpy as np

from markov.chains.finite import CTMC
from markov.model.finite import finite_chain
from markov.model.model import Model
from markov.model.packing import comparable
from markov.model.states import ModelStates
from markov.typing import Array


def chain_from(model: Model, rows: Array, most: int) -> tuple[CTMC, Array]:
    """The finite chain that is reached from some rows of values, and the position of each row in it."""
    dynamics = model._dynamics({})
    vars(dynamics)["initial"] = np.unique(rows, axis=0)
    chain = finite_chain(dynamics, most)[0]
    assert isinstance(chain, CTMC) and isinstance(chain.states, ModelStates)
    return chain, comparable(chain.states.keys).searchsorted(comparable(dynamics.packing.pack(rows)))
