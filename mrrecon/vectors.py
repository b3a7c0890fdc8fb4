"""Eight floats as one value, for numba kernels that the compiler does not vectorise by itself.

A CPU's vector (SIMD) instructions work on several floats at once, one in each *lane*. This module gives numba
a type for eight of them, with these operations, which work only inside a compiled kernel:

    load_at(array, i)       array.ravel()[i : i + 8], for a contiguous float32 array of any shape
    store_at(array, i, v)   array.ravel()[i : i + 8] = v
    load_doubled(array, i)  np.repeat(array.ravel()[i : i + 4], 2): a real factor for four complex numbers
    splat(number)           np.full(8, number, np.float32)
    splat_pair(array, i)    np.tile(array.ravel()[i : i + 2], 4): one complex number, four times
    +, −, * and /           lane by lane, as is `larger`
    pair_sums(v, w)         np.concatenate([v, w]).reshape(8, 2).sum(axis=1)
    lane_sum(v)             v.sum()
    any_above(v, w)         np.any(v > w)
    prefetch(array, i)      nothing, but a later read of that place waits less

The functions marked `@instruction` run at compile time. Each takes a `builder`, to which it adds instructions
for LLVM, numba's back end, and a kernel calls it without that argument. LLVM turns those into whatever vector
instructions the CPU has. Nothing here checks a bound.
"""

import operator
from collections.abc import Callable
from functools import reduce, wraps
from math import prod
from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.core.cgutils import get_or_insert_function
from numba.extending import intrinsic, models, overload, register_model

from mrrecon.arrays import Image, Real

# Eight float32 fill one 256-bit register of AVX.
LANES = 8
# A vector that straddles two lines of the cache, each of this many bytes, takes twice as long to move.
CACHE_LINE = 64
VECTOR = ir.VectorType(ir.FloatType(), LANES)
# This lets a product and a sum become one fused multiply-add.
FUSABLE = ["contract"]
# One of LLVM's values, such as a pointer or an index, or its builder.
Code = Any
# Inside a kernel, a value that has +, −, * and /.
Vector = Any


def aligned(*shape: int) -> Real:
    """Allocate a float32 array that starts on a line of the cache, without setting its values."""
    floats = np.empty(prod(shape) + CACHE_LINE // 4, np.float32)
    start = -floats.ctypes.data % CACHE_LINE // 4
    return floats[start : start + prod(shape)].reshape(shape)


def aligned_zeros(*shape: int) -> Real:
    """Allocate a float32 array of zeros that starts on a line of the cache."""
    floats = aligned(*shape)
    floats.fill(0)
    return floats


def aligned_like(image: Image) -> Image:
    """Allocate zeros like a float32 or complex64 image, which start on a line of the cache."""
    return aligned_zeros(image.nbytes // 4).view(image.dtype).reshape(image.shape)


def new_type(name: str, layout: Any) -> Any:
    """Make a type for numba, whose values LLVM holds in this `layout`."""
    kind = type(f"{name}Type", (types.Type,), {})(name)
    register_model(type(kind))(lambda manager, own: models.PrimitiveModel(manager, own, layout))
    return kind


VECTOR_TYPE = new_type("Vector", VECTOR)


def instruction(result: Any = types.void) -> Callable[[Callable[..., Any]], Any]:
    """Let kernels call a function that writes LLVM's code, and whose value has the numba type `result`.

    The function gets an array as the pointer to its data, any integer as an index, and any float as float32.
    """

    def taken_as(kind: Any) -> Any:
        if isinstance(kind, types.Integer):
            return types.intp
        return types.float32 if isinstance(kind, types.Float) else kind

    def decorate(function: Callable[..., Any]) -> Any:
        def generate(context: Any, builder: Code, signature: Any, values: Any) -> Code:
            def unpacked(kind: Any, value: Code) -> Code:
                is_array = isinstance(kind, types.Array)
                return context.make_array(kind)(context, builder, value).data if is_array else value

            return function(builder, *map(unpacked, signature.args, values))

        @wraps(function)
        def typed(typing: Any, *kinds: Any) -> Any:
            return result(*map(taken_as, kinds)), generate

        return intrinsic(typed)

    return decorate


def define_operator(function: Callable[[Any, Any], Any], left: Any, applied: Any) -> None:
    """Make an operator, such as `operator.add`, run an instruction if its left side has the type `left`."""
    # numba passes the operands' types, and takes None to mean that this overload is not for them.
    overload(function)(lambda a, b: (lambda a, b: applied(a, b)) if a == left else None)


def read_vector(builder: Code, floats: Code, start: Code, vector: int = 0) -> Code:
    """Read the eight floats that begin `vector` vectors after floats[start]."""
    # The array need only be aligned to its floats, of 4 bytes, and not to whole vectors.
    return builder.load(_address(builder, floats, start, vector), align=4)


def write_vector(builder: Code, value: Code, floats: Code, start: Code, vector: int = 0) -> None:
    """Write the eight floats that begin `vector` vectors after floats[start]."""
    builder.store(value, _address(builder, floats, start, vector), align=4)


def shuffled(builder: Code, a: Code, b: Code, picks: list[int]) -> Code:
    """Pick eight of the floats of two vectors."""
    return builder.shuffle_vector(a, b, ir.VectorType(ir.IntType(32), LANES)(picks))


def broadcast(builder: Code, number: Code) -> Code:
    """Copy a float into all eight lanes."""
    first = builder.insert_element(VECTOR(None), number, ir.IntType(32)(0))
    return shuffled(builder, first, first, [0] * LANES)


def _address(builder: Code, floats: Code, start: Code, vector: int) -> Code:
    """Point at the vector that begins `vector` vectors after floats[start]."""
    first = builder.bitcast(builder.gep(floats, [start]), VECTOR.as_pointer())
    return builder.gep(first, [start.type(vector)])


@instruction(VECTOR_TYPE)
def load_at(builder: Code, floats: Code, start: Code) -> Code:
    """Read floats[start : start + 8]."""
    return read_vector(builder, floats, start)


@instruction()
def store_at(builder: Code, floats: Code, start: Code, value: Code) -> None:
    """Write floats[start : start + 8]."""
    write_vector(builder, value, floats, start)


@instruction(VECTOR_TYPE)
def splat_pair(builder: Code, floats: Code, start: Code) -> Code:
    """Read two floats, and repeat them over the lanes."""
    address = builder.bitcast(builder.gep(floats, [start]), ir.VectorType(ir.FloatType(), 2).as_pointer())
    pair = builder.load(address, align=4)
    return shuffled(builder, pair, pair, [0, 1] * (LANES // 2))


@instruction(VECTOR_TYPE)
def load_doubled(builder: Code, floats: Code, start: Code) -> Code:
    """Read four floats, and put each into two neighbouring lanes."""
    kind = ir.VectorType(ir.FloatType(), LANES // 2)
    four = builder.load(builder.bitcast(builder.gep(floats, [start]), kind.as_pointer()), align=4)
    return shuffled(builder, four, four, [lane // 2 for lane in range(LANES)])


@instruction(VECTOR_TYPE)
def pair_sums(builder: Code, a: Code, b: Code) -> Code:
    """Add each two neighbouring lanes, of `a` and then of `b`."""
    even, odd = (shuffled(builder, a, b, list(range(first, 2 * LANES, 2))) for first in (0, 1))
    return builder.fadd(even, odd)


@instruction()
def prefetch(builder: Code, floats: Code, start: Code) -> None:
    """Ask the CPU to bring floats[start] into its cache meanwhile. The place need not exist."""
    number, address = (
        ir.IntType(32),
        builder.bitcast(builder.gep(floats, [start]), ir.IntType(8).as_pointer()),
    )
    kind = ir.FunctionType(ir.VoidType(), [address.type, number, number, number])
    # The three numbers say: for reading, into the nearest cache, and as data.
    builder.call(
        get_or_insert_function(builder.module, kind, "llvm.prefetch.p0"),
        [address, number(0), number(3), number(1)],
    )


@instruction(types.boolean)
def any_above(builder: Code, a: Code, b: Code) -> Code:
    """Tell whether any lane of `a` exceeds that of `b`."""
    bits = builder.bitcast(builder.fcmp_ordered(">", a, b), ir.IntType(LANES))
    return builder.icmp_unsigned("!=", bits, bits.type(0))


@instruction(types.float32)
def lane_sum(builder: Code, vector: Code) -> Code:
    """Add up the eight lanes."""
    return reduce(
        builder.fadd, [builder.extract_element(vector, ir.IntType(32)(lane)) for lane in range(LANES)]
    )


@instruction(VECTOR_TYPE)
def larger(builder: Code, a: Code, b: Code) -> Code:
    """Take each lane from `a` where it exceeds that of `b`, and else from `b`."""
    return builder.select(builder.fcmp_ordered(">", a, b), a, b)


def _arithmetic(name: str) -> Any:
    """Make the instruction that runs LLVM's operation of this name on two vectors."""
    return instruction(VECTOR_TYPE)(lambda builder, a, b: getattr(builder, name)(a, b, flags=FUSABLE))


splat = instruction(VECTOR_TYPE)(broadcast)
# array.ravel()[index] for float32 and for intp, without numba's test for a negative index.
float_at, index_at = (
    instruction(kind)(lambda builder, array, index: builder.load(builder.gep(array, [index])))
    for kind in (types.float32, types.intp)
)
define_operator(operator.add, VECTOR_TYPE, _arithmetic("fadd"))
define_operator(operator.sub, VECTOR_TYPE, _arithmetic("fsub"))
define_operator(operator.mul, VECTOR_TYPE, _arithmetic("fmul"))
define_operator(operator.truediv, VECTOR_TYPE, _arithmetic("fdiv"))
