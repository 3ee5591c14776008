"""Time-inhomogeneous chains.

In continuous time the distribution solves the forward equations dp/dt = p Q(t). In discrete time it is
p(n) = p(0) P(0) P(1) ... P(n - 1).
"""

from markov.chains.time_varying.continuous import ConstantMatrix, TimeVaryingCTMC
from markov.chains.time_varying.discrete import TimeVaryingDTMC

__all__ = ["ConstantMatrix", "TimeVaryingCTMC", "TimeVaryingDTMC"]
