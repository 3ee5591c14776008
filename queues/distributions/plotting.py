"""The picture of a time that is not a `markov.PhaseType`."""

from __future__ import annotations

from typing import TYPE_CHECKING, Literal, cast

from markov.adapter import documented, plot_time
from queues.typing import TimeDistribution

if TYPE_CHECKING:
    from matplotlib.axes import Axes


@documented
class Plotted:
    """Gives `plot` to a class that has ``cdf``, ``sf`` and ``ppf``."""

    __slots__ = ()

    def plot(self, *, curve: Literal["cdf", "sf"] = "sf", ax: Axes | None = None) -> Axes:
        """Draw the probability that the time is longer than each value, or at most that long.

        Parameters
        ----------
        curve : {"sf", "cdf"}, optional
            Which of the two.
        $ax

        Returns
        -------
        $axes
        """
        return plot_time(cast(TimeDistribution, self), curve, None, ax)
