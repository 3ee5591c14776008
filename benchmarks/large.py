"""Models that fill the machine: their times, their peak memory, and how near the kernels come to its bandwidth."""

import time
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from functools import reduce
from typing import TypeVar

import numpy as np
from scipy.linalg import expm

import markov
from benchmarks.growth import alone, median_seconds, status
from benchmarks.workloads import kanban_model
from markov.runtime.jit import thread_count
from markov.solvers.stationary.gauss_seidel import Sweeper

_Result = TypeVar("_Result")

_MOST_BYTES, _LEAST_SHARE = 120, 2 / 3
_TIME = 10
_QUEUES, _PLACES = 8, 10  # So 100 million states.
_HEADER = "\n| model | job | time | peak so far | bytes a state | error, reported | check |\n" + "|---" * 7 + "|"


def _timed(call: Callable[[], _Result]) -> tuple[_Result, float]:
    began = time.perf_counter()
    return call(), time.perf_counter() - began


def _line(name: str, size: int, job: str, seconds: float, error: float | None, check: str) -> None:
    peak = status("VmHWM")  # Of the whole process, libraries included.
    each = f"{peak / size:.0f}{', **missed**' * (peak / size > _MOST_BYTES)}"
    cells = name, job, f"{seconds:.0f} s", f"{peak / 1e9:.1f} GB", each, "" if error is None else f"{error:.0e}", check
    print(f"| {' | '.join(cells)} |", flush=True)


def _kanban(cards: int) -> bool:
    """No value is known. Parts must leave as fast as they enter, which the solver is not told."""
    chain, seconds = _timed(kanban_model(cards).chain)
    name, size = f"kanban({cards})", chain.n_states
    _line(name, size, "build", seconds, None, f"{size:,} states, {chain.n_transitions:,} transitions")
    pi, seconds = _timed(chain.stationary)
    error, entering, leaving = pi.report.error, pi.event_rate("enter"), pi.event_rate("leave")
    _line(name, size, "stationary", seconds, error, f"throughput {entering:.10f} in, {leaving:.10f} out")
    del pi
    then, seconds = _timed(lambda: chain.transient(chain.start, _TIME))
    _line(
        name, size, f"transient at {_TIME}", seconds, then.report.error, f"entering at {then.event_rate('enter'):.10f}"
    )
    return abs(entering - leaving) <= 2 * error


def _distance(found: markov.Distribution, factors: list[np.ndarray]) -> float:
    """From a product, in the 1-norm, without holding it."""
    rest, rows = reduce(np.kron, factors[2:]), np.asarray(found).reshape(_PLACES**2, -1)
    return sum(float(abs(row - first * rest).sum()) for row, first in zip(rows, np.kron(*factors[:2]), strict=True))


def _independent(queues: int) -> bool:
    """M/M/1/K queues with different rates, side by side in one model. The answer is the product of theirs."""
    model, limits, transients = markov.Model(), [], []
    for number in range(queues):
        arrival, service = 0.4 + 0.03 * number, 1 + 0.05 * number
        present = model.variable(f"queue{number}", 0, _PLACES - 1)
        model.event("arrive", rate=arrival, when=present < _PLACES - 1, change={present: +1})
        model.event("serve", rate=service, when=present > 0, change={present: -1})
        rates = arrival * np.eye(_PLACES, k=1) + service * np.eye(_PLACES, k=-1)
        geometric = (arrival / service) ** np.arange(_PLACES)
        limits.append(geometric / geometric.sum())
        transients.append(expm(_TIME * (rates - np.diag(rates.sum(axis=1))))[0])
    chain, seconds = _timed(model.chain)
    name, size, is_right = f"{queues} queues", chain.n_states, True
    _line(name, size, "build", seconds, None, f"{size:,} states, {chain.n_transitions:,} transitions")
    for job, ask, factors in (
        ("stationary", chain.stationary, limits),
        (f"transient at {_TIME}", lambda: chain.transient(chain.start, _TIME), transients),
    ):
        found, seconds = _timed(ask)
        distance = _distance(found, factors)
        _line(name, size, job, seconds, found.report.error, f"{distance:.0e} from the product")
        is_right &= distance <= found.report.error
        del found
    return is_right


def _copying_bandwidth(threads: int) -> float:
    """Bytes read and written a second by NumPy, in adding one large array into another."""
    pairs = [(np.ones(2**25), np.ones(2**25)) for _ in range(threads)]
    with ThreadPoolExecutor(threads) as pool:
        seconds = median_seconds(lambda: list(pool.map(lambda pair: np.add(*pair, out=pair[0]), pairs)))
    return 3 * threads * pairs[0][0].nbytes / seconds


def _bandwidth() -> None:
    """Counts the least that must move: the tiles, the exit rates, and the vector in and out."""
    chain, threads = kanban_model(6).chain(), thread_count()
    system, uniform = chain._data.system, np.full(chain.n_states, 1 / chain.n_states)
    moved, available = system.tiled(False).bytes + 3 * uniform.nbytes, _copying_bandwidth(threads)
    sweepers = [Sweeper(system) for _ in range(threads)]  # As in a solve, each core makes a run of its own.
    for sweeper in sweepers:
        sweeper.x[:] = uniform
    with ThreadPoolExecutor(threads) as pool:
        sweep = median_seconds(lambda: list(pool.map(Sweeper.there_and_back, sweepers))) / (2 * threads)
    then, seconds = _timed(lambda: chain.transient(uniform, 20, "uniformization"))
    for unit, each in ("sweep", sweep), ("step", seconds / then.report.iterations):
        share = moved / each / available
        figures = f"{1e3 * each:.0f} ms | {moved / each / 1e9:.1f} GB/s | {available / 1e9:.1f} GB/s | {share:.2f}"
        print(f"| {unit} | {figures} | {_LEAST_SHARE:.2f}{', **missed**' * (share < _LEAST_SHARE)} |", flush=True)


def report(wanted: set[str]) -> list[str]:
    """The keys of the wrong answers."""
    if "bandwidth" in wanted:
        print("\n| on kanban(6) | time | bytes moved | bandwidth | share | target |\n" + "|---" * 6 + "|", flush=True)
        alone(_bandwidth)
    if chosen := [key for key in MODELS if key in wanted]:
        print(_HEADER, flush=True)
    return [key for key in chosen if not alone(*MODELS[key])]


MODELS = {"large-kanban6": (_kanban, 6), "huge-kanban8": (_kanban, 8), "huge-independent": (_independent, _QUEUES)}
