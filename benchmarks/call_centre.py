"""A day of a thousand agents, and a network of many users, beside the loops that one would write in NumPy."""

from functools import partial

import numpy as np
from scipy.stats import poisson

import queues
from benchmarks.harness import Answer, Call, Contender, Outcome, Peer, Row

_STARTS, _LENGTH, _SERVICE, _PATIENCE = 30 * np.arange(48), 30, 1 / 5, 1 / 3
_LOADS = 150 + 800 * np.sin(np.pi * np.arange(48) / 47) ** 2
_AGENTS = (_LOADS + np.sqrt(_LOADS)).astype(int)
_LEVELS = 1250  # About the fewest that hold the peak to ten digits.
_USERS, _THINK, _DEMANDS = 20_000, 100.0, (0.005, 0.004, 0.003)


def _day() -> Call:
    calls, agents = queues.Schedule(_STARTS, _LOADS * _SERVICE), queues.Schedule(_STARTS, _AGENTS)
    centre = queues.Queue(calls, queues.Exponential(_SERVICE), agents, patience=queues.Exponential(_PATIENCE))
    return lambda: centre.transient(at=_STARTS + _LENGTH).mean()


def _by_numpy() -> np.ndarray:
    counts, p, means = np.arange(_LEVELS), np.eye(1, _LEVELS)[0], []
    for load, agents in zip(_LOADS, _AGENTS, strict=True):
        up = load * _SERVICE * (counts < _LEVELS - 1)
        down = np.minimum(counts, agents) * _SERVICE + np.maximum(counts - agents, 0) * _PATIENCE
        rate = (up + down).max()
        up, down, stay = up[:-1] / rate, down[1:] / rate, 1 - (up + down) / rate
        weights = poisson.pmf(np.arange(poisson.isf(1e-13, rate * _LENGTH)), rate * _LENGTH)
        x, p = p, np.zeros(_LEVELS)
        for weight in (weights / weights.sum()).tolist():
            if weight > 1e-18:
                p += weight * x
            before, x = x, stay * x
            x[1:] += up * before[:-1]
            x[:-1] += down * before[1:]
        means.append(p @ counts)
    return np.array(means)


def _plan() -> Call:
    calls, patience = queues.Schedule(_STARTS, _LOADS * _SERVICE), queues.Exponential(_PATIENCE)
    target = {"service_level": 0.8, "within": 1 / 3, "horizon": 48 * _LENGTH}
    return lambda: queues.staff(calls, _SERVICE, patience=patience, **target).measures.service_level.min()


def _users() -> Call:
    stations = {name: queues.Station(1 / demand) for name, demand in enumerate(_DEMANDS)}
    network = partial(queues.ClosedNetwork, stations, visits=dict.fromkeys(stations, 1), think_time=_THINK)
    return lambda: float(network(population=_USERS).steady_state().throughput)


def _plain_mva() -> float:
    present = [0.0] * len(_DEMANDS)
    for users in range(1, _USERS + 1):
        times = [demand * (1 + count) for demand, count in zip(_DEMANDS, present, strict=True)]
        throughput = users / (_THINK + sum(times))
        present = [throughput * time for time in times]
    return throughput


def _as_it_is(call: Call) -> Call:
    return call


def _against(peer: str, key: str, job: str, ours: Contender, theirs: Call, target: float) -> Row:
    def error(answer: Answer, outcomes: dict[str, Outcome]) -> float:
        return np.max(abs(answer / outcomes[peer].answer - 1)) if peer in outcomes else np.nan

    return Row(key, job, ours, [Peer(peer, partial(_as_it_is, theirs), target)], error)


ROWS = [
    _against("NumPy", "day-transient", "transient of a day of 1,000 agents", _day, _by_numpy, 5),
    Row(
        "day-plan",
        "plan that day",
        _plan,
        [Peer("budget: its transient", _day, 1 / 30)],
        lambda least, _: max(0.0, 0.8 - least) if np.ndim(least) == 0 else np.nan,
    ),
    _against("a plain MVA loop", "users", "closed network of 20,000 users", _users, _plain_mva, 1 / 3),
]
