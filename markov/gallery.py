"""Chains from textbooks and benchmarks, with their size as a parameter."""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from fractions import Fraction
from math import comb
from typing import TYPE_CHECKING, TypeAlias

import numpy as np
from scipy.sparse import coo_array

from markov.chains.finite import CTMC, DTMC
from markov.errors import InvalidArgumentError
from markov.inputs.arguments import as_count, as_positive, as_probability, as_rng
from markov.inputs.exact_arithmetic import is_symbolic
from markov.runtime.csr import placements
from markov.runtime.memory import in_figures, require_room
from markov.states import PackedStates
from markov.typing import Rule, Seed, Weight

if TYPE_CHECKING:
    from sympy import Expr

__all__ = ["dense", "ehrenfest", "gamblers_ruin", "kanban", "ring", "tandem", "umbrella"]

_Probability: TypeAlias = "float | np.floating | Fraction | Expr"

# A rough choice. Importing numba and compiling a rule take a second or two, in which plain Python searches a number
# of states of this order.
_STATES_WORTH_COMPILING = 200_000
# Rough, in 8-byte words: a state's two transitions as Python tuples, and then in the matrix.
_WORDS_PER_LISTED_STATE = 50


def _require_probability(p: object) -> None:
    if not is_symbolic(p):
        as_probability(p, "p")


def _require_room_for(size: int, words_per_state: int, advice: str = "Choose a smaller size.") -> None:
    require_room(words_per_state * size, f"a chain of {in_figures(size)} states", advice)


def umbrella(p: _Probability, umbrellas: int = 2) -> DTMC:
    r"""The number of umbrellas at hand, for a commuter who owns several.

    At each step the commuter walks between home and work, and carries an umbrella only if it rains and one is at
    hand. For :math:`0 < p < 1` and :math:`r` umbrellas, the stationary distribution is
    :math:`\pi = (1 - p, 1, \ldots, 1) / (r + 1 - p)`.

    Parameters
    ----------
    p : float, fractions.Fraction or sympy.Expr
        The probability of rain on each walk. A fraction or an expression gives an exact chain.
    umbrellas : int, optional
        How many the commuter owns, at least 1.

    Returns
    -------
    DTMC
        The chain on the states 0 to `umbrellas`.

    Examples
    --------
    >>> from fractions import Fraction
    >>> from markov import gallery
    >>> gallery.umbrella(Fraction(1, 2)).stationary()[0]
    Fraction(1, 5)
    """
    _require_probability(p)
    owned = as_count(umbrellas, "umbrellas", 1)
    _require_room_for(owned + 1, _WORDS_PER_LISTED_STATE)
    walks = [walk for k in range(1, owned + 1) for walk in ((k, owned - k, 1 - p), (k, owned - k + 1, p))]
    return DTMC.from_transitions([(0, owned, 1), *walks], range(owned + 1))


def gamblers_ruin(goal: int, p: _Probability = 0.5) -> DTMC:
    r"""A simple random walk with absorbing barriers at 0 and at a goal.

    A gambler's fortune goes up by one with probability `p`, and otherwise down by one. With :math:`r = (1 - p) / p`,
    the probability of reaching the goal :math:`N` from :math:`k` is :math:`(1 - r^k) / (1 - r^N)`, or :math:`k / N`
    in a fair game.

    Parameters
    ----------
    goal : int
        The fortune at which the gambler stops, at least 1.
    p : float, fractions.Fraction or sympy.Expr, optional
        The probability of winning each bet. A fraction or an expression gives an exact chain.

    Returns
    -------
    DTMC
        The chain on the states 0 to `goal`.

    Raises
    ------
    TooLargeError
        If the chain would not fit in memory.

    Examples
    --------
    >>> from markov import gallery
    >>> round(gallery.gamblers_ruin(10).hitting_probability(10)[3], 6)
    0.3
    """
    goal = as_count(goal, "goal", 1)
    _require_probability(p)
    _require_room_for(goal + 1, _WORDS_PER_LISTED_STATE)
    bets = [bet for k in range(1, goal) for bet in ((k, k + 1, p), (k, k - 1, 1 - p))]
    return DTMC.from_transitions([(0, 0, 1), *bets, (goal, goal, 1)], range(goal + 1))


def ehrenfest(balls: int) -> DTMC:
    r"""The Ehrenfest model of diffusion: at each step, a ball chosen at random changes urn.

    The chain is reversible and has period 2. With :math:`N` balls, its stationary distribution is binomial:
    :math:`\pi_k = \binom{N}{k} 2^{-N}`.

    Parameters
    ----------
    balls : int
        The number of balls in the two urns together, at least 1.

    Returns
    -------
    DTMC
        The chain of the number in the first urn, from 0 to `balls`.

    Raises
    ------
    TooLargeError
        If the chain would not fit in memory.

    Examples
    --------
    >>> from markov import gallery
    >>> round(gallery.ehrenfest(10).return_time(0))
    1024
    """
    balls = as_count(balls, "balls", 1)
    _require_room_for(balls + 1, _WORDS_PER_LISTED_STATE)
    transitions = []
    for k in range(balls):
        transitions += [(k, k + 1, (balls - k) / balls), (k + 1, k, (k + 1) / balls)]
    return DTMC.from_transitions(transitions, range(balls + 1))


def dense(size: int, rng: Seed = 0) -> DTMC:
    """A random chain in which every transition is possible.

    The entries of its matrix are drawn uniformly from [0, 1), and each row is then divided by its sum.

    Parameters
    ----------
    size : int
        The number of states, at least 1.
    rng : int or numpy.random.Generator, optional
        A seed, or the generator to draw from. The default is a fixed seed, so that every call gives the same chain.

    Returns
    -------
    DTMC
        The chain on the states 0 to ``size - 1``.

    Raises
    ------
    TooLargeError
        If the matrix would not fit in memory.
    """
    size = as_count(size, "size", 1)
    require_room(4 * size**2, f"a dense chain of {size:,} states", "Choose a smaller size.")
    return DTMC(as_rng(rng).random((size, size)), normalize=True)


def _from_rule(rule: Rule, start: tuple[int, ...], size: int) -> CTMC:
    """The chain of a rule that is known to reach `size` states."""
    _require_room_for(size, 3 * len(start) + 6)  # The labels and the matrix, and a place in the hash table.
    return CTMC.from_rule(rule, start, compile=size > _STATES_WORTH_COMPILING, max_states=size)


def tandem(capacity: int) -> CTMC:
    """Two queues in tandem: one with two-phase Coxian service, which feeds one with exponential service.

    This is the benchmark of Hermanns, Meyer-Kayser and Siegle, with the rates that PRISM gives it [1]_. Arrivals
    come at the rate ``4 * capacity``, so the first queue is nearly always full. No service ends there while the
    second queue is full.

    Parameters
    ----------
    capacity : int
        The most jobs that each queue holds, at least 1.

    Returns
    -------
    CTMC
        A chain of ``(2 * capacity + 1) * (capacity + 1)`` states. Each is ``(first, phase, second)``: the jobs in
        the first queue, its phase of service (1 or 2), and the jobs in the second.

    Raises
    ------
    TooLargeError
        If the chain would not fit in memory.

    References
    ----------
    .. [1] PRISM case studies, "Tandem queueing network", https://prismmodelchecker.org/casestudies/tandem.php

    Examples
    --------
    >>> from markov import gallery
    >>> pi = gallery.tandem(5).stationary()
    >>> round(pi.expect(lambda state: state[0] + state[2]), 6)
    5.67925
    """
    capacity = as_count(capacity, "capacity", 1)

    def transitions(state: tuple[int, int, int]) -> Iterator[tuple[tuple[int, int, int], float]]:
        first, phase, second = state
        if first < capacity:
            yield (first + 1, phase, second), 4.0 * capacity
        if first > 0 and phase == 1:
            yield (first, 2, second), 0.2
        if first > 0 and second < capacity:
            yield (first - 1, 1, second + 1), 1.8 if phase == 1 else 2.0
        if second > 0:
            yield (first, phase, second - 1), 4.0

    return _from_rule(transitions, (0, 1, 0), (2 * capacity + 1) * (capacity + 1))


def _within_cell(cell: tuple[int, ...], rework: float, finish: float) -> tuple[tuple[tuple[int, ...], float], ...]:
    """The transitions of one cell by itself: a part is sent for rework, is finished, or comes back from rework."""
    working, reworking, done = cell
    return (
        ((working - 1, reworking + 1, done), rework if working else 0.0),
        ((working - 1, reworking, done + 1), finish if working else 0.0),
        ((working + 1, reworking - 1, done), 0.3 if reworking else 0.0),
    )


def _given_part(cell: tuple[int, ...]) -> tuple[int, ...]:
    return cell[0] + 1, cell[1], cell[2]


def _less_part(cell: tuple[int, ...]) -> tuple[int, ...]:
    return cell[0], cell[1], cell[2] - 1


def kanban(cards: int) -> CTMC:
    """A kanban production line of four cells, in which a part may need rework.

    This is the benchmark of Ciardo and Tilgner, with the rates that PRISM gives it [1]_. Cell 1 feeds cells 2 and
    3, which together feed cell 4. Parts enter at rate 1 whenever cell 1 has room, so the throughput equals the
    probability that it has.

    Parameters
    ----------
    cards : int
        The most parts that each cell holds, at least 1. One card gives 160 states, and five give 2,546,432.

    Returns
    -------
    CTMC
        A chain whose states are tuples of twelve counts: the parts being worked on, being reworked and done, for
        each cell in turn.

    Raises
    ------
    TooLargeError
        If the chain would not fit in memory.

    References
    ----------
    .. [1] PRISM case studies, "Kanban manufacturing system", https://prismmodelchecker.org

    Examples
    --------
    >>> from markov import gallery
    >>> pi = gallery.kanban(1).stationary()
    >>> round(pi.probability(lambda state: sum(state[:3]) < 1), 6)
    0.092585
    """
    cards = as_count(cards, "cards", 1)

    def transitions(state: tuple[int, ...]) -> Iterator[tuple[tuple[int, ...], float]]:
        a, b, c, d = state[0:3], state[3:6], state[6:9], state[9:12]
        for cell, rate in _within_cell(a, 0.36, 0.84):
            yield cell + b + c + d, rate
        for cell, rate in _within_cell(b, 0.42, 0.98):
            yield a + cell + c + d, rate
        for cell, rate in _within_cell(c, 0.39, 0.91):
            yield a + b + cell + d, rate
        for cell, rate in _within_cell(d, 0.33, 0.77):
            yield a + b + c + cell, rate
        if sum(a) < cards:
            yield _given_part(a) + b + c + d, 1.0
        if a[2] and sum(b) < cards and sum(c) < cards:
            yield _less_part(a) + _given_part(b) + _given_part(c) + d, 0.4
        if b[2] and c[2] and sum(d) < cards:
            yield a + _less_part(b) + _less_part(c) + _given_part(d), 0.5
        if d[2]:
            yield a + b + c + _less_part(d), 0.9

    # Cells 1 and 4 are free to be in any state, but cells 2 and 3 always hold equally many parts.
    # The sum of C(k + 2, 2)^2 over k parts has a closed form, as C(m, 2)^2 = C(m, 2) + 6 C(m + 1, 4).
    size = comb(cards + 3, 3) ** 2 * (comb(cards + 3, 3) + 6 * comb(cards + 4, 5))
    return _from_rule(transitions, (0,) * 12, size)


def ring(rates: Iterable[Weight], jobs: int) -> CTMC:
    r"""A closed cyclic network of single exponential servers.

    Its stationary distribution has the product form :math:`\pi(n_1, \dots, n_K) \propto \prod_i \mu_i^{-n_i}`. With
    many jobs and nearly equal rates it mixes slowly, so it is a hard test with a known answer.

    Parameters
    ----------
    rates : sequence of float
        The service rate :math:`\mu_i` of each of two or more stations, in the order in which jobs visit them.
    jobs : int
        The number of jobs that circulate.

    Returns
    -------
    CTMC
        A chain whose states are tuples of the jobs at each station. In its first state, all are at the first.

    Raises
    ------
    InvalidArgumentError
        If there are fewer than two rates, or one is not positive.
    TooLargeError
        If the chain would not fit in memory.

    Examples
    --------
    >>> from markov import gallery
    >>> pi = gallery.ring([1, 2], jobs=2).stationary()
    >>> round(pi[2, 0] / pi[0, 2], 6)
    4.0
    """
    service_rates = [as_positive(rate, "a rate") for rate in rates]
    jobs = as_count(jobs, "jobs")
    stations = len(service_rates)
    if stations < 2:
        raise InvalidArgumentError("a ring needs the rates of at least two stations.")
    size = comb(jobs + stations - 1, jobs)
    _require_room_for(size, 8 * stations, "Use fewer jobs or stations.")
    counts, onward = placements(jobs, stations)
    # With `past` jobs beyond station i, one more gives the state that is strides[i][past] places down the list.
    strides = [np.array([comb(past + stations - i - 2, past) for past in range(jobs + 1)]) for i in range(stations - 1)]
    sources = [np.flatnonzero(counts[:, station]) for station in range(stations)]
    targets = [busy + strides[i][onward[busy, i + 1]] for i, busy in enumerate(sources[:-1])]
    # A job that returns to the first station leaves one fewer beyond every station.
    targets.append(sources[-1] - sum(stride[onward[sources[-1], i + 1] - 1] for i, stride in enumerate(strides)))
    weights = np.repeat(service_rates, list(map(len, sources)))
    matrix = coo_array((weights, (np.concatenate(sources), np.concatenate(targets))), shape=(size, size))
    return CTMC(matrix, PackedStates(counts))
