"""The array operations of lowering, on CasADi's vectorised MX."""

from __future__ import annotations

import contextlib
import math
import threading
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import casadi as ca
import numpy as np
import scipy.sparse as sp

from nsco_casadi import matrices, table
from nscolang.ir.algebra import Algebra, summing_matrix
from nscolang.ir.functions import ELEMENTWISE, Floats, Ints, Namespace, Smoothness
from nscolang.ir.lowering import Dataset, Lowering
from nscolang.ir.nodes import Node, Unknown
from nscolang.ir.scopes import counting

_options_lock = threading.RLock()
_MATHS = Namespace(lambda name, *args: table.ELEMENTWISE[name](ca, *map(_as_casadi, args)))


class CasadiAlgebra(Algebra[Any]):
    """Every vector is a dense MX column."""

    def take(self, vector: Any, positions: Ints) -> Any:
        return take(vector, positions)

    def join(self, parts: Sequence[Any]) -> Any:
        return ca.vcat([ca.MX(_as_casadi(part)) for part in parts])

    def linear(self, matrix: sp.csr_array, vector: Any) -> Any:
        columns = sp.csc_matrix(matrix, dtype=float)
        columns.sum_duplicates()
        # CasADi reads lists several times as fast as arrays.
        pattern = ca.Sparsity(*columns.shape, columns.indptr.tolist(), columns.indices.tolist())
        return ca.densify(ca.mtimes(ca.DM(pattern, ca.DM(columns.data.tolist())), vector))

    def apply(self, name: str, args: Sequence[Any]) -> Any:
        operands = [_compact(arg) for arg in args]
        if self.guarded:
            operands = _shielded(name, operands)
        value = table.ELEMENTWISE[name](ca, *operands)
        return ca.densify(ca.MX(ca.Sparsity.dense(args[0].shape[0]), value))

    def reduce(self, name: str, terms: Any, groups: Ints, count: int) -> Any:
        if name == "sum" and count == 1:
            return ca.densify(ca.sum1(terms))
        if name == "sum":
            return self.linear(summing_matrix(groups, count), terms)
        # What follows is no built-in of the model's own, so a subclass must not see it.
        plain = CasadiAlgebra()
        plain.guarded = self.guarded
        if name == "norm":
            squares = plain.apply("mul", [terms, terms])
            return table.root(ca, plain.reduce("sum", squares, groups, count))
        if name == "logsumexp":
            top = plain.reduce("max", terms, groups, count)
            top = table.only(ca, ca.fabs(top) < math.inf, top)
            shifted = plain.apply("exp", [terms - take(top, groups)])
            return top + plain.apply("log", [plain.reduce("sum", shifted, groups, count)])
        return plain._fold(*table.FOLDS[name], terms, groups, count)

    def _fold(self, name: str, neutral: float, terms: Any, groups: Ints, count: int) -> Any:
        """Combines neighbours in every group at once, until each has one term."""
        places, sizes = np.argsort(groups, kind="stable"), np.bincount(groups, minlength=count)
        while True:
            halves = np.maximum((sizes + 1) // 2, 1)
            within, starts = 2 * counting(halves), np.repeat(np.cumsum(sizes) - sizes, halves)
            padded, places = ca.vertcat(terms, neutral), np.append(places, len(places))
            pair = [
                take(padded, places[np.where(k < np.repeat(sizes, halves), starts + k, -1)])
                for k in (within, within + 1)
            ]
            terms, places, sizes = self.apply(name, pair), np.arange(len(within)), halves
            if len(places) == count:
                return terms

    def matrix(self, name: str, args: Sequence[Any], count: int, order: int) -> Any:
        operands = [ca.MX(_as_casadi(arg)) for arg in args]
        value = matrices.on_each(name, order, count, *operands)
        if not self.guarded:
            return value
        is_fine = ca.fabs(ca.sum1(ca.reshape(value, -1, count)).T) < math.inf
        owners = [np.arange(arg.numel()) // (arg.numel() // count) for arg in operands]
        gated = [_gate(take(is_fine, rows), arg) for rows, arg in zip(owners, operands)]
        return matrices.on_each(name, order, count, *gated)

    def choose(self, options: Any, index: Any, width: int) -> Any:
        count = index.shape[0]
        owners = np.repeat(np.arange(count), width)
        matches = take(ca.MX(index), owners) == ca.DM(np.tile(np.arange(1.0, width + 1), count))
        found, chosen = (
            CasadiAlgebra().reduce("sum", terms, owners, count)
            for terms in (matches, table.only(ca, matches, _as_casadi(options)))
        )
        return chosen + table.only(ca, found == 0, math.nan)


def take(vector: Any, positions: Ints) -> Any:
    """Elements of a column. Evenly spaced ones are a slice, which is far cheaper to build."""
    if not len(positions):
        return ca.MX(0, 1)
    first, last = int(positions[0]), int(positions[-1])
    step = int(positions[1]) - first if len(positions) > 1 else 1
    if step > 0 and (np.diff(positions) == step).all():
        return vector if len(positions) == vector.numel() else vector[first : last + 1 : step]
    return ca.vec(vector[positions.tolist()])


def _as_casadi(value: Any) -> Any:
    return value if isinstance(value, ca.MX) else ca.DM(value)


def _compact(value: Any) -> Any:
    """A fixed vector of equal numbers becomes a scalar."""
    is_uniform = isinstance(value, np.ndarray) and (value == value[0]).all()
    return _as_casadi(float(value[0]) if is_uniform else value)


def _gate(passes: Any, value: Any) -> Any:
    """The same value, through which derivatives flow only where `passes`."""
    stopped = table.only(ca, ca.logic_not(passes), ca.no_grad(value))
    return table.only(ca, passes, value) + stopped


def _shielded(name: str, args: list[Any]) -> list[Any]:
    """Operands for a branch that may not be taken, where 0 times a slope must not be NaN."""
    function = ELEMENTWISE[name]
    if function.slopes is None or name in ("add", "neg"):
        return args
    total = table.ELEMENTWISE[name](ca, *args)
    if function.smoothness is Smoothness.SMOOTH:
        slopes = function.slopes(_MATHS, *args)
        total += sum(slope for slope, arg in zip(slopes, args) if isinstance(arg, ca.MX))
    is_fine = ca.fabs(total) < math.inf
    return [_gate(is_fine, arg) if isinstance(arg, ca.MX) else arg for arg in args]


@contextlib.contextmanager
def as_written() -> Iterator[None]:
    """Keeps CasADi from folding `x/x` and `sqrt(x)^2`, which would lose their domains."""
    with _options_lock:
        before = ca.GlobalOptions.getSimplificationOnTheFly()
        ca.GlobalOptions.setSimplificationOnTheFly(False)
        try:
            yield
        finally:
            ca.GlobalOptions.setSimplificationOnTheFly(before)


def call(function: Any, *args: Any) -> list[Floats]:
    """The nonzeros of a function's results. Buffers spare the copies to and from `DM`."""
    buffer, run = function.buffer()
    inputs = [np.ascontiguousarray(arg, dtype=float).ravel() for arg in args]
    outputs = [np.empty(function.nnz_out(k)) for k in range(function.n_out())]
    for k, array in enumerate(inputs):
        buffer.set_arg(k, array.data)
    for k, array in enumerate(outputs):
        buffer.set_res(k, array.data)
    run()
    return outputs


def evaluate(node: Node, data: Dataset, point: Mapping[Unknown, Floats]) -> Floats:
    """An expression's value at a point, computed by CasADi."""
    symbols = {unknown: ca.MX.sym("x", unknown.size) for unknown in point}
    with as_written():
        value = ca.MX(_as_casadi(Lowering(data, CasadiAlgebra(), symbols).lower(node)))
    function = ca.Function("value", list(symbols.values()), [ca.densify(value)])
    return call(function, *map(np.array, point.values()))[0].reshape(node.shape)
