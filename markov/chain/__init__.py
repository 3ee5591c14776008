"""What a DTMC and a CTMC have in common. Each module holds the methods of one topic, and only delegates."""

from markov.chain.classes import Classes
from markov.chain.derived import Derived
from markov.chain.distributions import Distributions
from markov.chain.mixing import Mixing
from markov.chain.passage import Passage
from markov.chain.teaching import Teaching


class Chain(Classes, Distributions, Passage, Mixing, Derived, Teaching):
    """A finite Markov chain. Make one with `DTMC` or `CTMC`."""
