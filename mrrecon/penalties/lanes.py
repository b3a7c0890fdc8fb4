"""Eight floats as one value, for numba kernels that the compiler does not vectorise by itself.

A CPU's vector (SIMD) instructions work on several floats at once, one in each *lane*. This module gives numba
a type for eight of them, with these operations, which work only inside a compiled kernel:

    load_at(array, i)     array.ravel()[i : i + 8], for a contiguous float32 array
    store_at(array, i, v) array.ravel()[i : i + 8] = v
    splat(number)         np.full(8, number, np.float32)
    splat_pair(array, i)  np.tile(array.ravel()[i : i + 2], 4): one complex number, four times
    +, −, * and /         lane by lane

Each is a numba *intrinsic*: a function that is called at compile time with the types of its arguments. It
returns its signature, and a function `generate(context, builder, signature, arguments)` that writes its
instructions for LLVM, numba's back end. LLVM turns those into whatever vector instructions the CPU has.
Nothing here checks a bound. Unlike convolution/simd.py, it keeps real and imaginary parts interleaved.
"""

import operator
from typing import Any

from llvmlite import ir
from numba import types
from numba.extending import intrinsic, models, overload, register_model

# Eight float32 fill one 256-bit register of AVX.
LANES = 8
FLOAT = ir.FloatType()
PAIR, VECTOR = ir.VectorType(FLOAT, 2), ir.VectorType(FLOAT, LANES)
# Inside a kernel, a value that has +, −, * and /.
Lanes = Any

# The type as numba knows it. The next line tells numba that LLVM holds it as a VECTOR.
LANES_TYPE = type("LanesType", (types.Type,), {})("Lanes")
register_model(type(LANES_TYPE))(lambda manager, kind: models.PrimitiveModel(manager, kind, VECTOR))


def _address(context: Any, builder: Any, signature: Any, arguments: Any, target: Any) -> Any:
    """Write the code that points at a `target` at float number `arguments[1]` of `arguments[0]`."""
    data = context.make_array(signature.args[0])(context, builder, arguments[0]).data
    return builder.bitcast(builder.gep(data, [arguments[1]]), target.as_pointer())


def _load_at(typing: Any, array: Any, index: Any) -> Any:
    """Define `load_at`, which reads eight floats of a contiguous float32 array of any shape."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        # The array need only be aligned to its floats, of 4 bytes, and not to whole vectors.
        return builder.load(_address(context, builder, signature, arguments, VECTOR), align=4)

    return LANES_TYPE(array, types.intp), generate


def _store_at(typing: Any, array: Any, index: Any, value: Any) -> Any:
    """Define `store_at`, which writes eight floats of a contiguous float32 array of any shape."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        builder.store(arguments[2], _address(context, builder, signature, arguments, VECTOR), align=4)

    return types.void(array, types.intp, LANES_TYPE), generate


def _splat_pair(typing: Any, array: Any, index: Any) -> Any:
    """Define `splat_pair`, which reads two floats and repeats them over the lanes."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        pair = builder.load(_address(context, builder, signature, arguments, PAIR), align=4)
        return builder.shuffle_vector(pair, pair, ir.VectorType(ir.IntType(32), LANES)([0, 1] * (LANES // 2)))

    return LANES_TYPE(array, types.intp), generate


def _splat(typing: Any, number: Any) -> Any:
    """Define `splat`, which puts a float32 into lane 0 and then copies that lane to all eight."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        first = builder.insert_element(VECTOR(None), arguments[0], ir.IntType(32)(0))
        return builder.shuffle_vector(first, first, ir.VectorType(ir.IntType(32), LANES)(None))

    return LANES_TYPE(types.float32), generate


def _define_operator(function: Any, instruction: str) -> None:
    """Make a Python operator, such as `operator.add`, run an LLVM instruction on two vectors of lanes."""

    def apply(typing: Any, a: Any, b: Any) -> Any:
        def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
            # "contract" lets a product and a sum become one fused multiply-add.
            return getattr(builder, instruction)(*arguments, flags=["contract"])

        return LANES_TYPE(a, b), generate

    applied = intrinsic(apply)
    # numba passes the operands' types, and takes None to mean that this overload is not for them.
    overload(function)(lambda a, b: (lambda a, b: applied(a, b)) if a == b == LANES_TYPE else None)


load_at, store_at = intrinsic(_load_at), intrinsic(_store_at)
splat, splat_pair = intrinsic(_splat), intrinsic(_splat_pair)
_define_operator(operator.add, "fadd")
_define_operator(operator.sub, "fsub")
_define_operator(operator.mul, "fmul")
_define_operator(operator.truediv, "fdiv")
