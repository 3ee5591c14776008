# %% [markdown]
# # Beyond the exponential
#
# ## M/E2/1 as a chain of stages
#
# Each service is two exponential stages. Count the stages of work left: an arrival adds 2, and the server takes
# away 1 at twice the service rate.

# %%
from math import ceil

import sympy
from scipy import stats

from queues import Erlang, HyperExponential, formulas, kendall

general = kendall("M/E2/1", arrival_rate=sympy.Symbol("lambda"), service_rate=sympy.Symbol("mu"))
general.draw()
general.explain()

# %%
queue = general.to_float({"lambda": 1, "mu": 2})
stages = queue.chain().stationary()
customers = stages.marginal(lambda left: ceil(left / 2))
print([stages[left] for left in range(4)], customers.mean())

# %% [markdown]
# ## Variability makes queues
#
# Stages in series have a coefficient of variation $C = 1/\sqrt{r}$, and stages in parallel at least 1. (The
# usual formula for the latter gives $C^2$.) Pollaczek and Khinchine's mean number present is
# $\rho + \rho^2(1 + C^2)/2(1-\rho)$. The library gets it from a chain: that of the phases if service is
# phase-type, and otherwise the chain embedded at departures.

# %%
services = [Erlang(4, mean=1), stats.uniform(0, 2), HyperExponential([0.9, 0.1], [1.8, 0.2])]
for service in services:
    solved = kendall("M/G/1", arrival_rate=0.8, service=service).steady_state()
    formula = formulas.pollaczek_khinchine(0.8, service.mean(), service.var())
    print(f"C = {service.std():.2f}: wait {solved.mean_waiting_time:.6f}, by the formula {formula:.6f}")
fixed = kendall("M/D/1", arrival_rate=0.8, service_rate=1).steady_state()
print("with deterministic service,", fixed.mean_in_queue, "wait")

# %% [markdown]
# Regular arrivals help as well.

# %%
present = {
    a: kendall(f"{a}/M/1", arrival_rate=1, service_rate=2).steady_state().mean_in_system for a in ("M", "E2", "D")
}
present
