"""Queues with fractions and symbols, against the textbook's formulas and the solvers for floats."""

import json
import pickle
from fractions import Fraction

import numpy as np
import pytest
import sympy

import queues
from markov import InvalidArgumentError, UnstableError
from queues import kendall

LAM, MU = sympy.symbols("lambda mu")


def test_the_formulas_of_the_textbook():
    steady, rho = kendall("M/M/1", arrival_rate=LAM, service_rate=MU).steady_state(), LAM / MU
    assert (steady.mean_in_system, steady.mean_response_time) == (LAM / (MU - LAM), 1 / (MU - LAM))
    assert sympy.cancel(steady.in_system[40] - (1 - rho) * rho**40) == 0
    assert sympy.cancel(steady.in_system.probability([0, 1]) - 1 + rho**2) == 0
    assert ("λ/(μ - λ)" in repr(steady), r"$\frac{\lambda}{\mu - \lambda}$" in steady._repr_html_()) == (True, True)
    assert (
        kendall("M/M/inf", arrival_rate=LAM, service_rate=1).steady_state().in_system[2] == LAM**2 * sympy.exp(-LAM) / 2
    )
    stages = kendall("M/E2/1", arrival_rate=Fraction(1), service_rate=2).steady_state()
    assert (stages.mean_in_system, stages.in_system[1]) == (Fraction(7, 8), Fraction(9, 32))
    assert kendall("M/M/1/3", arrival_rate=Fraction(1), service_rate=2).chain().stationary().mean() == Fraction(11, 15)


@pytest.mark.parametrize(
    "notation",
    [
        "M/M/1",
        "M/M/4",
        "M/M/inf",
        "M/M/2/2",
        "M/M/2/6",
        "M/M/2//5",
        "M/M/2/3/5",
        "M/E3/1",
        "M/E2/1/3",
        "M/E2/2/2",
        "M/M/2/PS",
    ],
)
def test_exact_answers_are_those_of_floats(notation):
    right = kendall(notation, arrival_rate=0.7, service_rate=1.1).steady_state()
    values = {LAM: sympy.Rational(7, 10), MU: sympy.Rational(11, 10)}
    for rates in (LAM, MU), (Fraction(7, 10), Fraction(11, 10)):
        queue = pickle.loads(pickle.dumps(kendall(notation, arrival_rate=rates[0], service_rate=rates[1])))
        steady = pickle.loads(pickle.dumps(queue.steady_state()))
        found = {name: float(sympy.sympify(getattr(steady, name)).subs(values)) for name in right.to_dict()}
        assert found == pytest.approx(right.to_dict(), abs=1e-9)
        counts = [float(sympy.sympify(steady.in_system[count]).subs(values)) for count in range(7)]
        assert counts == pytest.approx([right.in_system[count] for count in range(7)], abs=1e-9)
        assert not isinstance(steady.mean_in_system, float)


def test_a_program_that_gave_fractions_keeps_working():
    queue = kendall("M/M/2", arrival_rate=Fraction(3), service_rate=Fraction(2))
    steady = queue.steady_state()
    assert (f"{steady.mean_in_system:.3f}", np.sqrt(steady.utilization)) == ("3.429", 0.75**0.5)
    assert json.loads(json.dumps(steady.to_dict()))["utilization"] == 0.75
    assert steady.waiting_time.sf(1) == pytest.approx(9 / 14 / np.e)
    assert steady.service_level(1) == pytest.approx(1 - 9 / 14 / np.e)
    assert np.asarray(steady.in_system).sum() == pytest.approx(1)
    assert steady.in_system.probability(lambda count: count > 1) == pytest.approx(9 / 14)
    assert queue.chain().stationary()[0] == pytest.approx(1 / 7)
    assert isinstance(kendall("M/D/1", arrival_rate=Fraction(1), service_rate=2).steady_state().mean_in_system, float)
    assert queues.staff(Fraction(10, 180), Fraction(1, 180), service_level=0.8, within=20).servers == 14


def test_what_symbols_cannot_answer_is_refused():
    queue = kendall("M/M/1", arrival_rate=LAM, service_rate=MU)
    present = queue.steady_state().in_system
    for call in (
        lambda: queue.transient(at=1),
        lambda: queue.simulate(10),
        lambda: queues.replicate(queue, 2, customers=10),
        lambda: queue.service,
        lambda: queue.steady_state().waiting_time,
        queue.approximate,
        queue.to_model,
        present.var,
        lambda: present.expect(lambda count: count),
        lambda: present.probability(lambda count: count > 1),
        lambda: list(present),
    ):
        with pytest.raises(InvalidArgumentError, match="to_float"):
            call()
    assert queue.to_float({LAM: 1, "mu": 2}).steady_state().waiting_time.sf(0) == pytest.approx(0.5)
    with pytest.raises(InvalidArgumentError, match="cannot be solved with symbols"):
        kendall("M/D/1", arrival_rate=LAM, service_rate=MU)
    with pytest.raises(UnstableError):
        kendall("M/M/1", arrival_rate=2 * MU, service_rate=MU).steady_state()


def test_what_is_calculated_from_a_fraction_still_serves_as_a_float():
    mean = kendall("M/M/2", arrival_rate=Fraction(3, 2), service_rate=1).steady_state().mean_in_system
    assert (60 * mean, 1 - mean, 1 / mean, mean**2) == (
        Fraction(1440, 7),
        Fraction(-17, 7),
        Fraction(7, 24),
        Fraction(576, 49),
    )
    assert (f"{60 * mean:.1f}", str(round(mean, 3)), round(mean)) == ("205.7", "3.429", 3)
    assert np.exp(-mean) == pytest.approx(np.exp(-24 / 7))
    assert mean + 0.5 == 24 / 7 + 0.5
