"""The jobs, their peers and the ratios we aim for."""

from collections.abc import Callable
from functools import cache, partial

import numpy as np

import markov
import queues
from benchmarks import call_centre, first_release, fitting, new_process, ours, peers
from benchmarks.harness import Answer, Call, Outcome, Peer, Row
from benchmarks.suite import BUILDING, TRANSIENTS
from benchmarks.workloads import THROUGHPUTS, sir, tight_stationary, workload

Outcomes = dict[str, Outcome]
SPARSE_IMPORT = partial(ours.new_process, "import scipy.sparse.csgraph, scipy.sparse.linalg")


def _distance(name: str, answer: Answer, reference: Answer) -> float:
    """In the 1-norm for a distribution, and in the measure for a tool that gives only that."""
    expected = reference if np.ndim(answer) else np.dot(reference, workload(name).measure)
    return float(np.abs(answer - expected).sum())


def _stationary_error(name: str, answer: Answer, _: Outcomes) -> float:
    if name not in THROUGHPUTS:
        return _distance(name, answer, tight_stationary(name))
    throughput = np.dot(answer, workload(name).measure) if np.ndim(answer) else answer
    return abs(float(throughput) - THROUGHPUTS[name])


def _stationary(name: str, job: str, peer: str, contender: Callable[[str], Call], target: float) -> Row:
    rival = Peer(peer, partial(contender, name), target)
    return Row(name, f"stationary, {job}", partial(ours.stationary, name), [rival], partial(_stationary_error, name))


def _transient(name: str, job: str, time: float, with_storm: bool = True) -> Row:
    def error(answer: Answer, outcomes: Outcomes) -> float:
        return _distance(name, answer, outcomes["SciPy"].answer) if "SciPy" in outcomes else np.nan

    # Asked as a probability, since stormpy 2.0 gives wrong values for the instantaneous reward R=? [ I=t ].
    rivals = [
        Peer("SciPy", partial(peers.scipy_transient, name, time), 10),
        Peer("Storm", partial(peers.storm_check, name, f'P=? [ F[{time},{time}] "measured" ]'), 3),
    ]
    return Row(
        f"{name}-transient",
        f"transient, {job} at {time}",
        partial(ours.transient, name, time),
        rivals[: 1 + with_storm],
        error,
    )


def _from_peer(name: str, answer: Answer, outcomes: Outcomes) -> float:
    return float(np.abs(answer - outcomes[name].answer).sum()) if name in outcomes else np.nan


@cache
def _stiff_reference() -> np.ndarray:
    return np.asarray(markov.CTMC(workload("stiff").matrix).transient(0, 1000, tol=2e-12))


def _queue(key: str, notation: str, load: float, waiting: float | None) -> Row:
    """The error is relative, against a formula where there is one."""
    rival = Peer("budget: importing SciPy", SPARSE_IMPORT, 1)
    error = None if waiting is None else lambda answer, _: np.abs(answer / waiting - 1) if answer else np.nan
    return Row(
        key, f"{notation} at load {load}", partial(ours.mean_in_queue, notation, load), [rival], error, repeats=9
    )


def _read(ending: str) -> Row:
    rival, job = Peer("Storm", partial(peers.storm_read, ending), 1), f"read kanban(4) as .{ending}"
    return Row(f"read-{ending}", job, partial(ours.read, ending), [rival], lambda count, _: np.abs(count - 3_979_850))


def _fit(kind: str) -> Row:
    rival = Peer("numpy.unique", partial(peers.numpy_unique, kind), 1 / 3)
    return Row(f"fit-{kind}", f"fit ten million {kind}", partial(ours.fit, kind), [rival])


ROWS = [
    _stationary("kanban4", "kanban(4)", "Storm", partial(peers.storm_check, question="R=? [ LRA ]"), 10),
    _stationary("tandem", "tandem(255)", "SciPy", peers.scipy_stationary, 4),
    _stationary("ring3", "ring3", "SciPy", peers.scipy_stationary, 4),
    _stationary("ring3-shuffled", "ring3 shuffled", "SciPy", peers.scipy_stationary, 4),
    _stationary("ring4", "ring4", "PyAMG", peers.pyamg_stationary, 2),
    _stationary("ring4-shuffled", "ring4 shuffled", "PyAMG", peers.pyamg_stationary, 2),
    Row(
        "dense",
        "stationary, dense(3000)",
        partial(ours.dense_stationary, 3000),
        [Peer("QuantEcon", partial(peers.quantecon_stationary, 3000), 8)],
        lambda answer, outcomes: np.abs(answer / outcomes["QuantEcon"].answer - 1).max(),
    ),
    _transient("kanban4", "kanban(4)", 10),
    _transient("kanban4-varied", "kanban(4) with all rates different,", 10, with_storm=False),
    _transient("tandem", "tandem(255)", 2),
    _transient("tandem-spread", "tandem(255) from all states,", 2, with_storm=False),
    Row(
        "line",
        "transient, M/M/1/19999 at 10,000",
        partial(ours.transient, "line", 10_000),
        [Peer("budget: `uniformization` by name", partial(ours.transient, "line", 10_000, 1, "uniformization"), 1 / 2)],
        lambda answer, _: np.abs(answer - 0.5 ** np.arange(1, 20_001)).sum(),
        repeats=9,
    ),
    Row(
        "grid",
        "transient, tandem(255) at 200 times",
        partial(ours.transient, "tandem", 2, 200),
        [Peer("budget: the last time alone", partial(ours.transient, "tandem", 2), 1 / 2)],
        lambda answer, outcomes: np.abs(answer - outcomes["budget: the last time alone"].answer).sum(),
        repeats=9,
    ),
    Row(
        "stiff",
        "stiff transient at 1,000",
        partial(ours.transient, "stiff", 1000),
        [Peer("SciPy", partial(peers.scipy_stiff, "stiff", 1000), 3)],
        lambda answer, _: np.abs(answer - _stiff_reference()).sum(),
    ),
    Row(
        "solve-sir",
        "transient, SIR(1000) at 100",
        partial(ours.epidemic, 100),
        [Peer(first_release.NAME, partial(first_release.transient, sir, 100), None, TRANSIENTS)],
        partial(_from_peer, first_release.NAME),
    ),
    Row(
        "build",
        "compile and build kanban(5)",
        partial(ours.build_kanban, 5),
        [Peer("Storm", partial(peers.storm_build_kanban, 5), 5)],
        lambda states, _: np.abs(states - 2_546_432),
        cold=True,
    ),
    Row(
        "build-kanban",
        "kanban(5) as a `Model`, 2,546,432 states",
        partial(ours.build_kanban_model, 5),
        [Peer("Storm", partial(peers.storm_build_kanban, 5), None, BUILDING)],
        lambda states, _: np.abs(states - 2_546_432),
    ),
    Row(
        "expect",
        "`expect` of an expression on kanban(5)",
        partial(ours.expect, 5, False),
        [Peer("NumPy", partial(ours.expect, 5, True), 1 / 3)],
        lambda mean, outcomes: np.abs(mean - outcomes["NumPy"].answer),
        repeats=9,
    ),
    Row(
        "simulate-queue",
        "simulate M/M/3, 200,000 customers",
        ours.simulate_queue,
        [Peer("Ciw", peers.ciw_queue, 100)],
        lambda wait, _: np.abs(wait - queues.formulas.erlang_c(3, 2.4) / 0.6),
        allowed=0.2,  # In each simulation, several standard deviations.
    ),
    Row(
        "simulate-network",
        "simulate an open network, 200,000 jobs",
        ours.simulate_network,
        [Peer("Ciw", peers.ciw_network, 100)],
        lambda wait, _: np.abs(wait - ours.open_network().steady_state()[0].mean_waiting_time),
        allowed=0.1,
    ),
    Row(
        "simulate-chain",
        "simulate dense(100), ten million steps",
        ours.simulate_chain,
        [Peer("QuantEcon", peers.quantecon_simulate, 2)],
        lambda proportion, _: np.abs(proportion - markov.gallery.dense(100).stationary()[0]),
        allowed=2e-4,
    ),
    _read("tra"),
    _read("drn"),
    _fit("integers"),
    _fit("strings"),
    _queue("many-servers", "M/M/1000", 950, 19 * queues.formulas.erlang_c(1000, 950)),
    _queue("many-phases", "M/E2/20", 19, None),
    _queue("heavy-traffic", "M/E2/1", 0.9999, 0.9999 * queues.formulas.pollaczek_khinchine(0.9999, 1, 0.5)),
    Row(
        "import",
        "new process, solve the umbrella",
        partial(ours.new_process, "import markov; markov.gallery.umbrella(0.3).stationary()"),
        [Peer("budget: importing SciPy", SPARSE_IMPORT, 1 / 1.3)],
        repeats=21,
    ),
    *call_centre.ROWS,
    *fitting.ROWS,
    *new_process.ROWS,
]
