"""Steps of a discrete or uniformized chain that touch only the states with mass."""

from markov.runtime.jit import kernel
from markov.typing import Array

# The entries of the `counters` that `scatter` keeps from call to call.
SUPPORT_SIZE, _LOCAL_ENTRIES, FIRST_OCCUPIED = range(3)


@kernel
def scatter(
    indptr: Array,
    targets: Array,
    weights: Array,
    scale: float,
    self_loops: Array,
    support: Array,
    column_of: Array,
    local_ranges: Array,
    local_targets: Array,
    local_weights: Array,
    counters: Array,
    block: Array,
    floor: float,
) -> tuple[int, float]:
    """Fill the zeroed rows of `block` after its first, touching only states that carry mass.

    The columns are the states in `support`, numbered as they are met, and `column_of` is the inverse. When a state
    first carries mass, its transitions and its self-loop are copied, by column, to its range of the `local` lists.
    `counters` holds the lengths in use of the support and of those lists, and the first column that held mass in this
    call. Stops early if the block is too narrow. Returns the number of rows filled, and the mass dropped.
    """
    dropped, counters[FIRST_OCCUPIED] = 0.0, counters[SUPPORT_SIZE]
    for step in range(1, len(block)):
        x, y = block[step - 1], block[step]
        first = 0
        while first < counters[SUPPORT_SIZE] and x[first] == 0:
            first += 1
        counters[FIRST_OCCUPIED] = min(counters[FIRST_OCCUPIED], first)
        for column in range(first, counters[SUPPORT_SIZE]):
            mass = x[column]
            if mass < floor:
                dropped += mass
                continue
            if local_ranges[column, 1] == 0:
                state = support[column]
                if counters[SUPPORT_SIZE] + indptr[state + 1] - indptr[state] > len(y):
                    return step, dropped
                local_ranges[column, 0] = filled = counters[_LOCAL_ENTRIES]
                local_targets[filled], local_weights[filled] = column, self_loops[state]
                for edge in range(indptr[state], indptr[state + 1]):
                    if column_of[targets[edge]] < 0:
                        new = counters[SUPPORT_SIZE]
                        column_of[targets[edge]], support[new] = new, targets[edge]
                        counters[SUPPORT_SIZE] += 1
                    filled += 1
                    local_targets[filled], local_weights[filled] = column_of[targets[edge]], scale * weights[edge]
                local_ranges[column, 1] = counters[_LOCAL_ENTRIES] = filled + 1
            for edge in range(local_ranges[column, 0], local_ranges[column, 1]):
                y[local_targets[edge]] += mass * local_weights[edge]
    return len(block), dropped
