"""Eight floats as one value, for kernels that the compiler does not vectorise by itself.

LLVM turns these into whatever vector instructions the CPU has. Nothing here checks a bound.
"""

import operator
from typing import Any

from llvmlite import ir
from numba import types
from numba.extending import intrinsic, models, overload, register_model

LANES = 8
VECTOR = ir.VectorType(ir.FloatType(), LANES)
# Inside a kernel, a value that has +, − and *.
Lanes = Any

LANES_TYPE = type("LanesType", (types.Type,), {})("Lanes")
register_model(type(LANES_TYPE))(lambda manager, kind: models.PrimitiveModel(manager, kind, VECTOR))


def _address(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    data = context.make_array(signature.args[0])(context, builder, arguments[0]).data
    return builder.gep(builder.bitcast(data, VECTOR.as_pointer()), [arguments[1]])


def _load(typing: Any, array: Any, index: Any) -> Any:
    """The vector of that index in a contiguous float32 array, whatever its shape."""
    return LANES_TYPE(array, types.intp), lambda *call: call[1].load(_address(*call), align=4)


def _store(typing: Any, array: Any, index: Any, value: Any) -> Any:
    def generate(*call: Any) -> None:
        call[1].store(call[3][2], _address(*call), align=4)

    return types.void(array, types.intp, LANES_TYPE), generate


def _splat(typing: Any, number: Any) -> Any:
    """One number in every lane."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        first = builder.insert_element(VECTOR(None), arguments[0], ir.IntType(32)(0))
        return builder.shuffle_vector(first, first, ir.VectorType(ir.IntType(32), LANES)(None))

    return LANES_TYPE(types.float32), generate


def _define(function: Any, instruction: str) -> None:
    def apply(typing: Any, a: Any, b: Any) -> Any:
        return LANES_TYPE(a, b), lambda *call: getattr(call[1], instruction)(*call[3], flags=["contract"])

    applied = intrinsic(apply)
    overload(function)(lambda a, b: (lambda a, b: applied(a, b)) if a == b == LANES_TYPE else None)


load, store, splat = intrinsic(_load), intrinsic(_store), intrinsic(_splat)
_define(operator.add, "fadd")
_define(operator.sub, "fsub")
_define(operator.mul, "fmul")
