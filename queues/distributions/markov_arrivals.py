"""Arrivals that come in bursts, or depend on each other in any other way that a hidden chain can carry."""

from __future__ import annotations

import numpy as np
from scipy.sparse import csr_array, issparse

from markov import CTMC, InvalidArgumentError, NotUniqueError
from markov.adapter import as_array
from markov.typing import Array, Matrix, Vector

_ROW_TOLERANCE = 1e-5  # Relative to the row's rates, so that entries may be typed to five or six digits.


def _as_square(given: object, name: str) -> Array:
    given = given.generator if isinstance(given, CTMC) else given
    matrix = as_array(csr_array(given).toarray() if issparse(given) else given, name).copy()
    if matrix.ndim != 2 or not matrix.size or len(matrix) != matrix.shape[1] or not np.isfinite(matrix).all():
        raise InvalidArgumentError(f"{name} must be a square matrix of finite rates.")
    return matrix


class MarkovArrivals:
    """A Markovian arrival process (MAP): a CTMC of phases, some of whose transitions bring an arrival.

    Give it as the ``arrivals`` of a `Queue`. At time 0 the phase has its stationary distribution.

    Parameters
    ----------
    D0 : array_like
        The rates of the changes of phase that bring nobody, with minus each phase's total rate on the diagonal.
    D1 : array_like
        The rates of those that bring an arrival. On the diagonal are arrivals that leave the phase as it is.

    Attributes
    ----------
    D0, D1 : numpy.ndarray
        As given. Their sum is the generator of the phase.
    phases : numpy.ndarray
        The stationary probability of each phase.
    rate : float
        Arrivals per unit of time, in the long run.

    Examples
    --------
    >>> import queues
    >>> bursts = queues.MarkovArrivals.modulated([[-0.1, 0.1], [0.3, -0.3]], rates=[0.2, 1.5])
    >>> round(bursts.rate, 9), round(queues.Queue(bursts, queues.Exponential(1)).steady_state().mean_in_system, 6)
    (0.525, 2.278683)
    """

    def __init__(self, D0: Matrix, D1: Matrix) -> None:
        silent, self.D1 = _as_square(D0, "D0"), _as_square(D1, "D1")
        if silent.shape != self.D1.shape:
            raise InvalidArgumentError(f"D0 has {len(silent)} phases, but D1 has {len(self.D1)}. Give them the same.")
        stated = -silent.diagonal()
        np.fill_diagonal(silent, 0)
        if min(silent.min(), self.D1.min()) < 0:
            raise InvalidArgumentError("only the diagonal of D0 may be negative. Check that D0 comes first.")
        totals = (silent + self.D1).sum(axis=1)
        if (wrong := np.flatnonzero(abs(totals - stated) > _ROW_TOLERANCE * totals)).size:
            row = wrong[0]
            raise InvalidArgumentError(
                f"row {row} of D0 + D1 sums to {totals[row] - stated[row]:g}, but must sum to 0."
            )
        self.D0 = silent - np.diag(totals)
        changes = silent + self.D1 - np.diag(self.D1.diagonal())
        try:
            self.phases = np.asarray(CTMC(changes - np.diag(changes.sum(axis=1))).stationary())
        except NotUniqueError:
            raise InvalidArgumentError("some phases never reach each other, so there is no one arrival rate.") from None
        self.rate = float(self.phases @ self.D1.sum(axis=1))
        if not self.rate:
            raise InvalidArgumentError("in the long run nobody arrives. Give D1 a positive rate in a recurrent phase.")

    @classmethod
    def modulated(cls, generator: Matrix | CTMC, rates: Vector) -> MarkovArrivals:
        """A Markov-modulated Poisson process (MMPP), whose rate depends on the state of a CTMC.

        Parameters
        ----------
        generator : array_like or markov.CTMC
            The chain, or its rates. The diagonal may be left as zeros.
        rates : array_like
            The arrival rate in each of its states, in order.

        Returns
        -------
        MarkovArrivals
            The process.
        """
        changes = (generator if isinstance(generator, CTMC) else CTMC(generator)).generator.toarray()
        arriving = as_array(rates, "rates")
        if arriving.shape != (len(changes),) or not (arriving >= 0).all():
            raise InvalidArgumentError(f"rates needs a rate of 0 or more for each of the {len(changes)} states.")
        return cls(changes - np.diag(arriving), np.diag(arriving))

    def mean(self) -> float:
        """The mean time between arrivals.

        Returns
        -------
        float
            One over `rate`.
        """
        return 1 / self.rate

    def __repr__(self) -> str:
        return f"MarkovArrivals with {len(self.D0)} phases and rate {self.rate:g}"
