"""Answers that are read by label. Old pickles name these classes at this path, so they must stay importable here."""

from markov.results.cohort import Cohort, CohortTrace
from markov.results.conversion import tidy
from markov.results.distribution import Distribution
from markov.results.scalar import Scalar
from markov.results.state_values import StateValues
from markov.results.table import Table
from markov.results.trajectory import Trajectory

__all__ = ["Cohort", "CohortTrace", "Distribution", "Scalar", "StateValues", "Table", "Trajectory", "tidy"]
