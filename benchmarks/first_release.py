"""Version 0.1 as a peer. It is unpacked from the repository's history, and takes this version's place in a process."""

import importlib
import io
import subprocess
import sys
import tarfile
from collections.abc import Callable
from functools import partial
from pathlib import Path
from types import ModuleType

import numpy as np

from benchmarks.harness import Call, Contender, Peer
from markov import CTMC
from markov.prism.checker import Checker
from markov.prism.properties import Question, only_property

NAME = "version 0.1"
_COMMIT = "bdc1fed"
_ROOT = Path(__file__).parents[1]
# Our own workloads are imported again too, so that they use it. They need the type aliases of this version.
_REPLACED, _KEPT = ("markov", "queues", "benchmarks.ours", "benchmarks.workloads"), "markov.typing"
_NEWER = "build_kanban_model", "expect", "epidemic", "new_process"


def _imported(module: str, is_cold: bool = False) -> ModuleType:
    folder = _ROOT / "build" / _COMMIT
    if not folder.exists():
        archive = subprocess.check_output(["git", "-C", _ROOT, "archive", _COMMIT, "markov", "queues"])
        with tarfile.open(fileobj=io.BytesIO(archive)) as files:
            files.extractall(folder, filter="data")
    for name in [name for name in sys.modules if name.startswith(_REPLACED) and name != _KEPT]:
        del sys.modules[name]
    sys.path.insert(0, str(folder))
    first = importlib.import_module("markov")
    if not is_cold:
        chain = first.gallery.kanban(3)
        chain.transient(chain.states[0], 10), chain.stationary()  # Compiles its kernels.
    return importlib.import_module(module)


def _same_call(name: str, arguments: tuple[object, ...]) -> Call:
    return getattr(_imported("benchmarks.ours", name == "build_kanban"), name)(*arguments)


def as_peers(contender: Contender) -> list[Peer]:
    """The same function of `benchmarks.ours`, if it uses only what that version has."""
    function, arguments = (contender.func, contender.args) if isinstance(contender, partial) else (contender, ())
    if function.__module__ != "benchmarks.ours" or function.__name__ in _NEWER:
        return []
    return [Peer(NAME, partial(_same_call, function.__name__, arguments), 1)]


def time_bounded(build: Callable[[], CTMC], text: str) -> Call:
    """It reads no properties, so it is given the matrix, and the target or the reward as an array."""
    chain = build()
    question, checker = only_property(text, chain.states, False), Checker(chain._data, 1e-10)
    question = question.value
    assert isinstance(question, Question)
    matrix, start, time = chain.generator, chain.states.index(chain.start), question.window.last
    if question.kind == "C":
        reward = np.asarray(checker.rates(question))
        first = _imported("markov")
        return lambda: float(first.CTMC(matrix).expected_reward(start, reward, horizon=time))
    target = np.flatnonzero(checker.mask(question.right)).tolist()
    first = _imported("markov")
    return lambda: float(first.CTMC(matrix).hitting_probability(target, within=time)[start])


def transient(build: Callable[[], CTMC], time: float) -> Call:
    chain = build()
    matrix, start, first = chain.generator, chain.states.index(chain.start), _imported("markov")
    return lambda: np.asarray(first.CTMC(matrix).transient(start, time))
