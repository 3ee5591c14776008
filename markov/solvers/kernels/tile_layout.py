"""The loops that lay a matrix in tiles, transpose it, search it and read it back. `tiles` describes the layout."""

import numpy as np

from markov.runtime.jit import bare_kernel, inlined, kernel
from markov.solvers.kernels.tiles import LANES, Tiles
from markov.typing import Array

SLOT_BITS = 17  # Of the table that recognises a pattern. One that is pushed out of it is merely stored again.
_PROBES = 4
_MEMO_BITS = 14  # Of the table of patterns that a transposition has already put together: 256 KiB.
_SHORT_LIST = 64  # Up to here, sorting by insertion is fastest.
_MULTIPLIER = np.uint64(0x9E3779B97F4A7C15)  # 2**64 over the golden ratio, which scatters nearby keys.
_LANE_MULTIPLIERS = _MULTIPLIER ** np.arange(1, LANES + 1, dtype=np.uint64)
_NO_PLACE = 1 << 40


@bare_kernel
def _intern(bits: Array, slots: Array, new: int) -> int:
    """The number of an earlier pattern that equals the one numbered `new`, or else `new`."""
    code = np.uint64(0)
    for lane in range(LANES):
        code += (bits[new, lane] ^ bits[new, lane] >> np.uint64(32)) * _LANE_MULTIPLIERS[lane]
    home = ((code ^ code >> np.uint64(29)) * _MULTIPLIER) >> np.uint64(64 - SLOT_BITS)
    for probe in range(_PROBES):
        slot = home ^ np.uint64(probe)
        if slots[slot] == 0:
            break
        difference = np.uint64(0)
        for lane in range(LANES):
            difference |= bits[slots[slot], lane] ^ bits[new, lane]
        if difference == 0:
            return np.int64(slots[slot])  # type: ignore[return-value]
    slots[slot] = new
    return new


@bare_kernel
def _sort(keys: Array, count: int) -> None:
    """Shell's sort, which for a short list is plain insertion."""
    gap = count // 3 if count > _SHORT_LIST else 1
    while True:
        for k in range(gap, count):
            key, hole = keys[k], k
            while hole >= gap and keys[hole - gap] > key:
                keys[hole], hole = keys[hole - gap], hole - gap
            keys[hole] = key
        if gap == 1:
            return
        gap = max(1, gap * 4 // 9)


@kernel
def encode(
    indptr: Array, indices: Array, data: Array, longest: int, ends: Array, stretches: Array, patterns: Array,
    slots: Array, counts: Array,
) -> None:  # fmt: skip
    """Append some CSR rows, a tile for each of the `ends`. `counts` has the stretches, patterns and entries so far.

    No tile has more than `longest` entries. They may be in any order, and repeats add up.
    """
    shift = 58
    while 1 << (64 - shift) < 4 * longest:
        shift -= 1
    mask = np.uint64((1 << (64 - shift)) - 1)
    places, numbers = np.full(1 << (64 - shift), _NO_PLACE), np.empty(1 << (64 - shift), np.uint32)
    rows, keys, used = np.zeros((longest, LANES)), np.empty(longest, np.int64), np.empty(longest, np.uint64)
    bits, filled, distinct, entries = patterns.view(np.uint64), counts[0], counts[1], counts[2]
    for tile in range(len(ends)):
        count = 0
        for lane in range(min(LANES, len(indptr) - 1 - LANES * tile)):
            for edge in range(indptr[LANES * tile + lane], indptr[LANES * tile + lane + 1]):
                place = np.int64(indices[edge]) - lane
                slot = (np.uint64(place) * _MULTIPLIER) >> np.uint64(shift)
                while places[slot] != place:
                    if places[slot] == _NO_PLACE:
                        places[slot], numbers[slot], keys[count], used[count] = place, count, place << 32 | count, slot
                        count += 1
                    else:
                        slot = (slot + np.uint64(1)) & mask
                entries += rows[numbers[slot], lane] == 0 and data[edge] != 0
                rows[numbers[slot], lane] += data[edge]
        _sort(keys, count)
        for k in range(count):
            number = np.uint32(keys[k])
            for lane in range(LANES):
                patterns[distinct, lane], rows[number, lane] = rows[number, lane], 0
            pattern = _intern(bits, slots, distinct)
            stretches[filled, 0], stretches[filled, 1], places[used[k]] = keys[k] >> 32, pattern, _NO_PLACE
            filled, distinct = filled + 1, distinct + (pattern == distinct)
        ends[tile] = filled
    counts[0], counts[1], counts[2] = filled, distinct, entries


@kernel
def transpose(
    tiles: Tiles, masks: Array, begin: int, end: int, cursors: Array, stretches: Array, patterns: Array, slots: Array,
    counts: Array,
) -> None:  # fmt: skip
    """Add to the transpose what the tiles `begin` to `end` complete. With no room for stretches, only count them.

    A stretch of the transpose is the end of a stretch in one tile and the beginning of the next on the same diagonal.
    `masks` has a bit for each entry of a pattern, and `cursors` where each new tile's next stretch goes.
    """
    first, old, known = tiles
    bits, distinct, memo = patterns.view(np.uint64), counts[1], np.zeros((1 << _MEMO_BITS, 2), np.int64)
    for tile in range(begin, end):
        earliest, middle = first[max(tile - 1, 0)], first[tile]
        before, after = middle - 1, first[min(tile + 1, len(first) - 1)] - 1
        while before >= earliest or after >= middle:
            carried = old[before, 0] + LANES if before >= earliest else -_NO_PLACE
            own = old[after, 0] if after >= middle else -_NO_PLACE
            place = max(carried, own)
            head, tail = old[before, 1] if carried == place else 0, old[after, 1] if own == place else 0
            before, after, shift, target = before - (carried == place), after - (own == place), place & 7, place >> 3
            if not (np.int64(masks[head]) >> (LANES - shift) | np.int64(masks[tail]) << shift) & 255:
                continue
            if len(stretches):
                key = (np.int64(head) << 30 | tail) << 3 | shift
                slot = (np.uint64(key) * _MULTIPLIER) >> np.uint64(64 - _MEMO_BITS)
                if memo[slot, 0] != key:
                    for lane in range(LANES):
                        patterns[distinct, lane] = known[head if lane < shift else tail, (lane - shift) & 7]
                    memo[slot, 0], memo[slot, 1] = key, _intern(bits, slots, distinct)
                    distinct += memo[slot, 1] == distinct
                stretches[cursors[target], 0], stretches[cursors[target], 1] = LANES * tile - shift, memo[slot, 1]
            cursors[target] += 1
    counts[1] = distinct


@kernel
def decode(tiles: Tiles, rows: Array, indices: Array, data: Array, ends: Array, filled: int) -> None:
    """Append these rows to CSR arrays, which have one spare entry. `ends` is given where each row stops."""
    first, stretches, patterns = tiles
    for number, row in enumerate(rows):
        lane = row & 7
        for k in range(first[row >> 3], first[(row >> 3) + 1]):
            indices[filled], data[filled] = stretches[k, 0] + lane, patterns[stretches[k, 1], lane]
            filled += data[filled] != 0
        ends[number] = filled


@inlined
def _add(tile: int, bits: int, unseen: Array, fresh: Array, queue: Array, tail: int) -> int:
    bits &= unseen[tile]
    if bits:
        unseen[tile] ^= bits
        if not fresh[tile]:
            queue[tail], tail = tile, tail + 1 if tail + 1 < len(queue) else 0
        fresh[tile] |= bits
    return tail


@kernel
def spread(tiles: Tiles, masks: Array, fresh: Array, unseen: Array) -> None:
    """Clear the bits of `unseen` that entries lead to, from row to column, from the rows whose bits are `fresh`."""
    first, stretches, _ = tiles
    queue, head, tail = np.empty(len(fresh) + 1, np.int32), 0, 0
    for tile in range(len(fresh)):
        if fresh[tile]:
            queue[tail], tail = tile, tail + 1
    while head != tail:
        tile, head = queue[head], head + 1 if head + 1 < len(queue) else 0
        rows, fresh[tile] = fresh[tile], 0
        for k in range(first[tile], first[tile + 1]):
            place = stretches[k, 0]
            bits = np.int64(masks[stretches[k, 1]] & rows) << (place & 7)
            if bits & 255:
                tail = _add(place >> 3, bits & 255, unseen, fresh, queue, tail)
            if bits >> LANES:
                tail = _add((place >> 3) + 1, bits >> LANES, unseen, fresh, queue, tail)
