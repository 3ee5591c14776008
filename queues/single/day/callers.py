r"""What becomes of those who arrive in one piece of the day, under FIFO.

A caller with :math:`m` customers ahead is answered as soon as :math:`m` is under the number of servers :math:`c`. Until
then :math:`m` falls at the rate :math:`c \mu + (m - c) \theta`, and the caller abandons at the rate :math:`\theta`.
While :math:`c` stays the same that has closed forms. Across a change of servers it is a chain for the engine.

A *shift* is a length of time and its servers. The shifts that follow a piece end with one of infinite length.
"""

from collections.abc import Iterable, Iterator
from math import ceil, e, inf, log, sqrt
from typing import TypeAlias

import numpy as np
from scipy.special import betainc, gammainc, roots_legendre

from markov.adapter import carried
from markov.typing import Array
from queues.single.day.pieces import BirthDeath, Mass, Passage, Piece, chain_of

Shift: TypeAlias = tuple[float, float]

_NEGLIGIBLE = 1e-17


def _begun(queue: BirthDeath, ahead: Array, servers: float, within: Array | float, own: bool) -> Array:
    """The probability that the turn comes in time; with `own`, at rates that include the caller's own abandoning."""
    draining, patience, places = (
        servers * queue.service_rate,
        queue.abandonment_rate,
        np.maximum(ahead - servers + 1, 1),
    )
    if not servers:
        return np.zeros(np.broadcast(ahead, within).shape)
    if patience:
        waited = betainc(places, draining / patience + own, -np.expm1(-patience * within))
    else:
        waited = gammainc(places, draining * within)
    return np.where(ahead < servers, 1.0, waited)


def answered(queue: BirthDeath, ahead: Array, servers: float, within: Array | float) -> Array:
    """The probability of being answered within a time, if the servers stay."""
    if servers == inf:
        return np.ones(np.broadcast(ahead, within).shape)
    draining, places = servers * queue.service_rate, np.maximum(ahead - servers + 1, 0)
    stays = draining / (draining + places * queue.abandonment_rate) if servers else 0
    return stays * _begun(queue, ahead, servers, within, own=True)


def nodes(queue: BirthDeath, mass: Mass, piece: Piece, servers: Iterable[float], tol: float) -> tuple[Array, Array]:
    """Gauss's rule over a piece. A function of so many events needs a degree that grows as their square root."""
    top = np.array([mass.low + len(mass.values) + int(piece.rate * piece.length)])
    sources = 1 if queue.spec.population == inf else queue.spec.population
    events = piece.length * (piece.rate * sources + max(float(queue.deaths(top, count)[0]) for count in servers))
    points, weights = roots_legendre(6 + ceil(0.7 * sqrt(events * log(1 / tol))))
    return piece.length * (1 + points) / 2, piece.length * weights / 2


def _after(queue: BirthDeath, waiting: Mass, servers: float, lengths: Array, tol: float) -> tuple[Mass, float]:
    """Rows of callers by the number ahead, each after its own length of time, and the total that is answered."""
    first = int(min(max(servers - waiting.low, 0), waiting.values.shape[1]))
    at_once, rest = float(waiting.values[:, :first].sum()), waiting.values[:, first:]
    if (total := float(rest.sum())) <= _NEGLIGIBLE:
        return Mass(0, np.zeros((len(rest), 0))), at_once
    values = np.pad(rest, ((0, 0), (waiting.low + first - int(servers), 0)))
    # One chain has a copy for each row, whose rates are times its length. Then come the answered and the rest.
    states, size = np.arange(values.size).reshape(values.shape), values.size
    rates = lengths[:, None] * (servers * queue.service_rate + queue.abandonment_rate * np.arange(values.shape[1]))
    onward = np.where(states % values.shape[1] == 0, size, states - 1)
    leaving = np.repeat(lengths * queue.abandonment_rate, values.shape[1])
    chain = chain_of(size + 2, (states.ravel(), onward.ravel(), rates.ravel()), (states.ravel(), size + 1, leaving))
    then = total * carried(chain, np.append(values / total, [0, 0]), np.ones(1), tol, "auto")[0][0]
    return Mass(int(servers), then[:size].reshape(values.shape)), at_once + float(then[size])


def answered_across(
    queue: BirthDeath, callers: Mass, times: Array, shifts: list[Shift], within: float, tol: float
) -> float:
    """Of callers who come at these times into the first shift, a row each. Their deadlines all lie in the last."""
    counts, top = [count for _, count in shifts], callers.counts[-1:]
    if max(counts) < inf:  # Nobody further back than so many departures can be answered in time.
        departures = within * max(float(queue.deaths(top, count)[0]) for count in counts)
        is_hopeless = gammainc(np.maximum(callers.counts - max(counts) + 1, 1e-300), departures) < tol / 10
        callers = Mass(
            callers.low,
            callers.values[:, : int(np.append(is_hopeless & (callers.counts >= max(counts)), True).argmax())],
        )
    total, left = 0.0, np.full(len(times), within)
    for number, (length, servers) in enumerate(shifts[:-1]):
        lengths = length - times if number == 0 else np.full(len(times), length)
        (callers, newly), left = _after(queue, callers, servers, lengths, tol), left - lengths
        total += newly
    chances = answered(queue, callers.counts, shifts[-1][1], np.maximum(left, 0)[:, None])
    return total + float(np.sum(callers.values * chances))


def _waiting_at_end(queue: BirthDeath, passage: Passage, piece: Piece, tol: float) -> tuple[Mass, float]:
    """The mean numbers of a piece's callers who still wait at its end, and the time that they have all waited in it.

    The construction is our own. Every state is killed at one rate, which only multiplies its probability by a known
    factor. Those of the queue are killed into the states of a caller who arrives then, and those into a tally.
    """
    counts, servers, kill = passage.counts, int(piece.servers), 1 / piece.length
    queue_states, ahead = np.arange(len(counts)), np.arange(int(counts[-1]) - servers + 1)
    callers, tally = len(counts) + ahead, len(counts) + len(ahead)
    gone = tally + 1
    joining = np.where(counts >= servers, passage.births, 0)
    most = float(joining.max())
    chain = chain_of(
        gone + 1,
        (queue_states, np.append(queue_states[1:], gone), passage.births),
        (queue_states, np.append(gone, queue_states[:-1]), passage.deaths),
        (queue_states, callers[np.maximum(counts - servers, 0)], kill * joining / most),
        (queue_states, gone, kill * (1 - joining / most)),
        (callers, np.append(gone, callers[:-1]), servers * queue.service_rate + queue.abandonment_rate * ahead),
        (callers, gone, queue.abandonment_rate),
        (callers, tally, kill),
        (np.array([tally]), gone, kill),
    )
    start = np.append(passage.start[1:-1], np.zeros(len(ahead) + 2))
    then = carried(chain, start, np.array([piece.length]), tol, passage.method)[0][0]
    return Mass(servers, most * e / kill * then[None, callers]), float(most * e / kill**2 * then[tally])


def time_waited(queue: BirthDeath, passage: Passage, piece: Piece, later: Iterator[Shift], tol: float) -> float:
    """The mean total wait of a piece's callers, until each is answered or abandons. `later` is read lazily."""
    if not passage.births[passage.counts >= piece.servers].any():
        return 0.0
    waiting, waited = _waiting_at_end(queue, passage, piece, tol)
    arrivals = float(passage.births.max()) * piece.length

    def to_come(callers: Mass, servers: float) -> float:
        """If the servers stayed for ever."""
        places = np.maximum(callers.counts - servers + 1, 0)
        rates = servers * queue.service_rate + places * queue.abandonment_rate
        return float(callers.values[0] @ (places / np.where(places > 0, rates, 1)))

    while waiting.values.sum() > tol * arrivals:
        length, servers = next(later)
        if not (servers or queue.abandonment_rate):
            waited += length * float(waiting.values.sum())
        elif length == inf or _begun(queue, waiting.counts[-1:], servers, length, own=False)[0] > 1 - tol:
            return waited + to_come(waiting, servers)
        else:
            before, waiting = waiting, _after(queue, waiting, servers, np.array([length]), tol)[0]
            waited += to_come(before, servers) - to_come(waiting, servers)
        if length == inf:
            break
    return waited
