# %% [markdown]
# # A call centre through a day
#
# Calls peak at noon and take 15 minutes. The target is to answer 80% within a minute, in every half-hour. The usual
# method takes each half-hour as a steady state of its own, and staffs it by Erlang C.

# %%
import matplotlib.pyplot as plt
import numpy as np

import queues

SERVICE, TARGET = 4, {"service_level": 0.8, "within": 1 / 60}  # Times are in hours.
edges = np.arange(21) / 2
starts = edges[:-1]
calls = queues.Schedule(starts, 10 + 110 * np.sin(np.pi * (starts + 0.25) / 10) ** 2)
by_erlang_c = [queues.staff(rate, SERVICE, **TARGET) for rate in calls.values]
usual = queues.Schedule(starts, [each.servers for each in by_erlang_c])

# %% [markdown]
# The real queue remembers: it lags behind the calls by about one service time. So those agents are too many while the
# calls rise, and too few while they fall.

# %%
met = queues.Queue(calls, queues.Exponential(SERVICE), servers=usual).by_interval(edges, within=TARGET["within"])
print(f"{(met.service_level < 0.8).sum()} half-hours miss the target, and the worst has {met.service_level.min():.0%}")

# %% [markdown]
# A plan from the exact transient moves agents from the morning to the afternoon, and meets the target throughout.

# %%
plan = queues.staff(calls, SERVICE, horizon=10, **TARGET)
print(f"{sum(usual.values) / 2:g} agent-hours by Erlang C, and {sum(plan.servers.values) / 2:g} in the plan")

figure, (above, below) = plt.subplots(2, sharex=True, figsize=(7, 6), layout="constrained")
for name, day in ("Erlang C's agents", met), ("the plan's", plan.measures):
    above.stairs(day.service_level, edges, baseline=None, label=name)
    below.stairs(day.servers, edges, baseline=None)
above.stairs([each.service_level for each in by_erlang_c], edges, baseline=None, ls=":", label="what Erlang C promises")
above.axhline(0.8, color="0.7", zorder=0)
above.set(ylabel="answered within a minute")
below.set(xlabel="hours since opening", ylabel="agents")
above.legend()
