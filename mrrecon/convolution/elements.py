"""Eight complex numbers as one value, built from the vectors of mrrecon/vectors.py.

In memory, an *element* is 16 floats of a contiguous float32 array of any shape: eight real parts, and then
eight imaginary parts, one number in each *lane*. A compiled kernel reads one with `get`, writes one with
`put`, and has +, − and * for them.

The functions that take a `builder` run at compile time, and write instructions for LLVM, numba's back end.
Nothing here checks a bound.
"""

import operator
from collections.abc import Callable
from dataclasses import dataclass
from functools import wraps
from typing import Any

from llvmlite import ir
from numba import types

from mrrecon.vectors import (
    FUSABLE,
    LANES,
    VECTOR,
    Code,
    broadcast,
    define_operator,
    instruction,
    new_type,
    read_vector,
    write_vector,
)

# The floats in an element.
ELEMENT = 2 * LANES
PAIR = ir.LiteralStructType([VECTOR, VECTOR])
ELEMENT_TYPE = new_type("Element", PAIR)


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
            factor = other if other.type == VECTOR else broadcast(self.builder, other)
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


def on_elements(function: Callable[..., Any], result: Any = ELEMENT_TYPE) -> Any:
    """Make an `instruction` of a function that takes and returns its elements as `Lanes`."""

    @wraps(function)
    def generate(builder: Code, *values: Code) -> Code:
        def unpacked(value: Code) -> Any:
            if value.type != PAIR:
                return value
            return Lanes(builder, builder.extract_value(value, 0), builder.extract_value(value, 1))

        value = function(builder, *map(unpacked, values))
        if isinstance(value, Lanes):
            return builder.insert_value(builder.insert_value(PAIR(None), value.real, 0), value.imag, 1)
        return value

    return instruction(result)(generate)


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
    return Lanes(builder, *(broadcast(builder, part) for part in parts))


def times_vector(builder: Code, value: Lanes, floats: Code, index: Code) -> Lanes:
    """Multiply each lane by a real factor of its own, from floats[8·index : 8·index + 8]."""
    return value * read_vector(builder, floats, builder.mul(index, index.type(LANES)))


get, put = on_elements(read_element), on_elements(write_element, types.void)
number_at = on_elements(read_number)
zero = on_elements(lambda builder: Lanes(builder, VECTOR(None), VECTOR(None)))
conjugate = on_elements(lambda builder, value: value.conjugate())
times_i = on_elements(lambda builder, value: value * 1j)
define_operator(operator.add, ELEMENT_TYPE, on_elements(lambda builder, a, b: a + b))
define_operator(operator.sub, ELEMENT_TYPE, on_elements(lambda builder, a, b: a - b))
define_operator(operator.mul, ELEMENT_TYPE, on_elements(lambda builder, a, b: a * b))
