"""A product of cones in Clarabel's order: its dual, and the projection onto that."""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any

import numpy as np
import scipy.sparse as sp
from cvxpy.reductions.solvers.conic_solvers.clarabel_conif import dims_to_solver_cones

from nscolang.analysis.forms import starts_of
from nscolang.ir.functions import Floats, Ints

_HALVINGS = 70


class Product:
    def __init__(self, dims: Any) -> None:
        self.solver_cones = dims_to_solver_cones(dims)
        self.zeros, self.flat = dims.zero, dims.zero + dims.nonneg
        sizes = np.array([*dims.soc, *(n * (n + 1) // 2 for n in dims.psd)], np.intp)
        firsts = self.flat + starts_of(sizes)
        socs = len(dims.soc)
        self.socs = [
            firsts[:socs][sizes[:socs] == n, None] + np.arange(n) for n in np.unique(sizes[:socs])
        ]
        self.psds = [(first, order) for first, order in zip(firsts[socs:], dims.psd)]
        self.exponents = np.array(dims.p3d, float)
        triples = firsts[-1] + np.arange(3 * (dims.exp + len(dims.p3d))).reshape(-1, 3)
        self.exps, self.pows = triples[: dims.exp], triples[dims.exp :]
        self.size = int(firsts[-1]) + triples.size

    def from_dual(self) -> sp.csr_array:
        """Takes the dual cone onto the cone, without the rows of equations, whose dual is free."""
        diagonal = np.ones(self.size)
        diagonal[self.pows[:, 0]] = 1 / self.exponents
        diagonal[self.pows[:, 1]] = 1 / (1 - self.exponents)
        u, v = self.exps[:, 0], self.exps[:, 1]
        diagonal[v] = 0
        crossed = sp.csr_array((np.ones(2 * len(u)), (np.r_[u, v], np.r_[v, u])), (self.size,) * 2)
        return sp.csr_array(sp.diags_array(diagonal) - crossed)[self.zeros :]

    def onto_dual(self, point: Floats) -> tuple[Floats, sp.csr_array]:
        """The nearest point of the dual cone, and its Jacobian."""
        passes = np.arange(self.size) < self.zeros
        passes[self.zeros : self.flat] = point[self.zeros : self.flat] > 0
        nearest, slope = point * passes, sp.diags_array(1.0 * passes, format="csr")
        for rows, values, blocks in self._curved(point):
            nearest[rows] = values
            down, across = np.broadcast_arrays(rows[:, :, None], rows[:, None, :])
            slope += sp.csr_array((blocks.ravel(), (down.ravel(), across.ravel())), slope.shape)
        return nearest, slope

    def _curved(self, point: Floats) -> Iterator[tuple[Ints, Floats, Floats]]:
        for rows in self.socs:
            yield rows, onto_soc(point[rows]), _soc_slopes(point[rows])
        for first, order in self.psds:
            rows = first + np.arange(order * (order + 1) // 2)
            nearest, slope = _onto_psd(point[rows], order)
            yield rows[None], nearest[None], slope[None]
        for rows in filter(len, (self.exps, self.pows)):
            # The dual's projection is `v + P(-v)`, and its slopes are central differences.
            v = point[rows]
            step = 1e-7 * np.linalg.norm(v, axis=1, keepdims=True) + 1e-100
            around = v + np.r_[np.zeros((1, 3)), np.eye(3), -np.eye(3)][:, None] * step
            around += (
                _onto_exp(-around) if rows is self.exps else _onto_pow(-around, self.exponents)
            )
            yield rows, around[0], ((around[1:4] - around[4:]) / (2 * step)).transpose(1, 2, 0)

    @property
    def slope_entries(self) -> int:
        """How many entries the dense blocks of a projection's Jacobian have."""
        socs = sum(rows.size * rows.shape[1] for rows in self.socs)
        return socs + sum(order**4 // 4 for _, order in self.psds)


def onto_soc(blocks: Floats) -> Floats:
    head, tail = blocks[:, :1], blocks[:, 1:]
    length = np.linalg.norm(tail, axis=1, keepdims=True)
    height = np.maximum(head + length, 0) / 2
    rim = np.hstack([height, tail * (height / np.where(length > 0, length, 1))])
    return np.where(length <= head, blocks, rim)


def _soc_slopes(blocks: Floats) -> Floats:
    head, length = blocks[:, 0, None, None], np.linalg.norm(blocks[:, 1:], axis=1)[:, None, None]
    safe, identity = np.where(length > 0, length, 1), np.eye(blocks.shape[1])
    way = blocks[:, 1:, None] / safe
    rim = np.tile(identity, (len(blocks), 1, 1))
    rim[:, 1:, :1], rim[:, :1, 1:] = way, way.swapaxes(1, 2)
    rim[:, 1:, 1:] += head / safe * (identity[1:, 1:] - way * way.swapaxes(1, 2))
    return np.where(length <= -head, 0, np.where(length <= head, identity, rim / 2))


def _onto_psd(packed: Floats, order: int) -> tuple[Floats, Floats]:
    i, j = np.tril_indices(order)
    weights = np.where(i == j, 1, np.sqrt(2))
    matrix = np.zeros((order, order))
    matrix[i, j] = packed / weights
    values, q = np.linalg.eigh(matrix)
    kept = np.maximum(values, 0)
    shares = (kept[i] + kept[j]) / np.maximum(np.abs(values[i]) + np.abs(values[j]), 1e-300)
    turn = (q[i][:, i] * q[j][:, j] + q[i][:, j] * q[j][:, i]) * np.outer(weights, weights) / 2
    return ((q * kept) @ q.T)[i, j] * weights, (turn * shares) @ turn.T


def _onto_pow(points: Floats, a: Floats) -> Floats:
    """By bisection on the size of the last coordinate."""
    x, y, w = np.moveaxis(points, -1, 0)
    low, high = 0 * w, np.abs(w)
    for _ in range(_HALVINGS):
        size = (low + high) / 2
        pull = 4 * size * (np.abs(w) - size)
        u, v = (x + np.sqrt(x * x + a * pull)) / 2, (y + np.sqrt(y * y + (1 - a) * pull)) / 2
        fits = u**a * v ** (1 - a) >= size
        low, high = np.where(fits, size, low), np.where(fits, high, size)
    return np.stack([u, v, np.sign(w) * size], -1)


def _onto_exp(points: Floats) -> Floats:
    """By bisection on `r`, for the ray `(r, 1, exp(r))` whose normal plane holds the point."""
    x, y, w = np.moveaxis(points, -1, 0)
    low = np.clip(np.where(x > 0, 1 - y / x, -np.inf), -300, 300)
    high = np.clip(np.where(y > 0, x / y, np.inf), -300, 300)
    for _ in range(_HALVINGS):
        r = (low + high) / 2
        height = ((r - 1) * x + y) * np.exp(r) - (x - r * y) * np.exp(-r)
        is_past = height > (r * (r - 1) + 1) * w
        low, high = np.where(is_past, low, r), np.where(is_past, r, high)
    ray = np.stack([r, np.ones_like(r), np.exp(r)], -1)
    rim = ray * (np.maximum((ray * points).sum(-1), 0) / (ray * ray).sum(-1))[..., None]
    face = np.stack([np.minimum(x, 0), 0 * y, np.maximum(w, 0)], -1)
    lifted = np.stack([x, y, np.where(y > 0, np.maximum(w, y * np.exp(x / y)), np.inf)], -1)
    for other in (face, lifted):
        ours, its = (np.linalg.norm(p - points, axis=-1, keepdims=True) for p in (rim, other))
        rim = np.where(its < ours * (1 - 1e-12), other, rim)
    return rim
