"""The loops over tiles, written as vector instructions. From Python, numba would not keep the sums in registers."""

from collections.abc import Iterator
from contextlib import contextmanager

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

from markov.runtime.jit import bare_kernel
from markov.solvers.kernels.tiles import LANES, Tiles
from markov.typing import Array

LEAST_INFLOW = 1e-280  # Keeps the entries of a sweep positive, and out of the subnormal range, which is slow.

_VECTOR, _INTEGER = ir.VectorType(ir.DoubleType(), LANES), ir.IntType(64)
_ZEROS = ir.Constant(_VECTOR, [0.0] * LANES)


class _Code:
    """Writes instructions on the lanes of a tile."""

    def __init__(self, context: types.Type, builder: ir.IRBuilder) -> None:
        self._context, self.builder = context, builder

    def pointer(self, kind: types.Type, array: ir.Value, skipped: int = 0) -> ir.Value:
        return self.builder.gep(
            self._context.make_array(kind)(self._context, self.builder, array).data, [_INTEGER(skipped)]
        )

    def pointers(self, kinds: types.Type, arrays: ir.Value, skipped: int = 0) -> list[ir.Value]:
        members = cgutils.unpack_tuple(self.builder, arrays)
        return [self.pointer(kind, array, skipped) for kind, array in zip(kinds, members, strict=True)]

    def _address(self, floats: ir.Value, index: ir.Value) -> ir.Value:
        return self.builder.bitcast(self.builder.gep(floats, [index]), _VECTOR.as_pointer())

    def load(self, floats: ir.Value, index: ir.Value) -> ir.Value:
        return self.builder.load(self._address(floats, index), align=8)

    def store(self, value: ir.Value, floats: ir.Value, index: ir.Value) -> None:
        self.builder.store(value, self._address(floats, index), align=8)

    def in_every_lane(self, number: ir.Value) -> ir.Value:
        vector = _ZEROS
        for lane in range(LANES):
            vector = self.builder.insert_element(vector, number, _INTEGER(lane))
        return vector

    def multiply_add(self, x: ir.Value, y: ir.Value, z: ir.Value) -> ir.Value:
        return self.builder.fadd(self.builder.fmul(x, y, flags=["contract"]), z, flags=["contract"])

    def larger(self, x: ir.Value, y: ir.Value) -> ir.Value:
        return self.builder.select(self.builder.fcmp_ordered(">", x, y), x, y)

    def magnitude(self, x: ir.Value) -> ir.Value:
        name = f"llvm.fabs.v{LANES}f64"
        return self.builder.call(
            cgutils.get_or_insert_function(self.builder.module, ir.FunctionType(_VECTOR, [_VECTOR]), name), [x]
        )

    def zeros(self) -> ir.Value:
        return cgutils.alloca_once_value(self.builder, _ZEROS)

    @contextmanager
    def _short_loop(self, start: ir.Value, stop: ir.Value) -> Iterator[ir.Value]:
        """One that is not to be unrolled: choosing among the unrolled copies would cost more than its few rounds."""
        with cgutils.for_range(self.builder, stop, start) as loop:
            yield loop.index
            body = self.builder.block
        module = self.builder.module
        hint = module.add_metadata([ir.MetaDataString(module, "llvm.loop.unroll.disable")])
        name = ir.MDValue(module, [hint], name=str(len(module.metadata)))
        name.operands = (name, hint)
        body.terminator.set_metadata("llvm.loop", name)

    def product(self, tiles: list[ir.Value], start: ir.Value, stop: ir.Value, x: ir.Value) -> ir.Value:
        """The sum of some stretches times x."""
        builder, total, (_, stretches, patterns) = self.builder, self.zeros(), tiles
        with self._short_loop(start, stop) as index:
            row = builder.gep(stretches, [builder.mul(index, _INTEGER(2))])
            place, pattern = (builder.sext(builder.load(builder.gep(row, [_INTEGER(k)])), _INTEGER) for k in (0, 1))
            weights = self.load(patterns, builder.mul(pattern, _INTEGER(LANES)))
            builder.store(self.multiply_add(weights, self.load(x, place), builder.load(total)), total)
        return builder.load(total)

    def tile_product(self, tiles: list[ir.Value], tile: ir.Value, x: ir.Value) -> ir.Value:
        bounds = self.builder.gep(tiles[0], [tile])
        start, stop = (self.builder.load(self.builder.gep(bounds, [_INTEGER(k)])) for k in (0, 1))
        return self.product(tiles, start, stop, x)


@intrinsic
def step_tiles(
    _: object, source: types.Type, vectors: types.Type, diagonal: types.Array, totals: types.Array, factors: types.Type,
    first: object, count: object,
) -> object:  # fmt: skip
    """y = scale W x + (base + slope diagonal) x - loss w on some tiles, without the entries under the floor.

    `source` is W in tiles, or else its product with x. That and the diagonal begin at the first of these tiles. The
    padded `vectors` are x, w and y, and the `factors` are in the order named. `totals` gets a tile's worth for each of:
    the total dropped, and the sum and the maximum of the magnitudes.
    """

    def generate(context: types.Type, builder: ir.IRBuilder, signature: types.Type, given: list[ir.Value]) -> None:
        code, kinds = _Code(context, builder), signature.args
        x, before, y = code.pointers(kinds[1], given[1], LANES)
        scale, base, slope, loss, floor = map(code.in_every_lane, cgutils.unpack_tuple(builder, given[4]))
        dropped, total, largest = sums = [code.zeros() for _ in range(3)]
        with cgutils.for_range(builder, given[6]) as loop:
            tile = builder.add(given[5], loop.index)
            here, place = (builder.mul(each, _INTEGER(LANES)) for each in (loop.index, tile))
            if isinstance(kinds[0], types.Array):
                product = code.load(code.pointer(kinds[0], given[0]), here)
            else:
                product = code.tile_product(code.pointers(kinds[0], given[0]), tile, x)
            loops = code.larger(
                code.multiply_add(slope, code.load(code.pointer(kinds[2], given[2]), here), base), _ZEROS
            )
            own = code.multiply_add(
                loops, code.load(x, place), builder.fmul(builder.fneg(loss), code.load(before, place))
            )
            value = code.multiply_add(scale, product, own)
            size = code.magnitude(value)
            is_small = builder.fcmp_ordered("<", size, floor)
            code.store(builder.select(is_small, _ZEROS, value), y, place)
            builder.store(builder.fadd(builder.load(dropped), builder.select(is_small, size, _ZEROS)), dropped)
            builder.store(builder.fadd(builder.load(total), size), total)
            builder.store(code.larger(builder.load(largest), size), largest)
        for number, each in enumerate(sums):
            code.store(builder.load(each), code.pointer(kinds[3], given[3]), _INTEGER(LANES * number))

    return types.void(source, vectors, diagonal, totals, factors, types.int64, types.int64), generate


@intrinsic
def _relax_tiles(
    _: object, tiles: types.Type, x: types.Array, exit_rates: types.Array, omega: object, first: object, count: object,
    backward: object,
) -> object:  # fmt: skip
    """Take each of some tiles `omega` of the way to its inflow over its exit rates, which begin at the first tile."""

    def generate(context: types.Type, builder: ir.IRBuilder, signature: types.Type, given: list[ir.Value]) -> None:
        code, kinds = _Code(context, builder), signature.args
        vector, rates = code.pointer(kinds[1], given[1], LANES), code.pointer(kinds[2], given[2])
        factor, rest = map(code.in_every_lane, (given[3], builder.fsub(given[3].type(1), given[3])))
        with cgutils.for_range(builder, given[5]) as loop:
            number = builder.select(given[6], builder.sub(builder.sub(given[5], _INTEGER(1)), loop.index), loop.index)
            tile = builder.add(given[4], number)
            here, place = (builder.mul(each, _INTEGER(LANES)) for each in (number, tile))
            inflow = code.tile_product(code.pointers(kinds[0], given[0]), tile, vector)
            inflow = builder.fadd(inflow, ir.Constant(_VECTOR, [LEAST_INFLOW] * LANES))
            gain = builder.fdiv(factor, code.load(rates, here))
            code.store(code.multiply_add(gain, inflow, builder.fmul(rest, code.load(vector, place))), vector, place)

    return types.void(tiles, x, exit_rates, types.float64, types.int64, types.int64, types.boolean), generate


@intrinsic
def _sum_of_stretches(
    _: object, tiles: types.Type, x: types.Array, out: types.Array, place: object, start: object, stop: object
) -> object:
    def generate(context: types.Type, builder: ir.IRBuilder, signature: types.Type, given: list[ir.Value]) -> None:
        code, kinds = _Code(context, builder), signature.args
        total = code.product(code.pointers(kinds[0], given[0]), given[4], given[5], code.pointer(kinds[1], given[1]))
        code.store(total, code.pointer(kinds[2], given[2]), given[3])

    return types.void(tiles, x, out, types.int64, types.int64, types.int64), generate


@bare_kernel
def tile_products(tiles: Tiles, x: Array, out: Array, begin: int, end: int) -> None:
    """The rows `begin` to `end` of the product with x, which is not padded. `out` has room for whole tiles."""
    first, stretches, patterns = tiles
    for tile in range(begin // LANES, (end + LANES - 1) // LANES):
        place, start, stop = LANES * tile - begin, first[tile], first[tile + 1]
        low, high = start, stop
        while low < high and stretches[np.uint64(low), 0] < 0:
            low += 1
        while low < high and stretches[np.uint64(high - 1), 0] > len(x) - LANES:
            high -= 1
        _sum_of_stretches(tiles, x, out, place, low, high)
        for count in range(low - start + stop - high):
            k = start + count if count < low - start else high + count - (low - start)
            for lane in range(max(0, -stretches[k, 0]), min(LANES, len(x) - stretches[k, 0])):
                out[place + lane] += patterns[stretches[k, 1], lane] * x[stretches[k, 0] + lane]


@bare_kernel
def tile_sweep(tiles: Tiles, exit_rates: Array, last_rates: Array, x: Array, backward: bool, omega: float) -> None:
    """One Gauss-Seidel sweep of a padded vector over the incoming weights, in which a tile's states change together.

    `last_rates` has the exit rates of the last tile, if that is not whole, filled up with infinities.
    """
    whole, rest = len(exit_rates) // LANES, len(tiles.first) - 1 - len(exit_rates) // LANES
    for part in range(2):
        is_whole = (part == 0) != backward
        rates, first, count = (exit_rates, 0, whole) if is_whole else (last_rates, whole, rest)
        _relax_tiles(tiles, x, rates, omega, first, count, backward)
