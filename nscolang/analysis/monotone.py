"""What can be proved of an equilibrium's map: that it is monotone, and that it is a gradient."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
import scipy.sparse as sp

from nscolang.analysis.definite import factor
from nscolang.analysis.forms import Forms, Mask
from nscolang.analysis.region import range_of
from nscolang.analysis.structure import Degrees
from nscolang.analysis.tape import Unsupported
from nscolang.analysis.tracing import Tracer
from nscolang.ir.functions import ELEMENTWISE, Floats
from nscolang.ir.problem import Problem
from nscolang.verify.jets import linearise

_ROUNDING = 1e-14


@dataclass(frozen=True)
class Monotonicity:
    """Of the map within the declared bounds. None where nothing is proved either way."""

    is_affine: bool
    is_monotone: bool | None = None
    is_gradient: bool | None = None

    def describe(self) -> str:
        if self.is_monotone is None:
            return "not shown: the map is neither affine nor a sum of terms that are each monotone"
        if self.is_monotone:
            kind = "the gradient of a convex function" if self.is_gradient else "not a gradient"
            form = "is affine" if self.is_affine else "is a sum of monotone terms"
            return f"yes: the map {form}, and is {kind}"
        kind = "a gradient" if self.is_gradient else "not a gradient"
        return f"no: the map is affine and falls along some direction, and is {kind}"


def monotonicity(problem: Problem) -> Monotonicity:
    assert problem.equilibrium is not None
    if Degrees()[problem.equilibrium] > 1:
        return _by_terms(problem)
    with np.errstate(all="ignore"):
        jacobian = linearise(problem, np.zeros(problem.layout.size)).of(problem.equilibrium)[1]
    return Monotonicity(True, is_semidefinite(jacobian), is_symmetric(jacobian))


@np.errstate(all="ignore")
def _by_terms(problem: Problem) -> Monotonicity:
    """A term `a * g(a @ x + c)` with a rising `g` is the gradient of a convex function."""
    tracer, size = _Terms(problem), problem.layout.size
    try:
        traced = tracer.trace(problem.equilibrium)
    except Unsupported:
        return Monotonicity(is_affine=False)
    matrix = traced.matrix(tracer.tape.columns.size)
    linear, weights = matrix[:, :size], sp.csr_array(matrix[:, size:].T)
    if not tracer.rising or sum(map(len, tracer.rising)) < weights.shape[0]:
        return Monotonicity(is_affine=False)
    ways = Forms.join(tracer.rising).matrix(size)
    along = weights.multiply(ways).sum(axis=1) / ways.multiply(ways).sum(axis=1)
    aside = abs(weights - sp.diags_array(along) @ ways).sum(axis=1)
    is_aligned = (along >= 0) & (aside <= _ROUNDING * abs(weights).sum(axis=1))
    if is_aligned.all() and is_semidefinite(linear):
        return Monotonicity(False, True, is_symmetric(linear))
    return Monotonicity(is_affine=False)


class _Terms(Tracer):
    """Gives a column to each monotone function of one affine form."""

    def __init__(self, problem: Problem) -> None:
        super().__init__(problem)
        self.rising: list[Forms] = []
        """For each such column, a form with which it rises."""

    def call(self, name: str, *args: Forms) -> Forms:
        varying, layout = [arg for arg in args if not arg.is_constant.all()], self.tape.layout
        if len(varying) == 1 and (varying[0].columns < layout.size).all():
            (form,) = varying
            is_positive = range_of(form, layout.lower, layout.upper)[0] >= 0
            signs = _directions(name, args, is_positive)
            if signs is not None and not form.is_constant.any():
                self.rising.append(form * signs)
                return self.tape.free(len(form))
        return super().call(name, *args)


def _directions(name: str, args: tuple[Forms, ...], is_positive: Mask) -> Floats | None:
    """1 where a function rises with its one varying operand and -1 where it falls, if known."""
    if name == "pow" and args[1].is_constant.all():
        p = args[1].offset
        is_known = (p != 0) & (is_positive | (p % 1 != 0) | ((p > 0) & (p % 2 == 1)))
        return np.sign(p) if is_known.all() else None
    if name == "div" and args[0].is_constant.all() and is_positive.all():
        return np.where(args[0].offset > 0, -1.0, 1.0)
    function = ELEMENTWISE.get(name)
    if function is None or len(args) > 1 or function.rises is None or name == "neg":
        return None
    return np.full(len(is_positive), 1.0 if function.rises else -1.0)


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
