"""What both kinds of time-varying chain share: reading the chain at one time, and the words for their arguments."""

from markov.chains.finite import CTMC, DTMC
from markov.core.chain_data import ChainData
from markov.errors import InvalidChainError
from markov.runtime.docstrings import documented_with
from markov.states import States
from markov.typing import Matrix

documented = documented_with(
    {
        "start_time": """
            start_time : float, optional
                The time or step at which the chain is in `start`. The other times are on the same clock, so they
                are not before it.
            """,
        "horizon": """
            horizon : float
                The time or step at which to stop.
            """,
        "until": """
            until : set of states, optional
                Stop on entering these states, which earn nothing themselves.
            """,
        "earnings": """
            reward_at : callable, optional
                Gives a further `reward` at each time or step, as for a cost that depends on age.
            transition_reward : callable, dict or str, optional
                Earned at each transition: a function of source and target, a dict keyed by such pairs, or the name of
                a model's reward.
            """,
        "tol_of_total": """
            tol : float, optional
                The largest acceptable error, as a fraction of the time that passes times the largest reward.
            """,
    }
)


def chain_at(
    kind: type[CTMC] | type[DTMC], matrix: Matrix | CTMC | DTMC, states: States | None, when: str
) -> ChainData:
    try:
        chain = matrix if isinstance(matrix, kind) else kind(matrix, states)  # type: ignore[arg-type]
        if states is not None and chain.states != states:
            raise InvalidChainError("the states have changed. Keep the same states, in the same order.")
    except InvalidChainError as error:
        raise InvalidChainError(f"at {when}, {error}") from None
    return chain._data.floating
