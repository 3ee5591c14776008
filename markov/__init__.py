"""Markov chains in discrete and continuous time, on sparse matrices with labelled states."""

from importlib import import_module
from typing import TYPE_CHECKING

from markov import gallery, pickles  # noqa: F401 (importing pickles registers the classes)
from markov.analysis.absorption import Absorption
from markov.analysis.phase_type import PhaseType
from markov.analysis.quasi_stationary import QuasiStationary
from markov.analysis.sensitivity import Sensitivity
from markov.analysis.simulation import SamplePath
from markov.chains.birth_death import birth_death
from markov.chains.finite import CTMC, DTMC
from markov.chains.infinite import InfiniteCTMC
from markov.chains.qbd import MatrixGeometric, QuasiBirthDeath
from markov.chains.time_varying import TimeVaryingCTMC, TimeVaryingDTMC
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
from markov.expressions.expression import Expression
from markov.fit.ctmc import CTMCFit, fit_ctmc
from markov.fit.dtmc import fit_dtmc
from markov.fit.hypothesis_tests import HypothesisTest, homogeneity_test, markov_property_test
from markov.fit.result import Fit
from markov.parameter_sweep import Sweep, SweepError, sweep
from markov.report import Report
from markov.results import Cohort, CohortTrace, Distribution, Scalar, StateValues, Table, Trajectory
from markov.states import States

# Files, models and panel fits would double the time of importing the package, so they are imported when first used.
_ON_DEMAND = {
    "read": "io.dispatch",
    "write": "io.dispatch",
    "read_model": "io.prism_language",
    "fit_panel": "fit.panel",
    "PanelFit": "fit.panel.result",
    "Model": "model.model",
    "ModelPath": "model.simulation",
}

if TYPE_CHECKING:
    from markov.fit.panel import fit_panel
    from markov.fit.panel.result import PanelFit
    from markov.io.dispatch import read, write
    from markov.io.prism_language import read_model
    from markov.model.model import Model
    from markov.model.simulation import ModelPath
else:

    def __getattr__(name: str) -> object:
        if name not in _ON_DEMAND:
            raise AttributeError(f"module 'markov' has no attribute {name!r}")
        globals()[name] = getattr(import_module(f"markov.{_ON_DEMAND[name]}"), name)
        return globals()[name]

    def __dir__() -> list[str]:
        return sorted({*globals(), *_ON_DEMAND})


__version__ = "0.2.0.dev0"

__all__ = [
    "CTMC",
    "DTMC",
    "Absorption",
    "CTMCFit",
    "Cohort",
    "CohortTrace",
    "ConvergenceError",
    "Distribution",
    "Expression",
    "Fit",
    "HypothesisTest",
    "InfiniteCTMC",
    "InvalidArgumentError",
    "InvalidChainError",
    "MarkovError",
    "MatrixGeometric",
    "Model",
    "ModelPath",
    "NotUniqueError",
    "PanelFit",
    "PhaseType",
    "QuasiBirthDeath",
    "QuasiStationary",
    "Report",
    "SamplePath",
    "Scalar",
    "Sensitivity",
    "StateValues",
    "States",
    "Sweep",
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
    "fit_panel",
    "gallery",
    "homogeneity_test",
    "markov_property_test",
    "read",
    "read_model",
    "sweep",
    "write",
]
