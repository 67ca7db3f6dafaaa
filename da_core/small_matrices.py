"""A product and a Cholesky factorization for kernels, on matrices of up to about 100 columns.

At that size BLAS spends most of its time on setting up, and LLVM does not vectorize the plain loops
well. These are written as LLVM's own instructions, which also leaves numba nothing to compile. Like
any kernel, they trust the shapes that they are given.
"""

from collections.abc import Callable, Iterator
from typing import Any

import attrs
from llvmlite import ir
from numba import extending, types
from numba.core import cgutils
from numba.core.typing.templates import AbstractTemplate, infer_global

from da_core.arrays import Array
from da_core.errors import InputError

# The rows and the lanes of a product's tile, and the lanes of a factorization. With AVX2 their sums
# take eight and four registers.
_ROWS, _LANES, _LONG = 4, 8, 16
_FLOAT, _INDEX = ir.DoubleType(), cgutils.intp_t
_FUSE = ("contract",)
_ONLY_COMPILED = (
    "small_product and small_cholesky work within a kernel only. Use NumPy outside one."
)


def small_product(left: Array, right: Array, out: Array, upper: bool) -> None:
    """Write `left @ right` to `out`, which shares no memory with them. It returns nothing.

    With `upper`, entries below the diagonal may be left out. It is for kernels only, and checks no
    shape. It is fastest where the rows of `right` and of `out` are contiguous.
    """
    raise InputError(_ONLY_COMPILED)


def small_cholesky(work: Array) -> float:
    """Turn the rows [S, R] into [U, U⁻ᵀ R] in place, where UᵀU = S. It is for kernels only.

    Only the upper triangles of S and U count. It returns the least share of a diagonal entry that
    its pivot kept, which is 0 if S is not positive definite.
    """
    raise InputError(_ONLY_COMPILED)


def _define(function: Any, body: Callable[..., Any], matrices: int, *others: Any) -> None:
    """Let kernels call `function`, with so many matrices and then arguments of the other types."""

    class Template(AbstractTemplate):  # type: ignore[misc]
        def generic(self, kinds: Any, named: Any) -> Any:
            fits = all(map(_is_matrix, kinds[:matrices])) and len(kinds) == matrices + len(others)
            return types.float64(*kinds[:matrices], *others) if fits and not named else None

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        given = zip(signature.args[:matrices], values, strict=False)
        parts = [part for matrix in given for part in _parts(context, builder, *matrix)]
        return _call(builder, body, [*parts, *values[matrices:]])

    infer_global(function)(Template)
    extending.lower_builtin(function, *[types.Array] * matrices, *others)(generate)


def _is_matrix(kind: Any) -> bool:
    return isinstance(kind, types.Array) and (kind.ndim, kind.dtype) == (2, types.float64)


def _parts(context: Any, builder: Any, kind: Any, value: Any) -> list[Any]:
    """The fields of a `_Matrix`."""
    array = context.make_array(kind)(context, builder, value)
    shape, strides = (cgutils.unpack_tuple(builder, x) for x in (array.shape, array.strides))
    return [array.data, *shape, *strides]


def _call(builder: Any, body: Callable[..., Any], arguments: list[Any]) -> Any:
    """Call the function that `body` writes. A kernel has one copy, however often it calls it."""
    kind = ir.FunctionType(_FLOAT, [argument.type for argument in arguments])
    function = cgutils.get_or_insert_function(builder.module, kind, f"small{body.__name__}")
    if function.is_declaration:
        function.linkage = "internal"
        function.attributes.add("noinline")
        inner = ir.IRBuilder(function.append_basic_block())
        inner.ret(body(inner, *function.args))
    return builder.call(function, arguments)


@attrs.frozen
class _Matrix:
    """A matrix within a function that is being written. `down` and `along` are in bytes."""

    b: Any
    data: Any
    rows: Any
    columns: Any
    down: Any
    along: Any
    lanes: int  # The entries of a row that are worked on at once.

    def cell(self, row: Any, column: Any, kind: Any = _FLOAT) -> Any:
        b = self.b
        offset = b.add(b.mul(row, self.down), b.mul(column, self.along))
        cell = b.gep(b.bitcast(self.data, cgutils.voidptr_t), [offset])
        return b.bitcast(cell, kind.as_pointer())

    def start(self, column: Any) -> Any:
        """Where lanes that cover this column start. Near the edge they overlap earlier ones."""
        b = self.b
        last = b.sub(self.columns, _INDEX(self.lanes))
        return _least(b, column, b.select(b.icmp_signed("<", last, _INDEX(0)), _INDEX(0), last))

    def cases(self) -> Iterator[bool]:
        """Write a loop's body twice: for rows whose lanes can move as one, and for others."""
        b = self.b
        is_wide = b.icmp_signed(">=", self.columns, _INDEX(self.lanes))
        with b.if_else(b.and_(is_wide, b.icmp_signed("==", self.along, _INDEX(8)))) as branches:
            for branch, as_one in zip(branches, (True, False), strict=True):
                with branch:
                    yield as_one

    def load(self, row: Any, column: Any, as_one: bool) -> Any:
        b, kind = self.b, ir.VectorType(_FLOAT, self.lanes)
        if as_one:
            return b.load(self.cell(row, column, kind), align=8)
        vector = kind(None)
        for lane, place in enumerate(_following(b, column, self.lanes, self.columns)):
            vector = b.insert_element(vector, b.load(self.cell(row, place)), _INDEX(lane))
        return vector

    def store(self, vector: Any, row: Any, column: Any, as_one: bool) -> None:
        b = self.b
        if as_one:
            b.store(vector, self.cell(row, column, vector.type), align=8)
            return
        with cgutils.for_range(b, _least(b, self.columns, _INDEX(self.lanes))) as lane:
            cell = self.cell(row, b.add(column, lane.index))
            b.store(b.extract_element(vector, lane.index), cell)


def _least(b: Any, x: Any, y: Any) -> Any:
    return b.select(b.icmp_signed("<", x, y), x, y)


def _following(b: Any, first: Any, count: int, stop: Any) -> list[Any]:
    """`count` indices from `first` on. Those that would reach `stop` repeat the last one."""
    return [_least(b, b.add(first, _INDEX(k)), b.sub(stop, _INDEX(1))) for k in range(count)]


def _times(b: Any, factor: Any, vector: Any) -> Any:
    one = b.insert_element(vector.type(None), factor, _INDEX(0))
    everywhere = ir.VectorType(ir.IntType(32), vector.type.count)(None)
    return b.fmul(b.shuffle_vector(one, one, everywhere), vector, flags=_FUSE)


def _sums(
    left: _Matrix, rows: list[Any], right: _Matrix, column: Any, depth: Any, as_one: bool
) -> list[Any]:
    """For each of `rows`, the lanes of left[row, :depth] @ right[:depth] from `column` on."""
    b, zero = left.b, ir.VectorType(_FLOAT, right.lanes)(None)
    sums = [cgutils.alloca_once_value(b, zero) for _ in rows]
    with cgutils.for_range(b, depth) as k:
        lanes = right.load(k.index, column, as_one)
        for row, total in zip(rows, sums, strict=True):
            term = _times(b, b.load(left.cell(row, k.index)), lanes)
            b.store(b.fadd(b.load(total), term, flags=_FUSE), total)
    return [b.load(total) for total in sums]


def _product(b: Any, *arguments: Any) -> Any:
    left, right, out = (_Matrix(b, *[*arguments[k : k + 5], _LANES]) for k in (0, 5, 10))
    with cgutils.for_range_slice(b, _INDEX(0), out.columns, _INDEX(_LANES)) as (first, _):
        column, reach = out.start(first), _least(b, b.add(first, _INDEX(_LANES)), out.rows)
        stop = b.select(arguments[-1], reach, out.rows)
        with cgutils.for_range_slice(b, _INDEX(0), stop, _INDEX(_ROWS)) as (top, _):
            rows = _following(b, top, _ROWS, out.rows)
            for loads_as_one in right.cases():
                tile = _sums(left, rows, right, column, left.columns, loads_as_one)
                for stores_as_one in out.cases():
                    for row, lanes in zip(rows, tile, strict=True):
                        out.store(lanes, row, column, stores_as_one)
    return _FLOAT(0)


def _cholesky(b: Any, *arguments: Any) -> Any:
    work, least = _Matrix(b, *[*arguments, _LONG]), cgutils.alloca_once_value(b, _FLOAT(1))
    for as_one in work.cases():
        with cgutils.for_range(b, work.rows) as row:
            share = _finish_row(work, row.index, as_one)
            b.store(
                b.select(b.fcmp_ordered("<", share, b.load(least)), share, b.load(least)), least
            )
    return b.load(least)


def _finish_row(work: _Matrix, i: Any, as_one: bool) -> Any:
    """Take the finished rows out of row `i`, and return the share that its pivot kept."""
    b, turned = work.b, attrs.evolve(work, down=work.along, along=work.down)

    def reduced(column: Any) -> Any:
        return b.fsub(work.load(i, column, as_one), *_sums(turned, [i], work, column, i, as_one))

    first = work.start(i)
    head, entry = reduced(first), b.load(work.cell(i, i))
    pivot = b.extract_element(head, b.sub(i, first))
    scale = b.fdiv(_FLOAT(1), b.call(b.module.declare_intrinsic("llvm.sqrt", [_FLOAT]), [pivot]))
    last, back = work.start(work.columns), _INDEX(-work.lanes)
    with cgutils.for_range_slice(b, last, first, back, inc=False) as (column, _):
        work.store(_times(b, scale, reduced(column)), i, column, as_one)
    work.store(_times(b, scale, head), i, first, as_one)  # Last, since the others may overlap it.
    return b.select(b.fcmp_ordered(">", pivot, _FLOAT(0)), b.fdiv(pivot, entry), _FLOAT(0))


_define(small_product, _product, 3, types.boolean)
_define(small_cholesky, _cholesky, 1)
