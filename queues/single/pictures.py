"""A queue's state diagram, and the page on which it is played. Both are those of its chain."""

from math import inf
from typing import TYPE_CHECKING, cast

from markov import CTMC, DTMC, InfiniteCTMC, InvalidArgumentError, UnstableError
from markov.adapter import (
    DrawOptions,
    RegularInfiniteCTMC,
    as_count,
    drawn_rule,
    is_over_counts,
    page_of_levels,
    page_of_rule,
    rule_of_chain,
    titled,
    without_looking_ahead,
)
from markov.typing import ByLabel, FilePath, Seed, Time, Weight
from queues.errors import NoExactAnswerError
from queues.single import counted
from queues.single.embedded import bulk
from queues.single.embedded.chains import EmbeddedChain
from queues.single.exact.rates import product_of, with_numbers
from queues.single.phase_type.state_space import PhaseSpace
from queues.single.routes import pooled
from queues.single.select import is_insensitive, phase_space, steady_space
from queues.single.start import initial_counts
from queues.single.steady_state import solver_of
from queues.spec import QueueSpec

if TYPE_CHECKING:
    from matplotlib.axes import Axes

    from markov import Model

_TOL = 1e-10  # The default of `Queue.chain`.
_LEVELS = 150  # Rough: where a DTMC with no steady state is cut, far beyond what a picture shows.
_LISTED = 16  # The states around its start from which a page can be played.
_FEW_SERVERS = 5  # With more, the first states do not show the rate of service levelling off.
_FAINTEST = 0.01  # An embedded chain has jumps of every length. By default those that are less likely are not drawn.


def _source(spec: QueueSpec, start: int, max_states: int | None) -> "tuple[PhaseSpace | DTMC | Model, str]":
    """What has the queue's states, and what those are, in words. `start` is the most that are present at first."""
    solver, alike = solver_of(spec)
    if solver.measures not in (counted.measures, bulk.measures):
        from queues.single.features.catalogue import model_of

        try:
            return model_of(alike), ""
        except NoExactAnswerError:  # Its own message would deny the steady state too, which may have a formula.
            raise NoExactAnswerError(
                f"no Markov chain follows {spec.description}, so it has no diagram and no page. Give times that have "
                "phases, such as Erlang's."
            ) from None
    space = steady_space(alike) if solver.measures is counted.measures else None
    if isinstance(space, PhaseSpace) and spec.slot is None:
        return space, f"A state is {space.describe()}."
    level = None
    if spec.max_present == inf:
        try:
            reach = max(
                label[0] if isinstance(label, tuple) else cast(int, label)
                for label in solver.chain(alike, None, _TOL).states
            )
        except UnstableError:
            reach = _LEVELS
        # The chain climbs as far above any state that is shown as it does above 0.
        level = start + max(_LISTED, 0 if max_states is None else as_count(max_states, "max_states", 1)) + reach
    chain = solver.chain(alike, level, _TOL)
    assert isinstance(chain, DTMC)
    if isinstance(space, EmbeddedChain):
        return chain, f"A state is the number present {space.epochs}."
    return chain, "A step is one slot." if spec.slot else bulk.IN_WORDS


def draw(spec: QueueSpec, ax: "Axes | None", max_states: int | None, options: DrawOptions) -> "Axes":
    source, words = _source(spec, 0, max_states)
    if isinstance(source, DTMC):
        options = options if spec.slot else {"threshold": _FAINTEST, **options}
        return drawn_rule(rule_of_chain(source), 0, True, ax, max_states, options, words)
    if not isinstance(source, PhaseSpace):
        return source.draw(ax, max_states, **options)
    if is_over_counts(options.get("color")) and max(len(source.arrivals), len(source.service)) > 1:
        raise InvalidArgumentError(
            f"color is by the number present, but a state is {source.describe()}. Use queue.chain().stationary()."
        )
    if _FEW_SERVERS < spec.server_count < inf:
        words += f" Service speeds up until all {spec.servers} servers are busy."
    if is_insensitive(spec):
        words += " Only the mean service time matters, so it is drawn as exponential."
    rule = source.transitions if (product := product_of(spec)) is None else product.transitions
    return drawn_rule(rule, source.empty(), False, ax, max_states, options, words)


def to_html(
    spec: QueueSpec, start: object, values: ByLabel[Weight] | None, max_states: int | None, horizon: Time | None,
    title: str | None, path: FilePath | None, rng: Seed, options: DrawOptions,
) -> str:  # fmt: skip
    numeric = with_numbers(spec, values)
    counts = initial_counts(numeric, start)
    source, words = _source(numeric, max(counts), max_states)
    title = titled(f"The queue {spec.description}", title, values)
    if isinstance(source, PhaseSpace):
        product = product_of(spec)
        if is_insensitive(numeric):  # That holds only in the steady state.
            source, product = phase_space(pooled(numeric)), None
        kind = InfiniteCTMC if numeric.is_state_dependent else RegularInfiniteCTMC
        chain, initial = kind(source.transitions, source.empty()), source.initial_distribution(counts)
        written = source.transitions if product is None else product.transitions
        is_stable = numeric.servers_needed() is None
        words = f"A state is {source.describe()}."
        return page_of_rule(chain, written, initial, max_states, horizon, title, path, rng, options, words, is_stable)
    if isinstance(source, DTMC):
        if is_cut := numeric.max_present == inf:
            numeric.require_stable()  # A chain that was cut short would show a limit that the queue has not.
        options = options if spec.slot else {"threshold": _FAINTEST, **options}
        return page_of_levels(source, counts, max_states, horizon, title, path, rng, options, words, is_cut)
    if counts.keys() != {0}:
        raise InvalidArgumentError("the page of a queue with features starts empty. Click a state to start elsewhere.")
    built = source.chain()
    assert isinstance(built, CTMC | InfiniteCTMC)
    given = without_looking_ahead(built) if isinstance(built, InfiniteCTMC) else built
    title = f"{title}, with states ({', '.join(source.variables)})"
    return given.to_html(max_states=max_states, horizon=horizon, title=title, path=path, rng=rng, **options)
