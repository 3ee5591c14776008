# %% [markdown]
# # Credit ratings over ten years
#
# These one-year transition probabilities are made up for the example. D is default.

# %%
import markov

ratings = markov.DTMC(
    [
        [0.92, 0.07, 0.01, 0.00, 0.00],
        [0.04, 0.89, 0.05, 0.015, 0.005],
        [0.005, 0.075, 0.82, 0.08, 0.02],
        [0.00, 0.02, 0.13, 0.70, 0.15],
        [0.00, 0.00, 0.00, 0.00, 1.00],
    ],
    states=["A", "BBB", "BB", "B", "D"],
)
ratings.plot_matrix()
ratings.draw(threshold=0.02, widths=True, color=ratings.transient("BBB", 10))
default = ratings.hitting_probability("D", within=10)
default

# %%
ratings.transient("BBB", range(11)).plot()
print(ratings.hitting_time("D"), ratings.quasi_stationary(), sep="\n")

# %% [markdown]
# What are ten yearly coupons of 5 worth, if they stop on default and money is discounted by 4% a year?

# %%
coupons = ratings.expected_reward("BBB", lambda _: 5, horizon=10, until="D", discount_rate=0.04)
coupons

# %% [markdown]
# Half a year needs a generator. This matrix is not embeddable: no generator gives it exactly, since A can default
# in two years but not in one. The nearest is close.

# %%
continuous = ratings.to_ctmc(approximate=True)
print(continuous.transient("BB", 0.5)["D"], continuous.transient("BBB", 10)["D"], default["BBB"])

# %% [markdown]
# In practice the matrix is estimated. Simulate 2,000 firms, fit them, and test the model's assumptions.

# %%
firms = ratings.simulate({"A": 0.3, "BBB": 0.3, "BB": 0.2, "B": 0.2}, horizon=10, rng=1, paths=2000)
fit = markov.fit_dtmc(firms, states=ratings.states)
print("BB to D:", fit.interval("BB", "D"))
print(markov.markov_property_test(firms), markov.homogeneity_test(firms, periods=2), sep="\n")
