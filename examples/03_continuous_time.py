# %% [markdown]
# # Continuous time
#
# ## Competing exponentials
#
# Each transition out of a state has an exponential clock, and the first to ring is taken. The sojourn time is
# exponential with the sum of the rates, and each clock wins with a probability in proportion to its rate.

# %%
import numpy as np
import sympy

from markov import CTMC, birth_death

race = CTMC.from_transitions([("start", "a", 1), ("start", "b", 2), ("start", "c", 5)])
sojourn, winners = race.passage_time("start", ["a", "b", "c"]), race.long_run("start")
print(sojourn.mean(), winners, sep="\n")

# %% [markdown]
# ## Chapman-Kolmogorov
#
# To go on for $s + t$ is to go on for $s$ and then for $t$. For a short $t$ this gives the forward equations,
# $dp/dt = pQ$.

# %%
machine = CTMC.from_transitions([("up", "worn", 0.5), ("worn", "down", 1), ("worn", "up", 0.2), ("down", "up", 3)])
P = machine.transition_probabilities
mismatch = abs(P(0.7) @ P(1.1) - P(1.8)).max()
machine.explain()

# %%
machine.transient("up", np.linspace(0, 4, 100)).plot()
_ = machine.simulate("up", horizon=20, rng=1).plot()

# %% [markdown]
# ## Balance
#
# In the long run, as much probability flows out of any set of states as flows in. In a birth-death chain each
# pair of neighbours spans such a cut, which gives detailed balance: the chain is reversible.

# %%
flows = machine.flow("up"), machine.flow(["worn", "down"])
enrolment = birth_death(birth=2, death=1.9, capacity=150)
students = enrolment.stationary()
print(flows, machine.is_reversible, enrolment.is_reversible, students.mean())
_ = students.plot()

# %% [markdown]
# ## From slots to continuous time
#
# Cut time into slots of length $d$, and let a queue go up with probability $\lambda d$ and down with
# probability $\mu d$. Whatever $d$ is, this DTMC has the geometric stationary distribution of M/M/1.

# %%
slotted = birth_death(2, 3, capacity=80).uniformized(rate=1 / 0.1).stationary()
print([round(slotted[n], 6) for n in range(4)])

# %% [markdown]
# ## The forward equations, solved
#
# With a symbol for the time, a small chain gives its distribution as a formula.

# %%
failure, repair, t = sympy.symbols("lambda mu t")
machine = CTMC([[0, failure], [repair, 0]], ["up", "down"])
print(machine.transient("up", t))
