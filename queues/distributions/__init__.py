"""Distributions of interarrival, service and patience times.

A time is *phase-type* if it is the time until a finite CTMC is absorbed. The transient states of that chain are its
*phases*, and the rates among them form its *sub-generator*. Exponential, Erlang and hyperexponential times are
phase-type, and so a queue built from them is itself a CTMC. Any `markov.PhaseType` serves as a time as well. So does a
distribution of SciPy's, which is called a *general* time.

Pickles find the classes of `families`, and `Phases`, at this path.
"""

from queues.distributions.checking import as_distribution, is_distribution, scipy_family
from queues.distributions.empirical import Empirical
from queues.distributions.families import SUM_TOLERANCE, Deterministic, Erlang, Exponential, HyperExponential
from queues.distributions.markov_arrivals import MarkovArrivals
from queues.distributions.mixtures import mixture
from queues.distributions.phases import Phases, has_phases, is_exponential
from queues.distributions.sampling import draw

__all__ = [
    "SUM_TOLERANCE",
    "Deterministic",
    "Empirical",
    "Erlang",
    "Exponential",
    "HyperExponential",
    "MarkovArrivals",
    "Phases",
    "as_distribution",
    "draw",
    "has_phases",
    "is_distribution",
    "is_exponential",
    "mixture",
    "scipy_family",
]
