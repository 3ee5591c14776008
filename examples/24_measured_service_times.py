# %% [markdown]
# # Measured service times in an exact queue
#
# Four calls in five are quick, and the rest are long. A phase-type fit follows that shape, and with it the queue is a
# Markov chain again.

# %%
import numpy as np

import markov
import queues

rng = np.random.default_rng(1)
measured = np.append(rng.lognormal(0, 0.6, 2400), rng.lognormal(2.2, 0.6, 600))
service = markov.PhaseType.fit_data(measured, phases=7, rng=1)
service.plot()

# %% [markdown]
# With one server, the Pollaczek-Khinchine formula gives the mean wait from the observations themselves.

# %%
calls = queues.Exponential(0.2)
times = {"fitted": service, "exponential": queues.Exponential(1 / measured.mean())}
waits = {name: queues.Queue(calls, time).steady_state().mean_waiting_time for name, time in times.items()}
exact = 0.2 * np.mean(measured**2) / (2 * (1 - 0.2 * measured.mean()))
print(waits, exact)

# %% [markdown]
# With several there is no formula, but the chain gives every measure.


# %%
def desk(servers, arrival_rate):
    return queues.Queue(queues.Exponential(arrival_rate), service, servers).steady_state()


measures = markov.sweep(desk, {"servers": [2, 3], "arrival_rate": [0.1, 0.2, 0.3, 0.4, 0.5]})
measures.plot("mean_waiting_time")
measures
