"""The state of a simulation, as the arrays that the event loop works on.

A *node* is a station or a source of arrivals; the stations come first. A *job* is a customer, and a *visit* is one
arrival of a job at a station, up to its leaving. Jobs are numbered from the number of nodes up, so that one number
can stand for either in the future event list, and a number is used again when its job has left.

Each node has a *virtual time*: the work that a job in service there since time 0 would have received. A service ends
at a virtual time that is known when it starts, so processor sharing and load-dependent speeds change only the rate
at which virtual time runs, and no event but the node's next has to be rescheduled.

For *instants* and *residues*, which are kept only where events can coincide, see `queues.simulation.instants`.
"""

from typing import NamedTuple

from markov.typing import Array
from queues.simulation.table import Flags, Floats, Ints, Table

NONE = -1  # In a field that holds a node, a job, a server or a position.
OUTSIDE, DRAWN = -1, -2  # In place of a job's next station: it leaves the network; or the station is drawn at random.

FIFO, LIFO, SIRO, PS, LIFO_PR, SJF, PRIORITY, PRIORITY_PR = range(8)
INSIDE, LOST, ABANDONED, SERVED = range(4)  # The outcomes of a visit.
# The kinds of event, in the order in which simultaneous ones happen. A number is added to order those of one kind.
COMPLETION, ABANDONMENT, TRANSFER, ARRIVAL = range(0, 2**62, 2**60)
PAUSED, REACHED_TIME, REACHED_COUNT, NO_EVENTS = range(4)  # Why the event loop returned.

# A node's streams of random numbers. The first two are uniform; CHOICES decides an arrival's class, whether it
# balks, and who is next under SIRO. From TIMES on there is one stream per class, or per server if they are unequal.
ROUTING, CHOICES, PATIENCE, TIMES = range(4)


class Nodes(Table):
    """By node. See `Node` for the description from which the fixed fields come."""

    # Fixed.
    discipline: Ints
    servers: Floats  # May be infinite.
    most_in_service: Ints  # The servers; but under processor sharing there is no limit.
    capacity: Ints
    next_station: Ints  # Where a served job goes: a station, OUTSIDE or DRAWN.
    after_loss: Ints  # Where a job goes that is lost or abandons: a station, or OUTSIDE.
    feeds: Ints  # The station to which a source sends its jobs; NONE for a station.
    feeds_class: Ints
    driver: Ints  # The node whose number present sets this one's speed, or NONE.
    drives: Ints  # Another node of which this is the driver, or NONE.
    first_stream: Ints
    closing_time: Floats  # No event is scheduled here after it.
    unequal_servers: Flags
    has_patience: Flags
    has_balking: Flags
    draws_class: Flags
    blocks: Flags  # When it is full, a job from another station is blocked there instead of being lost.
    absolute_times: Flags  # A source's stream has arrival times, not interarrival times.
    counted: Flags  # Its services count as departures.
    recorded: Flags
    # Changing.
    present: Ints
    occupied: Ints  # The jobs that hold a server, whether in service or blocked.
    speed: Floats  # The rate at which virtual time runs.
    anchor_time: Floats  # When the speed last changed,
    anchor_virtual_time: Floats  # and the virtual time then.
    next_arrival: Floats  # A source's, in virtual time; infinite for a station.
    integrated_until: Floats  # The time up to which the areas in `Tallies` are complete.
    sharing_delay: Floats  # The integral over time of the fraction of a server that a job in service lacks.
    anchor_residue: Floats
    anchor_virtual_residue: Floats
    next_arrival_residue: Floats
    instant_end: Floats  # In virtual time: the key of the latest services to end together.


class Jobs(Table):
    """By job. All but the class and `next_free` describe its current visit."""

    job_class: Ints
    node: Ints  # NONE if the number is not in use, or the job is between two stations.
    target: Ints  # The second of those.
    next_class: Ints  # The one that it takes at its next station, counted from 1; or 0 if it keeps its own.
    next_free: Ints  # The numbers not in use form a linked list.
    serial: Ints  # Increases with the order of arrival.
    server: Ints  # NONE unless the servers are unequal.
    rank: Floats  # The waiting job of lowest rank is served first.
    work: Floats  # The service that it still needed when it was last out of service.
    arrival: Floats
    start: Floats  # NaN until its service first starts.
    waiting_since: Floats  # Its arrival, or its last preemption.
    waiting_time: Floats
    sharing_delay_at_arrival: Floats
    was_blocked: Flags  # It had to wait at its last station for room here.


class Entries(Table):
    """By job or node: how it is ordered in a heap, and where it is."""

    key: Floats
    residue: Floats
    tie_break: Ints
    position: Ints  # NONE when it is in no heap.


class Heaps(NamedTuple):
    """Binary min-heaps of jobs or nodes, from which any member can be removed. Each is in at most one of them."""

    members: Array  # By heap and position.
    sizes: Array
    entries: Entries


class Tallies(Table):
    """By node and class."""

    # The numbers of jobs now.
    present: Floats
    in_service: Floats
    blocked: Floats  # Served here, but with no room at their next station.
    # Their integrals over time. A job that shares a server is busy only by its fraction.
    present_area: Floats
    busy_area: Floats
    blocked_area: Floats
    # Counts of visits.
    arrived: Floats
    lost: Floats  # Found it full, or balked.
    held_upstream: Floats  # Found it full, and were blocked where they had been served.
    delayed: Floats  # Were admitted with every server busy.
    abandoned: Floats
    served: Floats
    entered_network: Floats
    left_network: Floats  # After their service.
    # Sums over the visits that ended in service or abandonment.
    waiting_time: Floats
    response_time: Floats

    def since(self, earlier: "Tallies") -> "Tallies":
        """The change in every field."""
        change = Tallies.zeros(*self.shape)
        for field in self.dtype.names or ():
            getattr(change, field)[:] = getattr(self, field) - getattr(earlier, field)
        return change


class Levels(Table):
    """By node and number of jobs present."""

    speed_factor: Floats  # The number is that at the node's driver.
    balking_probability: Floats
    time_spent: Floats


class Visits(Table):
    """A row for each visit to a recorded station."""

    serial: Ints
    node: Ints
    job_class: Ints
    server: Ints
    outcome: Ints
    arrival: Floats
    start: Floats
    departure: Floats
    waiting_time: Floats
    was_blocked: Flags


class Counters(Table):
    """One row, for the whole run."""

    events: Ints
    departures: Ints  # What `customers=` counts.
    counts_exits: Flags  # No station is counted, so a departure is an exit from the network.
    serial: Ints  # The last one issued.
    jobs: Ints  # In the system.
    first_free: Ints
    visits: Ints  # The rows of `World.visits` that are filled.
    margin: Ints  # Enough random numbers in a stream, and rows of visits, for one event.
    short_of_numbers: Flags  # Some stream is below the margin.
    clock_residue: Floats
    instant_end: Floats  # The key of the events that are due now.
    most_slack: Floats  # Times that differ by more are not simultaneous, however large they are.


class World(NamedTuple):
    """All that the event loop reads and writes."""

    clock: Array  # One entry: the time now.
    counters: Counters
    nodes: Nodes
    jobs: Jobs
    future_events: Heaps  # One heap, keyed by time: each node's next event, and jobs' abandonments and transfers.
    waiting: Heaps  # By node, keyed by rank.
    in_service: Heaps  # By node, keyed by the virtual time at which service ends.
    blocked_for: Heaps  # By node: the jobs at other stations that wait for room here, in the order of their blocking.
    tallies: Tallies
    levels: Levels
    visits: Visits
    initial: Array  # By node and class: the jobs that are still to be put in place at time 0.
    routing_cdf: Array  # By class, station and next station. What the last entry lacks of 1 leaves the network.
    class_cdf: Array  # By node and class.
    switch_cdf: Array  # By station, class, next station and next class. It is empty if no job changes class.
    server_busy: Array  # By node and server, where the servers are unequal.
    streams: Array  # A row of random numbers for each stream, of which the last unused is taken first.
    unused: Array  # By stream.
    edition: Array  # See `queues.simulation.compiling`.
    # Whether events can coincide, as `()` or `(True,)`. These differ in type, so numba compiles a loop for each, and
    # the one for continuous times is spared the tests.
    has_ties: tuple[bool, ...] = ()
