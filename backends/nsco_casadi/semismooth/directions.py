"""Steps that lessen a linearised residual."""

from __future__ import annotations

import contextlib
import math
from collections.abc import Iterator

import numpy as np
import scipy.sparse as sp
from scipy.sparse.csgraph import reverse_cuthill_mckee
from scipy.sparse.linalg import lsqr, norm, splu

from nscolang.ir.functions import Floats

_DENSE = 0.1
_LARGE = 1000


def would_fill(matrix: sp.csr_array) -> bool:
    """Whether a large sparse matrix has no narrow ordering, so that its factors would be dense."""
    order = matrix.shape[0]
    if order != matrix.shape[1] or order < _LARGE or matrix.nnz > _DENSE * order**2:
        return False
    graph = sp.csr_array(abs(matrix) + abs(matrix.T) + sp.eye_array(order))
    place = np.argsort(reverse_cuthill_mckee(graph, symmetric_mode=True))
    widths = place - np.minimum.reduceat(place[graph.indices], graph.indptr[:-1])
    return bool(widths.mean() > _DENSE * order)


def directions(
    matrix: sp.csr_array, residual: Floats, size: float, fills: bool
) -> Iterator[Floats]:
    """Newton's direction where there is one, then Levenberg-Marquardt's, ever more damped."""
    rows, columns = matrix.shape
    if fills:
        weights = sp.diags_array(1 / (norm(matrix, axis=1) + 1e-300))
        right = -(weights @ residual)
        step, _, _, left, *_ = lsqr(weights @ matrix, right, atol=0, btol=1e-4, iter_lim=3000)
        if left <= 0.1 * np.linalg.norm(right):
            yield step
    if rows == columns and (step := _solved(matrix, -residual)) is not None:
        yield step
    for damping in (1e-3 * min(size, 1) + 1e-10, math.sqrt(size)):
        # The augmented form keeps the sparsity and the condition that normal equations lose.
        above, below = damping * sp.eye_array(rows), -damping * sp.eye_array(columns)
        augmented = sp.block_array([[above, matrix], [matrix.T, below]])
        if (step := _solved(augmented, np.append(-residual, np.zeros(columns)))) is not None:
            yield step[rows:]


def _solved(matrix: sp.sparray, right: Floats) -> Floats | None:
    with contextlib.suppress(RuntimeError, np.linalg.LinAlgError):
        if matrix.nnz > _DENSE * len(right) ** 2 or len(right) < 100:
            solution = np.linalg.solve(matrix.toarray(), right)
        else:
            solution = splu(sp.csc_array(matrix), diag_pivot_thresh=0.1).solve(right)
        if np.isfinite(solution).all():
            return solution
    return None
