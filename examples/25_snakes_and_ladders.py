# %% [markdown]
# # Snakes and ladders
#
# A die moves the counter on. A ladder carries it up and a snake down, and a throw that would pass 100 is wasted.

# %%
import markov

JUMPS = {1: 38, 4: 14, 9: 31, 21: 42, 28: 84, 36: 44, 51: 67, 71: 91, 80: 100}
JUMPS |= {16: 6, 47: 26, 49: 11, 56: 53, 62: 19, 64: 60, 87: 24, 93: 73, 95: 75, 98: 78}


def throws(square):
    for die in range(1, 7):
        yield JUMPS.get(square + die, square + die) if square + die <= 100 else square, 1 / 6


game = markov.DTMC.from_rule(throws, start=0, sort=True)
game.explain()

# %% [markdown]
# Where is the counter after five throws, and how long does a game take?

# %%
_ = game.draw(color=game.transient(0, 5))

# %%
length = game.passage_time(0, 100)
length.plot()
print(f"{length.mean():.1f} throws on average; the shortest game takes {length.ppf(1e-9):.0f}")

# %% [markdown]
# Play it: move the slider, or click a square to start there.

# %%
page = game.to_html(start=0, title="Snakes and ladders", horizon=80)
page
