"""Large fixed matrices that are mostly zero, computed without their zeros."""

from __future__ import annotations

import functools
import operator
from typing import TYPE_CHECKING, Any

import numpy as np
import scipy.sparse as sp

from nscolang.ir import build, nodes, support
from nscolang.ir.nodes import ONE, Call, Gather, Node, Table
from nscolang.limits import MAX_ELEMENTS, MAX_SPARSE_ORDER

if TYPE_CHECKING:
    from nscolang.ir.lowering import Lowering


def sparse_matrix(lowering: Lowering[Any], node: Node) -> sp.csr_array | None:
    """Sparse data, `eye`, `diag`, `kron`, a banded formula, or a sum or product of such."""
    data = lowering.data
    if isinstance(node, nodes.Data):
        value = data.values.get(node)
        return value if sp.issparse(value) else None
    if isinstance(node, nodes.Transpose):
        matrix = sparse_matrix(lowering, node.args[0])
        return None if matrix is None else matrix.T.tocsr()
    if len(node.shape) != 2 or not node.fixed or node.size <= support.FEW_TERMS:
        return None
    if max(node.shape) > MAX_SPARSE_ORDER:
        return None
    if (key := ("sparse", node)) not in data.root.memo:
        matrix = _computed(lowering, node)
        is_sound = matrix is not None and np.isfinite(matrix.data).all()
        data.root.memo[key] = sp.csr_array(matrix) if is_sound else None
    return data.root.memo[key]


def _computed(lowering: Lowering[Any], node: Node) -> Any:
    if isinstance(node, Table):
        return _tabulated(lowering, node)
    if isinstance(node, nodes.Stack):
        return _kronecker(lowering, node)
    if not isinstance(node, Call | nodes.MatMul):
        return None
    parts = [sparse_matrix(lowering, arg) if arg.shape else None for arg in node.args]
    matrices = [part for part in parts if part is not None]
    if len(matrices) == len(parts):
        if node.head == "neg":
            return -matrices[0]
        if isinstance(node, nodes.MatMul):
            left, right = matrices
            products = np.diff(right.indptr)[left.indices].sum(dtype=float)
            return left @ right if products <= MAX_ELEMENTS else None
        join = {"add": operator.add, "mul": operator.mul}.get(node.head)
        return None if join is None else functools.reduce(join, matrices)
    scalars = [arg for arg in node.args if not arg.shape]
    is_scaled = node.head == "mul" or (node.head == "div" and parts[0] is not None)
    if is_scaled and len(matrices) == len(scalars) == 1:
        (scalar,) = lowering.lower(scalars[0] if node.head == "mul" else ONE / scalars[0])
        return matrices[0] * scalar if np.isfinite(scalar) else None
    return None


def _tabulated(lowering: Lowering[Any], table: Table) -> Any:
    ends = [(loop.first, loop.last, loop.condition) for loop in table.loops]
    if table.body.shape or len(ends) != 2 or any(end[2] is not ONE for end in ends):
        return None
    if any(end.free for parts in ends for end in parts):
        return None
    (top, bottom), (left, right) = (np.hstack([lowering.lower(e) for e in end[:2]]) for end in ends)
    if (bottom - top + 1, right - left + 1) != table.shape:
        return None
    outer = lowering.scope_of(table.loops[:1])
    if (pairs := lowering.passes_that_count(table.loops[1], outer, table.body)) is None:
        return None
    rows, columns = pairs
    values = lowering.lower_in(table.body, outer.bind(table.loops[1].index, columns, rows))
    return sp.csr_array((values, (rows, (columns - left).astype(np.intp))), shape=table.shape)


def _kronecker(lowering: Lowering[Any], node: nodes.Stack) -> Any:
    match node.args:
        case (Table(body=Call(args=(Gather(array=left), Gather(array=right)))),):
            pass
        case _:
            return None
    if not len(left.shape) == len(right.shape) == 2 or build.kronecker(left, right) is not node:
        return None
    factors = []
    for side in (left, right):
        if (matrix := sparse_matrix(lowering, side)) is None:
            if side.size > MAX_SPARSE_ORDER:
                return None
            matrix = sp.csr_array(lowering.lower(side).reshape(side.shape))
        if not np.isfinite(matrix.data).all():
            return None
        factors.append(matrix)
    is_sparse = factors[0].nnz * factors[1].nnz < min(node.size / 4, MAX_ELEMENTS)
    return sp.kron(*factors, "csr") if is_sparse else None
