# %% [markdown]
# # M/M/1
#
# With the load $\rho = \lambda/\mu$, the number present is geometric: $P(n) = (1-\rho)\rho^n$, with mean
# $\rho/(1-\rho)$ and variance $\rho/(1-\rho)^2$. The mean response time is $1/(\mu-\lambda)$.

# %%
import matplotlib.pyplot as plt
import numpy as np
import sympy

import queues


def mm1(arrival_rate, service_rate):
    return queues.kendall("M/M/1", arrival_rate=arrival_rate, service_rate=service_rate)


general = mm1(*sympy.symbols("lambda mu"))
general.draw()
general.explain()

# %%
shop = mm1(20, 30).steady_state()  # per hour
shop.waiting_time.plot(curve="sf")
shop

# %%
runway, web, barber = (mm1(*rates).steady_state() for rates in [(1 / 4, 1 / 3), (1000, 10_000), (5, 6)])
print(f"shop: wait {60 * shop.mean_waiting_time:.0f} minutes, variance of the number {shop.in_system.var():.0f}")
print(f"runway: {runway.mean_in_queue:.2f} planes wait, for {runway.mean_waiting_time:.0f} minutes each")
print(f"web server: {1000 * web.mean_response_time:.4f} ms; P(2 to 4) = {web.in_system.probability([2, 3, 4]):.5f}")
print(
    f"barber: {barber.mean_in_system:.0f} present; P(5 or more) = {barber.in_system.probability(lambda n: n >= 5):.4f}"
)

# %% [markdown]
# A queue that opens empty takes a while to get there.

# %%
exam = mm1(2, 3)
early = exam.transient(at=1)
print(early[0], early.mean(), "against", exam.steady_state().in_system[0], exam.steady_state().mean_in_system)
times = np.linspace(0, 40, 200)
plt.figure()
plt.plot(times, exam.transient(times).mean())
_ = plt.gca().set(xlabel="time", ylabel="mean number present")

# %% [markdown]
# Make both rates ten times as high, and as many are present, but each stays a tenth as long. That is Little's
# law, $L = \lambda W$, which also holds for the waiting room alone and for the server alone.

# %%
faster = mm1(20, 30).steady_state()
print(faster.mean_in_system, faster.mean_response_time)
print(faster.mean_in_queue, faster.throughput * faster.mean_waiting_time)
print(faster.utilization, faster.throughput / 30)
