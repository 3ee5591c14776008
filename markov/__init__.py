"""Markov chains in discrete and continuous time, on sparse matrices with labelled states."""

from markov import gallery
from markov.analysis.phase_type import PhaseType
from markov.errors import (
    ConvergenceError,
    InvalidArgumentError,
    InvalidChainError,
    MarkovError,
    NotUniqueError,
    TooLargeError,
    UnknownStateError,
    UnstableError,
)
from markov.finite import CTMC, DTMC
from markov.fit.continuous import fit_ctmc
from markov.fit.discrete import fit_dtmc
from markov.fit.hypotheses import homogeneity_test, markov_property_test
from markov.infinite import InfiniteCTMC
from markov.io.files import read, write
from markov.lines import birth_death
from markov.qbd import QuasiBirthDeath
from markov.report import Report
from markov.results import Distribution, StateValues, Table, Trajectory
from markov.sweeping import SweepError, sweep
from markov.time_varying import TimeVaryingCTMC, TimeVaryingDTMC

__all__ = [
    "CTMC",
    "DTMC",
    "ConvergenceError",
    "Distribution",
    "InfiniteCTMC",
    "InvalidArgumentError",
    "InvalidChainError",
    "MarkovError",
    "NotUniqueError",
    "PhaseType",
    "QuasiBirthDeath",
    "Report",
    "StateValues",
    "SweepError",
    "Table",
    "TimeVaryingCTMC",
    "TimeVaryingDTMC",
    "TooLargeError",
    "Trajectory",
    "UnknownStateError",
    "UnstableError",
    "birth_death",
    "fit_ctmc",
    "fit_dtmc",
    "gallery",
    "homogeneity_test",
    "markov_property_test",
    "read",
    "sweep",
    "write",
]
