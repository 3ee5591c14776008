"""The user's functions of the number at the station, as tables."""

from functools import partial
from math import inf

from markov import Expression
from queues.single.features.blueprint import Blueprint, Feature, State, Value
from queues.spec import QueueSpec, factor_at


class StateDependence(Feature):
    keys = "balking", "arrival_factor", "service_factor"

    def __init__(self, queue: Blueprint) -> None:
        super().__init__(queue)
        spec = self.spec
        counts = range(int(spec.max_present) + 1)
        tables = {
            "balking": [spec.balking_at(count) if count < spec.max_present else 0.0 for count in counts],
            "arrival_factor": [
                factor_at(spec.arrival_factor, count, "arrival_factor") if count < spec.population else 0.0
                for count in counts
            ],
            "service_factor": [0.0, *(factor_at(spec.service_factor, count, "service_factor") for count in counts[1:])],
        }
        for name in spec.features.intersection(tables):
            queue.speeds[name] = partial(self._look_up, queue.model.parameter(name, tables[name]))

    @staticmethod
    def objection(spec: QueueSpec) -> str | None:
        return "a function of the number present needs a capacity here" if spec.max_present == inf else None

    def _look_up(self, table: Expression, state: State) -> Value:
        return table[self.queue.at_station(state)]
