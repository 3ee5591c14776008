"""A CTMC from continuously observed paths.

With N_ij the transitions observed from i to j and T_i the exposure, which is the total time observed in i, the
log-likelihood is the sum over i != j of N_ij log q_ij - q_ij T_i. Setting its derivative to zero gives the estimate
q_ij = N_ij / T_i.
"""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from typing import Literal, NamedTuple, TypeAlias

import numpy as np
import scipy
from scipy.sparse import csr_array

from markov.analysis.simulation import SamplePath
from markov.chains.finite import CTMC
from markov.errors import InvalidArgumentError
from markov.fit import sequences
from markov.fit.notes import Notes
from markov.fit.result import Fit, check_unseen
from markov.fit.sequences import GAP, count_runs, encode
from markov.fit.tables import continuous, histories, moments
from markov.fit.tables import counts as count_tables
from markov.fit.tables.columns import Columns, Names, column_names
from markov.fit.tables.histories import Duplicates, without_duplicates
from markov.fit.times import Moment, Unit, in_unit, joined_times, own_unit, sojourn_times
from markov.inputs.arguments import as_list, as_reward
from markov.render.markup import counted
from markov.report import Report
from markov.results import StateValues
from markov.runtime.csr import row_indices, row_sums, scale_rows
from markov.runtime.docstrings import documented_with
from markov.states import States
from markov.typing import Array, ByLabel, Label, Matrix, SupportsColumns, Time, Times, Vector, Weight

_Times: TypeAlias = Times | Iterable[Moment]
TimedPath: TypeAlias = (
    SamplePath | tuple[Iterable[Label], _Times] | tuple[Iterable[Label], _Times, Time | Moment | None]
)

# Rough. A log of jumps seldom has a row that repeats the state before it, but for the one that ends a path.
_LEAST_REPEATS, _SHARE_OF_REPEATS = 3, 0.05
# Rough too: with this many paths that stop at a jump, and this share of all jumps, the time that is lost shows.
_LEAST_OPEN_ENDS, _SHARE_OF_OPEN_ENDS = 20, 0.05


class CTMCFit(Fit[CTMC]):
    """A `Fit` of a `CTMC`, which also has the time observed in each state.

    Parameters
    ----------
    chain, counts, log_likelihood, parameters : various
        As for `Fit`.
    exposure : StateValues
        The total time observed in each state. It is kept as an attribute.
    """

    def __init__(
        self, chain: CTMC, counts: csr_array, log_likelihood: float, parameters: int, exposure: StateValues
    ) -> None:
        super().__init__(chain, counts, log_likelihood, parameters)
        self.exposure = exposure

    def _draws(self, rng: np.random.Generator) -> Iterator[CTMC]:
        """Each rate is gamma. As under Jeffreys' prior, a state has half a count more, shared among those seen."""
        counts, rows = self._counts, row_indices(self._counts)
        shapes = counts.data + 0.5 / np.diff(counts.indptr)[rows]
        while True:
            rates = rng.gamma(shapes) / np.asarray(self.exposure)[rows]
            yield CTMC(csr_array((rates, counts.indices, counts.indptr), counts.shape), self.chain.states)

    def _bounds(self, sources: Array, targets: Array, counts: Array, tail: float) -> tuple[Array, Array]:
        """Garwood's interval for a Poisson rate: quantiles of gamma distributions, over the exposure."""
        exposure = np.asarray(self.exposure)[sources]
        with np.errstate(divide="ignore", invalid="ignore"):
            low = scipy.special.gammaincinv(counts, tail) / exposure
            high = scipy.special.gammaincinv(counts + 1, 1 - tail) / exposure
        return np.where(counts > 0, low, 0), np.where(sources == targets, 0, high)


class _Path(NamedTuple):
    """`times` are the entry times followed by the end, and `entered` the former as they were given."""

    visited: object
    entered: object
    times: Array


def _as_path(path: object, number: int) -> _Path:
    if isinstance(path, SamplePath):
        path = path.states, path.times, path.end
    if isinstance(path, Iterable):
        try:
            visited, entered, *rest = path
            times = joined_times(entered, [time for time in rest if time is not None], number)
            if len(times) == len(visited) + 1:
                return _Path(visited, entered, times)
        except InvalidArgumentError:
            raise
        except (TypeError, ValueError):
            pass
    raise InvalidArgumentError(
        f"path {number} must be (states, times, end), with the time each state was entered as a number or a date."
    )


def _of_paths(paths: object, states: Iterable[Label] | None, unit: Unit | None) -> tuple[States, Array, Array]:
    """The states; their codes, with a gap after each path; and in step with those, the sojourn times."""
    if column_names(paths) is not None:
        raise InvalidArgumentError("for a table, name its columns, as in state='status', by='machine', time='when'.")
    listed = [paths] if isinstance(paths, tuple | SamplePath) else as_list(paths, "paths")
    timed = [_as_path(path, number) for number, path in enumerate(listed)]
    if unit is None and timed:
        unit = own_unit(timed[0].entered)
    sojourns = [sojourn_times(path.times, unit, number) for number, path in enumerate(timed)]
    space, codes, *_ = encode([path.visited for path in timed], states)
    return space, codes, np.concatenate([np.append(times, 0) for times in sojourns])


def _tally(size: int, codes: Array, lengths: Array, notes: Notes) -> tuple[csr_array, Array]:
    """The counts and the exposures of coded paths."""
    observed = codes != GAP
    runs, run_counts = count_runs(codes, 2, size)
    sources, targets = np.divmod(runs, size)
    repeats = np.count_nonzero((codes[:-2] == codes[1:-1]) & observed[1:-1] & observed[2:])
    if repeats >= max(_LEAST_REPEATS, _SHARE_OF_REPEATS * run_counts.sum()):
        notes.add(
            f"{repeats:,} observations repeat the state before them, as those made at visits do. Every jump is taken "
            "to be recorded, at its time. If jumps can pass unseen, the rates are too low: use fit_panel.",
            True,
        )
    counts = csr_array((run_counts, (sources, targets)), shape=(size, size))
    return counts, np.bincount(codes[observed], lengths[observed], size)


def _note_open_ends(codes: Array, counts: csr_array, notes: Notes) -> None:
    """A log that ends at a jump leaves out the time since, in which nothing happened."""
    jumps = row_sums(counts) - counts.diagonal()
    last = np.flatnonzero((codes[1:] == GAP) & (codes[:-1] != GAP))
    last = last[(codes[last - 1] != codes[last]) & (jumps[codes[last]] > 0)]
    if len(last):
        notes.add(
            f"Observation is taken to stop at the last row of {counted(len(last), 'path')}. If it went on, the rates "
            "are too high: say when it stopped, with end=.",
            len(last) >= max(_LEAST_OPEN_ENDS, _SHARE_OF_OPEN_ENDS * jumps.sum()),
        )


def _given_exposure(listed: count_tables.Listed, table: object, exposure: object, unit: Unit | None) -> Array:
    if exposure is None:
        raise InvalidArgumentError("rates need the time spent in each state too. Pass exposure=.")
    if listed.sources is None or not isinstance(exposure, str):
        times = in_unit(as_reward(listed.states, exposure), unit)
        sources = np.arange(len(times))
    else:
        times = in_unit(moments.read_times(Columns(table).get(exposure, "exposure"), exposure), unit)
        sources = listed.sources
    if not (valid := np.isfinite(times) & (times >= 0)).all():
        raise InvalidArgumentError(f"an exposure is {times[~valid][0]:g}. Each must be finite, and not negative.")
    return np.bincount(sources[sources != GAP], times[sources != GAP], len(listed.states))


def _estimate(space: States, seen: csr_array, exposure: Array, unseen: str, notes: Notes) -> CTMCFit:
    jumps = row_indices(seen) != seen.indices
    counts = csr_array((seen.data[jumps], (row_indices(seen)[jumps], seen.indices[jumps])), shape=seen.shape)
    is_left = row_sums(counts) > 0
    notes.said()
    check_unseen(unseen, ("absorbing",), space, np.flatnonzero(~is_left), notes)
    instantaneous = np.flatnonzero(is_left & (exposure == 0))
    if len(instantaneous):
        raise InvalidArgumentError(
            f"{space.describe(instantaneous)} is left, but all its sojourn times are 0. Record times more finely."
        )

    rates = scale_rows(counts, np.divide(1, exposure, where=is_left, out=np.zeros(len(space))))
    log_likelihood = counts.data @ np.log(rates.data) - rates.data @ exposure[row_indices(rates)]
    parameters = int(is_left.sum()) * (len(space) - 1)
    labelled_exposure = StateValues(space, exposure, Report("observation", error=np.nan))
    fit = CTMCFit(CTMC(rates, space), counts, log_likelihood, parameters, labelled_exposure)
    fit.notes = notes.said()
    return fit


@documented_with(sequences.DESCRIPTIONS | histories.DESCRIPTIONS | continuous.DESCRIPTIONS | count_tables.DESCRIPTIONS)
def fit_ctmc(
    paths: TimedPath | Iterable[TimedPath] | SupportsColumns | None = None,
    states: Iterable[Label] | None = None,
    unseen: Literal["raise", "absorbing"] = "raise",
    *,
    unit: Unit | None = None,
    state: Names | None = None,
    by: Names | None = None,
    time: Label | None = None,
    end: Time | Moment | None = None,
    duplicates: Duplicates | None = None,
    source: Names | None = None,
    target: Names | None = None,
    counts: Matrix | ByLabel[Weight] | str | None = None,
    exposure: ByLabel[Weight] | Vector | str | None = None,
) -> CTMCFit:
    r"""Estimate a CTMC from continuously observed paths, by maximum likelihood.

    With :math:`N_{ij}` transitions observed from :math:`i` to :math:`j`, and a total time :math:`T_i` observed in
    :math:`i`, the estimate is

    .. math:: \hat q_{ij} = N_{ij} / T_i, \qquad i \ne j.

    Parameters
    ----------
    paths : SamplePath, tuple, list of them, or table
        A tuple is ``(states, times)`` or ``(states, times, end)``. The times are when the states were entered, and
        ``end`` is when observation stopped, by default the last of them. The last sojourn is censored: it adds
        time but no transition. A state of None marks a stretch that was not observed. Times are numbers,
        dates (those of Python, NumPy or pandas, or ISO 8601 strings) or durations.
    $observed_states
    unseen : {"raise", "absorbing"}, optional
        What to do about a state from which no transition was observed.
    $unit
    $long_table
    time : str, optional
        The column of the times at which the states were entered.
    end : time or str, optional
        When observation stopped: one time for all, or a column. By default, at each subject's last row.
    $duplicates
    $from_to
    exposure : dict, array_like or str, optional
        With `counts`, the time observed in each state. With from-to rows, the column of the time spent in the
        source, in all; a row with no target is a censored sojourn.

    Returns
    -------
    Fit
        The `CTMC` as ``chain``, with the counts, the log-likelihood and intervals. It also has ``exposure``, the
        `StateValues` of :math:`T_i`.

    Raises
    ------
    InvalidChainError
        If no transition out of some state was observed, and `unseen` is "raise".
    InvalidArgumentError
        If a path's times decrease, or a state is left without any time observed in it; or if dates come without a
        `unit`, or numbers with one.
    UnknownStateError
        If a label is observed that is not in `states`.

    Warns
    -----
    UserWarning
        If rows are dropped, or look like visits; or if an array of ``datetime64`` or ``timedelta64`` comes without a
        `unit`, so that its type's is used.

    See Also
    --------
    fit_panel : For states that were seen only at visits.
    fit_dtmc : The same in discrete time.

    Notes
    -----
    Every transition must have been recorded: states noted at occasional visits give rates that are too low.

    `Fit.interval` is the interval of Garwood (1936), with :math:`N_{ij}` taken as a Poisson count of mean
    :math:`q_{ij} T_i`.

    Examples
    --------
    >>> import markov
    >>> fit = markov.fit_ctmc((["up", "down", "up"], [0, 6, 7], 11))
    >>> fit.chain.generator.toarray().tolist(), fit.exposure["up"]
    ([[-1.0, 1.0], [0.1, -0.1]], 10.0)
    """
    notes = Notes()
    is_long = any(argument is not None for argument in (state, by, time, end, duplicates))
    if (listed := count_tables.read_listed(paths, source, target, counts, is_long, states, notes)) is not None:
        times = _given_exposure(listed, counts if paths is None else paths, exposure, unit)
        return _estimate(listed.states, listed.counts, times, unseen, notes)
    if exposure is not None:
        raise InvalidArgumentError("exposure goes with counts or from-to rows. Paths and long tables have their own.")
    if not is_long:
        space, codes, lengths = _of_paths(paths, states, unit)
    elif state is None:
        raise InvalidArgumentError("by, time and end are for a long table, so name its column of states, with state=.")
    else:
        rows = continuous.timed_histories(Columns(paths), state, by, time, unit, states, notes)
        rows = without_duplicates(rows, duplicates, True, notes)
        space, (codes, lengths) = rows.states, continuous.sojourns(rows, unit, end, notes)
    seen, times = _tally(len(space), codes, lengths, notes)
    if is_long and end is None:
        _note_open_ends(codes, seen, notes)
    return _estimate(space, seen, times, unseen, notes)
