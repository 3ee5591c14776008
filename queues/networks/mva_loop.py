r"""The recursion of exact mean value analysis, over every vector of populations. It keeps to what numba compiles.

By the arrival theorem, a job of class :math:`r` finds the network as it is without that job. At a station with
:math:`c` servers its time per cycle is

.. math:: \frac{D_r}{c} \left( 1 + Q + \sum_{j < c - 1} (c - 1 - j) p(j) \right).

The textbook finds :math:`p(0)` as 1 less the others, which fails with many servers. Here it is the ratio of the
normalising constants without and with the station, carried along by the throughputs of those two networks. Nothing is
subtracted.
"""

from markov.typing import Array


def advance(
    sizes: Array, strides: Array, demands: Array, delays: Array, servers: Array, offsets: Array, gaps_without: Array,
    history: Array, times: Array, gaps: Array, counts: Array, first: int, last: int,
) -> None:  # fmt: skip
    """Take the vectors `first` to `last`, in row-major order. `counts` is the one before.

    `history` is a ring with a row for each vector: the stations' mean numbers, the classes' throughputs, and from a
    station's offset its p(0) to p(c - 1). `gaps` gets one over the throughput of the first class with jobs, and
    `gaps_without` has the same for the network without each station of several servers. `times` is by class and
    station.
    """
    classes, stations = demands.shape
    for vector in range(first, last):
        place = classes - 1
        while counts[place] + 1 == sizes[place]:
            counts[place], place = 0, place - 1
        counts[place] += 1
        row, is_first = vector % len(history), True
        for column in range(history.shape[1]):
            history[row, column] = 0.0
        for job in range(classes):
            if not counts[job]:
                continue
            found, cycle = (vector - strides[job]) % len(history), delays[job]
            for i in range(stations):
                ahead = 1 + history[found, i]
                for j in range(servers[i] - 1):
                    ahead += (servers[i] - 1 - j) * history[found, offsets[i] + j]
                times[job, i] = demands[job, i] * ahead / servers[i]
                cycle += times[job, i]
            throughput = counts[job] / cycle if cycle else 0.0
            history[row, stations + job], several = throughput, 0
            for i in range(stations):
                history[row, i] += throughput * times[job, i]
                if servers[i] == 1:
                    continue
                if is_first:
                    history[row, offsets[i]] = history[found, offsets[i]] * throughput * gaps_without[several, vector]
                for j in range(1, servers[i]):
                    history[row, offsets[i] + j] += (
                        demands[job, i] * throughput * history[found, offsets[i] + j - 1] / j
                    )
                several += 1
            if is_first and len(gaps):
                gaps[vector] = cycle / counts[job]
            is_first = False
