"""The models that `simp` takes, and their constraints as bounds and a few limits."""

from __future__ import annotations

from collections.abc import Iterable

import numpy as np
import scipy.sparse as sp

from nscolang.analysis.facts import Facts
from nscolang.ir.algebra import NUMPY
from nscolang.ir.functions import Floats, Smoothness
from nscolang.ir.lowering import Lowering
from nscolang.ir.problem import Comparison, Constraint
from nscolang.ir.traversal import calls_of
from nscolang.verify.jets import Jet, Linearisation

_MOST_LIMITS = 20
_INFEASIBLE = 2


def excesses(constraints: Iterable[Constraint], at: Linearisation, width: int) -> Jet:
    """Rows that are at most 0 where the comparisons hold."""
    values, slopes = [np.empty(0)], [sp.csr_array((0, width))]
    for constraint in constraints:
        assert isinstance(constraint, Comparison)
        body = constraint.body
        for less, more in ((constraint.lower, body), (body, constraint.upper)):
            if less is not None and more is not None:
                value, jacobian = at.of(less - more, constraint.loops, constraint.size)
                can_bind = np.flatnonzero(value != -np.inf)
                values.append(value[can_bind])
                slopes.append(jacobian[can_bind])
    return Jet(np.concatenate(values), sp.vstack(slopes, "csr"))


class Limits:
    """A linear row of one density is a bound. The others are `offsets + rows @ density <= 0`."""

    def __init__(self, facts: Facts) -> None:
        problem, size = facts.problem, facts.size
        linear = [c for c in problem.constraints if facts.is_linear(c)]
        self.curved = [c for c in problem.constraints if c not in linear]
        offsets, rows = excesses(linear, Linearisation(problem, np.zeros(size)), size)
        rows.eliminate_zeros()
        is_bound = np.diff(rows.indptr) == 1
        bounds = rows[np.flatnonzero(is_bound)]
        ends, is_upper = -offsets[is_bound] / bounds.data, bounds.data > 0
        self.lower: Floats = problem.layout.lower.copy()
        self.upper: Floats = problem.layout.upper.copy()
        np.maximum.at(self.lower, bounds.indices[~is_upper], ends[~is_upper])
        np.minimum.at(self.upper, bounds.indices[is_upper], ends[is_upper])
        self.offsets, self.rows = offsets[~is_bound], rows[np.flatnonzero(~is_bound)]

    @property
    def is_impossible(self) -> bool:
        """Whether no densities within the bounds meet the linear limits."""
        least = self.rows.maximum(0) @ self.lower + self.rows.minimum(0) @ self.upper
        is_out = self.offsets + least > 1e-9 * np.abs(self.offsets)
        if is_out.any() or (self.lower > self.upper + 1e-12).any():
            return True
        if len(self.offsets) < 2:
            return False
        from scipy.optimize import linprog

        # The solver drops tiny coefficients, so each row is scaled to a largest of 1.
        sizes = np.maximum(abs(self.rows).max(axis=1).toarray().ravel(), 1e-300)
        rows, box = self.rows.toarray() / sizes[:, None], np.c_[self.lower, self.upper]
        found = linprog(
            np.zeros(len(box)), rows, -self.offsets / sizes, bounds=box, options={"presolve": False}
        )
        return bool(found.status == _INFEASIBLE)


def reasons(facts: Facts) -> list[str]:
    problem = facts.problem
    meshes = {call.args[0].shape for call in calls_of("compliance", problem.expressions())}
    comparisons = [c for c in problem.constraints if isinstance(c, Comparison)]
    tests = {
        "it has no objective": problem.objective is None,
        "it has integers": facts.has_integers,
        "its unknowns are not one array with a density for each element": (
            len(problem.variables) != 1 or meshes != {problem.variables[0].node.shape}
        ),
        "it has a cone or a logical constraint": len(comparisons) < len(problem.constraints),
        "it has a nonlinear equation": any(
            c.is_equation and not facts.is_linear(c) for c in comparisons
        ),
        f"{facts.quote(facts.roughest)} is not smooth": facts.smoothness is not Smoothness.SMOOTH,
    }
    if found := [reason for reason, applies in tests.items() if applies]:
        return found
    limits, passes = Limits(facts), Lowering(problem.data, NUMPY, {})
    if (is_open := ~np.isfinite(limits.upper - limits.lower)).any():
        return [f"`{problem.layout.name_of(int(is_open.argmax()))}` is not bounded"]
    count = len(limits.offsets) + sum(c.size * passes.scope_of(c.loops).size for c in limits.curved)
    if count > _MOST_LIMITS:
        return [f"it has {count} limits besides bounds, and the most is {_MOST_LIMITS}"]
    return []
