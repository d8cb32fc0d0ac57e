"""Solving equations for an unknown vector in closed form, where they are linear in it."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse as sp

from nscolang.ir import build
from nscolang.ir.algebra import Algebra
from nscolang.ir.derivative import gradient
from nscolang.ir.functions import Floats, Ints, group_maxima
from nscolang.ir.lowering import Dataset, Lowering
from nscolang.ir.nodes import ZERO, MatMul, MatrixCall, Node, Unknown
from nscolang.ir.traversal import find, rewriter
from nscolang.verify.jets import JETS, Jet

_FIXED, _APART, _FIXED_SLOPE, _LINEAR, _CURVED = range(5)
"""How an element depends on the vector. `_APART` depends on other unknowns only."""
_MOST_VARYING, _MOST_DENSE = 30, 2000


class _Kinds(NamedTuple):
    of: Any


def _kinds(operand: _Kinds | Floats) -> Any:
    return operand.of if isinstance(operand, _Kinds) else np.zeros(len(operand))


def _curved(kinds: Any) -> _Kinds:
    return _Kinds(np.where(kinds > _APART, _CURVED, kinds))


class _Dependence(Algebra[_Kinds]):
    def take(self, vector: _Kinds, positions: Ints) -> _Kinds:
        return _Kinds(vector.of[positions])

    def join(self, parts: Sequence[_Kinds | Floats]) -> _Kinds:
        return _Kinds(np.concatenate(list(map(_kinds, parts))))

    def linear(self, matrix: sp.csr_array, vector: _Kinds) -> _Kinds:
        rows, columns = matrix.nonzero()
        return self.reduce("sum", self.take(vector, columns), rows, matrix.shape[0])

    def apply(self, name: str, args: Sequence[_Kinds | Floats]) -> _Kinds:
        kinds = np.array(list(map(_kinds, args)))
        most = kinds.max(axis=0)
        if name in ("add", "neg"):
            return _Kinds(most)
        if name not in ("mul", "div"):
            return _curved(most)
        factor = kinds.min(axis=0) if name == "mul" else kinds[1]
        scaled = np.where((factor == _APART) & (most == _FIXED_SLOPE), _LINEAR, most)
        return _Kinds(np.where(factor > _APART, _CURVED, scaled))

    def reduce(self, name: str, terms: _Kinds, groups: Ints, count: int) -> _Kinds:
        most = np.maximum(group_maxima(terms.of, groups, count), _FIXED)
        return _Kinds(most) if name == "sum" else _curved(most)

    def matrix(self, name: str, args: Sequence[_Kinds | Floats], count: int, order: int) -> _Kinds:
        return _curved(np.full(count * self.node.size, self.join(args).of.max()))

    def choose(self, options: _Kinds | Floats, index: _Kinds, width: int) -> _Kinds:
        return _curved(np.maximum(index.of, _kinds(options).max()))


def isolated(
    residual: Node, vector: Unknown, data: Dataset, hold: Callable[[Any], Node]
) -> Node | None:
    """The vector that makes as many residuals zero, or None. `hold` turns numbers into data."""
    others = [node for node in find(Unknown, [residual]) if node is not vector]
    kinds = {node: _Kinds(np.full(node.size, _APART)) for node in others}
    kinds[vector] = _Kinds(np.full(vector.size, _FIXED_SLOPE))
    kind = _kinds(Lowering(data, _Dependence(), kinds).lower(residual)).max()
    zeros = build.filled(vector.shape, ZERO)
    at_zero = rewriter(lambda node: zeros if node is vector else node)
    if kind == _LINEAR and vector.size <= _MOST_VARYING:
        return MatrixCall("linsolve", at_zero(gradient(residual, vector)), -at_zero(residual))
    if kind != _FIXED_SLOPE:
        return None
    point: dict[Unknown, Any] = {node: np.ones(node.size) for node in others}
    point[vector] = Jet(np.zeros(vector.size), sp.eye_array(vector.size, format="csr"))
    inverse = _inverse(Lowering(data, JETS, point).lower(residual).jacobian)
    return None if inverse is None else MatMul(hold(-inverse), at_zero(residual))


def _inverse(matrix: sp.csr_array) -> sp.csr_array | None:
    from scipy.sparse.linalg import splu

    matrix.eliminate_zeros()
    if matrix.shape[0] > _MOST_DENSE and matrix.nnz > 1.1 * matrix.shape[0]:
        return None
    if (np.diff(matrix.indptr) == 1).all() and len(set(matrix.indices)) == matrix.nnz:
        return sp.csr_array(matrix.T.power(-1))
    try:
        return sp.csr_array(splu(matrix.tocsc()).solve(np.eye(matrix.shape[0])))
    except RuntimeError:
        return None
