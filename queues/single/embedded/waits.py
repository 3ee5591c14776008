"""The distribution of the wait under FIFO in M/D/c and in M/G/1."""

from math import floor, inf

import numpy as np
from numpy.polynomial.legendre import leggauss
from scipy.fft import irfft, rfft

from markov import ConvergenceError, Report
from markov.typing import Array
from queues.distributions.general import DiscreteTime, GeneralTime
from queues.distributions.mixtures import general_parts
from queues.formulas import pollaczek_khinchine
from queues.single.embedded.mixed_poisson import poisson
from queues.single.numerical_time import NumericalTime
from queues.spec import QueueSpec

RENEWAL_TOL = 1e-7  # The grid is of second order, so each further digit takes three times the points.
_FEWEST_CELLS, _MOST_CELLS, _CELLS_PER_MEAN = 2**9, 2**20, 8
_DAMPING = (
    1e-10  # Across the transform, whose wrapping round it suppresses. Undoing it on a quarter costs 300 roundings.
)
_POINTS, _WEIGHTS = leggauss(3)


class FixedServiceWait(NumericalTime):
    """M/D/c, by Franx's formula, in which nothing cancels.

    With k services ended by x + D, a customer has begun by x if fewer than k c were ahead in line or came in the last
    k D - x. `probabilities` are those of the number present.
    """

    def __init__(self, spec: QueueSpec, probabilities: Array) -> None:
        self._rate, self._servers, self.scale = 1 / spec.mean_interarrival, int(spec.server_count), spec.mean_service
        self._waiting = np.append(probabilities[: self._servers + 1].sum(), probabilities[self._servers + 1 :])
        self._at_most = np.cumsum(self._waiting)

    def _above(self, x: float) -> float:
        rounds = floor(x / self.scale) + 1
        mean, places = self._rate * (rounds * self.scale - x), rounds * self._servers
        arrivals = np.arange(min(places, int(mean + 10 * mean**0.5 + 40)))
        if places - len(arrivals) >= len(self._at_most):
            return 0.0
        in_line = np.minimum(places - 1 - arrivals, len(self._at_most) - 1)
        return float(1 - poisson(arrivals, np.array([max(mean, 0.0)]))[0] @ self._at_most[in_line])

    def mean(self) -> float:
        return float(self._waiting @ np.arange(len(self._waiting)) / self._rate)

    def var(self) -> float:
        """Those in line are the arrivals during one wait, so their factorial moments are its moments."""
        counts = np.arange(len(self._waiting))
        return float(self._waiting @ (counts * (counts - 1.0)) / self._rate**2 - self.mean() ** 2)


def _areas(time: GeneralTime, end: float, cells: int) -> Array:
    """The integral of the survival function over each cell of a grid."""
    width = end / cells
    if not isinstance(time, DiscreteTime):
        return time.sf(width * (np.arange(cells)[:, None] + (1 + _POINTS) / 2)) @ _WEIGHTS * width / 2
    values, probabilities, beyond = time.atoms(end)
    places = np.minimum(values / width, cells)
    within = places.astype(int)
    later = np.cumsum(np.bincount(within, probabilities, cells + 1)[::-1])[::-1][1:] + beyond
    return width * (later + np.bincount(within, probabilities * (places - within), cells + 1)[:-1])


class GeneralServiceWait(NumericalTime):
    r"""M/G/1. With :math:`S` the survival function of service, that of the wait solves the renewal equation

    .. math:: u(x) = \lambda \int_x^\infty S(y) \, dy + \lambda \int_0^x u(x - y) S(y) \, dy.

    It is solved by the trapezoid rule, as a quotient of power series, on grids that are halved until they agree.
    """

    quantile_tol = RENEWAL_TOL

    def __init__(self, spec: QueueSpec) -> None:
        self._rate, self._load, self._service = 1 / spec.mean_interarrival, spec.load, spec.service_time
        self._parts, self.scale = list(general_parts(spec.service_time)), spec.mean_service / (1 - spec.load)

    def _on_grid(self, x: float, cells: int) -> float:
        areas = self._rate * np.add.reduce([weight * _areas(part, x, cells) for weight, part in self._parts])
        kernel = (np.append(areas, 0) + np.append(0, areas)) / 2
        # The integral stops at x, so the half cell that the kernel puts beyond it is taken back. u(0) is the load.
        given = self._load - np.append(0, np.cumsum(areas)) - self._load * np.append(areas, 0) / 2
        damping = _DAMPING ** (np.arange(cells + 1) / (4 * cells))
        quotient = rfft(given * damping, 4 * cells) / (1 - rfft(kernel * damping, 4 * cells))
        return float(irfft(quotient)[cells] / damping[-1])

    def _above(self, x: float) -> float:
        if not x:
            return self._load
        cells, values = _FEWEST_CELLS, [inf, inf]
        while cells < min(_CELLS_PER_MEAN * x / self._service.mean(), _MOST_CELLS // 4):
            cells *= 2
        while cells <= _MOST_CELLS:
            values.append(self._on_grid(x, cells))
            # Two changes, since a corner's place in its cell can make one small by chance.
            if (error := max(abs(values[-1] - values[-2]), abs(values[-2] - values[-3]) / 4)) <= RENEWAL_TOL:
                return values[-1]
            cells *= 2
        raise ConvergenceError(
            f"a wait of {x:g} is too many service times to resolve. Use markov.PhaseType.fit, or simulate().",
            Report("renewal equation", error=error),
        )

    def mean(self) -> float:
        return float(
            pollaczek_khinchine(
                self._rate, self._service.mean(), np.nan_to_num(self._service.var(), nan=inf, posinf=inf)
            )
        )

    def var(self) -> float:
        """By Takacs's recurrence for the moments."""
        moments = [part._moment(3) for _, part in self._parts]
        if any(unseen > RENEWAL_TOL * value and not unseen < 1e-3 * value for value, _, unseen in moments):
            raise ConvergenceError(
                "the service time's third moment lies too far out. Use simulate().", Report("moments", error=inf)
            )
        third = sum(weight * moment[0] for (weight, _), moment in zip(self._parts, moments, strict=True))
        return self.mean() ** 2 + self._rate * third / (3 * (1 - self._load))
