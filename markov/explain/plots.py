"""What goes into each plot of a chain."""

from typing import TYPE_CHECKING

import numpy as np

from markov.analysis.mixing import distance_to_stationarity, mixing_time
from markov.analysis.spectrum import eigenvalues
from markov.core.chain_data import ChainData
from markov.core.transitions import Transitions
from markov.inputs.arguments import as_times
from markov.render import plots
from markov.render.order import numeric_order
from markov.typing import Start, Time, Times

if TYPE_CHECKING:
    from matplotlib.axes import Axes

# About the side of the heat map in a figure of the default size, so that no block is lost in resampling.
_PIXELS = 400
_MOST_SORTED = 100_000
# About a pixel, so no picture could show an error of less.
_EIGENVALUE_TOL = 1e-3
# By default a convergence plot spans three decades, which is enough to show the slope.
_FINAL_DISTANCE = 1e-3
_CONVERGENCE_TIMES = 101  # A hundred intervals look smooth.
_DISTANCE_TOL = 1e-10  # The default of `distance_to_stationarity`.
# A logarithmic axis cannot show 0, and anything this far under the tolerance is noise.
_SMALLEST_DISTANCE = 1e-12


def plot_matrix(data: ChainData, ax: "Axes | None") -> "Axes":
    """A heat map in which each pixel has the largest weight in its block of the matrix."""
    transitions = Transitions.of(data.floating)
    pixels = min(data.size, _PIXELS)
    # Sorting calls Python for each label, so a large chain's labels are sorted only if they are whole numbers.
    is_sorted = data.size <= _MOST_SORTED or data.states.integers_out_of_order
    order = numeric_order(data.states) if is_sorted else np.arange(data.size)
    places = np.argsort(order) * pixels // data.size
    rows, columns = places[transitions.sources], places[transitions.targets]
    image = np.zeros((pixels, pixels))
    np.maximum.at(image, (rows, columns), transitions.weights)
    return plots.plot_matrix(image, data.states, order, "probability" if data.discrete else "rate", ax)


def plot_eigenvalues(data: ChainData, k: int | None, ax: "Axes | None") -> "Axes":
    """The spectrum in the unit circle or, for a generator, in the Gershgorin disc of the largest exit rate."""
    radius = 1.0 if data.discrete else float(data.system.exit_rates.max())
    centre = 0.0 if data.discrete else -radius
    return plots.plot_spectrum(eigenvalues(data, k, tol=_EIGENVALUE_TOL), centre, radius, ax)


def plot_convergence(data: ChainData, start: Start | None, at: Time | Times | None, ax: "Axes | None") -> "Axes":
    """The total variation distance to the stationary distribution against time, on a logarithmic scale."""
    if at is None:
        end = mixing_time(data, _FINAL_DISTANCE, start) or 1
        at = np.unique(np.linspace(0, end, _CONVERGENCE_TIMES).astype(int if data.discrete else float))
    times, _ = as_times(at, data.discrete)
    distances = np.maximum(distance_to_stationarity(data, times, start, _DISTANCE_TOL), _SMALLEST_DISTANCE)
    ax = plots.plot_curves(times, distances, [], "distance to stationarity", ax)
    ax.set_yscale("log")
    return ax
