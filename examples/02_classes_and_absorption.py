# %% [markdown]
# # Classes, periods and absorption
#
# This chain starts in a transient class of two states. It ends in an absorbing state, or in a class of period 3.

# %%
import sys
from fractions import Fraction

from markov import DTMC, gallery

chain = DTMC(
    {
        "s": {"s": 0.2, "t": 0.5, "a": 0.3},
        "t": {"s": 0.4, "z": 0.6},
        "a": {"b": 1},
        "b": {"c": 1},
        "c": {"a": 1},
        "z": {"z": 1},
    }
)
diagram = chain.draw()

# %%
chain.explain()

# %% [markdown]
# With two closed classes, the long run depends on the start. The period shows in the eigenvalues, as the cube
# roots of unity.

# %%
from_s = chain.long_run("s")
from_s

# %%
_ = chain.plot_eigenvalues()

# %% [markdown]
# ## Gambler's ruin
#
# A symmetric random walk on 0 to 5 stops at either end, as in Grinstead and Snell's *Introduction to Probability*.

# %%
walk = gallery.gamblers_ruin(5, Fraction(1, 2))
walk.draw()
walk.explain()

# %%
ruin = walk.absorption()
print(ruin.times, ruin.probabilities, ruin.visits, sep="\n")

# %% [markdown]
# The length of the game has a discrete phase-type distribution.

# %%
length = walk.passage_time(start=2, target=[0, 5])
length.plot()
print("9 games in 10 are over within", length.ppf(0.9), "bets")

# %% [markdown]
# Run as a script with the name of a PNG file, this saves the first diagram there.

# %%
if sys.argv[-1].endswith(".png"):
    diagram.figure.savefig(sys.argv[-1], dpi=110)
