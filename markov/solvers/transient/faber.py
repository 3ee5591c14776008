"""Long transients of a CTMC by a series in the Faber polynomials of an ellipse.

Uniformization expands exp(Qt) in the powers of P = I + Q / q, which suits any spectrum in the unit disc, and takes q t
steps. If the spectrum lies in the ellipse with semi-axes 1 and b, its Faber polynomials G[k] need only about
b q t + 8 sqrt(q t). Scaled so that G[k](1) = 1, they satisfy

    P G[k] = u[k] G[k + 1] + (1 - u[k]) G[k - 1],

and the weight of G[k] is the probability that a walk which jumps up with probability u[k], at the events of a Poisson
process of rate q, is at k. With b = 1 this is uniformization, and with b = 0 the Chebyshev series.

Nothing need be known of the spectrum, because the error is accounted for by the norms of the vectors p G[k] themselves;
see docs/methods.md. If they grow, the stretch of time is done again with a rounder ellipse. While they do not, flatter
ones are tried. That account and that control are our own.
"""

from math import ceil, sqrt

import numpy as np

from markov.report import Report
from markov.runtime.blas import one_blas_thread
from markov.runtime.progress import Progress
from markov.solvers.kernels.faber_weights import mean_visits, skellam_ratios
from markov.solvers.transient.early_stop import ROUNDING_PER_STEP, EarlyStop
from markov.solvers.transient.problem import Rows, TransientProblem
from markov.solvers.transient.products import Products
from markov.solvers.transient.uniformization import Patience
from markov.typing import Array

_FIRST_FLATNESS = 0.25
# A stretch of this many events, over b squared, spends about half its steps on the tail of the weights.
_EVENTS_PER_STRETCH = 64
_MOST_GROWTH = 1000.0  # Growth is exponential once it starts, so allowing more would save few steps.
_MOST_STEPS = 20_000  # In one stretch, which bounds the table of weights and the work that a failure wastes.
_FIRST_BATCH = (
    8  # The norms are looked at after so many steps and a quarter of those so far, since most failures are early.
)
_NEGLIGIBLE = 1e-25  # A vector with no larger weight is not added.

# How tol is spent: on the tails of the weights and on rounding. An early stop takes a quarter.
_TAILS, _ROUNDING = 0.05, 0.65


def fewest_steps(events: float) -> float:
    """About what the flattest ellipse needs, with the trials that lead to it."""
    return 20 * sqrt(events)


def _rises(flatness: float, count: int) -> Array:
    """u[0] to u[count - 1]."""
    powers = ((1 - flatness) / (1 + flatness)) ** np.arange(count + 1)
    rises = (1 + flatness) / 2 * (1 + powers[1:]) / (1 + powers[:-1])
    rises[0] = 1
    return rises


def _weights(flatness: float, events: Array, tail: float) -> tuple[Array, Array]:
    """For each mean number of events, the distribution of the walk and the mean number of its events at each place.

    The walk is the absolute value of a difference of two Poisson counts, whose probabilities come from the backward
    recurrence of their ratios. The places end where the last distribution has at most `tail` beyond.
    """
    most = float(events.max())
    count = ceil(flatness * most + 14 * sqrt(most) + 60)
    ratios = skellam_ratios(events * (1 + flatness) / 2, events * (1 - flatness) / 2, count)
    # Products outward from the mode neither overflow nor gather the rounding of the far tails.
    below = np.cumprod(1 / np.maximum(ratios, 1)[::-1], axis=0)[::-1]
    above = np.cumprod(np.minimum(ratios, 1), axis=0)
    ones = np.ones((1, len(events)))
    folded = 1 + ((1 - flatness) / (1 + flatness)) ** np.arange(1, count)
    weights = np.vstack((below, ones)) * np.vstack((ones, above * folded[:, None]))
    weights /= weights.sum(axis=0)
    beyond = np.vstack((np.cumsum(weights[:0:-1], axis=0)[::-1], 0 * ones))
    visits = mean_visits(beyond, _rises(flatness, count + 1))
    visits *= np.divide(events, visits.sum(axis=0), out=np.zeros(len(events)), where=events > 0)
    kept = int(np.argmax(beyond.max(axis=1) <= tail)) + 2
    return weights[:kept].T, visits[:kept].T


class _Series:
    def __init__(self, problem: TransientProblem, products: Products) -> None:
        self._problem, self._products, self.steps = problem, products, 0
        self._allowed = float(np.clip(_ROUNDING * problem.tol / (ROUNDING_PER_STEP * problem.steps), 1, _MOST_GROWTH))

    def stretch(self, x: Array, flatness: float, events: Array) -> tuple[Array, Array, float] | None:
        """The vector after the last of these numbers of events, what the answer keeps at each, and the error.

        For an average, what is kept is the sum over the events. None if the vectors grew too much.
        """
        problem, products, reward, length = self._problem, self._products, self._problem.reward, float(events[-1])
        tail = _TAILS * problem.tol * length / problem.steps / (8 * _MOST_GROWTH)
        weights, visits = _weights(flatness, events, tail)
        keeping = visits if problem.averaged else weights
        whole = (
            weights[-1:] if reward is not None else np.vstack((visits, weights[-1:])) if problem.averaged else weights
        )
        whole, count = np.where(whole > _NEGLIGIBLE, whole, 0), weights.shape[1]
        sums, rewards, norms = np.outer(whole[:, 0], x), np.zeros(count), np.ones(count)
        rewards[0], gains = 0 if reward is None else x @ reward, np.append(1, 1 / _rises(flatness, count - 1))
        products.latest[:], spare, done = x, (self._allowed - 1) * length, 1
        while done < count:
            batch = slice(done, min(count, done + min(products.batch, _FIRST_BATCH + done // 4)))
            is_rewarded = reward is not None and bool(keeping[:, batch].max() > _NEGLIGIBLE)
            tallies = products.advance(gains[batch], whole[:, batch], sums, is_rewarded=is_rewarded)
            norms[batch], rewards[batch] = np.maximum(tallies.norms, 1), tallies.rewards
            spare -= float(visits[-1, batch] @ (norms[batch] - 1))
            done, self.steps = batch.stop, self.steps + batch.stop - done
            # A tenth more than the allowance keeps rounding itself from failing a series that is nearly positive.
            if not (norms[batch].max() <= _MOST_GROWTH and spare >= -0.1 * length):
                return None
        kept = sums[: len(events)] if reward is None else (keeping @ rewards)[:, None]
        rounding = ROUNDING_PER_STEP * (visits[-1] @ norms + 8 * sqrt(count) * (weights @ norms).max())
        # No true entry is negative, so this only brings the vector closer.
        return np.maximum(sums[-1], 0, out=sums[-1]), kept, float(8 * tail * norms.max() + rounding)

    def change(self, x: Array) -> Array:
        """What one plain step adds to x."""
        self._products.latest[:] = x
        self._products.advance(np.ones(1))
        return self._products.latest - x


def _rest(
    problem: TransientProblem, early_stop: EarlyStop, x: Array, change: Array, now: float, marks: Array
) -> tuple[Array, float, str] | None:
    """If the future is known by now: the answer at these marks as if time began now, its error, and the reason."""
    remaining = marks[-1] - now
    if decay := early_stop.decay(x, change, remaining):
        extents = decay.after_events(marks - now, problem.averaged)
        error = float(decay.after_events(remaining)) * (decay.residual + ROUNDING_PER_STEP)
        how = "decaying at one rate" if decay.rate * remaining > problem.tol else "steady"
        return problem.observed(x) + extents[:, None] * problem.observed(decay.change), error, how
    if early_stop.is_worth_a_limit(problem.norm(change), now, remaining) and (limit := early_stop.limit_near(x)):
        return problem.observed(limit.vector)[None], limit.error, "steady"
    return None


def faber(problem: TransientProblem, patience: Patience | None = None) -> tuple[Rows, Report]:
    """The answer by the series. The caller checks its error."""
    marks, answer = problem.rate * problem.times, problem.zeros()
    x, now, error, reason = problem.start, 0.0, 0.0, ""
    filled = int(marks[0] == 0) if problem.steps else len(marks)
    answer[:filled], so_far = problem.observed(x), np.zeros(answer.shape[1] if problem.averaged else 0)
    if filled == len(marks):
        return Rows(answer), Report("faber", is_bound=True)
    flatness, holding, failures, early_stop = _FIRST_FLATNESS, 0.0, 0, EarlyStop(problem)
    with Products(problem, problem.steps) as products, one_blas_thread(), Progress("faber", marks[-1]) as progress:
        series = _Series(problem, products)
        while filled < len(marks):
            # After a failure the ellipse is held for longer each time, so that trials stay a small part of the work.
            length = min(max(_EVENTS_PER_STRETCH / flatness**2, holding / flatness), _MOST_STEPS / flatness)
            end = marks[-1] if now + 1.5 * length >= marks[-1] else now + length
            stop = int(marks.searchsorted(end, "right"))
            events, began = np.unique(np.append(marks[filled:stop], end)) - now, series.steps
            places = events.searchsorted(marks[filled:stop] - now)
            if (found := series.stretch(x, flatness, events)) is None:
                failures += 1
                flatness, holding = min(1.0, 2 * flatness), 2**failures * 8 * (series.steps - began + 30)
                continue
            x, kept, added = found
            if problem.averaged:
                kept, so_far = (so_far + kept) / (now + events)[:, None], so_far + kept[-1]
            answer[filled:stop], filled, now, error = kept[places], stop, float(end), error + added
            flatness, holding = flatness / 2, 0.0
            progress.reach(now)
            if (
                early_stop.may_help(marks[-1] - now)
                and filled < len(marks)
                and (found_rest := _rest(problem, early_stop, x, series.change(x), now, marks[filled:]))
            ):
                (values, added, how), later = found_rest, marks[filled:, None]
                answer[filled:] = (so_far + (later - now) * values) / later if problem.averaged else values
                error, reason = error + added, f"{how} from time {now / problem.rate:g}"
                break
            if filled < len(marks) and patience is not None and not patience(now / marks[-1]):
                return Rows(answer), Report("faber", "another method looked faster", series.steps, error=np.inf)
    return Rows(answer if problem.reward is not None else np.maximum(answer, 0, out=answer)), Report(
        "faber", reason, series.steps, error=error
    )
