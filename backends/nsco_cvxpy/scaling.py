"""Changes of units that bring a conic program's numbers near 1. All factors are powers of 2."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np
import scipy.sparse as sp

from nscolang.analysis.forms import owners_of
from nscolang.ir.functions import Floats, group_maxima, group_minima, group_sums
from nscolang.rewrites.conic import Cones, ConicProgram

_HARMLESS = 10
"""Solvers cope by themselves with sizes within this many powers of 2 of 1."""
_SWEEPS = 40


@dataclass(frozen=True)
class Scaled:
    """`z == units * program's z`; each `row_maps[kind]` takes its cones onto themselves."""

    program: ConicProgram
    units: Floats
    worth: float
    """The unit of the objective."""
    row_maps: Mapping[str, sp.csr_array]

    def multipliers(self, scaled: Mapping[str, Floats]) -> dict[str, Floats]:
        return {kind: self.worth * (self.row_maps[kind].T @ y) for kind, y in scaled.items()}


def scale(program: ConicProgram, units: Floats, most_worth: float, is_simplex: bool) -> Scaled:
    units = np.where(program.integer, 1, np.exp2(np.rint(np.log2(units))))
    cones, row_maps = {}, {}
    for kind, cone in program.cones.items():
        cone = replace(cone, matrix=_stretched(cone.matrix, units))
        sizes = _middle_weights(cone) if is_simplex else _largest_terms(cone)
        row_maps[kind] = rows = _row_map(kind, cone, sizes)
        cones[kind] = replace(cone, matrix=rows @ cone.matrix, offset=rows @ cone.offset)
    cost, hessian = program.cost * units, _stretched(program.hessian, units, units)
    size = max(np.abs(cost).max(initial=0), hessian.diagonal().max(initial=0)) or 1.0
    worth = min(size / np.clip(size, 1, 1e9 if is_simplex else 1e3), most_worth)
    if is_simplex:
        # A cost below the solver's tolerance counts as none, however far its column can go.
        least = np.abs(cost[cost != 0]).min(initial=size)
        worth = min(worth, max(least * 1e6, size / 1e6))
    worth = float(np.exp2(np.rint(np.log2(worth))))
    lower = np.where(program.integer, np.ceil(program.lower - 1e-9), program.lower / units)
    upper = np.where(program.integer, np.floor(program.upper + 1e-9), program.upper / units)
    changed = replace(
        program, cost=cost / worth, hessian=hessian / worth, cones=cones, lower=lower, upper=upper
    )
    return Scaled(changed, units, worth, row_maps)


def _stretched(matrix: sp.csr_array, columns: Floats, rows: Floats | None = None) -> sp.csr_array:
    """With each column and row multiplied by its factor."""
    weights = matrix.data * columns[matrix.indices]
    if rows is not None:
        weights *= np.repeat(rows, np.diff(matrix.indptr))
    return sp.csr_array((weights, matrix.indices.copy(), matrix.indptr), matrix.shape)


def _diagonal(entries: Floats) -> sp.csr_array:
    """Several times as fast as `sp.diags_array` at the sizes of a small model."""
    places = np.arange(len(entries) + 1)
    return sp.csr_array((entries, places[:-1], places), (len(entries),) * 2)


def _logarithms(values: Floats) -> Floats:
    """Of the sizes, to base 2; NaN for 0 and for what is not finite."""
    return np.log2(np.where(np.isfinite(values) & (values != 0), np.abs(values), np.nan))


def _largest_terms(cone: Cones) -> Floats:
    rows = owners_of(np.diff(cone.matrix.indptr))
    largest = group_maxima(np.abs(cone.matrix.data), rows, len(cone.offset))
    return _logarithms(np.maximum(largest, np.abs(cone.offset)))


def _middle_weights(cone: Cones) -> Floats:
    """Midway between a row's extreme weights, since the simplex method drops tiny ones."""
    rows, weights = owners_of(np.diff(cone.matrix.indptr)), np.abs(cone.matrix.data)
    most, least = (
        _logarithms(f(weights, rows, len(cone.offset))) for f in (group_maxima, group_minima)
    )
    return np.where(
        np.isnan(most), _logarithms(cone.offset), np.maximum((most + least) / 2, most - 20)
    )


def _allowed_sizes(kind: str, cone: Cones, sizes: Floats) -> Floats:
    """The logarithms of row sizes nearest to these whose division keeps the cones as they are."""
    if kind in ("zero", "nonneg"):
        return np.nan_to_num(sizes)
    owners, firsts = owners_of(cone.sizes), cone.firsts
    if kind == "exp":
        sizes = np.nan_to_num(sizes)
        sizes[firsts] = sizes[firsts + 1]
        return sizes
    sizes, tilt = sizes.copy(), np.zeros(len(sizes))
    if kind in ("rsoc", "pow"):
        # Only a weighted mean of the first two rows has to match the others.
        share = cone.exponents if kind == "pow" else 0.5
        gap = np.nan_to_num(sizes[firsts] - sizes[firsts + 1])
        tilt[firsts], tilt[firsts + 1] = gap * (1 - share), -gap * share
    known = ~np.isnan(sizes)
    totals, counts = (np.bincount(owners, x) for x in (np.nan_to_num(sizes - tilt), known))
    return (totals / np.maximum(counts, 1))[owners] + tilt


def _row_map(kind: str, cone: Cones, sizes: Floats) -> sp.csr_array:
    if kind == "psd":
        return _diagonal(np.exp2(-_congruent_sizes(cone, sizes)))
    sizes = _allowed_sizes(kind, cone, np.rint(sizes))
    rows = _diagonal(np.exp2(-sizes))
    if kind != "exp":
        return rows
    # Dividing `w` by `s` more than `y` is made up for by taking `y log(s)` from `x`.
    x, y, w = (cone.firsts + place for place in range(3))
    shift = (sizes[y] - sizes[w]) * np.log(2) * np.exp2(-sizes[y])
    return rows + sp.csr_array((shift, (x, y)), rows.shape)


def _congruent_sizes(cone: Cones, sizes: Floats) -> Floats:
    """`D M D` is semidefinite when `M` is, so each row and column goes by its diagonal."""
    result = np.zeros(len(sizes))
    for rows in cone.rows_by_size():
        order = round(rows.shape[1] ** 0.5)
        half = np.rint(np.nan_to_num(sizes[rows[:, :: order + 1]]) / 2)
        result[rows] = (half[:, :, None] + half[:, None, :]).reshape(rows.shape)
    return result


def balanced_units(program: ConicProgram, known: Floats | None = None) -> Floats:
    """Units that make the terms of each row alike, by least squares on their logarithms.

    `known` has sizes for the first columns, or 0. They help where terms cancel, as in a slope.
    """
    lower, upper = program.ranges
    least = np.nan_to_num(_logarithms(np.maximum(np.maximum(lower, -upper), 0)), nan=-np.inf)
    most = np.nan_to_num(_logarithms(np.maximum(-lower, upper)), nan=np.inf)
    if known is not None:
        at = np.flatnonzero(known > 0)
        least[at] = most[at] = np.log2(known[at])
    least[program.integer] = most[program.integer] = 0
    units = np.clip(0.0, least, most)
    terms = [_Terms(kind, cone) for kind, cone in program.cones.items()]
    counts = sum((np.bincount(t.columns, minlength=len(units)) for t in terms), 0 * units)
    for _ in range(_SWEEPS):
        change = sum(t.pull(units) for t in terms) / np.maximum(counts, 1)
        units, before = np.clip(units + change, least, most), units
        if np.abs(units - before).max(initial=0) < 0.1:
            break
    return np.exp2(np.clip(units, -300, 300) * (np.abs(units).max(initial=0) > _HARMLESS))


class _Terms:
    """The logarithms of the numbers in one kind of cone."""

    def __init__(self, kind: str, cone: Cones) -> None:
        self.kind, self.cone, self.columns = kind, cone, cone.matrix.indices
        self.rows = owners_of(np.diff(cone.matrix.indptr))
        self.weights = np.nan_to_num(_logarithms(cone.matrix.data))
        # An offset counts as much as all the weights, for it alone ties the units down.
        self.counts = np.diff(cone.matrix.indptr)
        self.offset_counts = (cone.offset != 0) * np.maximum(self.counts, 1)
        self.offsets = np.nan_to_num(_logarithms(cone.offset)) * self.offset_counts

    def pull(self, units: Floats) -> Floats:
        """For each column, how much its terms fall short of the sizes of their rows, in all."""
        terms = self.weights + units[self.columns]
        totals = np.bincount(self.rows, terms, len(self.offsets)) + self.offsets
        counts = self.counts + self.offset_counts
        sizes = _allowed_sizes(self.kind, self.cone, totals / np.where(counts, counts, np.nan))
        return group_sums(sizes[self.rows] - terms, self.columns, len(units))


def widest_units(program: ConicProgram, units: Floats) -> Floats:
    """Units for a solution that lies far out, at the ends of the ranges."""
    ends = np.nan_to_num(np.abs(program.ranges), posinf=0).max(axis=0)
    return np.maximum(units, ends) if (ends > units * 2**_HARMLESS).any() else units


def units_around(program: ConicProgram, z: Floats, units: Floats) -> Floats | None:
    """Units for a point and for the exponentials of it. None if the given ones would do."""
    sizes = np.abs(z)
    if cone := program.cones.get("exp"):
        x, y, _ = (cone.matrix @ z + cone.offset).reshape(-1, 3).T
        y = np.where(y > 0, y, 1)
        needed = y * np.exp(np.minimum(x / y, 200))
        tops = cone.matrix[cone.firsts + 2].tocoo()
        np.maximum.at(sizes, tops.col, needed[tops.row] / np.abs(tops.data))
    return np.maximum(units, sizes) if (sizes > units * 2**_HARMLESS).any() else None
