"""What the library does to its process: imports, progress, interrupts, forks and caches."""

import io
import os
import signal
import subprocess
import sys
import threading

import numpy as np
import pytest

import sweep_points
from markov import gallery
from markov.runtime import progress


def run(code, **environment):
    return subprocess.run(
        [sys.executable, "-c", code], capture_output=True, text=True, check=True, env=os.environ | environment
    ).stdout.strip()


def test_a_classroom_chain_imports_nothing_heavy():
    code = """
import sys, markov
assert "scipy.special" not in sys.modules
import queues
from fractions import Fraction
chain = markov.gallery.umbrella(0.3)
for method in "auto", "direct", "gauss-seidel", "sor", "power", "krylov", "multilevel":
    chain.stationary(method)
chain.transient(0, [1, 5]), chain.hitting_time(0), chain.period, chain.simulate(0, 100), repr(chain)
markov.gallery.tandem(3).transient((0, 1, 0), 2.0)
markov.gallery.umbrella(Fraction(1, 3)).stationary()
print([m for m in ("numba", "matplotlib", "pandas", "sympy", "networkx", "scipy.stats") if m in sys.modules])
"""
    assert run(code) == "[]"


def test_a_middling_chain_loads_no_kernel_until_that_has_cost_as_much():
    code = """
import sys, markov
line = markov.Model()
a, b = line.variable("a", 0, 59), line.variable("b", 0, 59)
for n in a, b:
    line.event("up", rate=1, when=n < 59, change={n: +1})
    line.event("down", rate=2, when=n > 0, change={n: -1})
chain = line.chain()
chain.transient((0, 0), 50), chain.hitting_time((0, 0)), chain.query("P=? [ a<30 U b=30 ]", start=(25, 25))
print(round(chain.stationary()[59, 59] * 2**120, 9), "numba" in sys.modules)
while "numba" not in sys.modules:
    chain.transient((0, 0), 1000)
"""
    assert run(code) == "1.0 False"


def test_results_do_not_depend_on_the_number_of_threads():
    code = f"""
import sys, threading, markov.runtime.jit
sys.path.insert(0, {os.path.dirname(sweep_points.__file__)!r})
from sweep_points import threaded_stationary, threaded_transient
workers = set()
threading.setprofile(lambda *_: workers.add(threading.current_thread().name))
for solve in threaded_stationary, lambda: threaded_transient(3.0):
    workers.clear()
    print(solve(), len(workers))
"""
    one, two = (np.loadtxt(run(code, NUMBA_NUM_THREADS=threads).splitlines()) for threads in "12")
    assert one[:, 0] == pytest.approx(two[:, 0], abs=1e-12)
    assert (two[:, 1] > one[:, 1]).all(), "a chain is too small for its solver to use more threads"


def test_kernels_run_where_no_cache_can_be_written():
    code = """
from numba.core import caching
def refuse(self):
    raise OSError("read-only file system")
caching._CacheLocator.ensure_cache_path = refuse
import markov
print(len(markov.gallery.kanban(2).stationary("sor")))
"""
    assert run(code) == "4600"


def test_kernels_are_cached_between_processes():
    gallery.kanban(2).stationary("sor")
    code = """
import markov
from markov.solvers.kernels.gauss_seidel import sweep
markov.gallery.kanban(2).stationary("sor")
print(len(sweep.stats.cache_hits), len(sweep.stats.cache_misses))
"""
    assert run(code) == "1 0"


@pytest.mark.parametrize("terminal", [True, False])
def test_progress_shows_only_in_a_terminal(monkeypatch, terminal):
    stream = io.StringIO()
    stream.isatty = lambda: terminal
    monkeypatch.setattr(sys, "stderr", stream)
    monkeypatch.setattr(progress, "_DELAY_SECONDS", 0)
    gallery.tandem(3).transient((0, 1, 0), 5.0, method="uniformization")
    assert ("uniformization" in stream.getvalue()) == terminal


def test_long_compiled_work_can_be_interrupted():
    chain, threads = gallery.ring((1, 1, 1), 500), threading.active_count()
    timer = threading.Timer(1.0, signal.raise_signal, [signal.SIGINT])
    handler = signal.signal(signal.SIGINT, signal.default_int_handler)
    try:
        with pytest.raises(KeyboardInterrupt):
            timer.start()
            chain.transient(chain.states[0], 3e5, method="uniformization")
    finally:
        timer.cancel()
        timer.join()
        signal.signal(signal.SIGINT, handler)
    assert threading.active_count() <= threads


def test_a_terminal_is_told_once_of_compiling(tmp_path):
    code = """
import io, sys, numpy as np
from markov.solvers.kernels.matvec import by_degree
sys.stderr = io.StringIO()
sys.stderr.isatty = lambda: True
by_degree(np.arange(3))
print(sys.stderr.getvalue().count("compiling"))
"""
    assert [int(run(code, NUMBA_CACHE_DIR=str(tmp_path))) for _ in range(2)] == [1, 0]
