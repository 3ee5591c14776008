"""A queue from Kendall's notation and its rates."""

from __future__ import annotations

from collections.abc import Callable, Iterable
from typing import Unpack, cast

from markov import InvalidArgumentError, PhaseType
from markov.adapter import as_nonnegative, as_positive
from queues.distributions import (
    Deterministic,
    Erlang,
    Exponential,
    HyperExponential,
    MarkovArrivals,
    as_distribution,
    has_phases,
    is_exponential,
)
from queues.single.exact.rates import STAND_INS, exact_rates, keep_exact
from queues.single.kendall_parser import Letter, Notation, TimeField, parse
from queues.single.queue import Queue
from queues.spec import as_discipline
from queues.typing import OfTime, QueueOptions, RandomTime, Rate, Service

_IS_OF_FAMILY: dict[Letter, Callable[[RandomTime], bool]] = {
    "M": is_exponential,
    "D": lambda time: isinstance(time, Deterministic),
    "E": lambda time: isinstance(time, Erlang),
    "H": lambda time: isinstance(time, HyperExponential),
    "PH": has_phases,
    "G": lambda _: True,
    "MAP": lambda _: False,
}


def kendall(
    notation: str,
    *,
    arrival_rate: Rate | OfTime | None = None,
    service_rate: Rate | None = None,
    arrivals: RandomTime | MarkovArrivals | None = None,
    service: Service | None = None,
    **options: Unpack[QueueOptions],
) -> Queue:
    """Make a `Queue` from Kendall's notation, ``A/S/servers/capacity/population/discipline``.

    With fractions or SymPy symbols for its rates, the steady state of a birth-death queue or of M/Er/1 is exact.

    Parameters
    ----------
    notation : str
        The interarrival time A and the service time S are each ``M`` (exponential), ``D`` (deterministic), ``Ek``
        (Erlang), ``Hk`` (hyperexponential), ``PH`` (phase-type) or ``G`` (general); A may be ``MAP``. The later fields
        may be empty or left off, and the discipline may follow any of them. A letter such as ``c`` or ``K`` takes its
        value from ``servers=``, ``capacity=`` or ``population=``.
    arrival_rate : float or callable, optional
        One over the mean interarrival time, for ``M``, ``D`` or ``Ek``. With a finite population, it is per idle
        customer. For ``M``, it may be a function of time, such as a `Schedule`.
    service_rate : float, optional
        One over the mean of the whole service time, for ``M``, ``D`` or ``Ek``.
    arrivals, service : distribution, optional
        A distribution in place of the rate. It must be of the family that the notation names.
    **options
        Any other argument of `Queue`.

    Returns
    -------
    Queue
        The queue, not yet solved.

    Raises
    ------
    markov.InvalidArgumentError
        If the notation is malformed, lacks an argument, or disagrees with one.

    See Also
    --------
    Queue : The same from distributions alone.
    staff : The fewest servers that meet a target.

    Examples
    --------
    >>> import queues
    >>> round(queues.kendall("M/E2/1", arrival_rate=1, service_rate=2).steady_state().mean_in_system, 9)
    0.875
    >>> queues.kendall("M/M/c/c", arrival_rate=1, service_rate=2, servers=3).notation
    'M/M/3/3'
    """
    parsed = parse(notation)
    if unknown := sorted(options.keys() - QueueOptions.__optional_keys__):
        known = ", ".join(sorted(QueueOptions.__optional_keys__))
        raise TypeError(f"kendall() got an unexpected keyword argument {unknown[0]!r}. Its options are: {known}.")
    given = {name: value for name, value in options.items() if value is not None}
    discipline = as_discipline(given.get("discipline", parsed.discipline or "FIFO"))
    if parsed.discipline not in (None, discipline):
        raise InvalidArgumentError(f"discipline is {discipline}, but the notation says {parsed.discipline}. Keep one.")
    given.update(_limits(parsed, given), discipline=discipline)
    exact = exact_rates(arrival_rate, service_rate)
    if exact is not None and exact.symbols:
        arrival_rate, service_rate = STAND_INS
    queue = Queue(
        _arrivals(parsed.arrivals, arrival_rate, arrivals),
        _service(parsed.service, service_rate, service),
        **cast(QueueOptions, given),
    )
    if exact is not None:
        keep_exact(queue._model, exact)
    return queue


def _limits(parsed: Notation, given: dict[str, object]) -> dict[str, object]:
    """Servers, capacity and population. A symbol takes the value of an argument, wherever it appears."""
    symbols = {text: given[name] for name, text in parsed.limits.items() if isinstance(text, str) and name in given}
    limits = {}
    for name, text in parsed.limits.items():
        if isinstance(text, str) and text not in symbols:
            raise InvalidArgumentError(f"the notation has the letter {text} for {name}. Give {name}= a value.")
        written = symbols[text] if isinstance(text, str) else text
        limits[name] = given.get(name, written)
        if written is not None and limits[name] != written:
            raise InvalidArgumentError(f"{name} is {limits[name]!r}, but the notation says {written}. Keep one.")
    return limits


def _arrivals(
    field: TimeField, rate: Rate | OfTime | None, given: RandomTime | MarkovArrivals | None
) -> RandomTime | OfTime | MarkovArrivals:
    if given is not None:
        _check_distribution(field, rate, given, "arrival_rate", "arrivals")
        return given
    if field.letter == "M" and rate is not None:  # Only a Poisson process may have a rate that changes, or is 0.
        return rate if callable(rate) else Exponential(as_nonnegative(rate, "arrival_rate"))
    return _from_rate(field, rate, "arrival_rate", "arrivals")


def _service(field: TimeField, rate: Rate | None, given: Service | None) -> Service:
    if given is not None:
        _check_distribution(field, rate, given, "service_rate", "service")
        return given
    return _from_rate(field, rate, "service_rate", "service")


def _check_distribution(field: TimeField, rate: object, given: object, rate_name: str, name: str) -> None:
    """The distribution, or each of a list or dict of them, must be what the notation says."""
    if rate is not None:
        raise InvalidArgumentError(f"both {rate_name} and {name} are given. Keep one; a distribution has its own rate.")
    if isinstance(given, MarkovArrivals) and name == "arrivals":
        if field.letter in ("MAP", "G"):
            return
        raise InvalidArgumentError(f"arrivals is {given!r}, but the notation says {field}. Write MAP.")
    times: Iterable[object] = [given]
    if isinstance(given, list | tuple | dict):
        if field.letter == "G":  # Anything fits, and `Queue` can say which of them is no distribution.
            return
        times = given.values() if isinstance(given, dict) else given
    for each in times:
        time = as_distribution(each, name, may_be_infinite=True)
        phases = len(time.initial) if isinstance(time, PhaseType) else None
        if not _IS_OF_FAMILY[field.letter](time) or field.phases not in (None, phases):
            raise InvalidArgumentError(f"{name} is {time!r}, but the notation says {field}. Write G, or change it.")


def _from_rate(field: TimeField, rate: object, rate_name: str, name: str) -> RandomTime:
    """The distribution of a family that its mean determines."""
    if field.letter not in ("M", "D", "E"):
        raise InvalidArgumentError(f"{field} needs {name}, a distribution.")
    if field.letter == "E" and field.phases is None:
        raise InvalidArgumentError(f"E needs {name}, a distribution; or {rate_name} and its stages, as in E2.")
    if rate is None:
        raise InvalidArgumentError(f"{field} needs {rate_name} or {name}.")
    checked = as_positive(rate, rate_name)
    if field.phases is not None:
        return Erlang(field.phases, 1 / checked)
    return Exponential(checked) if field.letter == "M" else Deterministic(1 / checked)
