"""A script that starts Python and solves one middling chain, beside the same script with SciPy alone."""

import subprocess
import sys
from functools import partial

from benchmarks.harness import Call, Peer, Row
from benchmarks.ours import environment_with_bytecode

# Queues in series, each with room for so many, and the generator as a sum of Kronecker products.
_MATRIX = """
import numpy as np, scipy.sparse as sp
from functools import reduce
stations, room = {stations}, {room}
up, down, same = (sp.eye_array(room + 1, k=k) for k in (1, -1, 0))
def event(changes):
    return reduce(sp.kron, [changes.get(i, same) for i in range(stations)])
rates = 0.8 * event({{0: up}}) + event({{stations - 1: down}})
rates = sp.csr_array(rates + sum(event({{i: down, i + 1: up}}) for i in range(stations - 1)))
rates.eliminate_zeros()
Q = sp.csr_array(rates - sp.diags_array(rates.sum(axis=1)))
n = Q.shape[0]
"""
_MODEL = """
import markov
line = markov.Model()
queues = [line.variable(f"queue{{i}}", 0, {room}) for i in range({stations})]
line.event("arrive", rate=0.8, when=queues[0] < {room}, change={{queues[0]: +1}})
line.event("leave", rate=1, when=queues[-1] > 0, change={{queues[-1]: -1}})
for one, following in zip(queues, queues[1:]):
    line.event("pass", rate=1, when=(one > 0) & (following < {room}), change={{one: -1, following: +1}})
print(float(line.chain().stationary()[(0,) * {stations}]))
"""
_SOLVE = "from scipy.sparse.linalg import splu\nsolve = splu(-Q[1:, 1:].tocsc(), 'MMD_AT_PLUS_A').solve\n"
_SCIPY_STATIONARY = _SOLVE + "print(1 / (1 + solve(Q[[0], 1:].toarray()[0], 'T').sum()))"
_QUESTIONS = {
    "stationary": ("print(float(markov.CTMC(Q).stationary()[0]))", _SCIPY_STATIONARY),
    "hitting": ("print(float(markov.CTMC(Q).hitting_time(0)[n - 1]))", _SOLVE + "print(solve(np.ones(n - 1))[-1])"),
    "transient": (
        "print(float(markov.CTMC(Q).transient(0, 100)[0]))",
        "from scipy.sparse.linalg import expm_multiply\nprint(expm_multiply(100 * Q.T, np.eye(1, n)[0])[0])",
    ),
}


def _script(code: str) -> Call:
    return lambda: float(subprocess.check_output([sys.executable, "-c", code], env=environment_with_bytecode()))


def _row(question: str, stations: int, room: int) -> Row:
    matrix, size = _MATRIX.format(stations=stations, room=room), (room + 1) ** stations
    if question == "model":
        ours, theirs = _MODEL.format(stations=stations, room=room), _SCIPY_STATIONARY
    else:
        ours, theirs = f"{matrix}import markov\n{_QUESTIONS[question][0]}", _QUESTIONS[question][1]
    return Row(
        f"start-{question}-{size}",
        f"new process: {question}, {stations} queues in series",
        partial(_script, ours),
        [Peer("SciPy", partial(_script, matrix + theirs), 1 / 1.5)],
        lambda answer, outcomes: abs(answer / outcomes["SciPy"].answer - 1),
        allowed=1e-8,
        repeats=7,
    )


ROWS = [
    _row("stationary", 2, 44),
    _row("stationary", 3, 19),
    *(_row(question, 2, 140) for question in ("stationary", "hitting", "transient", "model")),
]
