"""A program with linear rows and second-order cones in Clarabel's form.

That form is the program's own matrices one above the other, so CVXPY has nothing to compile.
"""

from __future__ import annotations

from typing import Any

import clarabel
import numpy as np
import scipy.sparse as sp

from nscolang.analysis.forms import Forms
from nscolang.ir.functions import Floats
from nscolang.rewrites.conic import Cones, ConicProgram

KINDS = frozenset({"zero", "nonneg", "soc", "rsoc"})


class Stack:
    """`offset - matrix @ z` lies in `cones`."""

    def __init__(self, program: ConicProgram) -> None:
        self._cones = given = program.cones
        rows = {kind: Forms.from_matrix(c.matrix, c.offset) for kind, c in given.items()}
        if "rsoc" in rows:
            rows["rsoc"] = rows["rsoc"].mapped(_turn(given["rsoc"]))
        rows["fixed"], rows["bounded"] = _bounds(program)
        order = ("zero", "fixed", "nonneg", "bounded", "soc", "rsoc")
        self._rows = {kind: rows[kind] for kind in order if kind in rows}
        whole = -Forms.join(list(self._rows.values()))
        self.matrix, self.offset = whole.matrix(len(program.cost)).tocsc(), -whole.offset
        zeros, flat = (sum(len(rows.get(kind, ())) for kind in order[:n]) for n in (2, 4))
        self.cones: list[Any] = [clarabel.ZeroConeT(zeros)] * (zeros > 0)
        self.cones += [clarabel.NonnegativeConeT(flat - zeros)] * (flat > zeros)
        self.cones += [
            clarabel.SecondOrderConeT(size) if size > 1 else clarabel.NonnegativeConeT(1)
            for kind in order[4:]
            if kind in given
            for size in given[kind].sizes.tolist()
        ]

    def unpack(self, z: Floats, y: Floats) -> tuple[Floats, dict[str, Floats]]:
        ends = np.cumsum([len(rows) for rows in self._rows.values()])
        parts = dict(zip(self._rows, np.split(np.array(y), ends)))
        if "rsoc" in parts:
            parts["rsoc"] = _turn(self._cones["rsoc"]) @ parts["rsoc"]
        return np.array(z), {kind: parts[kind] for kind in self._cones}


def _bounds(program: ConicProgram) -> tuple[Forms, Forms]:
    """Equations and inequalities, each in its own unit so that a far one loosens no tolerance."""
    is_fixed = program.lower == program.upper
    sides = []
    for sign, ends in ((1, program.lower), (-1, program.upper)):
        at = np.flatnonzero(np.isfinite(ends) & ~is_fixed)
        sides.append((Forms.of(at) - ends[at]) * (sign / np.maximum(np.abs(ends[at]), 1)))
    return Forms.of(np.flatnonzero(is_fixed)) - program.lower[is_fixed], Forms.join(sides)


def _turn(cones: Cones) -> sp.csr_array:
    """Takes rotated cones onto plain ones, and is its own inverse and transpose."""
    u = cones.firsts[cones.sizes > 1]
    diagonal, half = np.ones(len(cones.offset)), np.sqrt(0.5)
    diagonal[u], diagonal[u + 1] = half, -half
    each = np.arange(len(diagonal))
    places = np.r_[each, u, u + 1], np.r_[each, u + 1, u]
    return sp.csr_array((np.r_[diagonal, np.full(2 * len(u), half)], places))
