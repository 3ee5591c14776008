"""Atomic operations on an array of 64-bit integers, by which kernels on several threads share work. Imports numba."""

from llvmlite import ir
from numba import types
from numba.extending import intrinsic


def _address(context: types.Type, builder: ir.IRBuilder, signature: types.Type, arguments: list[ir.Value]) -> ir.Value:
    return builder.gep(context.make_array(signature.args[0])(context, builder, arguments[0]).data, [arguments[1]])


@intrinsic
def read(_: object, array: types.Array, index: object) -> object:
    """An entry, and with it all that was written before it was last incremented."""

    def generate(
        context: types.Type, builder: ir.IRBuilder, signature: types.Type, arguments: list[ir.Value]
    ) -> object:
        return builder.load_atomic(_address(context, builder, signature, arguments), "acquire", 8)

    return types.int64(array, types.int64), generate


@intrinsic
def increment(_: object, array: types.Array, index: object) -> object:
    def generate(context: types.Type, builder: ir.IRBuilder, signature: types.Type, arguments: list[ir.Value]) -> None:
        builder.atomic_rmw("add", _address(context, builder, signature, arguments), arguments[1].type(1), "acq_rel")

    return types.void(array, types.int64), generate


@intrinsic
def claim(_: object, array: types.Array, index: object, expected: object) -> object:
    """Increment an entry if it has the expected value. Returns whether it had."""

    def generate(
        context: types.Type, builder: ir.IRBuilder, signature: types.Type, arguments: list[ir.Value]
    ) -> object:
        address, old = _address(context, builder, signature, arguments), arguments[2]
        return builder.extract_value(
            builder.cmpxchg(address, old, builder.add(old, old.type(1)), "acq_rel", "acquire"), 1
        )

    return types.boolean(array, types.int64, types.int64), generate
