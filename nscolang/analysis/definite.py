"""The test that a sparse symmetric matrix is positive semidefinite, by factoring it."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np
import scipy.sparse as sp

from nscolang.analysis.forms import Mask, any_in, starts_of
from nscolang.ir.functions import Ints

_SMALL = 100
"""Blocks up to this order are decomposed into eigenvectors, many at once."""
_ROUNDING = 1e-13
"""What rounding may leave of a zero eigenvalue, relative to the largest."""


def factor(matrix: sp.csr_array, owners: Ints, count: int) -> tuple[sp.csr_array, Ints, Mask]:
    """Factor `count` matrices, given as one whose rows each have an owner.

    Gives `F`, the owner of each of its rows, and which owners' matrices are semidefinite.
    `F.T @ F` holds just those.
    """
    diagonal, entries = matrix.diagonal(), matrix.tocoo()
    root = np.sqrt(np.abs(diagonal))
    scaled = entries.data / (root[entries.row] * root[entries.col])
    is_wrong = ~(np.abs(scaled) <= 1 + 1e-12) | (diagonal[entries.row] < 0)
    passed = ~any_in(is_wrong, owners[entries.row], count)
    live = np.flatnonzero(passed[owners] & (diagonal > 0))
    factors, factor_owners = [sp.csr_array((0, len(owners)))], [np.empty(0, np.intp)]
    if len(live):
        unit = sp.csr_array((scaled, entries.coords), matrix.shape)[live][:, live]
        for members, piece, failed in _factor_blocks(unit):
            places = live[members]
            passed[owners[places[failed]]] = False
            columns = places[piece.indices]
            parts = piece.data * root[columns], columns, piece.indptr
            factors.append(sp.csr_array(parts, (len(places), len(owners))))
            factor_owners.append(owners[places])
    whole, whose = sp.vstack(factors, "csr"), np.concatenate(factor_owners)
    kept = passed[whose] & (np.diff(whole.indptr) > 0)
    return whole[kept], whose[kept], passed


def _factor_blocks(unit: sp.csr_array) -> Iterator[tuple[Ints, sp.csr_array, Mask]]:
    """For sets of connected rows: the rows, a square factor, and which rows have none."""
    from scipy.sparse.csgraph import connected_components

    _, labels = connected_components(unit, directed=False)
    orders = np.bincount(labels)
    by_block, starts = np.argsort(labels, kind="stable"), starts_of(orders)
    for order in np.unique(orders[orders <= _SMALL]):
        members = by_block[orders[labels[by_block]] == order]
        yield members, *_factor_small(unit[members][:, members], order)
    for block in np.flatnonzero(orders > _SMALL):
        members = by_block[starts[block] : starts[block + 1]]
        piece = _factor_large(unit[members][:, members])
        failed = np.full(len(members), piece is None)
        yield members, sp.csr_array((len(members),) * 2) if piece is None else piece, failed


def _factor_small(matrix: sp.csr_array, order: int) -> tuple[sp.csr_array, Mask]:
    entries, count = matrix.tocoo(), matrix.shape[0] // order
    blocks = np.zeros((count, order, order))
    blocks[entries.row // order, entries.row % order, entries.col % order] = entries.data
    values, vectors = np.linalg.eigh(blocks)
    noise = _ROUNDING * values[:, -1:]
    roots = np.sqrt(np.where(values > noise / 100, values, 0))
    pieces = roots[:, :, None] * vectors.swapaxes(1, 2)
    piece = sp.bsr_array((pieces, np.arange(count), np.arange(count + 1)), matrix.shape).tocsr()
    piece.eliminate_zeros()
    return piece, np.repeat((values < -noise).any(axis=1), order)


def _factor_large(matrix: sp.csr_array) -> sp.csr_array | None:
    """A Cholesky factor, after a shift the size of rounding that lets a singular matrix pass."""
    from scipy.sparse.linalg import splu

    order = matrix.shape[0]
    shifted = matrix + _ROUNDING * abs(matrix).sum(axis=1).max() * sp.eye_array(order)
    try:
        if matrix.nnz > order**2 / 10:
            return sp.csr_array(np.linalg.cholesky(shifted.toarray()).T)
        lu = splu(shifted.tocsc(), "MMD_AT_PLUS_A", 0, options={"SymmetricMode": True})
    except (np.linalg.LinAlgError, RuntimeError):
        return None
    pivots = lu.U.diagonal()
    if (pivots <= 0).any() or (lu.perm_r != lu.perm_c).any():
        return None
    return sp.csr_array((sp.diags_array(pivots**-0.5) @ lu.U).tocsc()[:, lu.perm_c])
