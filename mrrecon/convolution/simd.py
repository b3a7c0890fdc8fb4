"""Eight complex numbers as one value, for numba kernels that the compiler does not vectorise by itself.

A CPU's vector (SIMD) instructions work on several floats at once, one in each *lane*. In memory, an *element*
is 16 floats of a contiguous float32 array of any shape: eight real parts, and then eight imaginary parts. A
kernel reads one with `get`, writes one with `put`, and has +, − and * for them.

The functions marked `@instruction` run at compile time. Each takes a `builder`, to which it adds instructions
for LLVM, numba's back end, and a kernel calls it without that argument. LLVM turns those into whatever vector
instructions the CPU has. Nothing here checks a bound.
"""

import operator
from collections.abc import Callable
from dataclasses import dataclass
from functools import wraps
from typing import Any

from llvmlite import ir
from numba import types
from numba.extending import intrinsic, models, overload, register_model

# Eight float32 fill one 256-bit register of AVX.
LANES = 8
# The floats in an element.
ELEMENT = 2 * LANES
VECTOR = ir.VectorType(ir.FloatType(), LANES)
PAIR = ir.LiteralStructType([VECTOR, VECTOR])
# One of LLVM's values, such as a pointer or an index, or its builder.
Code = Any

# An element's type as numba knows it. The next line tells numba that LLVM holds it as a PAIR.
LANES_TYPE = type("ComplexLanesType", (types.Type,), {})("ComplexLanes")
register_model(type(LANES_TYPE))(lambda manager, kind: models.PrimitiveModel(manager, kind, PAIR))
# This lets a product and a sum become one fused multiply-add.
FUSABLE = ["contract"]


@dataclass(frozen=True)
class Lanes:
    """An element at compile time. Arithmetic on it writes the instructions that will do that arithmetic."""

    builder: Code
    real: Code
    imag: Code

    def __add__(self, other: "Lanes") -> "Lanes":
        return self._by_parts(self.builder.fadd, other.real, other.imag)

    def __sub__(self, other: "Lanes") -> "Lanes":
        return self._by_parts(self.builder.fsub, other.real, other.imag)

    def __mul__(self, other: "Lanes | complex | Code") -> "Lanes":
        """Multiply by an element, by a constant, or by a real float or vector of LLVM's."""
        if isinstance(other, Lanes):
            return self * other.real + (self * other.imag) * 1j
        if isinstance(other, ir.Value):
            factor = other if other.type == VECTOR else _broadcast(self.builder, other)
            return self._by_parts(self.builder.fmul, factor, factor)
        if other == 1j:
            return Lanes(self.builder, self.builder.fneg(self.imag), self.real)
        if other.imag == 0:
            return self * VECTOR([float(other.real)] * LANES)
        if other.real == 0:
            return self * 1j * other.imag
        return self * other.real + self * 1j * other.imag

    def conjugate(self) -> "Lanes":
        """Negate the imaginary parts."""
        return Lanes(self.builder, self.real, self.builder.fneg(self.imag))

    def _by_parts(self, operation: Code, real: Code, imag: Code) -> "Lanes":
        """Apply one of the builder's operations to the real parts, and to the imaginary parts."""
        return Lanes(
            self.builder, operation(self.real, real, flags=FUSABLE), operation(self.imag, imag, flags=FUSABLE)
        )


def instruction(result: Any = types.void) -> Callable[[Callable[..., Any]], Any]:
    """Let kernels call a function that writes LLVM's code, and whose value has the numba type `result`.

    The function gets an array as the pointer to its data, and an element as `Lanes`.
    """

    def decorate(function: Callable[..., Any]) -> Any:
        def generate(context: Any, builder: Code, signature: Any, values: Any) -> Code:
            def unpacked(kind: Any, value: Code) -> Any:
                if kind == LANES_TYPE:
                    return Lanes(builder, builder.extract_value(value, 0), builder.extract_value(value, 1))
                is_array = isinstance(kind, types.Array)
                return context.make_array(kind)(context, builder, value).data if is_array else value

            value = function(builder, *map(unpacked, signature.args, values))
            if isinstance(value, Lanes):
                return builder.insert_value(builder.insert_value(PAIR(None), value.real, 0), value.imag, 1)
            return value

        @wraps(function)
        def typed(typing: Any, *kinds: Any) -> Any:
            return result(
                *(types.intp if isinstance(kind, types.Integer) else kind for kind in kinds)
            ), generate

        return intrinsic(typed)

    return decorate


def read_vector(builder: Code, floats: Code, start: Code, vector: int = 0) -> Code:
    """Read the eight floats that begin `vector` vectors after floats[start]."""
    # The array need only be aligned to its floats, of 4 bytes, and not to whole vectors.
    return builder.load(_address(builder, floats, start, vector), align=4)


def write_vector(builder: Code, value: Code, floats: Code, start: Code, vector: int = 0) -> None:
    """Write the eight floats that begin `vector` vectors after floats[start]."""
    builder.store(value, _address(builder, floats, start, vector), align=4)


def read_element(builder: Code, floats: Code, index: Code) -> Lanes:
    """Read element number `index`."""
    start = builder.mul(index, index.type(ELEMENT))
    return Lanes(builder, read_vector(builder, floats, start), read_vector(builder, floats, start, 1))


def write_element(builder: Code, floats: Code, index: Code, value: Lanes) -> None:
    """Write element number `index`."""
    start = builder.mul(index, index.type(ELEMENT))
    write_vector(builder, value.real, floats, start)
    write_vector(builder, value.imag, floats, start, 1)


def read_number(builder: Code, floats: Code, index: Code) -> Lanes:
    """Copy complex number `index`, of floats whose real and imaginary parts alternate, into all lanes."""
    first = builder.gep(floats, [builder.add(index, index)])
    parts = (builder.load(builder.gep(first, [index.type(part)])) for part in (0, 1))
    return Lanes(builder, *(_broadcast(builder, part) for part in parts))


def times_vector(builder: Code, value: Lanes, floats: Code, index: Code) -> Lanes:
    """Multiply each lane by a real factor of its own, from floats[8·index : 8·index + 8]."""
    return value * read_vector(builder, floats, builder.mul(index, index.type(LANES)))


def shuffled(builder: Code, a: Code, b: Code, picks: list[int]) -> Code:
    """Pick eight of the 16 floats of two vectors."""
    return builder.shuffle_vector(a, b, ir.VectorType(ir.IntType(32), LANES)(picks))


def _address(builder: Code, floats: Code, start: Code, vector: int) -> Code:
    """Point at the vector that begins `vector` vectors after floats[start]."""
    first = builder.bitcast(builder.gep(floats, [start]), VECTOR.as_pointer())
    return builder.gep(first, [start.type(vector)])


def _broadcast(builder: Code, number: Code) -> Code:
    """Copy a float into all eight lanes."""
    first = builder.insert_element(VECTOR(None), number, ir.IntType(32)(0))
    return shuffled(builder, first, first, [0] * LANES)


def _define_operator(function: Callable[[Any, Any], Any]) -> None:
    """Make a Python operator, such as `operator.add`, work in kernels when its left side is an element."""
    applied = instruction(LANES_TYPE)(lambda builder, a, b: function(a, b))
    # numba passes the operands' types, and takes None to mean that this overload is not for them.
    overload(function)(lambda a, b: (lambda a, b: applied(a, b)) if a == LANES_TYPE else None)


get, put = instruction(LANES_TYPE)(read_element), instruction()(write_element)
splat = instruction(LANES_TYPE)(read_number)
zero = instruction(LANES_TYPE)(lambda builder: Lanes(builder, VECTOR(None), VECTOR(None)))
conjugate = instruction(LANES_TYPE)(lambda builder, value: value.conjugate())
times_i = instruction(LANES_TYPE)(lambda builder, value: value * 1j)
# array.ravel()[index] for float32 and for intp, without numba's test for a negative index.
float_at, index_at = (
    instruction(kind)(lambda builder, array, index: builder.load(builder.gep(array, [index])))
    for kind in (types.float32, types.intp)
)
for _function in (operator.add, operator.sub, operator.mul):
    _define_operator(_function)
