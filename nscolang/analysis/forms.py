"""Vectors of affine forms `W z + b`, over columns whose number may still grow."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import scipy.sparse as sp
from numpy.typing import NDArray

from nscolang.ir.algebra import summing_matrix
from nscolang.ir.functions import Floats, Ints, group_sums
from nscolang.ir.scopes import counting

Mask = NDArray[np.bool_]


def starts_of(counts: Ints) -> Ints:
    """Where each of some consecutive runs starts, and then where the last one ends."""
    starts = np.zeros(len(counts) + 1, np.intp)
    np.cumsum(counts, out=starts[1:])
    return starts


def owners_of(counts: Ints) -> Ints:
    """For each item of some consecutive runs, the run that it is in."""
    return np.repeat(np.arange(len(counts)), counts)


def any_in(flags: Mask, groups: Ints, count: int) -> Mask:
    found = np.zeros(count, bool)
    found[groups[flags]] = True
    return found


@dataclass(frozen=True, eq=False, slots=True)
class Forms:
    """Compressed sparse rows with an offset each. No weight is zero, and no column repeats."""

    starts: Ints
    columns: Ints
    weights: Floats
    offset: Floats

    __array_ufunc__ = None

    @staticmethod
    def constant(values: Any) -> Forms:
        offset = np.asarray(values, float)
        return Forms(np.zeros(len(offset) + 1, np.intp), np.empty(0, np.intp), np.empty(0), offset)

    @staticmethod
    def of(columns: Ints) -> Forms:
        count = len(columns)
        return Forms(np.arange(count + 1), columns, np.ones(count), np.zeros(count))

    @staticmethod
    def from_matrix(matrix: sp.csr_array, offset: Floats) -> Forms:
        starts, columns = (np.asarray(part, np.intp) for part in (matrix.indptr, matrix.indices))
        return Forms(starts, columns, matrix.data, offset)

    @staticmethod
    def join(parts: Sequence[Forms]) -> Forms:
        if len(parts) <= 1:
            return parts[0] if parts else Forms.constant([])
        return Forms(
            starts_of(np.concatenate([part.counts for part in parts])),
            np.concatenate([part.columns for part in parts]),
            np.concatenate([part.weights for part in parts]),
            np.concatenate([part.offset for part in parts]),
        )

    @staticmethod
    def grouped(*parts: tuple[Forms, Ints]) -> tuple[Forms, Ints]:
        """Rows with a group each, joined and put in order of group; earlier parts come first."""
        groups = np.concatenate([groups for _, groups in parts])
        order = np.argsort(groups, kind="stable")
        return Forms.join([forms for forms, _ in parts])[order], groups[order]

    @staticmethod
    def interleave(*parts: Forms) -> Forms:
        """The first row of each part, then the second of each, and so on."""
        order = np.arange(len(parts) * len(parts[0])).reshape(len(parts), -1).T.ravel()
        return Forms.join(parts)[order] if len(parts) > 1 else parts[0]

    @staticmethod
    def merge(mask: Mask, chosen: Forms, others: Forms) -> Forms:
        """The rows of `chosen` where the mask is true, and those of `others` elsewhere."""
        places = np.where(mask, np.cumsum(mask) - 1, np.cumsum(~mask) - 1 + len(chosen))
        return Forms.join([chosen, others])[places]

    def __len__(self) -> int:
        return len(self.offset)

    @property
    def counts(self) -> Ints:
        return self.starts[1:] - self.starts[:-1]

    @property
    def rows(self) -> Ints:
        """The row of each weight."""
        return owners_of(self.counts)

    @property
    def is_constant(self) -> Mask:
        return self.counts == 0

    @property
    def width(self) -> int:
        return int(self.columns.max(initial=0)) + 1

    def __getitem__(self, rows: Any) -> Forms:
        if rows.dtype == bool:
            if rows.all():
                return self
            rows = np.flatnonzero(rows)
        firsts = self.starts[rows]
        counts = self.starts[rows + 1] - firsts
        entries = firsts if (counts == 1).all() else np.repeat(firsts, counts) + counting(counts)
        return Forms(
            starts_of(counts), self.columns[entries], self.weights[entries], self.offset[rows]
        )

    def keeping(self, entries: Mask) -> Forms:
        """The forms with only some of their weights."""
        if entries.all():
            return self
        starts = starts_of(entries.astype(np.intp))[self.starts]
        return Forms(starts, self.columns[entries], self.weights[entries], self.offset)

    def with_offset(self, offset: Floats) -> Forms:
        return Forms(self.starts, self.columns, self.weights, offset)

    def matrix(self, width: int) -> sp.csr_array:
        # SciPy sorts rows in place, which must not reach the arrays that forms share.
        parts = (self.weights, self.columns, self.starts)
        return sp.csr_array(parts, (len(self), width), copy=True)

    def mapped(self, matrix: sp.csr_array) -> Forms:
        return Forms.from_matrix(matrix @ self.matrix(self.width), matrix @ self.offset)

    def sums(self, groups: Ints, count: int) -> Forms:
        return self.mapped(summing_matrix(groups, count))

    def __add__(self, other: Forms | Floats | float) -> Forms:
        if not isinstance(other, Forms):
            return self.with_offset(self.offset + other)
        offset = self.offset + other.offset
        if not (len(self.columns) and len(other.columns)):
            return (self if len(self.columns) else other).with_offset(offset)
        width = max(self.width, other.width)
        return Forms.from_matrix(self.matrix(width) + other.matrix(width), offset)

    __radd__ = __add__

    def __mul__(self, factor: Any) -> Forms:
        weights = self.weights * (np.repeat(factor, self.counts) if np.ndim(factor) else factor)
        return Forms(self.starts, self.columns, weights, self.offset * factor).keeping(weights != 0)

    __rmul__ = __mul__

    def __neg__(self) -> Forms:
        return Forms(self.starts, self.columns, -self.weights, -self.offset)

    def __sub__(self, other: Forms | Floats | float) -> Forms:
        return self + -other

    def __rsub__(self, other: Floats | float) -> Forms:
        return -self + other

    def total(self, values: Any) -> Floats:
        """For each row, the sum of the values that stand for its weights."""
        return group_sums(np.asarray(values, float), self.rows, len(self))

    def has(self, entries: Mask) -> Mask:
        return any_in(entries, self.rows, len(self))

    def sole_terms(self) -> tuple[Ints, Floats]:
        """The column and weight of each row that has just one; weight 0 for any other row."""
        is_sole = self.counts == 1
        columns, weights = np.zeros(len(self), np.intp), np.zeros(len(self))
        entries = self.starts[:-1][is_sole]
        columns[is_sole], weights[is_sole] = self.columns[entries], self.weights[entries]
        return columns, weights

    def probe(self, salt: float = 1.0) -> Floats:
        """`W z` at a point with no pattern, which tells different rows apart."""
        return self.total(self.weights * (1.5 + np.sin(salt * (1 + self.columns) ** 1.5) / 2))

    def ratio_to(self, other: Forms) -> Floats:
        """For each row the `k` with `self == k * other`, or 0 if there is none."""
        mine, theirs = (f.total(np.abs(f.weights)) + np.abs(f.offset) for f in (self, other))
        probes = self.probe(), other.probe()
        ratio = np.nan_to_num(np.sign(probes[0] * probes[1]) * mine / theirs)
        likely = np.abs(probes[0] - ratio * probes[1]) <= 1e-12 * mine
        rest = self[likely] - other[likely] * ratio[likely]
        likely[likely] = rest.total(abs(rest.weights)) + abs(rest.offset) <= 1e-14 * mine[likely]
        return np.where(likely, ratio, 0.0)
