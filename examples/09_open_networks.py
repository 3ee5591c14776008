# %% [markdown]
# # Open networks
#
# ## Burke's theorem
#
# Departures from a stable M/M/c are Poisson, so stations in series can be solved alone.

# %%
import numpy as np
from scipy import stats

from queues import Erlang, OpenNetwork, Station, kendall, statistics

run = kendall("M/M/2", arrival_rate=3, service_rate=2).simulate(customers=2500, rng=1)
gaps = np.diff(np.sort(run.records.departure)[100:2500])
burke = statistics.kolmogorov_smirnov_test(gaps, stats.expon(scale=1 / 3))
burke

# %% [markdown]
# ## Feedback
#
# A job leaves the CPU for good with probability 0.6, and otherwise goes to the disk and back. The traffic
# equations give the rates $\lambda/0.6$ and $0.4\lambda/0.6$. The flows are not Poisson, yet the joint
# distribution still has a product form (Jackson's theorem).

# %%
routing = {"cpu": {"disk": 0.4}, "disk": {"cpu": 1}}
computer = OpenNetwork({"cpu": Station(8), "disk": Station(6)}, routing, arrivals={"cpu": 1.8})
computer.draw()
answer = computer.steady_state()
answer

# %%
by_chain = computer.steady_state(method="chain")
print(by_chain.joint()[2, 1], answer["cpu"].in_system[2] * answer["disk"].in_system[1])

# %% [markdown]
# ## A help desk
#
# The first line passes 3 calls in 10 to the second.

# %%
desk = {"first": Station(4, servers=3), "second": Station(1, servers=4)}
OpenNetwork(desk, {"first": {"second": 0.3}}, {"first": 10}).steady_state()

# %% [markdown]
# ## Where the product form ends
#
# It does not extend to finite buffers, nor to FIFO service that is not exponential. The chain still answers.

# %%
stations = {"cpu": Station(service=Erlang(3, mean=1 / 8), capacity=4), "disk": Station(6, capacity=2)}
limited = OpenNetwork(stations, routing, {"cpu": 4}).steady_state()
product = limited["cpu"].in_system[0] * limited["disk"].in_system[0]
print(limited.joint()[0, 0], "is not", product)
