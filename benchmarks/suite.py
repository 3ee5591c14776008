"""Models of the Quantitative Verification Benchmark Set (CC-BY 4.0), read from a folder that the caller names."""

from functools import partial
from pathlib import Path
from typing import NamedTuple

import numpy as np

import markov
from benchmarks import first_release
from benchmarks.harness import Answer, Call, Outcome, Peer, Prepared, Row

BUILDING, SOLVING, TRANSIENTS = ("building", 5), ("solving", 5), ("long transients, against version 0.1", 4)
_LONG = "below", "repairs", "qos1", "waiting", "polled", "change", "network"  # Bounded in time, and over a second.
_STORM_PRECISION = 1e-5  # Ten times its default, relative.


class Case(NamedTuple):
    file: str
    constants: dict[str, int]
    states: int
    questions: dict[str, str]


CASES = {
    "embedded": Case(
        "embedded.prism",
        {"MAX_COUNT": 8},
        8548,
        {"io": 'P=? [ !"down" U "fail_io" ]', "failure": 'P=? [ F<=43200 "down" ]'},
    ),
    "cluster": Case(
        "cluster.prism",
        {"N": 64},
        151_060,
        {
            "premium": 'S=? [ "premium" ]',
            "below": 'R{"time_not_min"}=? [ C<=2000 ]',
            "repairs": 'R{"num_repairs"}=? [ C<=2000 ]',
            "qos1": 'P=? [ F<=2000 !"minimum" ]',
        },
    ),
    "polling": Case(
        "polling.14.prism",
        {},
        344_064,
        {
            "waiting": 'R{"waiting"}=? [ C<=16 ]',
            "polled": "P=? [ F<=16 s=1 & a=0 ]",
            "order": "P=? [ !(s=2 & a=1) U (s=1 & a=1) ]",
        },
    ),
    "majority": Case("majority.prism", {}, 192_000, {"change": "P=? [ F<=2100 EE>40 & CC<20 ]"}),
    "tandem": Case(
        "tandem.prism",
        {"c": 255},
        130_816,
        {"network": "P=? [ F<=1000 sc=c & sm=c & ph=2 ]", "second": "P=? [ sm=c U<=0.2 sm<c ]"},
    ),
    "crowds": Case("crowds.prism", {"TotalRuns": 5, "CrowdSize": 15}, 592_060, {"positive": "P=? [ F observe0>1 ]"}),
    "herman": Case("herman.13.prism", {}, 8192, {"steps": 'filter(max, R=? [ F "stable" ], "init")'}),
    "nand": Case("nand.prism", {"N": 40, "K": 1}, 1_004_862, {"reliable": "P=? [ F s=4 & z/N<0.1 ]"}),
}


def chain_of(folder: Path, name: str) -> markov.CTMC:
    return markov.read_model(folder / CASES[name].file, CASES[name].constants).chain()


def _build(path: Path, case: Case) -> Call:
    return lambda: markov.read_model(path, case.constants).chain().n_states


def _storm_build(path: Path, case: Case) -> Call:
    """With no labels, rewards or values of variables, which is its fastest."""
    import stormpy

    def build() -> int:
        program = stormpy.parse_prism_program(path, prism_compatibility=True)
        program = stormpy.instantiate_constants(program, case.constants)[0]
        return stormpy.build_model(program, options=stormpy.BuilderOptions(build_full=False)).nr_states

    return build


def _solve(path: Path, case: Case, question: str) -> Call:
    """Each run has a chain of its own, since a chain remembers answers. Making it is not timed."""
    return Prepared(lambda: markov.read_model(path, case.constants).chain(), lambda chain: float(chain.query(question)))


def _storm_solve(path: Path, case: Case, question: str) -> Call:
    import stormpy

    is_greatest = question.startswith("filter(max, ")  # stormpy leaves a filter to its caller.
    question = question.split(", ")[1] if is_greatest else question
    program = stormpy.parse_prism_program(path, prism_compatibility=True, simplify=False)
    program, (formula,) = stormpy.instantiate_constants(
        program, case.constants, stormpy.parse_properties(question, program)
    )
    model = stormpy.build_model(program, [formula, formula])  # For a lone formula it would cut the chain short.
    if is_greatest:
        return lambda: stormpy.model_checking(model, formula).get_max()
    return lambda: stormpy.model_checking(model, formula, only_initial_states=True)[0].value


def _from_peer(answer: Answer, outcomes: dict[str, Outcome]) -> Answer:
    """Relative to the first that answered."""
    others = [outcome.answer for name, outcome in outcomes.items() if name != "ours" and outcome.finished]
    return abs(answer / others[0] - 1) if others else np.nan


def rows(folder: Path) -> list[Row]:
    building, solving = [], []
    for name, case in CASES.items():
        given = folder / case.file, case
        if case.states >= 100_000:
            building.append(
                Row(
                    f"build-{name}",
                    f"file to chain: {name}, {case.states:,} states",
                    partial(_build, *given),
                    [Peer("Storm", partial(_storm_build, *given), None, BUILDING)],
                    lambda states, _, expected=case.states: abs(states - expected),
                )
            )
        for key, question in case.questions.items():
            peers = [Peer("Storm", partial(_storm_solve, *given, question), None, SOLVING)]
            if key in _LONG:
                first = partial(first_release.time_bounded, partial(chain_of, folder, name), question)
                peers.append(Peer(first_release.NAME, first, None, TRANSIENTS))
            ours = partial(_solve, *given, question)
            solving.append(
                Row(f"solve-{name}-{key}", f"`{question}`", ours, peers, _from_peer, allowed=_STORM_PRECISION)
            )
    return building + solving
