"""A conic program, and the way back from its solution to the problem's."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
import scipy.sparse as sp

from nscolang.analysis.forms import Mask, starts_of
from nscolang.analysis.region import Range
from nscolang.ir.functions import Floats, Ints
from nscolang.ir.nodes import Node
from nscolang.ir.problem import Constraint, Problem

_CLASSES = {"psd": "sdp", "exp": "exp", "pow": "exp", "soc": "socp", "rsoc": "socp"}


@dataclass(frozen=True)
class Cones:
    """`matrix @ z + offset`, cut into consecutive blocks, has each block in a cone of one kind.

    | kind   | a block                                                  |
    |--------|----------------------------------------------------------|
    | zero   | `(x)`: `x == 0`                                          |
    | nonneg | `(x)`: `x >= 0`                                          |
    | soc    | `(t, x...)`: `norm(x) <= t`                              |
    | rsoc   | `(u, v, x...)`: `norm(x)^2 <= 2 u v`, `u, v >= 0`        |
    | exp    | `(x, y, w)`: `y exp(x / y) <= w`, `y >= 0`               |
    | pow    | `(x, y, w)`: `abs(w) <= x^a y^(1 - a)`, `x, y >= 0`      |
    | psd    | a symmetric matrix, row by row, that is semidefinite     |
    """

    matrix: sp.csr_array
    offset: Floats
    sizes: Ints
    exponents: Floats
    """The `a` of each `pow` block."""

    @property
    def firsts(self) -> Ints:
        """The first row of each block."""
        return starts_of(self.sizes)[:-1]

    def rows_by_size(self) -> list[Ints]:
        """For each size of block, a matrix of row numbers with one block a line."""
        firsts = self.firsts
        return [firsts[self.sizes == n, None] + np.arange(n) for n in np.unique(self.sizes)]


@dataclass(frozen=True)
class DualSource:
    """Consecutive rows of one kind of cone whose multipliers add to a constraint's dual."""

    constraint: Constraint
    kind: str
    first: int
    signs: Floats
    """For each element of the constraint, its row's factor; 0 for one that has no row."""


@dataclass(frozen=True)
class ConicProgram:
    """Minimise `z @ hessian @ z / 2 + cost @ z + constant` over bounds and cones.

    `z` starts with the problem's unknowns. A problem that maximises has its objective negated.
    """

    problem: Problem
    cost: Floats
    constant: float
    hessian: sp.csr_array
    cones: Mapping[str, Cones]
    lower: Floats
    upper: Floats
    integer: Mask
    ranges: Range
    """Bounds that some solution meets if there is one. They are implied, so a solver needs none."""
    dual_sources: tuple[DualSource, ...]
    combinatorial: tuple[Node | None, ...]
    """The expressions that were split into cases, by new binaries or the problem's integers."""
    rewrites: tuple[str, ...]

    @property
    def problem_class(self) -> str:
        plain = "qp" if self.hessian.nnz else "lp"
        name = next((name for kind, name in _CLASSES.items() if kind in self.cones), plain)
        return f"mi{name}" if self.integer.any() else name

    def value(self, z: Floats) -> float:
        return float(z @ (self.hessian @ z) / 2 + self.cost @ z + self.constant)

    def point(self, z: Floats) -> Floats:
        """The problem's unknowns, put exactly on integers and inside bounds and domains."""
        layout = self.problem.layout
        lower, upper = (ends[: layout.size] for ends in self.ranges)
        point = np.clip(z[: layout.size], lower, upper)
        return np.where(layout.integer, np.rint(point), point) + 0.0

    def objective(self, z: Floats) -> float | None:
        goal = self.problem.objective
        return goal.sign * self.value(z) if goal else None

    def duals(self, multipliers: Mapping[str, Floats]) -> dict[Constraint, Floats]:
        """The constraints' duals, from `y` in the dual cones with `gradient == matrix.T @ y`."""
        duals: dict[Constraint, Floats] = {}
        for source in self.dual_sources:
            dual, has_row = source.signs.copy(), source.signs != 0
            if count := int(has_row.sum()):
                dual[has_row] *= multipliers[source.kind][source.first : source.first + count]
            duals[source.constraint] = duals.get(source.constraint, 0.0) + dual
        return duals
