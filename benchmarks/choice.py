"""Whether any method by name is twice as fast as `auto`. It forks, so that a slow one can be stopped."""

import multiprocessing
import time
from collections.abc import Callable, Iterator
from contextlib import suppress
from functools import partial
from pathlib import Path

import numpy as np
from scipy.sparse import csr_array

import markov
from benchmarks import suite
from benchmarks.workloads import sir, workload

_STATIONARY = "direct", "gauss-seidel", "sor", "krylov", "power", "multilevel"
_TRANSIENT = "uniformization", "faber", "implicit", "rk45"
_TARGET = 2
_GALLERY = {"kanban4": 10, "tandem": 2, "ring3": 1000, "ring4": 100, "stiff": 1000, "line": 10_000}  # With a time.
_SUITE = {"embedded": 43_200, "cluster": 2000, "polling": 16, "majority": 2100, "tandem": 1000}
_FORKING_SECONDS = 0.1


def _ask(matrix: csr_array, start: int, at: float | None, method: str) -> None:
    chain = markov.CTMC(matrix)
    _ = chain.stationary(method) if at is None else chain.transient(start, at, method)


def _seconds(call: Callable[[], None], limit: float | None) -> float:
    """Infinite if it raises or overruns."""
    context = multiprocessing.get_context("fork")
    seconds = context.Value("d", np.inf, lock=False)

    def timed() -> None:
        with suppress(markov.MarkovError):
            began = time.perf_counter()
            call()
            seconds.value = time.perf_counter() - began

    process = context.Process(target=timed)
    process.start()
    process.join(limit)
    process.kill()
    process.join()
    return seconds.value


def _load_kernels() -> None:
    wide, plane = markov.gallery.kanban(3).generator, markov.gallery.tandem(63).generator
    for method in _STATIONARY:
        _ask(plane if method == "direct" else wide, 0, None, method)
    for method in _TRANSIENT:
        _ask(plane if method == "implicit" else wide, 0, 1, method)
    _ask(markov.gallery.tandem(127).generator, 0, 30, "auto")


def _models(folder: Path | None) -> Iterator[tuple[str, csr_array, int, float]]:
    for name, at in _GALLERY.items():
        yield name, workload(name).matrix, 0, at
    builders = {"SIR(1000)": (sir, 100)}
    if folder is not None:
        builders |= {f"{name}.prism": (partial(suite.chain_of, folder, name), at) for name, at in _SUITE.items()}
    for name, (build, at) in builders.items():
        chain = build()
        yield name, chain.generator, chain.states.index(chain.start), at


def report(folder: Path | None) -> None:
    print("\n| model | question | `auto` | a faster method by name | ratio | limit |\n" + "|---" * 6 + "|")
    _load_kernels()
    for name, matrix, start, time_asked in _models(folder):
        for at in [None, time_asked] if markov.CTMC(matrix).is_irreducible else [time_asked]:
            ask = partial(_ask, matrix, start, at)
            auto = _seconds(partial(ask, "auto"), None)
            limit = auto / _TARGET + _FORKING_SECONDS
            named = {each: _seconds(partial(ask, each), limit) for each in (_TRANSIENT if at else _STATIONARY)}
            best = min(named, key=named.__getitem__)
            ratio = auto / named[best]
            found = f"`{best}` | {ratio:.2g}" if ratio > 1 else f" | under {_TARGET}"
            question = "stationary" if at is None else f"time {at:,}"
            verdict = f"{_TARGET}{', **missed**' * (ratio > _TARGET)}"
            print(f"| {name} | {question} | {auto:.2g} s | {found} | {verdict} |", flush=True)
