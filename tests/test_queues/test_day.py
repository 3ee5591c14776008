"""A day of changing rates and servers, against dense matrix exponentials and the simulator."""

import json
from itertools import pairwise

import numpy as np
import pytest
from click.testing import CliRunner
from pytest import approx
from scipy.integrate import quad_vec
from scipy.linalg import expm

import queues
from queues import Exponential as M
from queues import Queue, Schedule
from queues.cli import main


def test_a_day_of_a_thousand_agents():
    starts = 30 * np.arange(48)
    load = 150 + 800 * np.sin(np.pi * np.arange(48) / 47) ** 2
    centre = Queue(
        Schedule(starts, load / 5), M(1 / 5), Schedule(starts, (load + load**0.5).astype(int)), patience=M(1 / 3)
    )
    assert centre.transient(at=[330, 750, 1440]).mean() == approx([456.219758, 947.724123, 149.453889], abs=1e-6)


@pytest.mark.parametrize("patience", [0, 0.7, 2])
def test_each_caller_is_followed_across_changes_of_servers(patience):
    rates, servers, room, within = Schedule([0, 1.5], [3, 5]), Schedule([0, 1, 1.2, 2, 3], [2, 0, 5, 1, 3]), 9, 0.5
    counts, cuts = np.arange(room + 1), sorted({*rates.times, *servers.times})

    def deaths(time):
        return np.minimum(counts, servers(time)) + patience * np.maximum(counts - servers(time), 0)

    def spans(begin, end):
        return pairwise([begin, *(cut for cut in cuts if begin < cut < end), end])

    def present(time):
        p = np.eye(room + 1)[4]
        for begin, end in spans(0, time):
            moves = np.diag(np.full(room, rates(begin)), 1) + np.diag(deaths(begin)[1:], -1)
            p = p @ expm((moves - np.diag(moves.sum(axis=1))) * (end - begin))
        return p

    def followed(ahead, time, length):
        """The probability of being answered, and the time waited."""
        x = np.append(ahead, [0, 0])
        for begin, end in spans(time, time + length):
            c, moves = servers(begin), np.zeros((room + 3, room + 3))
            x[-2], x[:c] = x[-2] + x[:c].sum(), 0
            for m in range(c, room + 1):
                moves[m, m - 1 if m > c else -2], moves[m, -1] = deaths(begin)[m], 1
                moves[m, m] = -deaths(begin)[m] - patience
            x = x @ expm(moves * (end - begin))
        return x[-2:]

    def totals(time):
        p = present(time)
        admitted = p * (counts < room)
        own = 1, admitted.sum(), followed(admitted, time, within)[0], followed(admitted, time, 100)[1]
        return np.append(
            rates(time) * np.array(own), [p @ counts, p @ np.minimum(counts, servers(time)), servers(time)]
        )

    edges, corners = [0.25, 1.1, 2.75], sorted({*cuts, *(cut - within for cut in cuts)})
    day = Queue(rates, M(1), servers, room, patience=M(patience)).by_interval(edges, within, start=4)
    for k, (begin, end) in enumerate(pairwise(edges)):
        came, admitted, in_time, waited, area, busy, on_duty = quad_vec(
            totals, begin, end, 1e-11, 1e-11, points=corners
        )[0]
        expected = (
            came,
            in_time / came,
            waited / admitted,
            patience * waited / came,
            area / (end - begin),
            busy / on_duty,
        )
        names = (
            "arrivals",
            "service_level",
            "mean_waiting_time",
            "abandonment_probability",
            "mean_in_system",
            "utilization",
        )
        assert [getattr(day, name)[k] for name in names] == approx(expected, abs=1e-9)


def test_a_large_centre_settles_to_erlang_a_and_agrees_with_the_simulator_across_a_change():
    steady = Queue(M(60), M(0.2), 300, patience=M(0.3)).steady_state()
    centre = Queue(M(60), M(0.2), Schedule([0, 210], [300, 285]), patience=M(0.3))
    day = centre.by_interval([150, 180, 209, 212], within=0.2)
    assert day.service_level[0] == approx(steady.service_level(0.2), abs=1e-9)
    assert day.mean_waiting_time[0] == approx(steady.mean_waiting_time, abs=1e-9)
    assert list(day.to_pandas().index) == [150, 180, 209]

    small = Queue(Schedule([0, 5], [4, 1]), M(1), Schedule([0, 3, 6], [5, 2, 4]), patience=M(0.5))

    def counts(rng):
        records = small.simulate(horizon=8, rng=rng, start=3, drain=True).records
        return np.sum((records.arrival > 2) & (records.arrival < 7) & (records.start - records.arrival <= 0.4))

    day, estimate = small.by_interval([2, 7], 0.4, start=3), queues.replicate(counts, 600, rng=1).value
    assert abs(estimate.mean - day.arrivals[0] * day.service_level[0]) < 2 * estimate.half_width


@pytest.mark.parametrize(
    "target",
    [
        {"service_level": 0.8, "within": 0.3},
        {"service_level": 0.9, "within": 12},
        {"mean_waiting_time": 0.2},
        {"abandonment_probability": 0.04, "patience": M(0.5)},
    ],
)
def test_a_plan_meets_its_target_and_has_no_server_to_spare(target):
    starts, calls = [0, 10, 20, 30, 40], Schedule([0, 10, 20, 30, 40], [1, 4, 0, 3, 0.5])

    def meets(servers):
        centre = Queue(calls, M(0.25), Schedule(starts, servers), patience=target.get("patience"))
        day, (name, value) = centre.by_interval([*starts, 50], target.get("within", 0)), next(iter(target.items()))
        return (day.service_level >= value if name == "service_level" else getattr(day, name) <= value).all()

    servers = np.array(queues.staff(calls, 0.25, horizon=50, **target).servers.values)
    assert meets(servers)
    assert not any(meets(fewer) for fewer in servers - np.eye(5, dtype=int) if fewer.min() >= 0)


def _planned(tmp_path, text, *flags):
    (path := tmp_path / "calls.csv").write_text(text, encoding="utf-8")
    return CliRunner().invoke(main, ["plan", str(path), "--json", *flags])


@pytest.mark.parametrize(
    "text",
    [
        "time,calls,AHT\n11:30,20,180\n12:00,45.5,180\n12:30,0,\n13:00,12,180\n",
        "\ufeffWeek 12\n\nInterval;AHT (min);Calls Offered;Calls Answered\n"
        "11:30-12:00;3;20;19\n12:00-12:30;3;45,5;40\n"
        "12:30-13:00;3;-;0\n13:00-13:30;3;12;12\nTotal;;77,5;71\n",
        "Start\tEnd\tVolume\tHandle time\n1:00 PM\t1:30 PM\t12\t0:03:00\n12:30 PM\t1:00 PM\t0\t\n"
        "12:00 PM\t12:30 PM\t45.5\t0:03:00\n11:30 AM\t12:00 PM\t20\t0:03:00\n",
        "when,contacts,aht\n01/02/2026 11:30,20,180\n01/02/2026 12:00,45.5,180\n"
        "01/02/2026 12:30,0,0\n01/02/2026 13:00,12,180\n",
        "time,11:30,12:00,12:30,13:00\ncalls,20,45.5,0,12\naht,180,180,180,180\n",
    ],
)  # fmt: skip
def test_the_command_reads_volumes_as_people_save_them(tmp_path, text):
    rows = json.loads(_planned(tmp_path, text, "--shrinkage", "30%").output)["intervals"]
    calls = Schedule(1800 * np.arange(4), np.array([20, 45.5, 0, 12]) / 1800)
    agents = queues.staff(calls, 1 / 180, service_level=0.8, within=20, horizon=7200).servers.values
    assert [(row["start"], row["agents"]) for row in rows] == list(
        zip(["11:30", "12:00", "12:30", "13:00"], agents, strict=True)
    )
    assert all(0 <= row["rostered"] - row["agents"] / 0.7 + 1e-9 < 1 for row in rows)


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("time,calls\n8:00,5\n8:30,5\n9:00,5\n10:00,5\n", "line 5: 10:00 follows 09:00"),
        ("time,calls\n8:00,5\n8:30,\n9:00,5\n", "line 3: the cell for the calls is empty"),
        ("time,Mon,Tue\n8:00,5,6\n8:30,5,7\n", "--column"),
        ("calls\n5\n6\n", "--interval"),
        ("time,calls\n8:00,5\n8:30,-2\n", "'-2' cannot be"),
    ],
)
def test_the_command_names_what_is_wrong_with_a_sheet(tmp_path, text, cause):
    result = _planned(tmp_path, text, "--handle-time", "60")
    assert result.exit_code == 1
    assert cause in result.output
