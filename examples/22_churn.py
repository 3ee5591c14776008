# %% [markdown]
# # Churn: from an event log to a customer's lifetime
#
# The log has a row for each change of plan. It is simulated here, so that the estimates can be set beside the truth.
# Customers sign up throughout two years, and most who pay are still there when the log is exported.

# %%
import warnings

import numpy as np
import pandas as pd

import markov

truth = markov.CTMC.from_transitions(  # Rates per month.
    [
        ("trial", "basic", 0.5),
        ("trial", "gone", 0.5),
        ("basic", "premium", 0.03),
        ("basic", "gone", 0.05),
        ("premium", "basic", 0.02),
        ("premium", "gone", 0.02),
    ]
)
rng, launch, month = np.random.default_rng(1), pd.Timestamp("2024-01-01"), pd.Timedelta(days=365.25 / 12)
rows = []
for customer, path in enumerate(truth.simulate("trial", 24, rng, paths=3000)):
    times = rng.uniform(0, 24) + path.times
    rows += [
        (customer, launch + time * month, plan) for time, plan in zip(times, path.states, strict=True) if time < 24
    ]
log = pd.DataFrame(rows, columns=["customer", "when", "plan"]).sort_values("when")
exported = launch + 24 * month
log.tail()

# %%
columns = {"state": "plan", "by": "customer", "time": "when", "unit": "M", "unseen": "absorbing"}
fit = markov.fit_ctmc(log, end=exported, **columns)
fit.to_pandas()

# %% [markdown]
# Any question of the fitted chain gets an interval: here the mean lifetime, and the revenue discounted by 1% a month.


# %%
def months(chain):
    return chain.hitting_time("gone")["trial"]


def value(chain):
    return chain.expected_reward("trial", {"basic": 10, "premium": 25}, discount_rate=0.01)


lifetime, (low, high) = months(fit.chain), fit.interval_of(months, draws=400, rng=1)
print(f"lifetime {lifetime:.1f} months ({low:.1f} to {high:.1f}); the truth is {months(truth):.1f}")
print("value {:.0f} ({:.0f} to {:.0f})".format(value(fit.chain), *fit.interval_of(value, draws=200, rng=1)))

# %%
ages = np.linspace(0, 48, 49)


def retained(chain):
    return 1 - chain.transient("trial", ages).probability("gone")


ax = fit.chain.passage_time("trial", "gone").plot(curve="sf")
ax.fill_between(ages, *fit.interval_of(retained, draws=100, rng=1), alpha=0.3)
ax.set(xlim=(0, 48), xlabel="months since signing up", ylabel="share still there")

# %% [markdown]
# The date of the export matters. Without it, the months for which loyal customers have done nothing are lost, and the
# fit warns of that.

# %%
with warnings.catch_warnings(record=True, action="always") as caught:
    cut_short = months(markov.fit_ctmc(log, **columns).chain)
print(f"{cut_short:.1f} months. {caught[0].message}")
