"""How time and memory grow with the number of states, and the largest model from rule to answer."""

import multiprocessing
import statistics
import tempfile
import time
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path
from typing import TypeVar, TypeVarTuple

import numpy as np
import scipy.sparse as sp

import markov
from benchmarks.workloads import RINGS, THROUGHPUTS
from markov.solvers.common.m_matrix import MMatrix
from markov.solvers.stationary.gauss_seidel import Sweeper

_Arguments = TypeVarTuple("_Arguments")
_Result = TypeVar("_Result")

# ring4 with 198,485 and 1,975,354 states, which have nearly the same number of transitions per state.
_RATES, _JOBS = RINGS["ring4"][0], (104, 226)


def alone(function: Callable[[*_Arguments], _Result], *arguments: *_Arguments) -> _Result:
    """Call in a new process, so that no earlier work affects the memory or the caches."""
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        return pool.submit(function, *arguments).result()


def status(field: str) -> int:
    lines = Path("/proc/self/status").read_text().splitlines()
    return 1024 * next(int(line.split()[1]) for line in lines if line.startswith(field))


def _solve(matrix: sp.csr_array, question: str) -> None:
    chain = markov.CTMC(matrix)
    _ = chain.stationary() if question == "stationary" else chain.transient(0, 10)


def _peak(path: Path, question: str) -> tuple[int, int]:
    """The rise in resident memory from loading a matrix and solving it, and the matrix's own bytes. Linux only."""
    _solve(markov.gallery.kanban(3).generator, question)  # Loads the libraries and the kernels.
    Path("/proc/self/clear_refs").write_text("5")
    before, matrix = status("VmRSS"), sp.load_npz(path)
    _solve(matrix, question)
    return status("VmHWM") - before, matrix.data.nbytes + matrix.indices.nbytes + matrix.indptr.nbytes


def median_seconds(call: Callable[[], object]) -> float:
    def once() -> float:
        began = time.perf_counter()
        call()
        return time.perf_counter() - began

    return statistics.median([once() for _ in range(8)][1:])


def _unit_costs(path: Path) -> tuple[float, float]:
    """Seconds per sweep, and per step of a transient that covers every state."""
    matrix = sp.load_npz(path)
    chain, uniform = markov.CTMC(matrix), np.full(matrix.shape[0], 1 / matrix.shape[0])
    sweeper = Sweeper(MMatrix(matrix - sp.diags_array(matrix.diagonal())))
    steps = chain.transient(uniform, 10).report.iterations
    sweep = median_seconds(lambda: sweeper.swept(uniform, 5)) / 10
    return sweep, median_seconds(lambda: chain.transient(uniform, 10)) / steps


def _rule_to_throughput(path: Path) -> tuple[float, float, str]:
    began = time.perf_counter()
    chain = markov.gallery.kanban(5)
    pi = chain.stationary()
    throughput = pi.probability(lambda state: sum(state[:3]) < 5)
    seconds = time.perf_counter() - began
    sp.save_npz(path, chain.generator, compressed=False)
    return throughput, seconds, f"{chain.n_states:,} states, {chain.n_transitions:,} transitions"


def report() -> bool:
    """Whether the one answer among these figures is right."""

    def line(what: str, value: float, limit: float) -> bool:
        print(f"| {what} | {value:.3g} | {limit:.3g}{'' if value <= limit else ', **missed**'} |", flush=True)
        return value <= limit

    print("\n| check | measured | limit |\n|---|---|---|")
    with tempfile.TemporaryDirectory() as folder:
        kanban, small, large = (Path(folder, f"{name}.npz") for name in ("kanban", "small", "large"))
        throughput, seconds, size = alone(_rule_to_throughput, kanban)
        what = f"kanban(5), {size}: throughput {throughput:.12f} from the rule in {seconds:.0f} s; off the middle by"
        # Half the width of the published interval, plus the default tol.
        is_right = line(what, abs(throughput - THROUGHPUTS["kanban5"]), 3.07e-11 + 1e-10)
        for question in "stationary", "transient":
            peak, own = alone(_peak, kanban, question)
            line(f"kanban(5) {question}: peak memory over the bytes of its matrix", peak / own, 6)
        sizes = []
        for path, jobs in zip((small, large), _JOBS, strict=True):
            matrix = markov.gallery.ring(_RATES, jobs).generator
            sp.save_npz(path, matrix, compressed=False)
            sizes.append(matrix.shape[0])
        per_tenfold = 10 * sizes[0] / sizes[1]
        for unit, less, more in zip(("sweep", "step"), *(alone(_unit_costs, p) for p in (small, large)), strict=True):
            line(f"ten times the states: time per {unit}", per_tenfold * more / less, 15)
        for question in "stationary", "transient":
            less, more = (alone(_peak, path, question)[0] for path in (small, large))
            line(f"ten times the states: memory, {question}", per_tenfold * more / less, 11)
    return is_right
