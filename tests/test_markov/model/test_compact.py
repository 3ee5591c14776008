"""A very large model keeps its weights only in tiles. Here small ones are made to."""

import pickle
from functools import reduce

import numpy as np
import pytest
from scipy.linalg import expm

from markov import Model, TooLargeError
from markov.model import assembly
from markov.runtime import memory
from oracles import distance

RATES = 0.5, 1, 1.5, 2, 2.5, 3


@pytest.fixture(autouse=True)
def _at_any_size(monkeypatch):
    monkeypatch.setattr(assembly, "_COMPACT_STATES", 100)
    monkeypatch.setattr(assembly, "_ROWS_PER_TASK", 1024)


def components(rates=RATES, room=4, discrete=False):
    """Independent queues, each with as many servers as places."""
    model, total = Model(discrete=discrete), 0
    weight = (lambda rate: {"probability": rate / 100}) if discrete else (lambda rate: {"rate": rate})
    for number, rate in enumerate(rates):
        n = model.variable(f"n{number}", 0, room)
        model.event("arrive", when=n < room, change={n: +1}, **weight(rate))
        model.event("leave", change={n: -1}, **weight(n))
        total = total + np.where(n < room, rate, 0) + n
    if discrete:
        model.event("wait", probability=1 - total / 100)
    return model


def at(time, rates=RATES, room=4):
    def row(rate):
        weights = np.diag(np.full(room, float(rate)), 1) + np.diag(np.arange(1.0, room + 1), -1)
        found = expm(time * (weights - np.diag(weights.sum(axis=1))))[0]
        return found / found.sum()

    return reduce(np.kron, map(row, rates))


def is_still_compact(chain):
    return chain._data.graph.is_compact and not {"weights", "incoming"} & vars(chain._data.graph).keys()


@pytest.mark.parametrize("discrete", [False, True])
def test_the_stationary_distribution_needs_nothing_else(discrete):
    chain = components(discrete=discrete).chain()
    pi = chain.stationary()
    assert distance(pi, at(60)) <= pi.report.error <= 1e-10
    assert chain.query("S=? [ n0=0 ]") == pytest.approx(at(60, RATES[:1])[0], abs=1e-10)
    assert (chain.n_states, chain.n_transitions) == (5**6, 6 * 8 * 5**5 + discrete * 5**6)
    assert chain.is_irreducible
    assert is_still_compact(chain)


@pytest.mark.parametrize("method", ["auto", "uniformization", "faber"])
def test_nor_do_transients(method):
    chain, times = components().chain(), [0, 0.3, 2, 5, 50]
    found = chain.transient(chain.start, times, method)
    assert max(distance(each, at(time)) for each, time in zip(found, times, strict=True)) <= found.report.error
    assert is_still_compact(chain)


def test_the_mass_is_followed_in_tiles_too():
    chain = components((1, 2), room=199).chain()
    found = chain.transient(chain.start, 3)
    assert "followed in" in found.report.reason
    assert distance(found, at(3, (1, 2), 199)) <= found.report.error
    assert is_still_compact(chain)


def test_any_other_question_unpacks_the_weights(monkeypatch):
    model = components(RATES[:4])
    model.event("stop", rate=0.1, when=model.variables["n0"] == 4, to={model.variable("stopped", 0, 1): 1})
    chain = model.chain()
    assert is_still_compact(chain)
    monkeypatch.setattr(assembly, "_COMPACT_STATES", np.inf)
    usual = model.chain()
    assert chain.transient_states == usual.transient_states != []
    assert distance(chain.stationary(), usual.stationary()) < 1e-10
    assert (chain.generator != usual.generator).nnz == 0
    assert (pickle.loads(pickle.dumps(chain)).generator != usual.generator).nnz == 0


def test_unpacking_is_refused_where_there_is_no_room(monkeypatch):
    chain = components().chain()
    monkeypatch.setattr(memory, "usable_bytes", lambda: 2**21)
    with pytest.raises(TooLargeError, match="stationary distribution"):
        chain.hitting_time(chain.start)
