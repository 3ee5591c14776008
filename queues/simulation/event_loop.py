"""The event loop: take the earliest event from the future event list, advance the clock to it, and carry it out.

An event is the completion of a service, an abandonment, the transfer of a served job to its next station, or an
arrival from a source. `advance`, at the end of this file, is the loop. The terms and the arrays are described in
`queues.simulation.world`.

The same code runs as plain Python for a short run and compiled for a long one, so it keeps to what numba compiles,
allocates nothing and calls only functions of this module, `heaps` and `instants`. All its state is in a `World`, so it
can pause when it needs more random numbers or more room, and go on later.
"""

import numpy as np

from queues.simulation import instants
from queues.simulation.heaps import pop, push, sift
from queues.simulation.world import (
    ABANDONED,
    ABANDONMENT,
    CHOICES,
    DRAWN,
    LIFO,
    LIFO_PR,
    LOST,
    NO_EVENTS,
    NONE,
    OUTSIDE,
    PATIENCE,
    PAUSED,
    PRIORITY,
    PRIORITY_PR,
    PS,
    REACHED_COUNT,
    REACHED_TIME,
    ROUTING,
    SERVED,
    SIRO,
    SJF,
    TIMES,
    TRANSFER,
    World,
)

# Random numbers and statistics.


def next_random(w: World, node: int, stream: int) -> float:
    """The next number in one of a node's streams."""
    row = w.nodes.first_stream[node] + stream
    w.unused[row] -= 1
    if w.unused[row] < w.counters.margin[0]:
        w.counters.short_of_numbers[0] = True
    return w.streams[row, w.unused[row]]


def _integrate(w: World, node: int) -> None:
    """Bring a station's integrals over time up to now. This must precede any change to its numbers of jobs."""
    nodes, tallies = w.nodes, w.tallies
    elapsed = w.clock[0] - nodes.integrated_until[node]
    nodes.integrated_until[node] = w.clock[0]
    w.levels.time_spent[node, nodes.present[node]] += elapsed
    server_fraction = 1.0
    if w.in_service.sizes[node] > nodes.servers[node]:  # Processor sharing.
        server_fraction = nodes.servers[node] / w.in_service.sizes[node]
        nodes.sharing_delay[node] += elapsed * (1 - server_fraction)
    for job_class in range(tallies.shape[1]):
        tallies.present_area[node, job_class] += elapsed * tallies.present[node, job_class]
        tallies.busy_area[node, job_class] += elapsed * server_fraction * tallies.in_service[node, job_class]
        tallies.blocked_area[node, job_class] += elapsed * tallies.blocked[node, job_class]


def _record(w: World, node: int, job: int, outcome: int) -> None:
    if w.nodes.recorded[node]:
        visits, jobs, row = w.visits, w.jobs, w.counters.visits[0]
        visits.serial[row] = jobs.serial[job]
        visits.node[row] = node
        visits.job_class[row] = jobs.job_class[job]
        visits.server[row] = jobs.server[job]
        visits.outcome[row] = outcome
        visits.arrival[row] = jobs.arrival[job]
        visits.start[row] = jobs.start[job]
        visits.departure[row] = w.clock[0]
        visits.waiting_time[row] = jobs.waiting_time[job]
        visits.was_blocked[row] = jobs.was_blocked[job]
        w.counters.visits[0] = row + 1


# Scheduling.


def _virtual_time(w: World, node: int) -> float:
    nodes = w.nodes
    return nodes.anchor_virtual_time[node] + (w.clock[0] - nodes.anchor_time[node]) * nodes.speed[node]


def _reschedule(w: World, node: int) -> None:
    """Set a node's speed for the numbers now present, and the time of its next completion or arrival."""
    nodes, now, in_service = w.nodes, w.clock[0], w.in_service.sizes[node]
    driver = nodes.driver[node]
    speed = 1.0 if driver == NONE else w.levels.speed_factor[node, nodes.present[driver]]
    if in_service > nodes.servers[node]:
        speed *= nodes.servers[node] / in_service
    if speed != nodes.speed[node]:
        if w.has_ties:
            instants.anchor(w, node)
        else:
            nodes.anchor_virtual_time[node] = _virtual_time(w, node)
            nodes.anchor_time[node] = now
        nodes.speed[node] = speed
    if w.has_ties:
        time = instants.next_event_key(w, node)
    else:
        due = w.in_service.entries.key[w.in_service.members[node, 0]] if in_service else nodes.next_arrival[node]
        span = due - nodes.anchor_virtual_time[node]
        if speed != 1:  # Most nodes are spared the division.
            span = span / speed if speed > 0 else np.inf
        time = max(now, nodes.anchor_time[node] + span)
        if time > nodes.closing_time[node]:
            time = np.inf
    events = w.future_events.entries
    if time != events.key[node]:
        events.key[node] = time
        sift(w.future_events, 0, node, events.position[node])


def _number_changed(w: World, node: int) -> None:
    _reschedule(w, node)
    if w.nodes.drives[node] != NONE:
        _reschedule(w, w.nodes.drives[node])


# One visit to a station.


def _rank(w: World, node: int, job: int) -> float:
    """A job's place in the order of service. Among equals, the earlier arrival comes first."""
    discipline = w.nodes.discipline[node]
    if discipline in (LIFO, LIFO_PR):
        return -float(w.jobs.serial[job])
    if discipline in (PRIORITY, PRIORITY_PR):
        return float(w.jobs.job_class[job])
    return w.jobs.work[job] if discipline == SJF else 0.0


def _start_service(w: World, node: int, job: int) -> None:
    """Start or resume a job's service, after which it no longer abandons."""
    jobs, now = w.jobs, w.clock[0]
    abandonment = w.future_events.entries.position[job]
    if abandonment != NONE:
        pop(w.future_events, 0, abandonment)
    if w.nodes.unequal_servers[node]:
        server = 0
        while w.server_busy[node, server]:
            server += 1
        w.server_busy[node, server] = True
        jobs.server[job] = server
        jobs.work[job] = next_random(w, node, TIMES + server)
    if np.isnan(jobs.start[job]):
        jobs.start[job] = now
    jobs.waiting_time[job] += now - jobs.waiting_since[job]
    w.nodes.occupied[node] += 1
    w.tallies.in_service[node, jobs.job_class[job]] += 1
    due = instants.completion_key(w, node, job) if w.has_ties else _virtual_time(w, node) + jobs.work[job]
    push(w.in_service, node, job, due, jobs.serial[job])


def _preempt(w: World, node: int, job: int) -> None:
    """Send the job in service that ranks last back to wait, if it ranks after this one."""
    jobs, in_service, last = w.jobs, w.in_service, job
    for position in range(in_service.sizes[node]):
        other = in_service.members[node, position]
        gap = jobs.rank[other] - jobs.rank[last]
        if gap > 0 or (gap == 0 and jobs.serial[other] > jobs.serial[last]):
            last = other
    if last != job:
        pop(in_service, node, in_service.entries.position[last])
        left = in_service.entries.key[last] - _virtual_time(w, node)
        if w.has_ties:
            instants.anchor(w, node)
            left = instants.work_until(w, node, in_service.entries.key[last], in_service.entries.residue[last])
        jobs.work[last] = max(0.0, left)
        jobs.waiting_since[last] = w.clock[0]
        w.nodes.occupied[node] -= 1
        w.tallies.in_service[node, jobs.job_class[last]] -= 1
        push(w.waiting, node, last, jobs.rank[last], jobs.serial[last])


def _open_visit(w: World, node: int, job: int) -> None:
    """Fill in a job's fields for a new visit."""
    jobs = w.jobs
    if jobs.next_class[job]:
        jobs.job_class[job], jobs.next_class[job] = jobs.next_class[job] - 1, 0
    if w.nodes.draws_class[node]:
        uniform = next_random(w, node, CHOICES)
        jobs.job_class[job] = 0
        while uniform >= w.class_cdf[node, jobs.job_class[job]]:
            jobs.job_class[job] += 1
    w.counters.serial[0] += 1
    jobs.serial[job] = w.counters.serial[0]
    jobs.node[job] = node
    jobs.server[job] = NONE
    jobs.arrival[job] = jobs.waiting_since[job] = w.clock[0]
    jobs.start[job] = np.nan
    jobs.waiting_time[job] = 0.0
    jobs.was_blocked[job] = False
    jobs.work[job] = 0.0 if w.nodes.unequal_servers[node] else next_random(w, node, TIMES + jobs.job_class[job])


def _arrive(w: World, node: int, job: int) -> bool:
    """Offer a job to a station, and return whether it is admitted.

    Its random numbers are drawn either way, which keeps common random numbers in step between two models.
    """
    nodes, jobs, tallies = w.nodes, w.jobs, w.tallies
    _open_visit(w, node, job)
    job_class, found = jobs.job_class[job], nodes.present[node]
    patience = next_random(w, node, PATIENCE) if nodes.has_patience[node] else np.inf
    balks = nodes.has_balking[node] and next_random(w, node, CHOICES) < w.levels.balking_probability[node, found]
    tallies.arrived[node, job_class] += 1
    if balks or found >= nodes.capacity[node]:
        tallies.lost[node, job_class] += 1
        _record(w, node, job, LOST)
        return False

    _integrate(w, node)
    nodes.present[node] += 1
    tallies.present[node, job_class] += 1
    tallies.delayed[node, job_class] += found >= nodes.servers[node]
    jobs.sharing_delay_at_arrival[job] = nodes.sharing_delay[node]
    jobs.rank[job] = _rank(w, node, job)
    if nodes.discipline[node] in (LIFO_PR, PRIORITY_PR) and nodes.occupied[node] >= nodes.most_in_service[node]:
        _preempt(w, node, job)
    if nodes.occupied[node] < nodes.most_in_service[node]:
        _start_service(w, node, job)
    else:
        push(w.waiting, node, job, jobs.rank[job], jobs.serial[job])
        if patience < np.inf:
            deadline = w.clock[0] + patience
            if w.has_ties:
                deadline = instants.event_key(w, job, w.clock[0], w.counters.clock_residue[0], patience)
            push(w.future_events, 0, job, deadline, ABANDONMENT + jobs.serial[job])
    _number_changed(w, node)
    return True


def _depart(w: World, node: int, job: int) -> None:
    """End the visit of a job that is in none of the heaps. The next in line takes any server that it held."""
    nodes, jobs, tallies = w.nodes, w.jobs, w.tallies
    job_class, response_time = jobs.job_class[job], w.clock[0] - jobs.arrival[job]
    served = not np.isnan(jobs.start[job])
    if not served:
        jobs.waiting_time[job] = response_time
        tallies.abandoned[node, job_class] += 1
    nodes.present[node] -= 1
    tallies.present[node, job_class] -= 1
    tallies.waiting_time[node, job_class] += jobs.waiting_time[job]
    tallies.response_time[node, job_class] += response_time
    _record(w, node, job, SERVED if served else ABANDONED)
    if served:
        tallies.served[node, job_class] += 1
        w.counters.departures[0] += nodes.counted[node]
        nodes.occupied[node] -= 1
        if jobs.server[job] != NONE:
            w.server_busy[node, jobs.server[job]] = False
        waiting = w.waiting.sizes[node]
        if waiting:
            position = int(next_random(w, node, CHOICES) * waiting) if nodes.discipline[node] == SIRO else 0
            _start_service(w, node, pop(w.waiting, node, position))
    _number_changed(w, node)


# Between stations.


def _send(w: World, job: int, node: int) -> bool:
    """Send a job to a station, and on from there if it is lost. Return whether it is still in the network."""
    while node != OUTSIDE:
        if _arrive(w, node, job):
            return True
        node = w.nodes.after_loss[node]
    w.jobs.node[job] = NONE
    w.jobs.next_free[job] = w.counters.first_free[0]
    w.counters.first_free[0] = job
    w.counters.jobs[0] -= 1
    return False


def _create(w: World, node: int, job_class: int) -> None:
    """Send a new job to a station."""
    job = w.counters.first_free[0]
    w.counters.first_free[0] = w.jobs.next_free[job]
    w.counters.jobs[0] += 1
    w.jobs.job_class[job] = job_class
    if _send(w, job, node):
        w.tallies.entered_network[node, job_class] += 1


def _next_station(w: World, node: int, job_class: int) -> int:
    if w.nodes.next_station[node] != DRAWN:
        return w.nodes.next_station[node]
    uniform = next_random(w, node, ROUTING)
    for station in range(w.routing_cdf.shape[2]):
        if uniform < w.routing_cdf[job_class, node, station]:
            return station
    return OUTSIDE


def _unblock(w: World, node: int) -> None:
    """Give a station's free room to the first job blocked for it, then that job's room likewise, and so on upstream."""
    while w.blocked_for.sizes[node] and w.nodes.present[node] < w.nodes.capacity[node]:
        job = pop(w.blocked_for, node, 0)
        upstream = w.jobs.node[job]
        _integrate(w, upstream)
        w.tallies.blocked[upstream, w.jobs.job_class[job]] -= 1
        _depart(w, upstream, job)
        _arrive(w, node, job)
        w.jobs.was_blocked[job] = True
        node = upstream


# The kinds of event.


def _arrival(w: World, source: int) -> None:
    nodes = w.nodes
    time = next_random(w, source, TIMES)
    if nodes.absolute_times[source]:
        nodes.next_arrival[source] = time
    elif w.has_ties:
        later = instants.plus(nodes.next_arrival[source], nodes.next_arrival_residue[source], time)
        nodes.next_arrival[source], nodes.next_arrival_residue[source] = later
    else:
        nodes.next_arrival[source] += time
    _reschedule(w, source)
    _create(w, nodes.feeds[source], nodes.feeds_class[source])


def _completion(w: World, node: int) -> None:
    nodes, jobs, tallies = w.nodes, w.jobs, w.tallies
    _integrate(w, node)
    if w.has_ties:
        instants.gather_completions(w, node)
    job = pop(w.in_service, node, 0)
    job_class = jobs.job_class[job]
    tallies.in_service[node, job_class] -= 1
    if nodes.discipline[node] == PS:
        jobs.waiting_time[job] = nodes.sharing_delay[node] - jobs.sharing_delay_at_arrival[job]
    target = _next_station(w, node, job_class)
    if len(w.switch_cdf) and target != OUTSIDE:
        uniform, jobs.next_class[job] = next_random(w, node, ROUTING), 1
        while uniform >= w.switch_cdf[node, job_class, target, jobs.next_class[job] - 1]:
            jobs.next_class[job] += 1
    full = target != OUTSIDE and nodes.present[target] >= nodes.capacity[target]
    if full and target != node and nodes.blocks[target]:  # Blocking after service: the job keeps its server.
        tallies.blocked[node, job_class] += 1
        tallies.held_upstream[target, job_class] += 1
        w.counters.serial[0] += 1
        push(w.blocked_for, target, job, float(w.counters.serial[0]), jobs.serial[job])
        _reschedule(w, node)
        return
    _depart(w, node, job)
    if w.has_ties and target != OUTSIDE and target != node and not nodes.blocks[target]:
        # It arrives after all that leave at this instant have left.
        jobs.node[job], jobs.target[job] = NONE, target
        push(w.future_events, 0, job, w.counters.instant_end[0], TRANSFER + jobs.serial[job])
    else:
        _send(w, job, target)
    if target == OUTSIDE:
        tallies.left_network[node, job_class] += 1
        w.counters.departures[0] += w.counters.counts_exits[0]
    _unblock(w, node)


def abandonment_or_transfer(w: World, job: int) -> None:
    node, target = w.jobs.node[job], w.jobs.target[job]
    pop(w.future_events, 0, w.future_events.entries.position[job])
    if node != NONE:
        _integrate(w, node)
        pop(w.waiting, node, w.waiting.entries.position[job])
        _depart(w, node, job)
        target = w.nodes.after_loss[node]
    _send(w, job, target)


def short_of_jobs(w: World) -> bool:
    """Whether the arrays by job must grow before the next event."""
    return bool(len(w.nodes) + w.counters.jobs[0] + 2 >= len(w.jobs))


def short_of_visits(w: World) -> bool:
    """Whether the table of visits must be replaced before the next event."""
    return bool(w.counters.visits[0] + w.counters.margin[0] >= len(w.visits))


def advance(w: World, horizon: float, departures: int, events: int) -> int:
    """Run until the time `horizon` or the count `departures`, and return the reason for stopping.

    It pauses at the count `events`, and when it runs short of random numbers or of room.
    """
    counters, n_nodes = w.counters, len(w.nodes)
    for node in range(n_nodes):
        for job_class in range(w.initial.shape[1]):
            while w.initial[node, job_class] and not counters.short_of_numbers[0]:
                w.initial[node, job_class] -= 1
                _create(w, node, job_class)
        _reschedule(w, node)

    status = PAUSED
    while not counters.short_of_numbers[0] and counters.events[0] < events:
        if counters.departures[0] >= departures:
            status = REACHED_COUNT
            break
        time = w.future_events.entries.key[w.future_events.members[0, 0]]
        if w.has_ties:
            time = instants.gather_events(w, horizon)
        subject = w.future_events.members[0, 0]  # A node, or a job.
        if time == np.inf or time > horizon:
            status = REACHED_TIME if horizon < np.inf else NO_EVENTS
            break
        w.clock[0] = time
        counters.events[0] += 1
        if subject >= n_nodes:
            abandonment_or_transfer(w, subject)
        elif w.nodes.feeds[subject] != NONE:
            _arrival(w, subject)
        else:
            _completion(w, subject)
        if short_of_jobs(w) or short_of_visits(w):
            break

    if status == REACHED_TIME:
        w.clock[0], counters.clock_residue[0] = horizon, 0.0
    if status != PAUSED:
        for node in range(n_nodes):
            _integrate(w, node)
    return status
