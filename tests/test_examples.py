"""Every example runs, and its figures are right."""

import runpy
import sys
from fractions import Fraction
from pathlib import Path
from types import SimpleNamespace

import matplotlib.pyplot as plt
import numpy as np
import pytest
import sympy
from pytest import approx

import queues

EXAMPLES = Path(__file__).parents[1] / "examples"
E_RATIO = np.e / (np.e - 1)

# For each example, (what it found, what is right).
FIGURES = {
    "demo": lambda e: [
        (e.wet, approx(0.3 * 0.7 / 2.7)),
        (e.steady.mean_in_system, approx(0.875)),
        (e.pi.report.method, "gauss-seidel"),
        (e.throughput, approx(e.kanban.stationary("multilevel").probability(lambda s: sum(s[:3]) < 3), abs=2e-10)),
    ],
    "01_umbrella": lambda e: [(e.wet, e.p * (1 - e.p) / (3 - e.p)), (e.worst, 3 - sympy.sqrt(6)), (e.enough, 21)],
    "02_classes_and_absorption": lambda e: [
        (e.from_s["z"], approx(0.5)),
        (list(e.ruin.times), [4, 6, 6, 4]),
        (e.ruin.probabilities[1, 0], Fraction(4, 5)),
    ],
    "03_continuous_time": lambda e: [
        ((e.sojourn.mean(), e.winners["c"], e.mismatch, e.flows[0]), approx((1 / 8, 5 / 8, 0, e.flows[1]))),
        ((e.students.mean(), e.slotted[1]), approx((131.06537765505, 2 / 9))),
    ],
    "04_poisson_process": lambda e: [
        (e.waits.tolist(), [10, 5]),
        (e.verdict.pvalue > 0.01, True),
        (e.day.count(24).mean(), approx(240)),
    ],
    "05_one_server": lambda e: [
        ((e.shop.mean_in_system, e.runway.mean_waiting_time, e.barber.mean_in_queue), approx((2, 9, 25 / 6))),
        ((e.early[0], e.early.mean(), e.faster.mean_response_time), approx((0.48483392042049, 0.88411449267653, 0.1))),
    ],
    "06_servers_rooms_populations": lambda e: [
        ((e.desk.waiting_probability, e.small.mean_in_system), approx((343 / 561, 11 / 15))),
        ((e.swamped.blocking_probability, e.repair.in_system[0]), approx((0.293543, 0.4845), abs=5e-5)),
    ],
    "07_stages": lambda e: [
        ((e.stages[3], e.customers.mean(), e.fixed.mean_in_queue), approx((9 / 128, 0.875, 1.6))),
        (e.present, approx({"M": 1, "E2": 0.80901699437495, "D": 0.62750048745799})),
    ],
    "08_call_centre": lambda e: [
        (e.met.service_level.min() < 0.6 < 0.8 <= e.plan.measures.service_level.min(), True),
        (e.met.service_level[:10].min() > e.met.service_level[12:].max(), True),
    ],
    "09_open_networks": lambda e: [
        (
            (e.answer["cpu"].throughput, e.answer["disk"].throughput, e.by_chain.joint()[2, 1]),
            approx((3, 1.2, 0.625 * 0.375**2 * 0.16)),
        ),
        ((e.burke.pvalue > 0.01, abs(e.limited.joint()[0, 0] - e.product) > 1e-3), (True, True)),
    ],
    "10_terminals": lambda e: [
        ((e.today.bottleneck, e.single.chain().n_states), ("disk 0", 84)),
        ((e.bounds.knee, e.classes["a"].throughput), approx((26.5, 3 / 19))),
        (
            (e.curves["CPU 30% faster"].mean_response_time[-1], e.several.steady_state().throughput),
            approx((11, 0.945), abs=5e-4),
        ),
    ],
    "11_bank_and_supermarket": lambda e: [
        (e.times, approx((2, 8 / 3))),
        ((round(e.tempting, 2), 8 / 3 in e.simulated), (2.19, True)),
    ],
    "12_car_wash": lambda e: [
        (e.starts, [6, 11, 14, 21, 22]),
        (e.wash.records.start.tolist(), e.starts),
        (e.done.time, 11),
    ],
    "13_output_analysis": lambda e: [
        ([1 in e.plain.mean_response_time, 1 in e.batched, 1 / 11 in e.saving], [True] * 3),
        (e.widths.argmax(), 0),
    ],
    "14_random_numbers": lambda e: [
        ((e.ten_thousandth, e.theorem_holds), (1043618065, True)),
        (min(*e.pvalues[16807], *e.fits.values()) > 0.01 > max(e.pvalues[7][2:]), True),
    ],
    "15_ski_rental": lambda e: [
        ((e.certain, e.mixed, e.best[2]), approx((2, 1.8, 1.8))),
        ([e.best[100], *e.limits], approx([E_RATIO] * 5, abs=0.01)),
    ],
    "16_redundant_system": lambda e: [
        (e.life.mean(), approx((5 * e.FAILURE + e.REPAIR) / (6 * e.FAILURE**2))),
        (e.availability, approx(1.024 / (1.024 + 6 * 0.008**2 + 6 * 0.008**3), abs=1e-12)),
    ],
    "17_credit_ratings": lambda e: [
        (e.default["BBB"], approx(np.linalg.matrix_power(e.ratings.transition_matrix.toarray(), 10)[1, 4])),
        (e.fit.interval("BB", "D")[0] < 0.02 < e.fit.interval("BB", "D")[1], True),
    ],
    "18_epidemic": lambda e: [
        (e.final_size[1], approx(0.1 / (0.1 + 0.3 * 0.99))),
        (e.minor, approx(1 / 3, abs=0.02)),
    ],
    "19_toggle_switch": lambda e: [
        (e.course.probability("flipped")[-1], approx(e.course.probability(e.u > e.v)[-1], abs=1e-3)),
    ],
    "20_shortest_queue": lambda e: [
        (e.times.values[0], approx(1 / 0.3, abs=1e-4)),
        (e.slope, approx((e.response_time(1e-6) - e.times.values[0]) / 1e-6, rel=1e-3)),
        (e.times.values, sorted(e.times.values, reverse=True)),
    ],
    "21_two_skills": lambda e: [
        (
            (6 * e.lost.values[-1]["English"] + 2 * e.lost.values[-1]["French"]) / 8,
            approx(erlang_a_loss(), abs=1e-4),
        ),
    ],
    "22_churn": lambda e: [
        (e.low < e.truth.hitting_time("gone")["trial"] < e.high, True),
        (e.cut_short < 0.7 * e.lifetime, True),
    ],
    "23_disease_progression": lambda e: [
        (e.low < e.cost_per_life_year(e.truth(0), e.truth(1)) < e.high, True),
        (e.ratio[0] < 0.5 < e.ratio[1], True),
        (e.by_cycles, approx(e.exactly, rel=1e-3)),
    ],
    "24_measured_service_times": lambda e: [
        (e.service.mean(), approx(e.measured.mean())),
        (e.waits["fitted"], approx(e.exact, rel=0.02)),
    ],
    "25_snakes_and_ladders": lambda e: [
        (e.length.mean(), approx(np.linalg.inv(np.eye(81) - e.game.transition_matrix.toarray()[:81, :81])[0].sum())),
        (e.length.ppf(1e-9), 7),
    ],
}


def erlang_a_loss():
    queue = queues.kendall("M/M/10", arrival_rate=8, service_rate=1, patience=queues.Exponential(2))
    return queue.steady_state().abandonment_probability


@pytest.mark.parametrize("name", sorted(path.stem for path in EXAMPLES.glob("*.py")))
def test_example(name, monkeypatch):
    monkeypatch.setattr(sys, "argv", [name])
    example = SimpleNamespace(**runpy.run_path(str(EXAMPLES / f"{name}.py")))
    plt.close("all")
    for found, right in FIGURES[name](example):
        assert found == right
    assert f"({name}.py)" in (EXAMPLES / "README.md").read_text()
