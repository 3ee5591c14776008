"""The arguments that add features to a queue, checked one by one."""

from collections.abc import Mapping
from numbers import Real

from markov import Distribution, InvalidArgumentError
from markov.adapter import as_count, as_probability
from queues.distributions import SUM_TOLERANCE, as_distribution
from queues.typing import RandomTime


def as_batch(batch: object) -> dict[int, float] | None:
    """The probability of each size that can occur; None if customers come one at a time."""
    if batch is None:
        return None
    if isinstance(batch, Real):
        batch = {batch: 1}
    elif isinstance(batch, Distribution):
        batch = batch.to_dict()
    if not isinstance(batch, Mapping):
        raise InvalidArgumentError(f"batch is {batch!r}. Give a size, or {{size: probability}}.")
    sizes = {as_count(size, "a size of batch", 1): as_probability(p, f"batch[{size!r}]") for size, p in batch.items()}
    if abs((total := sum(sizes.values())) - 1) >= SUM_TOLERANCE:
        raise InvalidArgumentError(f"the probabilities in batch sum to {total:g}, but they must sum to 1.")
    sizes = {size: probability / total for size, probability in sorted(sizes.items()) if probability}
    return None if list(sizes) == [1] else sizes


def as_bulk(bulk: object) -> tuple[int, int] | None:
    if bulk is None:
        return None
    if not isinstance(bulk, tuple | list) or len(bulk) != 2:
        raise InvalidArgumentError(f"bulk is {bulk!r}. Give (fewest, most): the customers that one service takes.")
    fewest, most = (as_count(count, "each of bulk", 1) for count in bulk)
    if fewest > most:
        raise InvalidArgumentError(f"bulk is {bulk!r}, but the fewest must come first.")
    return None if most == 1 else (fewest, most)


def as_optional_time(time: object, name: str) -> RandomTime | None:
    return None if time is None else as_distribution(time, name)


def as_breakdown(breakdown: object) -> tuple[RandomTime, RandomTime] | None:
    """None if the life is infinite, as it is at a failure rate of 0."""
    if breakdown is None:
        return None
    if not isinstance(breakdown, tuple | list) or len(breakdown) != 2:
        raise InvalidArgumentError(f"breakdown is {breakdown!r}. Give (life, repair), two distributions.")
    life = as_distribution(breakdown[0], "the life in breakdown", may_be_infinite=True)
    repair = as_distribution(breakdown[1], "the repair in breakdown")
    if not life.mean() > 0:
        raise InvalidArgumentError("the life in breakdown has the mean 0, but it must be positive.")
    return None if life.mean() == float("inf") else (life, repair)
