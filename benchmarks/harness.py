"""Timing one contender in a process of its own, under a time limit."""

import multiprocessing
import os
import statistics
import time
from collections.abc import Callable
from dataclasses import dataclass, field
from multiprocessing.connection import Connection
from typing import TypeAlias

import numpy as np

from markov.typing import Array

Answer: TypeAlias = float | np.floating | Array
Call: TypeAlias = Callable[[], Answer]
# Does the untimed set-up, and returns the call to be timed.
Contender: TypeAlias = Callable[[], Call]


@dataclass
class Outcome:
    seconds: float
    answer: Answer = np.nan
    finished: bool = True


@dataclass
class Peer:
    name: str
    contender: Contender
    target: float | None  # Its time over ours should be at least this.
    group: tuple[str, float] | None = None  # A geometric mean of such ratios, and its target.


@dataclass
class Prepared:
    """A call that needs something made anew, untimed, before each run."""

    make: Callable[[], object]
    use: Callable[..., Answer]
    made: object = None

    def __call__(self) -> Answer:
        return self.use(self.made)


@dataclass
class Row:
    """`error` takes an answer and the outcomes by name ("ours" included), and gives the answer's error."""

    key: str
    job: str
    ours: Contender
    peers: list[Peer]
    error: Callable[[Answer, dict[str, Outcome]], Answer] | None = None
    allowed: float = field(default=1e-9, kw_only=True)  # A larger error of ours is a wrong answer.
    repeats: int = field(default=0, kw_only=True)  # At least this many, for a job that is quick and noisy.
    cold: bool = field(default=False, kw_only=True)  # Each repeat in a new process, with no warm-up.


def _work(contender: Contender, runs: int, pipe: Connection) -> None:
    os.dup2(os.open(os.devnull, os.O_WRONLY), 1)  # Storm logs to standard output, where the table goes.
    call = contender()
    pipe.send(None)
    for _ in range(runs):
        if isinstance(call, Prepared):
            call.made = call.make()
        began = time.perf_counter()
        answer = call()
        pipe.send((time.perf_counter() - began, answer))


def _runs(contender: Contender, runs: int, limit: float, enough: float = np.inf) -> list[tuple[float, Answer]]:
    context = multiprocessing.get_context("spawn")
    ours, theirs = context.Pipe(duplex=False)
    process = context.Process(target=_work, args=(contender, runs, theirs))
    process.start()
    theirs.close()
    results: list[tuple[float, Answer]] = []
    try:
        ours.recv()
        while len(results) < runs and ours.poll(limit):
            results.append(ours.recv())
            if results[-1][0] > enough:
                return results[-1:] * runs
    finally:
        process.kill()
        process.join()
    return results


def measure(contender: Contender, repeats: int, limit: float, cold: bool = False, enough: float = np.inf) -> Outcome:
    """The median of `repeats` runs after one warm-up, or one that takes `enough`. An overrun is given the limit."""
    if cold:
        results = [result for _ in range(repeats) for result in _runs(contender, 1, limit)]
    else:
        results = _runs(contender, repeats + 1, limit, enough)[1:]
    if len(results) < repeats:
        return Outcome(limit, finished=False)
    return Outcome(statistics.median(seconds for seconds, _ in results), results[-1][1])
