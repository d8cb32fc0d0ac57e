"""What can be proved of an equilibrium's map: that it is monotone, and that it is a gradient."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
import scipy.sparse as sp

from nscolang.analysis.definite import factor
from nscolang.analysis.structure import Degrees
from nscolang.ir.problem import Problem
from nscolang.verify.jets import linearise

_ROUNDING = 1e-14


@dataclass(frozen=True)
class Monotonicity:
    """Of the map on the whole space. None where nothing is proved either way."""

    is_affine: bool
    is_monotone: bool | None = None
    is_gradient: bool | None = None

    def describe(self) -> str:
        if self.is_monotone is None:
            return "not shown: the map is not affine"
        if self.is_monotone:
            kind = "the gradient of a convex function" if self.is_gradient else "not a gradient"
            return f"yes: the map is affine with a semidefinite Jacobian, and is {kind}"
        kind = "a gradient" if self.is_gradient else "not a gradient"
        return f"no: the map is affine, its Jacobian has a direction of decrease, and it is {kind}"


def monotonicity(problem: Problem) -> Monotonicity:
    assert problem.equilibrium is not None
    if Degrees()[problem.equilibrium] > 1:
        return Monotonicity(is_affine=False)
    with np.errstate(all="ignore"):
        jacobian = linearise(problem, np.zeros(problem.layout.size)).of(problem.equilibrium)[1]
    return Monotonicity(True, is_semidefinite(jacobian), is_symmetric(jacobian))


def largest_entry(matrix: sp.csr_array) -> float:
    return float(np.abs(matrix.data).max(initial=0))


def is_symmetric(matrix: sp.csr_array) -> bool:
    return largest_entry(matrix - matrix.T) <= _ROUNDING * largest_entry(matrix)


def is_semidefinite(matrix: sp.csr_array) -> bool:
    """Whether `d @ matrix @ d >= 0` for every `d`, but for rounding."""
    order, noise = matrix.shape[0], _ROUNDING * largest_entry(matrix)
    symmetric = sp.csr_array(matrix + matrix.T + noise * sp.eye_array(order))
    if (2 * symmetric.diagonal() >= abs(symmetric).sum(axis=1)).all():
        return True
    symmetric.eliminate_zeros()
    with np.errstate(all="ignore"):
        return bool(factor(symmetric, np.zeros(order, np.intp), 1)[2][0])
