# %% [markdown]
# # Simulating by events
#
# ## The car wash
#
# Two washers take 8 and 10 minutes, and each car takes the first that is free. First by hand, on a scheduler.

# %%
from collections import deque

import queues

ARRIVALS, WASHERS = [6, 11, 12, 17, 19], [8, 10]
clock, line, free, starts = queues.Scheduler(), deque(), [0, 1], []


def serve():
    while line and free:
        washer = free.pop(free.index(min(free)))
        starts.append(clock.now)
        clock.schedule(WASHERS[washer], finish, line.popleft(), washer)


def arrive(car):
    line.append(car)
    serve()


def finish(car, washer):
    print(f"{clock.now:4.0f}: car {car} leaves washer {washer}")
    free.append(washer)
    serve()


for car, time in enumerate(ARRIVALS):
    clock.schedule(time, arrive, car)
clock.run()

# %% [markdown]
# The library's simulator does the same from the trace.

# %%
wash = queues.replay(ARRIVALS, [queues.Deterministic(minutes) for minutes in WASHERS])
wash.records.to_pandas()

# %% [markdown]
# An event can be cancelled, or held and resumed. Here the water is cut off for 3 minutes during a wash.

# %%
clock = queues.Scheduler()
done, giving_up = clock.schedule(8, print, "clean"), clock.schedule(30, print, "never mind")
clock.schedule(2, clock.hold, done)
clock.schedule(5, clock.resume, done)
clock.schedule(12, clock.cancel, giving_up)
clock.run()
print("done at", done.time)

# %% [markdown]
# ## When to stop
#
# After a number of departures; or by closing the door at a time, and serving those who are inside.

# %%
shop = queues.kendall("M/M/1", arrival_rate=0.9, service_rate=1)
counted, closing = shop.simulate(customers=1000, rng=1), shop.simulate(horizon=480, drain=True, rng=1)
print(counted, f"overtime after closing: {closing.overtime:.1f}", sep="\n")

# %% [markdown]
# With a finite population, each customer thinks between visits.

# %%
terminals = queues.kendall("M/M/1//10", arrival_rate=0.08, service_rate=1)
print(terminals.simulate(customers=2000, rng=1).utilization, terminals.steady_state().utilization)
