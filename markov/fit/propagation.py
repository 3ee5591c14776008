"""Carrying a fit's uncertainty through a question, by asking it of many chains and taking percentiles."""

from collections.abc import Callable, Iterator, Mapping
from typing import TypeVar, cast

import numpy as np

from markov.chains.base import Chain
from markov.errors import InvalidArgumentError, warn
from markov.inputs.arguments import as_count, as_function
from markov.inputs.libraries import is_data_frame, is_series
from markov.report import Report
from markov.results import StateValues, Table
from markov.runtime.held_warnings import held_warnings
from markov.runtime.memory import require_room
from markov.runtime.progress import Progress
from markov.typing import Array

Answer = TypeVar("Answer")

_LEAST_BEYOND = 2  # With fewer draws than this beyond each end, an end would be the most extreme of them.
_ROUNDING = 1e-12  # Answers this close, relatively, differ only by the solver's error.


def _entries(answer: object) -> Array:
    if isinstance(answer, Mapping) and answer:
        return np.concatenate([_entries(part) for part in answer.values()])
    try:
        if answer is None or isinstance(answer, str):
            raise TypeError
        return np.asarray(answer, float).ravel()
    except (TypeError, ValueError):
        raise InvalidArgumentError(
            f"the question returned a {type(answer).__name__}. It must return a number, an array, StateValues, a "
            "Table or a dict of these."
        ) from None


def _like(answer: object, entries: Array, report: Report) -> object:
    """These entries in the form of an answer."""
    if isinstance(answer, Mapping):
        parts = np.split(entries, np.cumsum([len(_entries(part)) for part in answer.values()]))
        return {key: _like(part, own, report) for (key, part), own in zip(answer.items(), parts, strict=False)}
    values = entries.reshape(np.asarray(answer).shape)
    if isinstance(answer, StateValues):
        return StateValues(answer.states, values, report)
    if isinstance(answer, Table):
        return Table(answer.rows, answer.columns, values, report)
    if is_series(answer) or is_data_frame(answer):
        return type(answer)(values, *answer.axes)
    return values if values.ndim else float(values)


def percentile_interval(
    question: Callable[..., Answer],
    estimate: tuple[Chain, ...],
    chains: Iterator[tuple[Chain, ...]],
    tail: float,
    draws: int,
) -> tuple[Answer, Answer]:
    """The ends that leave out `tail` of the answers on each side. Each tuple holds the question's arguments."""
    draws = as_count(draws, "draws", int(np.ceil(_LEAST_BEYOND / tail - 1e-9)))
    answer = as_function(question, "question", "a chain")(*estimate)
    size = len(_entries(answer))
    require_room(2 * draws * size, f"{draws:,} answers of {size:,} numbers", "Ask for fewer numbers, or draws.")
    answers = np.empty((draws, size))
    with Progress("drawing", draws, "chains") as progress, held_warnings() as held:
        for number, drawn in zip(range(draws), chains, strict=False):
            try:
                entries = _entries(question(*drawn))
            except Exception as error:
                error.add_note(f"The fitted chain has an answer. This was raised by draw {number + 1} around it.")
                raise
            if len(entries) != size or np.isnan(entries).any():
                found = "NaN" if len(entries) == size else f"{len(entries)} numbers, not {size},"
                raise InvalidArgumentError(
                    f"the question returned {found} for a drawn chain. It must answer each alike."
                )
            answers[number] = entries
            progress.reach(number + 1)
    if (first := next(iter(held), None)) is not None:
        warn(f"some drawn chains gave warnings, the first of them: {first}")
    answers.sort(axis=0)
    beyond = int(tail * (draws + 1) + 1e-9) - 1  # Order statistics, since infinite answers cannot be interpolated.
    low, high = answers[beyond], answers[-1 - beyond]
    if size == 1 and np.isclose(low, high, rtol=_ROUNDING, atol=0).all():
        warn(
            f"the answer is {low[0]:.6g} in every draw. If it turns on a transition that was never seen, the data do "
            "not make it so certain: fit with a prior, or see that transition's own interval."
        )
    report = Report("percentiles", f"of {draws:,} draws", error=np.nan)
    return cast(Answer, _like(answer, low, report)), cast(Answer, _like(answer, high, report))
