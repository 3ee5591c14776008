"""Pickles that do not depend on where a class is defined, and the paths under which older ones name it.

A pickle of a chain refers to `blank` or `construct` in this module, so both must stay here under those names. The
class itself is given by a key, and keys never change.
"""

import sys
from collections.abc import Mapping
from types import ModuleType

from markov.analysis.phase_type import PhaseType
from markov.analysis.quasi_stationary import QuasiStationary
from markov.analysis.rewards import NamedRates
from markov.analysis.simulation import SamplePath
from markov.chains.birth_death import BirthDeathRule
from markov.chains.finite import CTMC, DTMC
from markov.chains.infinite import InfiniteCTMC
from markov.chains.qbd import MatrixGeometric, QuasiBirthDeath
from markov.chains.time_varying import ConstantMatrix, TimeVaryingCTMC, TimeVaryingDTMC
from markov.core.chain_data import ChainData
from markov.core.transitions import Transitions
from markov.expressions.expression import Expression, FlatExpression
from markov.fit.ctmc import CTMCFit
from markov.fit.dtmc import DTMCFit
from markov.fit.hypothesis_tests import HypothesisTest
from markov.inputs.exact_arithmetic import Arithmetic, ExactWeights
from markov.parameter_sweep import Sweep, SweepError
from markov.render.markup import Explanation
from markov.report import Report
from markov.results import Distribution, Scalar, StateValues, Table, Trajectory
from markov.results.scalar import StepCount
from markov.results.state_values import CalculatedValues
from markov.results.tail import Tail
from markov.runtime.pickle_names import blank, construct, pickle_by_name
from markov.solvers.common.m_matrix import MMatrix
from markov.solvers.linear.select import LinearSolver
from markov.solvers.transient.problem import Rows
from markov.states import CountStates, ListedStates, PackedStates, ProductStates, RangeStates

__all__ = ["blank", "construct", "keep_loading", "pickle_by_name"]


def keep_loading(former: Mapping[str, object]) -> None:
    """Let pickle find each object at the dotted path that it had in an earlier release."""
    for path, target in former.items():
        module, _, name = path.rpartition(".")
        setattr(_module(module), name, target)


def _module(name: str) -> ModuleType:
    if name not in sys.modules:
        _module(name.rpartition(".")[0])
        sys.modules[name] = ModuleType(name, "Kept only for old pickles.")
    return sys.modules[name]


def _rebuilt(kind: type, *attributes: str) -> type:
    """A stand-in that turns into `kind` as it loads, by passing these attributes to its constructor."""

    def load(instance: object, state: Mapping[str, object]) -> None:
        instance.__class__ = kind
        kind.__init__(instance, *(state[name] for name in attributes))  # type: ignore[misc]

    return type(kind.__name__, (kind,), {"__setstate__": load})


class _Discarded:
    """A factorisation that a pickle happened to hold. It is computed again when it is needed."""


def _birth_death_transitions(birth: float, death: float, state: int) -> object:
    return BirthDeathRule(birth, death)(state)


def _constant(matrix: object, _: float) -> object:
    return matrix


pickle_by_name(
    "markov",
    Arithmetic=Arithmetic, BirthDeathRule=BirthDeathRule, CTMC=CTMC, CTMCFit=CTMCFit, ChainData=ChainData,
    ConstantMatrix=ConstantMatrix, CountStates=CountStates, DTMC=DTMC, DTMCFit=DTMCFit, Distribution=Distribution,
    ExactWeights=ExactWeights, InfiniteCTMC=InfiniteCTMC, ListedStates=ListedStates, MMatrix=MMatrix,
    MatrixGeometric=MatrixGeometric, PackedStates=PackedStates, PhaseType=PhaseType, ProductStates=ProductStates,
    QuasiBirthDeath=QuasiBirthDeath, RangeStates=RangeStates, Report=Report, Rows=Rows, StateValues=StateValues,
    Table=Table, TimeVaryingCTMC=TimeVaryingCTMC, TimeVaryingDTMC=TimeVaryingDTMC, Trajectory=Trajectory,
    Transitions=Transitions, QuasiStationary=QuasiStationary, SamplePath=SamplePath, Scalar=Scalar,
    Sweep=Sweep, CalculatedValues=CalculatedValues, Expression=Expression, FlatExpression=FlatExpression,
    NamedRates=NamedRates, StepCount=StepCount, Tail=Tail,
)  # fmt: skip

keep_loading(
    {
        "markov.analysis.data.ChainData": ChainData,
        "markov.analysis.moves.Moves": Transitions,
        "markov.analysis.simulation.Path": SamplePath,
        "markov.exact.Arithmetic": Arithmetic,
        "markov.exact.ExactWeights": ExactWeights,
        "markov.finite.CTMC": CTMC,
        "markov.finite.DTMC": DTMC,
        "markov.fit.continuous._ContinuousFit": CTMCFit,
        "markov.fit.discrete._DiscreteFit": DTMCFit,
        "markov.fit.hypotheses.Verdict": HypothesisTest,
        "markov.infinite.InfiniteCTMC": InfiniteCTMC,
        "markov.lines._moves": _birth_death_transitions,
        "markov.qbd.MatrixGeometric": MatrixGeometric,
        "markov.qbd.QuasiBirthDeath": QuasiBirthDeath,
        "markov.show.prose.Explanation": Explanation,
        "markov.solvers.direct.Plan": _Discarded,
        "markov.solvers.direct.SparseFactors": _Discarded,
        "markov.solvers.elimination.Elimination": _Discarded,
        "markov.solvers.evolution.Rows": Rows,
        "markov.solvers.gth.DenseFactors": _Discarded,
        "markov.solvers.linear.LinearSolver": _rebuilt(LinearSolver, "_system", "_tol"),
        "markov.solvers.system.System": _rebuilt(MMatrix, "weights", "leak"),
        "markov.sweeping.Sweep": Sweep,
        "markov.sweeping.SweepError": SweepError,
        "markov.time_varying.TimeVaryingCTMC": TimeVaryingCTMC,
        "markov.time_varying.TimeVaryingDTMC": TimeVaryingDTMC,
        "markov.time_varying._constant": _constant,
    }
)
