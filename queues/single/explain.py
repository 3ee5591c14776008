"""How a queue becomes a chain, whether it is stable, and where the chain is truncated."""

from functools import partial
from math import inf

from markov import MarkovError, TooLargeError
from markov.adapter import Explanation, Plain, counted, written
from queues.errors import NoExactAnswerError
from queues.measures import QueueReport
from queues.single.counted import Solution, solve
from queues.single.counted import measures as counted_measures
from queues.single.embedded.chains import EmbeddedChain
from queues.single.phase_type.size import require_finite_chain
from queues.single.phase_type.solution import MatrixGeometricSolution
from queues.single.select import steady_space
from queues.single.steady_state import solver_of
from queues.spec import QueueSpec


def explain(spec: QueueSpec, tol: float) -> Explanation:
    outcome: Solution | QueueReport | MarkovError | None = None
    try:
        solver, alike = solver_of(spec)
        if solver.measures is not counted_measures:
            outcome = None if spec.max_present < inf and not spec.retrial else solver.measures(alike, tol).report
        elif spec.max_present == inf:
            outcome = solve(alike, tol)
        elif not isinstance(space := steady_space(alike), EmbeddedChain):
            require_finite_chain(space.spec, inf)
    except MarkovError as error:  # The states and the stability can be explained all the same.
        outcome = error
    return written(partial(_write, spec, outcome))


def _write(spec: QueueSpec, outcome: Solution | QueueReport | MarkovError | None, page: Plain) -> None:
    """`outcome` is None for a finite chain, which need not be solved to be explained."""
    page.say(f"The queue {spec.description}.")
    page.heading("States")
    page.say(_states(spec))
    if not spec.is_time_varying:
        page.heading("Stability")
        page.say(_stability(spec, page))
    if isinstance(outcome, TooLargeError):
        page.heading("Size")
        page.say(_sentence(outcome))
    elif not isinstance(outcome, MarkovError):
        page.heading("Truncation")
        page.say(_truncation(outcome, page))


def _sentence(error: MarkovError) -> str:
    message = str(error)
    return message[0].upper() + message[1:]


def _states(spec: QueueSpec) -> str:
    try:
        solver, alike = solver_of(spec)
        return solver.states(alike)
    except (NoExactAnswerError, TooLargeError) as error:
        return _sentence(error)


def _stability(spec: QueueSpec, page: Plain) -> str:
    if (limit := spec.population if spec.retrial else spec.max_present) < inf:
        most = counted(int(limit), "customer")
        return f"At most {most} can be present, so there is a steady state at any load."
    if spec.is_state_dependent:
        return "The rates depend on the number present, so there is a steady state only if long queues tend to shrink."
    load = f"The load, the arrival rate times the mean service time, is {page.inline(spec.load)}"
    if spec.servers == inf:
        return f"{load}. Everyone is served at once, so there is a steady state at any load."
    if spec.servers_used != spec.load:
        load += f". That is the full work of {page.inline(spec.servers_used)} servers"
    if spec.retrial and (spec.patience or spec.setup or spec.vacation):
        return f"{load}. There is a steady state only if customers leave faster than they come while the orbit is long."
    if spec.patience:
        return f"{load}. The longer the queue, the faster customers abandon, so there is a steady state at any load."
    if spec.servers_used < spec.server_count:
        return f"{load}, less than the number of servers, {spec.servers}. So the queue has a steady state."
    return f"{load}, at least the number of servers, {spec.servers}. So there is no steady state."


def _truncation(solution: Solution | QueueReport | None, page: Plain) -> str:
    if solution is None:
        return "The chain is finite, so nothing is cut off."
    report = solution if isinstance(solution, QueueReport) else solution.report
    if report.method in ("cobham", "offered wait"):
        return "The means need no truncation."
    beyond = page.inline(float(f"{report.mass_beyond:.1g}"))
    cut = f"{counted(report.level, 'customer')}, and the probability of more is {beyond}"
    if isinstance(solution, MatrixGeometricSolution):
        return (
            "Once every server is busy, each level has the same transitions, so the steady state is geometric and is "
            f"summed without truncation. The listed distribution, and chain(), stop at {cut}."
        )
    return f"The chain is cut off, further and further out, until the answer stops changing. It stops at {cut}."
