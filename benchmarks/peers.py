"""The other tools, each with the best setting that we know of. They come with the `bench` extra."""

import tempfile
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np
import scipy.sparse as sp
from scipy.integrate import solve_ivp
from scipy.sparse.linalg import expm_multiply, splu

from benchmarks.harness import Call
from benchmarks.workloads import (
    CUSTOMERS,
    ROUTING,
    STEPS,
    dense_matrix,
    observations,
    saved_kanban,
    tight_stationary,
    workload,
)
from markov.runtime.csr import compact

if TYPE_CHECKING:
    from stormpy.models import SparseCtmc


def _pinned(name: str) -> tuple[sp.csc_array, np.ndarray, int]:
    """The balance equations with one state set to 1. It is the most probable, which favours the peer."""
    matrix, pin = workload(name).matrix, int(np.argmax(tight_stationary(name)))
    others = np.arange(matrix.shape[0]) != pin
    return -matrix[others][:, others].T, matrix[[pin]].toarray()[0, others], pin


def _unpinned(x: np.ndarray, pin: int) -> np.ndarray:
    return np.insert(x, pin, 1) / (1 + x.sum())


def scipy_stationary(name: str) -> Call:
    matrix, rhs, pin = _pinned(name)
    # The matrix is diagonally dominant and nearly symmetric in pattern, which SuperLU can be told.
    options = {"permc_spec": "MMD_AT_PLUS_A", "diag_pivot_thresh": 0, "options": {"SymmetricMode": True}}
    return lambda: _unpinned(splu(matrix, **options).solve(rhs), pin)


def pyamg_stationary(name: str) -> Call:
    import pyamg

    matrix, rhs, pin = _pinned(name)
    matrix = compact(matrix)
    # Its default of 1e-5 would not give a comparable answer.
    return lambda: _unpinned(pyamg.pairwise_solver(matrix).solve(rhs, tol=1e-10, accel="gmres", maxiter=300), pin)


def quantecon_stationary(size: int) -> Call:
    import quantecon

    matrix = dense_matrix(size)
    return lambda: quantecon.MarkovChain(matrix).stationary_distributions[0]


def scipy_transient(name: str, time: float) -> Call:
    model = workload(name)
    return lambda: expm_multiply(model.matrix.T * time, model.start)


def scipy_stiff(name: str, time: float) -> Call:
    model = workload(name)
    matrix = sp.csc_array(model.matrix.T)
    options = {"method": "BDF", "jac": matrix, "rtol": 1e-8, "atol": 1e-14, "t_eval": [time]}
    return lambda: solve_ivp(lambda _, p: matrix @ p, (0, time), model.start, **options).y[:, -1]


def _ciw(arrivals: list[float], services: list[float], servers: list[int], routing: list[list[float]]) -> Call:
    import ciw

    network = ciw.create_network(
        arrival_distributions=[ciw.dists.Exponential(rate) if rate else None for rate in arrivals],
        service_distributions=[ciw.dists.Exponential(rate) for rate in services],
        number_of_servers=servers,
        routing=routing,
    )

    def run() -> float:
        ciw.seed(1)
        simulation = ciw.Simulation(network)
        simulation.simulate_until_max_customers(CUSTOMERS)
        return float(np.mean([record.waiting_time for record in simulation.get_all_records() if record.node == 1]))

    return run


def ciw_queue() -> Call:
    return _ciw([2.4], [1.0], [3], [[0.0]])


def ciw_network() -> Call:
    return _ciw([1.0, 0, 0], [2.0, 0.5, 1.0], [1, 2, 1], ROUTING)


def quantecon_simulate() -> Call:
    import quantecon

    matrix = dense_matrix(100)
    return lambda: np.mean(quantecon.MarkovChain(matrix).simulate(STEPS, init=0, random_state=1) == 0)


def numpy_unique(kind: str) -> Call:
    data = observations(kind)
    return lambda: len(np.unique(data, return_inverse=True)[1]) - 1


def storm_model(name: str) -> "SparseCtmc[float]":
    import stormpy

    model = workload(name)
    entries, size = sp.coo_array(model.matrix), len(model.measure)
    builder = stormpy.datastructures.SparseMatrixBuilder[float](size, size)
    for source, target, rate in zip(entries.row.tolist(), entries.col.tolist(), entries.data.tolist(), strict=True):
        if source != target:
            builder.add_next_value(source, target, rate)
    labels = stormpy.models.StateLabeling(size)
    labels.add_label("init")
    labels.add_label_to_state("init", 0)
    labels.add_label("measured")
    for state in np.flatnonzero(model.measure).tolist():
        labels.add_label_to_state("measured", state)
    rewards = {
        "measure": stormpy.models.SparseRewardModel[float](
            optional_state_reward_vector=model.measure.astype(float).tolist()
        )
    }
    return stormpy.models.SparseCtmc[float](
        stormpy.models.SparseModelComponents[float](builder.build(), labels, rewards, rate_transitions=True)
    )


def storm_check(name: str, question: str) -> Call:
    """Only the checking is timed, not the handing over of the matrix."""
    import stormpy

    model, formula = storm_model(name), stormpy.parse_properties(question)[0]
    return lambda: stormpy.model_checking(model, formula, only_initial_states=True)[0].value


def storm_read(ending: str) -> Call:
    import stormpy

    path = saved_kanban(ending)
    if ending == "drn":
        return lambda: stormpy.build_model_from_drn(str(path)).nr_transitions
    return lambda: stormpy.build_model_from_explicit(path, path.with_suffix(".lab")).nr_transitions


def _kanban_in_prism(cards: int) -> str:
    def room(i: int) -> str:
        return f"w{i}+r{i}+d{i}<{cards}"

    def command(guard: str, rate: float, less: list[str], more: list[str]) -> str:
        updates = [f"({v}'={v}-1)" for v in less] + [f"({v}'={v}+1)" for v in more]
        return f"[] {' & '.join([guard, *(f'{v}>0' for v in less)])} -> {rate} : {' & '.join(updates)};"

    lines = ["ctmc", "module line", *(f"{v}{i} : [0..{cards}];" for i in range(4) for v in "wrd")]
    for i, (rework, finish) in enumerate(zip((0.36, 0.42, 0.39, 0.33), (0.84, 0.98, 0.91, 0.77), strict=True)):
        for rate, source, target in (rework, "w", "r"), (finish, "w", "d"), (0.3, "r", "w"):
            lines.append(command("true", rate, [f"{source}{i}"], [f"{target}{i}"]))
    lines += [
        command(room(0), 1.0, [], ["w0"]),
        command(f"{room(1)} & {room(2)}", 0.4, ["d0"], ["w1", "w2"]),
        command(room(3), 0.5, ["d1", "d2"], ["w3"]),
        command("true", 0.9, ["d3"], []),
    ]
    return "\n".join([*lines, "endmodule"])


def storm_build_kanban(cards: int) -> Call:
    import stormpy

    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "kanban.sm")
        path.write_text(_kanban_in_prism(cards).replace("[] ", "<> "))
        program = stormpy.parse_prism_program(str(path))
    return lambda: stormpy.build_model(program).nr_states
