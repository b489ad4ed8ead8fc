"""Real and complex SIMD vectors for numba, so that vector code reads like scalar code.

LLVM's own vectoriser gives up on loops as short as these. A vector is 64 bytes with AVX-512, and
otherwise 32, which LLVM maps to whatever registers the machine has.
Scalars broadcast, and comparisons give 1 or 0 in each lane.
A real array is ``[n, width]`` and a complex one ``[rows, columns, 2, width]``, real parts first.
A real array of any other shape is read as one vector after another.
"""

import math
import operator
from collections.abc import Callable, Sequence
from itertools import accumulate
from typing import Any

import numpy as np
from llvmlite import ir
from numba import njit, types
from numba.core import cgutils
from numba.extending import intrinsic, lower_builtin, models, register_model, type_callable
from numpy.typing import NDArray

from irs_torch.solvers.fused.cache import vector_bytes

Array = NDArray[Any]
VECTOR_BYTES = vector_bytes()
# Channels whose small float64 matrices are worked on together.
LANES = VECTOR_BYTES // 8

# For functions that allocate nothing: counting references would cost more than their arithmetic.
_OPTIONS = {
    "error_model": "numpy",
    "_nrt": False,
    "no_cpython_wrapper": True,
    "no_cfunc_wrapper": True,
}


def _once_for_each_type(**options: Any) -> Callable[[Any], Any]:
    """numba would compile a function anew for each constant that it is called with."""

    def decorate(function: Any) -> Any:
        kernel = njit(**options, **_OPTIONS)(function)
        template = kernel.get_call_template
        kernel.get_call_template = lambda args, kws: template(
            tuple(map(types.unliteral, args)), kws
        )
        return kernel

    return decorate


compiled = _once_for_each_type()
# A call copies the shape and strides of every array that it is given, so what runs for each channel
# in each layer is inlined. Inlining everything would double the time to compile.
inlined = _once_for_each_type(forceinline=True)

# Fused multiply-adds are allowed, but no reordering.
_FLAGS = ("contract",)
_INDEX = ir.IntType(32)


def aligned_zeros(shapes: Sequence[tuple[int, ...]], dtype: np.dtype[Any]) -> list[Array]:
    """Arrays of whole vectors from one allocation, placed so that none straddles a cache line."""
    sizes = [math.prod(shape) * dtype.itemsize for shape in shapes]
    memory = np.zeros(sum(sizes) + VECTOR_BYTES, np.uint8)
    offsets = accumulate(sizes, initial=-memory.ctypes.data % VECTOR_BYTES)
    return [
        np.ndarray(shape, dtype, memory, at) for shape, at in zip(shapes, offsets, strict=False)
    ]


class Vector(types.Type):
    def __init__(self, dtype: Any, is_complex: bool = False) -> None:
        self.dtype, self.is_complex = dtype, is_complex
        self.width = 8 * VECTOR_BYTES // dtype.bitwidth
        super().__init__(f"Vector({dtype}, {is_complex})")

    @property
    def plane(self) -> Any:
        scalar = ir.FloatType() if self.dtype.bitwidth == 32 else ir.DoubleType()
        return ir.VectorType(scalar, self.width)


@register_model(Vector)
class _VectorModel(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: Vector) -> None:
        super().__init__(manager, kind, ir.ArrayType(kind.plane, 1 + kind.is_complex))


def _planes(context: Any, builder: Any, value: Any, kind: Any, like: Vector) -> list[Any]:
    """The one or two planes of a vector, or of a real scalar broadcast to the shape of ``like``."""
    if isinstance(kind, Vector):
        return cgutils.unpack_tuple(builder, value, 1 + kind.is_complex)
    scalar = context.cast(builder, value, kind, like.dtype)
    first = builder.insert_element(like.plane(ir.Undefined), scalar, _INDEX(0))
    return [builder.shuffle_vector(first, first, ir.VectorType(_INDEX, like.width)(None))]


def _define(function: Any, emit: Callable[..., list[Any]], arity: int, real: bool = False) -> None:
    """Give ``function`` a meaning for vectors: ``emit`` maps the operands' planes to its own."""

    def result(*kinds: Any) -> Vector | None:
        vectors = [kind for kind in kinds if isinstance(kind, Vector)]
        if not vectors:
            return None
        return Vector(vectors[0].dtype, not real and any(v.is_complex for v in vectors))

    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        pairs = zip(values, signature.args, strict=True)
        operands = [_planes(context, builder, *pair, signature.return_type) for pair in pairs]
        return cgutils.pack_array(builder, emit(builder, *operands))

    typers = {1: lambda a: result(a), 2: lambda a, b: result(a, b)}
    type_callable(function)(lambda _: typers.get(arity, lambda a, b, c: result(a, b, c)))
    for kinds in np.ndindex(*[2] * arity):
        if any(kinds):
            lower_builtin(function, *((types.Number, Vector)[kind] for kind in kinds))(lower)


def _operation(emit: Callable[..., list[Any]], real: bool = False) -> Any:
    """A new function of vectors, which exists only in compiled code."""
    _define(emit, emit, emit.__code__.co_argcount - 1, real)
    return emit


def _call(builder: Any, name: str, plane: Any) -> Any:
    bits = 8 * VECTOR_BYTES // plane.type.count
    kind = ir.FunctionType(plane.type, [plane.type])
    name = f"llvm.{name}.v{plane.type.count}f{bits}"
    return builder.call(cgutils.get_or_insert_function(builder.module, kind, name), [plane])


def _pairs(a: list[Any], b: list[Any]) -> list[tuple[Any, Any]]:
    """Matching planes, with a zero imaginary part for a real operand of a complex operation."""
    zero = a[0].type(None)
    return list(zip([*a, zero], [*b, zero], strict=False))[: max(len(a), len(b))]


def _add(builder: Any, a: list[Any], b: list[Any]) -> list[Any]:
    return [builder.fadd(x, y, flags=_FLAGS) for x, y in _pairs(a, b)]


def _subtract(builder: Any, a: list[Any], b: list[Any]) -> list[Any]:
    return [builder.fsub(x, y, flags=_FLAGS) for x, y in _pairs(a, b)]


def _multiply(builder: Any, a: list[Any], b: list[Any]) -> list[Any]:
    products = [builder.fmul(x, y, flags=_FLAGS) for x in a for y in b]
    if len(products) < 4:
        return products
    return _subtract(builder, products[:1], products[3:]) + _add(
        builder, products[1:2], products[2:3]
    )


def _greater(builder: Any, a: list[Any], b: list[Any]) -> list[Any]:
    return [builder.uitofp(builder.fcmp_ordered(">", a[0], b[0]), a[0].type)]


_define(operator.add, _add, 2)
_define(operator.sub, _subtract, 2)
_define(operator.mul, _multiply, 2)
_define(operator.truediv, lambda builder, a, b: [builder.fdiv(x, *b) for x in a], 2)
_define(operator.gt, _greater, 2)
_define(abs, lambda builder, a: [_call(builder, "fabs", *a)], 1)

real = _operation(lambda _, z: z[:1], real=True)
imag = _operation(lambda _, z: z[1:], real=True)
conj = _operation(lambda builder, z: [z[0], builder.fneg(z[1])])
sqrt = _operation(lambda builder, x: [_call(builder, "sqrt", *x)])


@_operation
def where(builder: Any, condition: list[Any], a: list[Any], b: list[Any]) -> list[Any]:
    mask = builder.fcmp_ordered("!=", condition[0], condition[0].type(None))
    return [builder.select(mask, x, y) for x, y in _pairs(a, b)]


@_operation
def add_product(builder: Any, total: list[Any], a: list[Any], b: list[Any]) -> list[Any]:
    """total + a b for complex vectors, ordered so that it is four fused multiply-adds."""
    total = _add(builder, total, _multiply(builder, a[:1], b))
    return _add(builder, total, _multiply(builder, a[1:], [builder.fneg(b[1]), b[0]]))


def _addresses(context: Any, builder: Any, kind: Any, array: Any, index: list[Any]) -> list[Any]:
    """Pointers to the planes of one entry of a C-contiguous array."""
    fields, count = context.make_array(kind)(context, builder, array), len(index)
    entry = index[0]
    if count == 2:
        entry = builder.add(builder.mul(entry, builder.extract_value(fields.shape, 1)), index[1])
    planes = builder.bitcast(
        fields.data, ir.ArrayType(Vector(kind.dtype).plane, count).as_pointer()
    )
    return [builder.gep(planes, [entry, _INDEX(plane)]) for plane in range(count)]


def _emit_load(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    addresses = _addresses(context, builder, signature.args[0], values[0], values[1:])
    return cgutils.pack_array(builder, [builder.load(address, align=4) for address in addresses])


def _emit_store(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    kind = signature.args[0]
    addresses = _addresses(context, builder, kind, values[0], values[1:-1])
    planes = _planes(context, builder, values[-1], signature.args[-1], Vector(kind.dtype))
    for address, plane in zip(addresses, [*planes, planes[0].type(None)], strict=False):
        builder.store(plane, address, align=4)
    return context.get_dummy_value()


@intrinsic
def load(_: Any, array: Any, row: Any, column: Any) -> Any:
    return Vector(array.dtype, True)(array, types.intp, types.intp), _emit_load


@intrinsic
def load_real(_: Any, array: Any, row: Any) -> Any:
    return Vector(array.dtype)(array, types.intp), _emit_load


@intrinsic
def load_entry(_: Any, array: Any, index: Any) -> Any:
    """One number of a real array, counted as if the array were flat, in every lane."""
    kind = Vector(array.dtype)

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        data = context.make_array(array)(context, builder, values[0]).data
        entry = builder.load(builder.gep(data, [values[1]]))
        return cgutils.pack_array(builder, _planes(context, builder, entry, array.dtype, kind))

    return kind(array, types.intp), emit


def _lanes_at(context: Any, builder: Any, kind: Any, array: Any, index: Any) -> Any:
    data = context.make_array(kind)(context, builder, array).data
    lanes = ir.VectorType(Vector(kind.dtype).plane.element, LANES)
    return builder.gep(builder.bitcast(data, lanes.as_pointer()), [index])


@intrinsic
def load_widened(_: Any, array: Any, row: Any) -> Any:
    """A row of ``[n, LANES]`` real numbers of either precision, as float64."""
    kind = Vector(types.float64)

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        loaded = builder.load(_lanes_at(context, builder, array, *values), align=4)
        return cgutils.pack_array(builder, [builder.fpext(loaded, kind.plane)])

    return kind(array, types.intp), emit


@intrinsic
def store_narrowed(_: Any, array: Any, row: Any, value: Any) -> Any:
    """The reverse of :func:`load_widened`."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        address = _lanes_at(context, builder, array, *values[:2])
        lanes = ir.VectorType(Vector(array.dtype).plane.element, LANES)
        builder.store(builder.fptrunc(builder.extract_value(values[2], 0), lanes), address, align=4)
        return context.get_dummy_value()

    return types.none(array, types.intp, value), emit


@intrinsic
def width_of(_: Any, array: Any) -> Any:
    """How many of an array's numbers a vector holds, as a constant that the compiler knows."""
    return types.intp(array), lambda context, *_: context.get_constant(
        types.intp, Vector(array.dtype).width
    )


@intrinsic
def store(_: Any, array: Any, row: Any, column: Any, value: Any) -> Any:
    return types.none(array, types.intp, types.intp, value), _emit_store


@intrinsic
def store_real(_: Any, array: Any, row: Any, value: Any) -> Any:
    return types.none(array, types.intp, value), _emit_store


@intrinsic
def gather(_: Any, like: Any, matrix: Any, row: Any, first: Any) -> Any:
    """Consecutive entries of a row of an ordinary complex matrix, whatever its strides."""
    kind = Vector(like.dtype, True)

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        array = context.make_array(matrix)(context, builder, values[1])
        # Each entry is moved whole, and two shuffles then part the real from the imaginary.
        entry = ir.IntType(2 * like.dtype.bitwidth)
        entries = ir.VectorType(entry, kind.width)(ir.Undefined)
        for lane in range(kind.width):
            index = [values[2], builder.add(values[3], values[3].type(lane))]
            address = cgutils.get_item_pointer(context, builder, matrix, array, index)
            loaded = builder.load(builder.bitcast(address, entry.as_pointer()), align=4)
            entries = builder.insert_element(entries, loaded, _INDEX(lane))
        parts = builder.bitcast(entries, ir.VectorType(kind.plane.element, 2 * kind.width))
        masks = (
            ir.VectorType(_INDEX, kind.width)(list(range(i, 2 * kind.width, 2))) for i in (0, 1)
        )
        return cgutils.pack_array(builder, [builder.shuffle_vector(parts, parts, m) for m in masks])

    return kind(like, matrix, types.intp, types.intp), emit


@intrinsic
def spread(_: Any, array: Any, real_part: Any, imaginary_part: Any) -> Any:
    """One complex number in every lane, in the precision of ``array``."""
    kind = Vector(array.dtype, True)

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        parts = zip(values[1:], signature.args[1:], strict=True)
        planes = [_planes(context, builder, *part, kind)[0] for part in parts]
        return cgutils.pack_array(builder, planes)

    return kind(array, real_part, imaginary_part), emit


@intrinsic
def lane_sum(_: Any, vector: Any) -> Any:
    """The sum over the lanes of a real vector."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        plane = builder.extract_value(values[0], 0)
        while half := plane.type.count // 2:
            masks = (ir.VectorType(_INDEX, half)(list(range(i, i + half))) for i in (0, half))
            plane = builder.fadd(*(builder.shuffle_vector(plane, plane, mask) for mask in masks))
        return builder.extract_element(plane, _INDEX(0))

    return vector.dtype(vector), emit


@intrinsic
def complex_sums(_: Any, *vectors: Any) -> Any:
    """Re and Im of the sums over the lanes of 2 or 4 complex vectors, with the additions shared."""
    width, count = vectors[0].width, 2 * len(vectors)

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        def folded(left: Any, right: Any, step: int) -> Any:
            """Add lanes that are ``step`` apart, with the sums of both vectors interleaved."""
            lower = [width + i - step if i & step else i for i in range(width)]
            masks = (ir.VectorType(_INDEX, width)([i + by for i in lower]) for by in (0, step))
            return builder.fadd(*(builder.shuffle_vector(left, right, mask) for mask in masks))

        given = cgutils.unpack_tuple(builder, values[0])
        planes = [plane for value in given for plane in cgutils.unpack_tuple(builder, value, 2)]
        for level in range(width.bit_length() - 1):
            pairs = zip(planes[::2], planes[1::2] or planes, strict=True)
            planes = [folded(left, right, 2**level) for left, right in pairs]
        sums = [
            builder.extract_element(planes[i // width], _INDEX(i % width)) for i in range(count)
        ]
        return cgutils.pack_array(builder, sums)

    return types.UniTuple(vectors[0].dtype, count)(types.StarArgTuple.from_types(vectors)), emit


@intrinsic
def from_parts(_: Any, real_part: Any, imaginary_part: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return cgutils.pack_array(builder, [builder.extract_value(part, 0) for part in values])

    return Vector(real_part.dtype, True)(real_part, imaginary_part), emit


@intrinsic
def prefetch(_: Any, array: Any, offset: Any) -> Any:
    """Start loading the memory ``offset`` bytes into an array. Any offset is safe."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        data = context.make_array(array)(context, builder, values[0]).data
        address = builder.gep(builder.bitcast(data, cgutils.voidptr_t), [values[1]])
        kind = ir.FunctionType(ir.VoidType(), [address.type, *[_INDEX] * 3])
        function = cgutils.get_or_insert_function(builder.module, kind, "llvm.prefetch")
        builder.call(function, [address, _INDEX(0), _INDEX(2), _INDEX(1)])  # read, level 2, data
        return context.get_dummy_value()

    return types.none(array, types.intp), emit


@intrinsic
def any_lane(_: Any, condition: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        plane, bits = builder.extract_value(values[0], 0), ir.IntType(condition.width)
        mask = builder.bitcast(builder.fcmp_ordered("!=", plane, plane.type(None)), bits)
        return builder.icmp_unsigned("!=", mask, bits(0))

    return types.boolean(condition), emit


@compiled
def squared_magnitude(z: Any) -> Any:
    return real(z) * real(z) + imag(z) * imag(z)
