"""The one exception that `queues` adds to those of `markov`."""

from markov import MarkovError


class NoExactAnswerError(MarkovError, ValueError):
    """No chain or product form gives this exactly. The message says why, and what to use instead."""
