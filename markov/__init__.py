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
from markov.infinite import InfiniteCTMC
from markov.lines import birth_death
from markov.qbd import QuasiBirthDeath
from markov.report import Report
from markov.results import Distribution, StateValues, Table, Trajectory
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
    "Table",
    "TimeVaryingCTMC",
    "TimeVaryingDTMC",
    "TooLargeError",
    "Trajectory",
    "UnknownStateError",
    "UnstableError",
    "birth_death",
    "gallery",
]
