"""Our side: the plain public calls at the default tolerance, timed from the matrix to the answer."""

import subprocess
import sys
from collections.abc import Callable
from typing import Any

import numpy as np

import markov
from benchmarks.workloads import dense_matrix, workload

Call = Callable[[], Any]


def stationary(name: str) -> Call:
    matrix = workload(name).matrix
    return lambda: np.asarray(markov.CTMC(matrix).stationary())


def dense_stationary(size: int) -> Call:
    matrix = dense_matrix(size)
    return lambda: np.asarray(markov.DTMC(matrix).stationary())


def transient(name: str, time: float, points: int = 1) -> Call:
    matrix, times = workload(name).matrix, np.linspace(time / points, time, points)
    return lambda: np.asarray(markov.CTMC(matrix).transient(0, times)[-1])


def build_kanban(cards: int) -> Call:
    return lambda: markov.gallery.kanban(cards).n_states


def kanban_throughput(cards: int) -> Call:
    return lambda: markov.gallery.kanban(cards).stationary().probability(lambda state: sum(state[:3]) < cards)


def new_process(code: str) -> Call:
    return lambda: subprocess.run([sys.executable, "-c", code], check=True).returncode
