"""Abandonment, by those whose service has not begun."""

from collections.abc import Iterator

from queues.distributions import is_exponential
from queues.single.features.blueprint import Event, Feature, State
from queues.spec import QueueSpec


class Patience(Feature):
    keys = ("patience",)

    @staticmethod
    def objection(spec: QueueSpec) -> str | None:
        return (
            None if is_exponential(spec.patience) else "patience that is not exponential is exact only in plain M/M/c"
        )

    def events(self, now: State) -> Iterator[Event]:
        for line in self.queue.lines:
            after = now | {line.name: now[line.name] - 1, f"{line.name}_gave_up": 1}
            yield Event("abandon", self.spec.abandonment_rate * now[line.name], after)
