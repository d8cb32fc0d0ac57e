"""Expressions to flat vectors, written once for every algebra.

A generator becomes integer arrays of its indices; its body is then gathered, applied element by
element and reduced, so that the number of operations follows the text and not the data.
"""

from __future__ import annotations

from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import Any, Generic

import numpy as np
import scipy.sparse as sp

from nscolang.ir import nodes, support
from nscolang.ir.algebra import NUMPY, Algebra, V
from nscolang.ir.externs import Externs
from nscolang.ir.functions import REDUCTIONS, Floats, Ints
from nscolang.ir.nodes import ONE, Loop, Node, Unknown
from nscolang.ir.scopes import Scope, blocks, counting
from nscolang.ir.sparsity import sparse_matrix
from nscolang.limits import MAX_ELEMENTS

_EMPTY: Floats = np.empty(0)


class EvaluationError(Exception):
    """A fault that the data brings out, such as an index out of range."""

    def __init__(self, node: Node, message: str, scope: Scope, row: int) -> None:
        where = scope.describe(row)
        super().__init__(f"{message} (at {where})" if where else message)
        self.node = node


class Dataset:
    """The numbers behind `Data` nodes, with all that has been computed from them alone."""

    def __init__(self, values: Mapping[nodes.Data, Any] | None = None) -> None:
        self.values = dict(values or {})
        self.root = Scope()
        self.externs = Externs()
        self.labels: dict[float, str] = {}
        """The text behind each code of a label, for messages."""

    def evaluate(self, node: Node, point: Mapping[Unknown, Floats] | None = None) -> Floats:
        """The value of an expression with no free index, in its own shape."""
        return Lowering(self, NUMPY, point or {}).lower(node).reshape(node.shape)


class Lowering(Generic[V]):
    """Lowers expressions with given values of the unknowns. What the data fixes stays NumPy."""

    def __init__(self, data: Dataset, algebra: Algebra[V], point: Mapping[Unknown, Any]) -> None:
        self.data = data
        self.algebra = algebra
        self._point = point
        self._memo: dict[tuple[Node, Scope], Any] = {}

    def lower(self, node: Node, loops: Iterable[Loop] = (), size: int | None = None) -> Any:
        """The node's elements for each pass of the loops. A scalar is repeated to `size`."""
        with np.errstate(all="ignore"):
            scope, _ = self._expand(tuple(loops), self.data.root)
            return self._spread(node, scope, node.size if size is None else size)

    def lower_in(self, node: Node, scope: Scope) -> Any:
        with np.errstate(all="ignore"):
            return self._value(node, scope)

    def scope_of(self, loops: Iterable[Loop]) -> Scope:
        with np.errstate(all="ignore"):
            return self._expand(tuple(loops), self.data.root)[0]

    def _value(self, node: Node, scope: Scope) -> Any:
        if scope.size == 0 or node.size == 0:
            return _EMPTY
        if isinstance(node, nodes.Const):
            return np.full(scope.size, node.value)
        if isinstance(node, nodes.Index):
            return scope.column(node)
        home, rows = self._home(node, scope)
        value = self._at_home(node, home)
        return value if rows is None else self._take(value, blocks(rows, node.size))

    def _home(self, node: Node, scope: Scope) -> tuple[Scope, Ints | None]:
        """Where the node is computed once, and the row there for each row of `scope`."""
        if node.free:
            return scope.project(node.free)
        return self.data.root, None if scope.size == 1 else np.zeros(scope.size, np.intp)

    def _at_home(self, node: Node, home: Scope) -> Any:
        memo, key = (self._memo, (node, home)) if node.varies else (home.memo, node)
        if key not in memo:
            if home.size * node.size > MAX_ELEMENTS:
                raise EvaluationError(node, _too_many(home.size * node.size), Scope(), 0)
            memo[key] = _RULES[type(node)](self, node, home)  # type: ignore[index]
        return memo[key]  # type: ignore[index]

    def _spread(self, node: Node, scope: Scope, size: int) -> Any:
        value = self._value(node, scope)
        if node.size == size:
            return value
        return self._take(value, np.repeat(np.arange(scope.size), size))

    def _take(self, vector: Any, positions: Ints) -> Any:
        if isinstance(vector, np.ndarray):
            return vector[positions]
        return self.algebra.take(vector, positions) if len(positions) else _EMPTY

    def _for(self, node: Node, operands: Sequence[Any]) -> Algebra[Any]:
        if all(isinstance(operand, np.ndarray) for operand in operands):
            return NUMPY
        self.algebra.node = node
        return self.algebra

    def _guarded(self, compute: Callable[[], Any]) -> Any:
        before, self.algebra.guarded = self.algebra.guarded, True
        try:
            return compute()
        finally:
            self.algebra.guarded = before

    def _expand(
        self, loops: tuple[Loop, ...], scope: Scope, summand: Node | None = None
    ) -> tuple[Scope, Ints]:
        """The scope inside the loops, and for each of its rows the row of `scope`.

        Passes on which the `summand` is known to be zero may be left out.
        """
        if summand is not None and (loops, summand) in scope.memo:
            return scope.memo[loops, summand]
        if loops not in scope.memo:
            inner, owners, pairs = scope, np.arange(scope.size), None
            for loop in loops:
                if summand is not None and loop is loops[-1]:
                    pairs = self.passes_that_count(loop, inner, summand)
                inner, rows = self._run(loop, inner, pairs)
                owners = owners[rows]
            if pairs is not None:
                return scope.memo.setdefault((loops, summand), (inner, owners))
            scope.memo[loops] = inner, owners
        return scope.memo[loops]

    def _run(self, loop: Loop, scope: Scope, pairs: support.Pairs | None) -> tuple[Scope, Ints]:
        if pairs is None and loop.condition is not ONE:
            pairs = self.passes_that_count(loop, scope, loop.condition)
        rows, values = pairs or self._all_passes(loop, scope)
        if loop.condition is not ONE:
            keep = self._decided(loop.condition, scope.bind(loop.index, values, rows))
            rows, values = rows[keep], values[keep]
        return scope.bind(loop.index, values, rows), rows

    def _range(self, loop: Loop, scope: Scope) -> tuple[Floats, Floats]:
        """The first value and the number of values, in each row."""
        first, last = (self._whole(end, loop, scope, "a range's end") for end in loop.args[:2])
        return first, np.maximum(last - first + 1, 0)

    def _all_passes(self, loop: Loop, scope: Scope) -> support.Pairs:
        first, lengths = self._range(loop, scope)
        if lengths.sum() > MAX_ELEMENTS:
            raise EvaluationError(loop, _too_many(lengths.sum()), Scope(), 0)
        counts = lengths.astype(np.intp)
        rows = np.repeat(np.arange(scope.size), counts)
        return rows, first[rows] + counting(counts)

    def passes_that_count(self, loop: Loop, scope: Scope, body: Node) -> support.Pairs | None:
        """The passes of a long loop, in order, outside which the body is zero, if that is known."""
        first, lengths = self._range(loop, scope)
        if lengths.sum() <= max(support.FEW_TERMS, 10 * scope.size):
            return None
        finder = support.Support(loop.index, lambda node: self._value(node, scope), self._sparse)
        try:
            if (pairs := finder.of(body)) is None:
                return None
            # An index out of range is an error on a skipped pass too, and shows at an end.
            used = np.flatnonzero(lengths)
            for end in (first, first + lengths - 1):
                there = scope.bind(loop.index, end[used], used)
                for read in support.unguarded_reads(body):
                    self._positions(read, there, np.zeros(there.size, np.intp))
        except EvaluationError:
            return None
        rows, values = pairs
        is_inside = (values >= first[rows]) & (values < (first + lengths)[rows])
        ordered = np.unique((rows + 1j * values)[is_inside])
        return ordered.real.astype(np.intp), ordered.imag.copy()

    def _whole(self, node: Node, user: Node, scope: Scope, role: str) -> Floats:
        values = self._value(node, scope)
        whole = np.rint(values)
        if not (near := np.abs(values - whole) <= 1e-9).all():
            row = int(np.argmin(near))
            raise EvaluationError(
                user, f"{role} is {values[row]:g}, not a whole number", scope, row
            )
        return whole

    def _decided(self, condition: Node, scope: Scope) -> Any:
        values = self._value(condition, scope)
        if (undefined := np.isnan(values)).any():
            row = int(np.argmax(undefined))
            raise EvaluationError(condition, "this condition is undefined", scope, row)
        return values != 0

    def _data(self, node: nodes.Data, scope: Scope) -> Floats:
        value = self.data.values[node]
        return (value.toarray() if sp.issparse(value) else value).ravel()

    def _unknown(self, node: Unknown, scope: Scope) -> Any:
        value = self._point[node]
        return value.ravel() if isinstance(value, np.ndarray) else value

    def _call(self, node: nodes.Call, scope: Scope) -> Any:
        def spread(args: Sequence[Node]) -> list[Any]:
            return [self._spread(arg, scope, node.size) for arg in args]

        if node.name == "where" and not node.args[0].varies and not node.args[0].shape:
            return self._branch(node, scope)
        if node.name == "where":
            args = spread(node.args[:1]) + self._guarded(lambda: spread(node.args[1:]))
        elif node.name in ("and", "or"):
            args = self._guarded(lambda: spread(node.args))
        else:
            args = spread(node.args)
        return self._for(node, args).apply(node.name, args)

    def _branch(self, node: nodes.Call, scope: Scope) -> Any:
        """An `if` that the data decides: each branch is evaluated only where it is taken."""
        condition, then, otherwise = node.args
        if (key := ("branch", condition)) not in scope.memo:
            taken = self._decided(condition, scope)
            sides = np.flatnonzero(taken), np.flatnonzero(~taken)
            scope.memo[key] = [scope.select(rows) for rows in sides], np.argsort(np.hstack(sides))
        (yes, no), order = scope.memo[key]
        if not (yes.size and no.size):
            return self._spread(then if yes.size else otherwise, scope, node.size)
        parts = [self._spread(then, yes, node.size), self._spread(otherwise, no, node.size)]
        return self._take(self._for(node, parts).join(parts), blocks(order, node.size))

    def _stack(self, node: nodes.Stack, scope: Scope) -> Any:
        items = [item for item in node.args if item.size]
        parts = [self._value(item, scope) for item in items]
        if len(parts) == 1:
            return parts[0]
        joined = self._for(node, parts).join(parts)
        if scope.size == 1:
            return joined
        owners = np.hstack([np.repeat(np.arange(scope.size), item.size) for item in items])
        return self._take(joined, np.argsort(owners, kind="stable"))

    def _transpose(self, node: nodes.Transpose, scope: Scope) -> Any:
        (matrix,) = node.args
        places = np.arange(scope.size * node.size).reshape(scope.size, *matrix.shape)
        return self._take(self._value(matrix, scope), places.swapaxes(1, 2).ravel())

    def _gather(self, node: nodes.Gather, scope: Scope) -> Any:
        array = node.array
        home, rows = self._home(array, scope)
        owners = np.arange(scope.size) if rows is None else rows
        is_picked = any(index.varies for index in node.indices) and self._sparse(array) is None
        if is_picked and self.algebra.can_look_up:
            table = self._value(array, home)
            if isinstance(table, np.ndarray) and table.size:
                return self._look_up(node, scope, table, owners)
        if (key := ("positions", node)) not in scope.memo:
            scope.memo[key] = self._positions(node, scope, owners)
        positions = scope.memo[key]
        if (matrix := self._sparse(array)) is not None:
            value = np.asarray(matrix[np.divmod(positions, array.shape[1])]).ravel()
        else:
            value = self._take(self._value(array, home), positions)
        varying = [(i, n) for i, n in zip(node.indices, array.shape) if i.varies]
        size = len(positions) // scope.size
        for index, width in reversed(varying):
            size //= width
            chooser = self._spread(index, scope, size)
            value = self._for(node, [value, chooser]).choose(value, chooser, width)
        return value

    def _look_up(self, node: nodes.Gather, scope: Scope, values: Floats, owners: Ints) -> Any:
        """In an array of numbers, an index that varies needs no list of candidates."""
        array, shape = node.array, node.array.shape
        corner = nodes.Gather(array, *(ONE if index.varies else index for index in node.indices))
        try:
            positions = self._positions(corner, scope, owners).reshape(scope.size, node.size)
        except EvaluationError as fault:
            fault.node = node if fault.node is corner else fault.node
            raise
        axes = [
            (self._value(index, scope), shape[axis], int(np.prod(shape[axis + 1 :])))
            for axis, index in enumerate(node.indices)
            if index.varies
        ]
        indices = [index for index, _, _ in axes]
        return self._for(node, indices).look_up(values, positions, axes)

    def _positions(self, node: nodes.Gather, scope: Scope, owners: Ints) -> Ints:
        """Flat positions in the array; an index that varies adds a last axis of candidates."""
        shape = node.array.shape
        offsets, within = owners * node.array.size, np.arange(node.size)
        for axis, index in enumerate(node.indices):
            stride = int(np.prod(shape[axis + 1 :]))
            if index.varies:
                within = (within[:, None] + stride * np.arange(shape[axis])).ravel()
                continue
            at = self._whole(index, node, scope, "the index")
            if (outside := (at < 1) | (at > shape[axis])).any():
                row = int(np.argmax(outside))
                message = f"index {at[row]:g} is outside 1..{shape[axis]}"
                if isinstance(index, nodes.Position):
                    key = float(self._value(index.args[1], scope)[row])
                    label = self.data.labels.get(key, f"{key:.15g}")
                    message = f"`{label}` is not in the set of this axis"
                raise EvaluationError(node, message, scope, row)
            offsets = offsets + (at.astype(np.intp) - 1) * stride
        return (offsets[:, None] + within).ravel()

    def _position(self, node: nodes.Position, scope: Scope) -> Any:
        keys, key = self._value(node.args[0], self.data.root), self._value(node.args[1], scope)
        if not len(keys):
            return np.zeros(scope.size)
        if isinstance(key, np.ndarray):
            order = np.argsort(keys)
            found = order[np.minimum(np.searchsorted(keys, key, sorter=order), len(keys) - 1)]
            return np.where(keys[found] == key, found + 1.0, 0.0)
        rows = np.repeat(np.arange(scope.size), len(keys))
        algebra = self._for(node, [key])
        matches = algebra.apply("eq", [algebra.take(key, rows), np.tile(keys, scope.size)])
        places = np.arange(1.0, len(keys) + 1)[None]
        return algebra.linear(sp.kron(sp.eye_array(scope.size), places, "csr"), matches)

    def _table(self, node: nodes.Table, scope: Scope) -> Any:
        return self._value(node.body, self._expand(node.loops, scope)[0])

    def _reduce(self, node: nodes.Reduce, scope: Scope) -> Any:
        summand = node.body if node.name == "sum" else None
        inner, owners = self._expand(node.loops, scope, summand)
        if REDUCTIONS[node.name].empty is None:
            counts = np.bincount(owners, minlength=scope.size)
            if not counts.all():
                message = f"`{node.name}` of no terms has no value"
                raise EvaluationError(node, message, scope, int(np.argmin(counts)))
        if node.name in ("any", "all"):
            terms = self._guarded(lambda: self._value(node.body, inner))
        else:
            terms = self._value(node.body, inner)
        groups = blocks(owners, node.size)
        return self._for(node, [terms]).reduce(node.name, terms, groups, scope.size * node.size)

    def _sparse(self, node: Node) -> sp.csr_array | None:
        return sparse_matrix(self, node)

    def _matmul(self, node: nodes.MatMul, scope: Scope) -> Any:
        left, right = node.args
        inner = right.shape[0]
        if inner == 0:
            return np.zeros(scope.size * node.size)
        height, width = left.size // inner, right.size // inner
        sparse = [self._sparse(side) is not None for side in node.args]
        if sparse[0] or (left.fixed and not sparse[1] and self._is_symbolic(right, scope)):
            return self._times(node, scope, left, right, (height, inner), scope.size, width)
        if sparse[1] or (right.fixed and self._is_symbolic(left, scope)):
            return self._times(node, scope, right, left, (inner, width), scope.size * height, 1)
        (a, a_rows), (b, b_rows) = (self._unlifted(side, scope) for side in node.args)
        if isinstance(a, np.ndarray) and isinstance(b, np.ndarray):
            a, b = a.reshape(-1, height, inner), b.reshape(-1, inner, width)
            return ((a[a_rows] if len(a) > 1 else a) @ (b[b_rows] if len(b) > 1 else b)).ravel()
        row, i, j, k = np.indices((scope.size, height, width, inner)).reshape(4, -1)
        factors = [
            self._take(a, (a_rows[row] * height + i) * inner + k),
            self._take(b, (b_rows[row] * inner + k) * width + j),
        ]
        algebra = self._for(node, factors)
        groups = np.arange(len(k)) // inner
        return algebra.reduce("sum", algebra.apply("mul", factors), groups, len(k) // inner)

    def _is_symbolic(self, node: Node, scope: Scope) -> bool:
        return not isinstance(self._unlifted(node, scope)[0], np.ndarray)

    def _unlifted(self, node: Node, scope: Scope) -> tuple[Any, Ints]:
        home, rows = self._home(node, scope)
        return self._value(node, home), np.arange(scope.size) if rows is None else rows

    def _times(
        self,
        node: Node,
        scope: Scope,
        fixed: Node,
        other: Node,
        shape: tuple[int, int],
        before: int,
        after: int,
    ) -> Any:
        """A product with a fixed matrix, as one sparse map of the other factor's elements."""
        if (key := ("map", node)) not in scope.memo:
            matrix = self._sparse(fixed)
            if matrix is None:
                matrix = sp.csr_array(self._value(fixed, self.data.root).reshape(shape))
            scope.memo[key] = _repeated(
                matrix if fixed is node.args[0] else matrix.T, before, after
            )
        vector = self._value(other, scope)
        return self._for(node, [vector]).linear(scope.memo[key], vector)

    def _matrix_call(self, node: nodes.MatrixCall, scope: Scope) -> Any:
        args = [self._value(arg, scope) for arg in node.args]
        return self._for(node, args).matrix(node.name, args, scope.size, node.args[0].shape[0])

    def _extern(self, node: nodes.Extern, scope: Scope) -> Any:
        needed, *args = (self._value(arg, scope) for arg in node.args)
        return self._for(node, [needed, *args]).extern(self.data.externs, node.head, needed, args)

    def _interpolate(self, node: nodes.Interpolate, scope: Scope) -> Any:
        values, basis, place = node.args
        memo = self._memo if place.varies else scope.memo
        if (key := ("weights", node, scope)) not in memo:
            weights = self.data.values[basis].weights(self._value(place, scope), node.order)
            memo[key] = _repeated(weights, 1, node.size)  # type: ignore[index]
        vector = self._value(values, self.data.root)
        return self._for(node, [vector]).linear(memo[key], vector)  # type: ignore[index]


def _repeated(matrix: Any, before: int, after: int) -> sp.csr_array:
    """`I ⊗ matrix ⊗ I`, with identities of the given orders."""
    if after > 1:
        matrix = sp.kron(matrix, sp.eye_array(after), "csr")
    if before > 1:
        matrix = sp.kron(sp.eye_array(before), matrix, "csr")
    return sp.csr_array(matrix)


def _too_many(count: float) -> str:
    return f"this needs {count:.3g} elements, and the limit is {MAX_ELEMENTS:,}"


_RULES: dict[type, Callable[..., Any]] = {
    nodes.Data: Lowering._data,
    nodes.Unknown: Lowering._unknown,
    nodes.Call: Lowering._call,
    nodes.Stack: Lowering._stack,
    nodes.Transpose: Lowering._transpose,
    nodes.Gather: Lowering._gather,
    nodes.Position: Lowering._position,
    nodes.Table: Lowering._table,
    nodes.Reduce: Lowering._reduce,
    nodes.MatMul: Lowering._matmul,
    nodes.MatrixCall: Lowering._matrix_call,
    nodes.Extern: Lowering._extern,
    nodes.Interpolate: Lowering._interpolate,
}
