"""The page of an infinite chain, which is played on a finite part that holds all but a trace of its probability."""

from typing import TYPE_CHECKING

import numpy as np

from markov.chains.infinite.symbols import rates_from
from markov.core.chain_data import ChainData
from markov.core.transitions import Transitions
from markov.errors import MarkovError, UnstableError
from markov.explain.diagrams import Look
from markov.explain.neighbourhood import nearest, partial_graph
from markov.explain.page import LISTED, TOL, Scene, frame_times, in_order, settling_time, with_weights_of
from markov.render.page import Page
from markov.results import Distribution
from markov.states import as_states
from markov.typing import Array, Label, Rule, Time

if TYPE_CHECKING:
    from markov.chains.infinite import InfiniteCTMC

_DOUBLINGS = 10  # Rough: each needs more states, and a chain that is slower than this is better given a horizon.
_UNSETTLED_DOUBLINGS = 7  # From half a stay in the start: long enough to see a chain with no limit on its way.


def _horizon(chain: "InfiniteCTMC", start: Distribution, limit: Distribution | None, listed: list[Label]) -> float:
    rate = sum(number for _, number in rates_from(chain._rule, start.idxmax())) or 1.0

    def has_left(time: float) -> bool:
        now = chain.transient(at=time, tol=1e-3, start=start)
        return sum(now[label] for label in listed if label in now) < 1 / 2

    if limit is None:  # Later there is nothing to see, and a chain that grows fast would need too many states.
        return settling_time(0.5 / rate, lambda time: float(not has_left(time)), _UNSETTLED_DOUBLINGS)

    def distance_at(time: float) -> float:
        now = chain.transient(at=time, tol=1e-6, start=start)
        return 1 - sum(min(probability, limit[label]) for label, probability in now.items() if label in limit)

    return settling_time(2 / rate, distance_at, _DOUBLINGS)


def page_of_infinite(
    chain: "InfiniteCTMC", written: Rule, start: Distribution, horizon: Time | None, title: str, most: int | None,
    look: Look, rng: np.random.Generator, words: str, is_stable: bool,
) -> Page:  # fmt: skip
    """`written` is the rule as the diagram shows it, perhaps with symbols."""
    rule, centre = chain._rule, start.idxmax()
    shown = nearest(rule, centre, most)
    graph = look.applied(with_weights_of(partial_graph(written, shown, False), partial_graph(rule, shown, False)))
    try:
        limit = chain.stationary(TOL) if is_stable else None
    except MarkovError as error:
        limit, is_stable = None, not isinstance(error, UnstableError)
    graph.notes += [words, *["It is not stable: the probability drifts away."] * (not is_stable)]
    listed = list(dict.fromkeys(shown + nearest(rule, centre, LISTED)))
    times = frame_times(_horizon(chain, start, limit, listed) if horizon is None else horizon, False)
    # What is lost from an even mixture of the starts is at least the loss from any one, over their number.
    mixture: dict[Label, float] = dict.fromkeys(listed, 1 / (len(listed) + 1))
    for label, probability in start.items():
        mixture[label] = mixture.get(label, 0) + probability / (len(listed) + 1)
    needed = chain.transient(at=times[-1], tol=TOL / len(mixture), start=mixture).states
    states = as_states(list(dict.fromkeys([*mixture, *needed])))
    found = [
        (source, place, number)
        for source, label in enumerate(states)
        for target, number in rates_from(rule, label)
        if (place := states.find(target)) is not None
    ]
    sources, targets, rates = np.array(found).reshape(-1, 3).T
    data: ChainData = Transitions(sources.astype(int), targets.astype(int), rates).chain(states, discrete=False)

    def over_states(distribution: Distribution) -> Array:
        listed = distribution.to_dict()
        return np.array([listed.get(label, 0.0) for label in states])

    scene = Scene(data, in_order(data, listed), graph)
    return scene.page(title, over_states(start), times, False if limit is None else over_states(limit), rng)
