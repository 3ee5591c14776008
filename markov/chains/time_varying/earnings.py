"""What each state of a time-varying chain earns at a given time, the transitions out of it included."""

from collections.abc import Callable, Mapping
from functools import cache

import numpy as np
from scipy.sparse import csr_array

from markov.errors import InvalidArgumentError
from markov.expressions.expression import Expression, as_numeric, names_in
from markov.expressions.states import ExpressionStates, expression_states
from markov.inputs.arguments import as_floats, as_function, as_number, as_reward
from markov.runtime.csr import row_indices
from markov.states import States
from markov.typing import Array, Label, Reward, TransitionReward


def _as_amount(value: object) -> float:
    return as_number(value, "a transition's reward", "a finite number", lambda _: True)


class Earnings:
    """The arguments of `expected_reward`, as functions of time."""

    def __init__(
        self, states: States, discrete: bool, reward: Reward | None, reward_at: Callable[..., Reward] | None,
        transition_reward: TransitionReward | None,
    ) -> None:  # fmt: skip
        if reward is None and reward_at is None and transition_reward is None:
            raise InvalidArgumentError("there is nothing to earn. Give reward, reward_at or transition_reward.")
        self._states, self._fixed = states, np.zeros(len(states))
        self._reward_at = None if reward_at is None else as_function(reward_at, "reward_at", "time")
        self._in_states: list[Expression] = []
        self._at_events: list[Expression] = []
        self._of_pair: Callable[[int, int], float] | None = None
        self._table: csr_array | None = None
        if isinstance(states, ExpressionStates):
            for name in {given for given in (reward, transition_reward) if isinstance(given, str)}:
                if name in states.transition_rewards:
                    self._at_events.append(states.earned_at_events(name))
                    transition_reward = (
                        None if isinstance(transition_reward, str) and transition_reward == name else transition_reward
                    )
            if isinstance(reward, str) and (reward in states.rewards or reward in states.transition_rewards):
                reward = states.state_reward(reward)
        if isinstance(reward, Expression) and names_in([reward], "time"):
            self._in_states.append(as_numeric(reward))
        elif reward is not None:
            self._fixed = as_reward(states, reward)
        if isinstance(transition_reward, Mapping):
            self._table = self._tabulated(transition_reward, discrete)
        elif callable(of_labels := transition_reward):
            self._of_pair = cache(lambda source, target: _as_amount(of_labels(states[source], states[target])))
        elif transition_reward is not None:
            raise InvalidArgumentError(
                "transition_reward must be a function of (source, target), a dict, or the name of a model's reward."
            )

    def _tabulated(self, amounts: Mapping[Label, object], discrete: bool) -> csr_array:
        cells = []
        for pair in amounts:
            if not (isinstance(pair, tuple) and len(pair) == 2 and (discrete or pair[0] != pair[1])):
                raise InvalidArgumentError(f"{pair!r} is not a transition of this chain. Use (source, target) keys.")
            cells.append([self._states.position(label) for label in pair])
        sources, targets = np.array(cells, int).reshape(-1, 2).T
        return csr_array((list(map(_as_amount, amounts.values())), (sources, targets)), (len(self._states),) * 2, float)

    @property
    def changes_unaided(self) -> bool:
        """Whether it can change with time while the rates do not."""
        return bool(self._reward_at or self._in_states or self._at_events)

    def _evaluated(self, expressions: list[Expression], time: float) -> Array:
        total = np.zeros(len(self._states))
        for expression in expressions:
            values = expression_states(self._states, "an expression").evaluate(expression, time=time)
            total += as_floats(self._states, values, "reward")
        return total

    def in_states(self, time: float) -> Array:
        rates = self._fixed + self._evaluated(self._in_states, time)
        return rates if self._reward_at is None else rates + as_reward(self._states, self._reward_at(time))

    def at_events(self, time: float) -> Array:
        return self._evaluated(self._at_events, time)

    def on_transitions(self, time: float, matrix: Callable[[], csr_array]) -> Array:
        """`matrix` gives the weights at that time, with any self-loops. It is called only if they are needed."""
        rates = self.at_events(time)
        if self._table is not None:
            rates += matrix().multiply(self._table).sum(axis=1)
        if self._of_pair is not None:
            weights = matrix()
            sources, happens = row_indices(weights), weights.data > 0
            amounts = list(map(self._of_pair, sources[happens].tolist(), weights.indices[happens].tolist()))
            rates += np.bincount(sources[happens], weights.data[happens] * amounts, len(rates))
        return rates
