"""Reading Kendall's notation: arrivals/service/servers/capacity/population/discipline.

A time is M (exponential), D (deterministic), Ek (Erlang with k stages), Hk (hyperexponential with k branches), PH
(phase-type), or G or GI (general). Arrivals may also be MAP or MMPP, a Markovian arrival process.
"""

import re
from dataclasses import dataclass
from math import inf
from typing import Literal, NamedTuple, TypeAlias, cast

from markov import InvalidArgumentError
from queues.spec import DISCIPLINES, discipline_named
from queues.typing import Discipline

Letter: TypeAlias = Literal["M", "D", "E", "H", "PH", "G", "MAP"]

_FIELDS = ("arrivals", "service", "servers", "capacity", "population", "discipline")
_DISCIPLINE_PLACE = _FIELDS.index("discipline")
_INFINITE = ("INF", "INFINITY", "INFINITE", "∞", "OO")
# E2 may also be written E_2 or E_{2}, and with k, r or n for a number that is left to the distribution.
_TIME = re.compile(r"(?P<plain>M|D|GI|G|PH|MAP|MMPP)|(?P<staged>[EH])_?\{?(?:(?P<phases>[1-9][0-9]{0,5})|[KRN])?\}?")
_COUNT = re.compile("0*[1-9][0-9]{0,14}")  # Up to 15 digits, which a float holds exactly.
_SYMBOL = re.compile("[A-Z]")


class TimeField(NamedTuple):
    """A letter, and for E or H the number of phases if it is written."""

    letter: Letter
    phases: int | None = None

    def __str__(self) -> str:
        return f"{self.letter}{self.phases or ''}"


@dataclass(frozen=True)
class Notation:
    """The fields. `limits` has the servers, capacity and population: each a number, a symbol, or None if empty."""

    arrivals: TimeField
    service: TimeField
    limits: dict[str, float | str | None]
    discipline: Discipline | None


def parse(notation: object) -> Notation:
    """The notation's fields, or an error that points at the first wrong one."""
    if not isinstance(notation, str) or notation.count("/") < 2:
        raise InvalidArgumentError(f"{notation!r} is not Kendall's notation, which needs three fields, as in 'M/M/1'.")
    typed = [text.strip() for text in notation.split("/")]
    fields = ["".join(text.split()).upper() for text in typed]
    discipline = discipline_named(typed[-1])
    if discipline is not None or (len(fields) == len(_FIELDS) and not fields[-1]):
        fields.pop()
    if len(fields) > _DISCIPLINE_PLACE:
        raise _wrong_field(typed, _DISCIPLINE_PLACE, f"must be the last, and one of {', '.join(DISCIPLINES)}")
    fields += [""] * (_DISCIPLINE_PLACE - len(fields))
    arrivals, service = (_time(fields[place], typed, place) for place in (0, 1))
    limits = {_FIELDS[place]: _limit(fields[place], typed, place) for place in range(2, _DISCIPLINE_PLACE)}
    return Notation(arrivals, service, limits, discipline)


def _time(text: str, typed: list[str], place: int) -> TimeField:
    if (match := _TIME.fullmatch(text)) is None:
        raise _wrong_field(typed, place, "must be M, D, G, PH, or E or H with its stages, as in E2")
    letter = {"GI": "G", "MMPP": "MAP"}.get(text) or match["plain"] or match["staged"]
    return TimeField(cast(Letter, letter), int(match["phases"]) if match["phases"] else None)


def _limit(text: str, typed: list[str], place: int) -> float | str | None:
    if not text:
        return None
    if text in _INFINITE:
        return inf
    if _COUNT.fullmatch(text):
        return int(text)
    if _SYMBOL.fullmatch(text):
        return text
    rule = "must be a positive whole number, inf or empty"
    if place == len(typed) - 1:
        rule += f", or a discipline ({', '.join(DISCIPLINES)})"
    raise _wrong_field(typed, place, rule)


def _wrong_field(typed: list[str], place: int, rule: str) -> InvalidArgumentError:
    marked = "/".join(f"[{text}]" if number == place else text for number, text in enumerate(typed))
    return InvalidArgumentError(f"in {marked}, field {place + 1} ({_FIELDS[place]}) {rule}.")
