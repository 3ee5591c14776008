"""The compiled search for a model's states, and the compiled assembly of its matrix. Importing this imports numba."""

import numpy as np
from numba.cpython.unsafe.numbers import trailing_zeros

from markov.inputs.state_hash_table import intern_words
from markov.model.expansion import expand, faulty_total
from markov.model.machine import DONE, FAILED, NEEDS_ROOM, OUTSIDE, Machine
from markov.runtime.jit import bare_kernel, kernel
from markov.runtime.precision import EPS
from markov.typing import Array

SEEN, WAITING, EXPANDED = range(3)
_MULTIPLIER = np.uint64(0x9E3779B97F4A7C15)  # 2**64 over the golden ratio, which scatters nearby keys.
_PREFETCHED = 128  # Slots fetched ahead of their use: more than the processor has in flight, and 8 KiB of cache.
SHORT_ROW = 32  # Up to here, inserting each entry in its place beats sorting the row afterwards.


@bare_kernel
def _home(keys: Array, row: int, shift: int, mask: int) -> int:
    """Where the probing for a page begins. `shift` takes the place within the page off a key's last word."""
    code = np.uint64(keys[row, -1] >> shift) * _MULTIPLIER
    for word in range(keys.shape[1] - 1):
        code = ((code ^ code >> np.uint64(32)) + np.uint64(keys[row, word])) * _MULTIPLIER
    return np.int64(code >> np.uint64(32)) & mask  # type: ignore[return-value]


@kernel
def repaged(pages: Array, count: int) -> Array:
    """The same set in a table of `count` slots."""
    larger = np.zeros((count, pages.shape[1]), np.int64)
    for row in range(len(pages)):
        if pages[row, -1]:
            slot = _home(pages[:, :-1], row, 0, count - 1)
            while larger[slot, -1]:
                slot = (slot + 1) & (count - 1)
            for word in range(pages.shape[1]):
                larger[slot, word] = pages[row, word]
    return larger


@bare_kernel
def add_new(targets: Array, homes: Array, pages: Array, keys: Array, counts: Array) -> None:
    """Append to `keys` the targets that the set lacks, and add them to it.

    The set is a hash table of *pages*, each a key without its last six bits, and a word with a bit for each of the 64
    keys that begin so. Neighbouring states share a page, which makes the table small enough to stay in the cache.
    `counts` begins with the numbers of keys and of pages.
    """
    size, used, last, mask = counts[0], counts[1], keys.shape[1] - 1, len(pages) - 1
    for k in range(len(targets)):
        homes[k] = _home(targets, k, 6, mask)
    for first in range(0, len(targets), _PREFETCHED):
        # With no branch waiting on these loads, their cache misses overlap.
        for k in range(first, min(first + _PREFETCHED, len(targets))):
            counts[3] ^= pages[homes[k], 0]
        for k in range(first, min(first + _PREFETCHED, len(targets))):
            slot, page, bit = homes[k], targets[k, last] >> 6, 1 << (targets[k, last] & 63)
            while True:
                is_same = pages[slot, last] == page
                for word in range(last):
                    is_same &= pages[slot, word] == targets[k, word]
                if is_same or not pages[slot, last + 1]:
                    break
                slot = np.uint32((slot + 1) & mask)
            bits = pages[slot, last + 1]
            if not bits & bit:
                for word in range(last):
                    pages[slot, word] = keys[size, word] = targets[k, word]
                pages[slot, last], pages[slot, last + 1], keys[size, last] = page, bits | bit, targets[k, last]
                size, used = size + 1, used + (bits == 0)
    counts[0], counts[1] = size, used


@kernel
def discover(
    m: Machine, keys: Array, pages: Array, counts: Array, goal: int, targets: Array, weights: Array
) -> tuple[int, int]:
    """Expand the keys in turn and append the new ones, until `goal` are done or an array is full.

    `counts` has the numbers of keys, of pages, and of keys that are done. Returns a status and, if that is FAILED, the
    state at fault.
    """
    totals, ends = np.empty(m.registers.shape[1]), np.empty(len(m.enabled), np.int64)
    sources, homes = np.empty(len(weights), np.uint32), np.empty(len(weights), np.uint32)
    while counts[2] < min(counts[0], goal):
        count = min(len(totals), counts[0] - counts[2], goal - counts[2])
        if counts[0] + len(weights) > len(keys) or 2 * (counts[1] + len(weights)) > len(pages):
            break
        status, total = expand(m, keys[counts[2] : counts[2] + count], sources, targets, weights, ends)
        if status != DONE:
            return status, counts[2] + total
        fault = faulty_total(m, sources[:total], weights, totals[:count]) if m.is_discrete else -1
        if fault >= 0:
            return FAILED, counts[2] + fault
        add_new(targets[:total], homes, pages, keys, counts)
        counts[2] += count
    return DONE, -1


@kernel
def list_keys(pages: Array, keys: Array) -> None:
    """Fill in the keys of some pages, in order."""
    count, last = 0, keys.shape[1] - 1
    for page in pages:
        bits = page[last + 1]
        while bits:
            for word in range(last):
                keys[count, word] = page[word]
            keys[count, last], count = page[last] << 6 | trailing_zeros(bits), count + 1
            bits &= bits - 1


@kernel
def search(
    m: Machine, keys: Array, slots: Array, marks: Array, queue: Array, counts: Array, goal: int,
    targets: Array, weights: Array, edges: Array, rates: Array,
) -> tuple[int, int]:  # fmt: skip
    """Expand waiting states, breadth first, until `goal` have been taken from the queue or an array is full.

    `counts` has the numbers of keys, of states taken from the queue, of states put in it, and of recorded transitions.
    These are rows of `edges`, with their `rates`. Returns a status and, if that is FAILED, the state at fault.
    """
    size, head, tail, recorded = counts[0], counts[1], counts[2], counts[3]
    length, width = m.registers.shape[1], keys.shape[1]
    block, ends = np.empty((length, width), np.int64), np.empty(len(m.enabled), np.int64)
    sources, positions = np.empty(len(weights), np.uint32), np.empty(len(weights), np.int32)
    status, total = DONE, 0
    while head < min(tail, goal):
        if size + len(weights) > len(keys) or recorded + len(weights) > len(rates):
            break
        count = min(length, tail - head, goal - head)
        for state in range(count):
            for word in range(width):
                block[state, word] = keys[queue[head + state], word]
        status, total = expand(m, block[:count], sources, targets, weights, ends)
        if status != DONE:
            break
        size = intern_words(targets[:total].view(np.uint64), keys.view(np.uint64), size, slots, positions)
        for k in range(total):
            if marks[positions[k]] == SEEN:
                marks[positions[k]], queue[tail] = WAITING, positions[k]
                tail += 1
            edges[recorded, 0], edges[recorded, 1], rates[recorded] = queue[head + sources[k]], positions[k], weights[k]
            recorded += 1
        for state in range(count):
            marks[queue[head + state]] = EXPANDED
        head += count
    counts[0], counts[1], counts[2], counts[3] = size, head, tail, recorded
    return status, queue[head + total] if status == FAILED else -1


@bare_kernel
def _order(keys: Array, position: int, targets: Array, place: int) -> int:
    """Negative, zero or positive, as the key is before, at or after the target."""
    for word in range(keys.shape[1] - 1):
        if keys[position, word] != targets[place, word]:
            return keys[position, word] - targets[place, word]
    return keys[position, -1] - targets[place, -1]


@bare_kernel
def _locate(keys: Array, targets: Array, place: int, guess: int) -> int:
    """The target's position among sorted keys, or -1, by doubling strides from a guess and then halving."""
    order = _order(keys, guess, targets, place)
    if order == 0:
        return guess
    stride = 1 if order < 0 else -1
    near, far = guess, guess + stride
    while 0 <= far < len(keys) and (_order(keys, far, targets, place) < 0) == (order < 0):
        near, far, stride = far, far + 2 * stride, 2 * stride
    low, high = max(-1, min(near, far)), min(len(keys), max(near, far))
    while high - low > 1:
        middle = (low + high) >> 1
        if _order(keys, middle, targets, place) < 0:
            low = middle
        else:
            high = middle
    return high if high < len(keys) and _order(keys, high, targets, place) == 0 else -1


@bare_kernel
def _insert(indices: Array, data: Array, begin: int, end: int, column: int, weight: float) -> int:
    """Put an entry in its place in a sorted row, or add it to the one there. Returns the row's new end."""
    hole = end
    while hole > begin and indices[hole - 1] > column:
        hole -= 1
    if hole > begin and indices[hole - 1] == column:
        data[hole - 1] += weight
        return end
    for moved in range(end, hole, -1):
        indices[moved], data[moved] = indices[moved - 1], data[moved - 1]
    indices[hole], data[hole] = column, weight
    return end + 1


@kernel
def assemble(
    m: Machine, keys: Array, first: int, last: int, targets: Array, weights: Array,
    lengths: Array, loops: Array, indices: Array, data: Array,
) -> tuple[int, int, int]:  # fmt: skip
    """The rows `first` to `last` of the matrix over sorted keys. Returns a status, the next row, and the entries made.

    An event takes neighbouring states to neighbouring targets, so each is sought just after the event's last one.
    Entries of long rows are left unsorted. `lengths` and `loops` begin at the first of these rows.
    """
    length = m.registers.shape[1]
    sources, ends, totals = np.empty(len(weights), np.uint32), np.empty(len(m.enabled), np.int64), np.empty(length)
    begins, stops = np.empty(length + 1, np.int64), np.empty(length, np.int64)
    guesses, filled, top, row = np.full(len(m.enabled), first), 0, len(keys) - 1, 0
    while first < last:
        count = min(length, last - first)
        status, total = expand(m, keys[first : first + count], sources, targets, weights, ends)
        fault = total if status == FAILED else faulty_total(m, sources[:total], weights, totals[:count])
        if status == NEEDS_ROOM or (fault < 0 and filled + total > len(data)):
            return NEEDS_ROOM, first, filled
        if fault >= 0:
            return FAILED, first + fault, filled
        begins[:] = 0
        for k in range(total):
            begins[sources[k] + 1] += 1
        begins[0] = filled
        for state in range(count):
            stops[state], loops[row + state] = begins[state], 0
            begins[state + 1] += begins[state]
        for group in range(len(ends)):
            guess = guesses[group]
            for k in range(ends[group - 1] if group else 0, ends[group]):
                is_hit = keys.shape[1] == 1 and keys[guess, 0] == targets[k, 0]
                state, column = sources[k], guess if is_hit else _locate(keys, targets, k, guess)
                if column < 0:
                    return OUTSIDE, first, filled
                guess, stop = min(column + 1, top), stops[state]
                if column == first + state or weights[k] == 0:
                    loops[row + state] += weights[k]
                elif stop == begins[state] or indices[stop - 1] < column or stop - begins[state] > SHORT_ROW:
                    indices[stop], data[stop], stops[state] = column, weights[k], stop + 1
                else:
                    stops[state] = _insert(indices, data, begins[state], stop, column, weights[k])
            guesses[group] = guess
        for state in range(count):
            scale = 1.0
            if m.is_discrete and m.is_checked and abs(totals[state] - 1) > EPS:
                scale = 1 / totals[state]
                loops[row] = loops[row] * scale if totals[state] else 1.0
            lengths[row] = stops[state] - begins[state]
            if filled == begins[state] and scale == 1:
                filled = stops[state]
            else:
                for k in range(begins[state], stops[state]):
                    indices[filled], data[filled] = indices[k], data[k] * scale
                    filled += 1
            first, row = first + 1, row + 1
    return DONE, first, filled
