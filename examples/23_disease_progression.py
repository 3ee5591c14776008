# %% [markdown]
# # Disease progression: from visits to the cost per life year
#
# Patients in a made-up trial are seen about once a year, and only a death is timed exactly. The drug halves the rate at
# which mild disease becomes severe, and age raises the rates of death.

# %%
import numpy as np
import pandas as pd

import markov


def truth(drug, age=60):
    frailty = 1.05 ** (age - 60)
    rates = [[0, 0.3 * 0.5**drug, 0.02 * frailty], [0.1, 0, 0.3 * frailty], [0, 0, 0]]
    return markov.CTMC(rates, ["mild", "severe", "dead"])


rng, rows = np.random.default_rng(2), []
for patient in range(800):
    drug, age = patient % 2, rng.integers(45, 76)
    path = truth(drug, age).simulate("mild", 8, rng)
    death = path.times[-1] if path.states[-1] == "dead" else np.inf
    years = np.append(0, np.cumsum(rng.uniform(0.7, 1.3, 6)))
    for year in [*years[years < death], death] if death < years[-1] else years:
        rows.append((patient, year, path.states[path.times.searchsorted(year, "right") - 1], drug, age))
visits = pd.DataFrame(rows, columns=["patient", "year", "stage", "drug", "age"])

# %%
fit = markov.fit_panel(
    visits,
    state="stage",
    by="patient",
    time="year",
    states=["mild", "severe", "dead"],
    allowed=[("mild", "severe"), ("severe", "mild"), ("mild", "dead"), ("severe", "dead")],
    exact=["dead"],
    covariates={"drug": [("mild", "severe")], "age": [("mild", "dead"), ("severe", "dead")]},
)
ratio = fit.hazard_ratio_interval("drug", "mild", "severe")
print(fit)

# %% [markdown]
# The drug costs 4,000 a year while the disease is mild. Over twenty years, discounted at 3.5%, what does each year of
# life that it adds cost, at the risks of a patient of sixty?

# %%
ALIVE, CARE, TREATED = {"mild": 1, "severe": 1}, {"mild": 1000, "severe": 9000}, {"mild": 5000, "severe": 9000}
RATE = np.log(1.035)


def total(chain, reward):
    return chain.expected_reward("mild", reward, horizon=20, discount_rate=RATE)


def cost_per_life_year(without, treated):
    return (total(treated, TREATED) - total(without, CARE)) / (total(treated, ALIVE) - total(without, ALIVE))


arms = [{"drug": 0, "age": 60}, {"drug": 1, "age": 60}]
low, high = fit.interval_of(cost_per_life_year, at=arms, draws=100, rng=1)
print(f"{cost_per_life_year(*map(fit.chain_at, arms)):,.0f} a life year ({low:,.0f} to {high:,.0f})")

# %% [markdown]
# A cohort model takes yearly cycles. With the half-cycle correction it nearly agrees with continuous time, and as a
# time-varying chain it lets the patients grow older.

# %%
treated = fit.chain_at(drug=1, age=60)
yearly = {"discount_rate": 0.035, "half_cycle": True}
exactly, by_cycles = total(treated, ALIVE), treated.sampled(1).expected_reward("mild", ALIVE, horizon=20, **yearly)

ageing = markov.TimeVaryingDTMC(lambda age: fit.chain_at(drug=1, age=max(age, 45)).sampled(1))
older = ageing.expected_reward("mild", ALIVE, horizon=80, start_time=60, **yearly)
print(f"life years: {exactly:.3f}; by cycles {by_cycles:.3f}; growing older {older:.3f}")
ageing.transient({"mild": 1000}, at=range(60, 81), start_time=60).plot().set(xlabel="age", ylabel="patients")
