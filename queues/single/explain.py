"""How a queue becomes a chain, whether it is stable, and where the chain is truncated. `lesson` solves it."""

from collections.abc import Callable
from functools import partial
from math import inf

from markov import MarkovError, TooLargeError
from markov.adapter import Explanation, Plain, counted, written
from queues.errors import NoExactAnswerError
from queues.measures import QueueReport
from queues.single.counted import Solution
from queues.single.counted import measures as counted_measures
from queues.single.embedded.chains import EmbeddedChain
from queues.single.exact.product import Product
from queues.single.lesson import lesson_of_measures, lesson_of_product, product_for
from queues.single.phase_type.size import require_finite_chain
from queues.single.phase_type.solution import MatrixGeometricSolution
from queues.single.phase_type.state_space import PhaseSpace
from queues.single.select import steady_space
from queues.single.steady_state import solver_of
from queues.spec import QueueSpec

# Rough: a finite queue with room for more is solved in passing only if its chain is a line, and that not too long.
_MOST_PRESENT, _LONGEST_LINE = 30, 50_000


def _is_quick(spec: QueueSpec, space: PhaseSpace | EmbeddedChain | None) -> bool:
    is_line = isinstance(space, PhaseSpace) and len(space.arrivals) == len(space.service) == 1
    return spec.max_present <= (_LONGEST_LINE if is_line else _MOST_PRESENT)


def explain(spec: QueueSpec, tol: float) -> Explanation:
    outcome: Solution | QueueReport | MarkovError | None = None
    lesson, product = None, product_for(spec)
    if product is not None and product.is_stable:
        return written(partial(_write, spec, product, None, lesson_of_product(product)))
    try:
        solver, alike = solver_of(spec)
        space = steady_space(alike) if solver.measures is counted_measures else None
        is_finite = spec.max_present < inf and not spec.retrial
        if is_finite and isinstance(space, PhaseSpace):
            require_finite_chain(space.spec, inf)
        if product is None and (not is_finite or _is_quick(spec, space)):
            measures = solver.measures(alike, tol)
            outcome = None if is_finite else getattr(measures._time, "solution", measures.report)
            lesson = lesson_of_measures(spec, measures, space if isinstance(space, PhaseSpace) else None)
    except MarkovError as error:  # The states and the stability can be explained all the same.
        outcome = error
    return written(partial(_write, spec, product, outcome, lesson))


def _write(
    spec: QueueSpec, product: Product | None, outcome: Solution | QueueReport | MarkovError | None,
    lesson: Callable[[Plain], None] | None, page: Plain,
) -> None:  # fmt: skip
    """`outcome` is None where nothing is cut off."""
    page.say(f"The queue {spec.description}.")
    page.heading("States")
    page.say(_states(spec))
    if not spec.is_time_varying:
        page.heading("Stability")
        has_symbols = product is not None and product.rates.symbols and spec.max_present == inf
        page.say(_condition(product, page) if product is not None and has_symbols else _stability(spec, page))
    if lesson is not None:
        lesson(page)
    if isinstance(outcome, TooLargeError):
        page.heading("Size")
        page.say(_sentence(outcome))
    elif product is not None and spec.max_present == inf:
        if product.is_stable:
            page.heading("Truncation")
            tail = "geometric" if spec.server_count < inf else "Poisson"
            page.say(f"There is none: the probabilities have a {tail} tail, and every sum is in closed form.")
    elif not isinstance(outcome, MarkovError):
        page.heading("Truncation")
        page.say(_truncation(outcome, page))


def _condition(product: Product, page: Plain) -> str:
    load = f"The load, the arrival rate times the mean service time, is {page.inline(product.load)}."
    if (servers := product.spec.server_count) == inf:
        return f"{load} Everyone is served at once, so there is a steady state at any load."
    verdict = "What follows assumes that it is." if product.is_stable else "It is not."
    return f"{load} There is a steady state if that is less than the number of servers, {servers}. {verdict}"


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
    batches = f" times the mean batch of {page.inline(spec.mean_batch)}" * (spec.mean_batch != 1)
    load = f"The load, the arrival rate{batches} times the mean service time, is {page.inline(spec.load)}"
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
