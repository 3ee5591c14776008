# %% [markdown]
# # A first chain: the umbrellas
#
# A commuter owns two umbrellas, and carries one only when it is raining and one is at hand. It rains on each
# trip with probability $p$. The state is the number of umbrellas at hand.

# %%
from fractions import Fraction

import sympy

from markov import DTMC, gallery

p = sympy.Symbol("p")
umbrella = DTMC([[0, 0, 1], [0, 1 - p, p], [1 - p, p, 0]])
_ = umbrella.draw()

# %% [markdown]
# The chain can give its own reasons, and solve itself step by step.

# %%
umbrella.explain()

# %% [markdown]
# The commuter gets wet when it rains and no umbrella is at hand. Which climate is the worst?

# %%
wet = umbrella.stationary().expect({0: p})
worst = min(sympy.solve(wet.diff(p)))
print(wet, "is greatest at p =", worst)

# %% [markdown]
# How many umbrellas keep the commuter dry on 99 trips in 100, if it rains on 3 in 10?

# %%
rain = Fraction(3, 10)
enough = next(owned for owned in range(1, 50) if rain * gallery.umbrella(rain, owned).stationary()[0] <= 0.01)
enough

# %% [markdown]
# Fractions give fractions. The distribution after $n$ trips is a row of $P^n$, and it soon converges.

# %%
third = gallery.umbrella(Fraction(1, 3))
third.transient(start=2, at=range(5))

# %%
_ = third.transient(start=2, at=range(25)).plot()

# %% [markdown]
# Watch it converge: move the slider, or click a state to start there.

# %%
umbrella.to_html(start=2, values={p: 0.3}, title="Umbrellas")

# %% [markdown]
# If it never rains, or always does, some transitions vanish and the chain is reducible.

# %%
for rain in 0, 1:
    print(rain, gallery.umbrella(rain).communicating_classes)
