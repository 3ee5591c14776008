"""Our side: the plain public calls at the default tolerance, timed from the matrix to the answer."""

import os
import subprocess
import sys

import numpy as np

import markov
import queues
from benchmarks.harness import Call
from benchmarks.workloads import (
    CUSTOMERS,
    ROUTING,
    STEPS,
    dense_matrix,
    kanban_model,
    observations,
    saved_kanban,
    sir,
    workload,
)
from markov.typing import TransientMethod


def stationary(name: str) -> Call:
    matrix = workload(name).matrix
    return lambda: np.asarray(markov.CTMC(matrix).stationary())


def dense_stationary(size: int) -> Call:
    matrix = dense_matrix(size)
    return lambda: np.asarray(markov.DTMC(matrix).stationary())


def transient(name: str, time: float, points: int = 1, method: TransientMethod = "auto") -> Call:
    model, times = workload(name), np.linspace(time / points, time, points)
    start = model.start if model.is_spread else 0
    return lambda: np.asarray(markov.CTMC(model.matrix).transient(start, times, method)[-1])


def epidemic(time: float) -> Call:
    chain = sir()
    matrix, start = chain.generator, chain.states.index(chain.start)
    return lambda: np.asarray(markov.CTMC(matrix).transient(start, time))


def build_kanban(cards: int) -> Call:
    return lambda: markov.gallery.kanban(cards).n_states


def build_kanban_model(cards: int) -> Call:
    return lambda: kanban_model(cards).chain().n_states


def expect(cards: int, by_numpy: bool) -> Call:
    """The mean of a formula in three variables, as an expression or by NumPy on columns that are ready."""
    model = kanban_model(cards)
    chain = model.chain()
    distribution = chain.transient(chain.start, 3)
    variables = [model.variables[name] for name in ("busy1", "done2", "flawed4")]
    if not by_numpy:
        return lambda: distribution.expect(variables[0] + 2 * variables[1] * variables[2])
    probabilities = np.asarray(distribution)
    a, b, c = (np.array(distribution.states.evaluate(variable), np.int64) for variable in variables)
    return lambda: probabilities @ (a + 2 * b * c)


def kanban_throughput(cards: int) -> Call:
    return lambda: markov.gallery.kanban(cards).stationary().probability(lambda state: sum(state[:3]) < cards)


def simulate_queue() -> Call:
    queue = queues.kendall("M/M/3", arrival_rate=2.4, service_rate=1)
    return lambda: queue.simulate(CUSTOMERS, rng=1).mean_waiting_time


def open_network() -> queues.OpenNetwork:
    stations = {0: queues.Station(2.0), 1: queues.Station(0.5, servers=2), 2: queues.Station(1.0)}
    return queues.OpenNetwork(stations, {i: dict(enumerate(row)) for i, row in enumerate(ROUTING)}, {0: 1.0})


def simulate_network() -> Call:
    network = open_network()
    return lambda: network.simulate(CUSTOMERS, rng=1, records=True)[0].mean_waiting_time


def simulate_chain() -> Call:
    matrix = dense_matrix(100)
    return lambda: np.mean(markov.DTMC(matrix).simulate(0, STEPS, rng=1).states == 0)


def fit(kind: str) -> Call:
    data = observations(kind)
    return lambda: markov.fit_dtmc(data).observations


def mean_in_queue(notation: str, load: float) -> Call:
    return lambda: queues.kendall(notation, arrival_rate=load, service_rate=1).steady_state().mean_in_queue


def read(ending: str) -> Call:
    path = saved_kanban(ending)
    return lambda: markov.read(path).n_transitions


def environment_with_bytecode() -> dict[str, str]:
    """The warm-up then leaves bytecode behind, as installing a package does."""
    return {name: value for name, value in os.environ.items() if name != "PYTHONDONTWRITEBYTECODE"}


def new_process(code: str) -> Call:
    return lambda: subprocess.run([sys.executable, "-c", code], check=True, env=environment_with_bytecode()).returncode
