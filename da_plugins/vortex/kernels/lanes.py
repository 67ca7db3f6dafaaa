"""Numbers that hold one value for each of several members, for use inside kernels.

A formula written on these runs on as many members at once as a vector register holds, which LLVM's
automatic vectorizer does not manage for loops as short as ours. Only `add_sums` mixes lanes, so a
member's result does not depend on its neighbours.

Lanes are real or complex. They support `+`, `-` and `*` with each other and with plain numbers,
division by a real, `.real` and `.imag`.
"""

import operator
from collections.abc import Callable
from typing import Any, TypeAlias, cast

from llvmlite import ir
from numba import extending, types
from numba.core import cgutils, codegen, config
from numba.core.typing.templates import AttributeTemplate

_FEATURES = codegen.get_host_cpu_features() if config.CPU_FEATURES is None else config.CPU_FEATURES

# With AVX2, eight lanes would take two of only sixteen registers, and the sums would not fit.
WIDTH = 8 if "+avx512f" in _FEATURES else 4
SLOT = 2 * WIDTH  # The floats in one complex number of lanes.

Lanes: TypeAlias = Any
Buffer: TypeAlias = Any
"""A pointer to lanes, which is indexed like a list but has no bounds."""

_VECTOR = ir.VectorType(ir.DoubleType(), WIDTH)
_PAIR = ir.ArrayType(_VECTOR, 2)
_FUSE = ("contract", "nsz")  # NaN and infinity keep their meaning.


class LanesType(types.Type):  # type: ignore[misc]
    """Numba's type for lanes."""


_REAL, _COMPLEX = LanesType("real_lanes"), LanesType("complex_lanes")


class _Model(extending.models.PrimitiveModel):  # type: ignore[misc]
    def __init__(self, manager: Any, kind: LanesType) -> None:
        super().__init__(manager, kind, _VECTOR if kind == _REAL else _PAIR)


extending.register_model(LanesType)(_Model)


def _intrinsic(function: Callable[..., Any]) -> Callable[..., Any]:
    return cast(Callable[..., Any], extending.intrinsic(function))


def _parts(context: Any, builder: Any, kind: Any, value: Any) -> list[Any]:
    """The vectors of a value's real part and, if it has one, its imaginary part."""
    if kind == _REAL:
        return [value]
    if kind == _COMPLEX:
        return [builder.extract_value(value, part) for part in range(2)]
    if isinstance(kind, types.Complex):
        scalars = [builder.extract_value(value, part) for part in range(2)]
    else:
        scalars = [context.cast(builder, value, kind, types.float64)]
    return [_vector(builder, [scalar] * WIDTH) for scalar in scalars]


def _vector(builder: Any, scalars: list[Any]) -> Any:
    vector = _VECTOR(ir.Undefined)
    for lane, scalar in enumerate(scalars):
        vector = builder.insert_element(vector, scalar, ir.IntType(32)(lane))
    return vector


def _joined(builder: Any, parts: list[Any]) -> Any:
    return parts[0] if len(parts) == 1 else cgutils.pack_array(builder, parts)


def _add(builder: Any, a: list[Any], b: list[Any]) -> list[Any]:
    sums = [builder.fadd(x, y, flags=_FUSE) for x, y in zip(a, b, strict=False)]
    return sums + a[len(sums) :] + b[len(sums) :]


def _subtract(builder: Any, a: list[Any], b: list[Any]) -> list[Any]:
    return _add(builder, a, [builder.fneg(y, flags=_FUSE) for y in b])


def _multiply(builder: Any, a: list[Any], b: list[Any]) -> list[Any]:
    terms = [builder.fmul(x, y, flags=_FUSE) for x in a for y in b]
    if len(terms) < 4:
        return terms
    return _subtract(builder, terms[:1], terms[3:]) + _add(builder, terms[1:2], terms[2:3])


def _divide(builder: Any, a: list[Any], b: list[Any]) -> list[Any]:
    (divisor,) = b
    inverse = builder.fdiv(_VECTOR([1.0] * WIDTH), divisor, flags=_FUSE)
    return _multiply(builder, a, [inverse])


def _define(rule: Callable[..., list[Any]], *operations: Any) -> None:
    def result_type(a: Any, b: Any) -> LanesType | None:
        if not (isinstance(a, LanesType) or isinstance(b, LanesType)):
            return None
        return (
            _COMPLEX if any(x == _COMPLEX or x in types.complex_domain for x in (a, b)) else _REAL
        )

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        a, b = (_parts(context, builder, *x) for x in zip(signature.args, values, strict=True))
        return _joined(builder, rule(builder, a, b))

    for operation in operations:
        extending.type_callable(operation)(lambda context: result_type)
        for kinds in (LanesType, LanesType), (LanesType, types.Number), (types.Number, LanesType):
            extending.lower_builtin(operation, *kinds)(generate)


_define(_add, operator.add, operator.iadd)
_define(_subtract, operator.sub, operator.isub)
_define(_multiply, operator.mul)
_define(_divide, operator.truediv)


@extending.infer_getattr
class _Attributes(AttributeTemplate):  # type: ignore[misc]
    key = _COMPLEX

    def generic_resolve(self, kind: Any, name: str) -> LanesType | None:
        return _REAL if name in ("real", "imag") else None


@extending.lower_getattr_generic(LanesType)  # type: ignore[untyped-decorator]
def _part(context: Any, builder: Any, kind: Any, value: Any, name: str) -> Any:
    return builder.extract_value(value, int(name == "imag"))


@_intrinsic
def pair(typing: Any, real: Any, imag: Any) -> Any:
    """Complex lanes from two real parts, each of which is lanes or a plain number."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        parts = zip(signature.args, values, strict=True)
        return _joined(builder, [_parts(context, builder, *part)[0] for part in parts])

    return _COMPLEX(real, imag), generate


@_intrinsic
def buffer(typing: Any, scratch: Any, slot: Any) -> Any:
    """The buffer that starts at `slot` of a float array, which must outlive its use.

    Alignment takes up to one slot more than the buffers hold.
    """

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        data = context.make_array(scratch)(context, builder, values[0]).data
        address, spare = builder.ptrtoint(data, cgutils.intp_t), 8 * WIDTH - 1
        aligned = builder.and_(builder.add(address, address.type(spare)), address.type(~spare))
        return builder.gep(builder.inttoptr(aligned, _PAIR.as_pointer()), [values[1]])

    return types.CPointer(_COMPLEX)(scratch, types.intp), generate


@_intrinsic
def as_reals(typing: Any, pairs: Any) -> Any:
    """A buffer's memory as real lanes, two to a slot."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return builder.bitcast(values[0], _VECTOR.as_pointer())

    return types.CPointer(_REAL)(pairs), generate


@_intrinsic
def add_sums(typing: Any, array: Any, row: Any, column: Any, four: Any) -> Any:
    """Add the sum of each of four real lanes to `array[row, column : column + 4]`."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        def folded(a: Any, b: Any, *picks: list[int]) -> Any:
            masks = [ir.VectorType(ir.IntType(32), 4)(pick) for pick in picks]
            return builder.fadd(*(builder.shuffle_vector(a, b, mask) for mask in masks))

        parts = cgutils.unpack_tuple(builder, values[3])
        if WIDTH == 8:
            parts = [folded(x, x, [0, 1, 2, 3], [4, 5, 6, 7]) for x in parts]
        left, right = (folded(*two, [0, 4, 2, 6], [1, 5, 3, 7]) for two in (parts[:2], parts[2:]))
        sums = folded(left, right, [0, 1, 4, 5], [2, 3, 6, 7])
        matrix = context.make_array(array)(context, builder, values[0])
        cell = cgutils.get_item_pointer(context, builder, array, matrix, values[1:3])
        cells = builder.bitcast(cell, sums.type.as_pointer())
        builder.store(builder.fadd(builder.load(cells, align=8), sums), cells, align=8)
        return context.get_dummy_value()

    return types.none(array, types.intp, types.intp, types.UniTuple(_REAL, 4)), generate


def _cells(context: Any, builder: Any, kind: Any, values: Any) -> list[Any]:
    """Pointers to a column's cells in `WIDTH` rows. Lanes past the end repeat the last row."""
    array = context.make_array(kind)(context, builder, values[0])
    first, column = values[1], values[2]
    last = builder.sub(builder.extract_value(array.shape, 0), first.type(1))
    rows = [builder.add(first, first.type(lane)) for lane in range(WIDTH)]
    rows = [builder.select(builder.icmp_signed("<", row, last), row, last) for row in rows]
    return [cgutils.get_item_pointer(context, builder, kind, array, [row, column]) for row in rows]


@_intrinsic
def gather(typing: Any, array: Any, first: Any, column: Any) -> Any:
    """`array[first : first + WIDTH, column]` as real lanes."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        cells = _cells(context, builder, array, values)
        return _vector(builder, [builder.load(cell) for cell in cells])

    return _REAL(array, types.intp, types.intp), generate


@_intrinsic
def scatter(typing: Any, array: Any, first: Any, column: Any, value: Any) -> Any:
    """Store real lanes in `array[first : first + WIDTH, column]`."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        for lane, cell in enumerate(_cells(context, builder, array, values)):
            builder.store(builder.extract_element(values[3], ir.IntType(32)(lane)), cell)
        return context.get_dummy_value()

    return types.none(array, types.intp, types.intp, _REAL), generate


@_intrinsic
def conj(typing: Any, a: Any) -> Any:
    """The complex conjugate."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        real, imag = _parts(context, builder, _COMPLEX, values[0])
        return _joined(builder, [real, builder.fneg(imag, flags=_FUSE)])

    return _COMPLEX(_COMPLEX), generate


@_intrinsic
def dot(typing: Any, a: Any, b: Any) -> Any:
    """The scalar product of two complex numbers, taken as vectors in the plane."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        pairs = zip(*(_parts(context, builder, _COMPLEX, value) for value in values), strict=True)
        return builder.fadd(*(builder.fmul(*two, flags=_FUSE) for two in pairs), flags=_FUSE)

    return _REAL(_COMPLEX, _COMPLEX), generate


@_intrinsic
def first_lane(typing: Any, value: Any) -> Any:
    """The number in the first of some real lanes."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return builder.extract_element(values[0], ir.IntType(32)(0))

    return types.float64(_REAL), generate
