"""Values with their sparse Jacobians, by forward differentiation in NumPy."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse as sp

from nscolang.ir.algebra import NUMPY, Algebra, chosen_positions, summing_matrix
from nscolang.ir.functions import (
    ELEMENTWISE,
    REDUCTIONS,
    Floats,
    Ints,
    Namespace,
    group_sums,
)
from nscolang.ir.lowering import Lowering
from nscolang.ir.nodes import Loop, Node
from nscolang.ir.problem import Problem

_NUMBERS = Namespace(lambda name, *args: ELEMENTWISE[name].value(*args))


class Jet(NamedTuple):
    value: Floats
    jacobian: sp.csr_array


def _value(operand: Jet | Floats) -> Floats:
    return operand.value if isinstance(operand, Jet) else operand


def scale_rows(matrix: sp.csr_array, factors: Any) -> sp.csr_array:
    if np.ndim(factors):
        factors = np.repeat(factors, np.diff(matrix.indptr))
    # A zero factor wins over an undefined slope: that branch is not taken.
    entries = np.where(factors == 0, 0.0, matrix.data * factors)
    return sp.csr_array((entries, matrix.indices, matrix.indptr), matrix.shape)


def _total(matrices: list[sp.csr_array]) -> sp.csr_array:
    if len(matrices) <= 8:
        return sum(matrices[1:], matrices[0])
    height = matrices[0].shape[0]
    rows = np.tile(np.arange(height), len(matrices))
    return summing_matrix(rows, height) @ sp.vstack(matrices, "csr")


class JetAlgebra(Algebra[Jet]):
    def take(self, vector: Jet, positions: Ints) -> Jet:
        return Jet(vector.value[positions], vector.jacobian[positions])

    def join(self, parts: Sequence[Jet | Floats]) -> Jet:
        width = _width(parts)
        jacobians = [as_jet(part, width).jacobian for part in parts]
        return Jet(np.concatenate(list(map(_value, parts))), sp.vstack(jacobians, "csr"))

    def linear(self, matrix: sp.csr_array, vector: Jet) -> Jet:
        return Jet(matrix @ vector.value, matrix @ vector.jacobian)

    def apply(self, name: str, args: Sequence[Jet | Floats]) -> Jet:
        function, values = ELEMENTWISE[name], list(map(_value, args))
        if name == "where":
            slopes: Sequence[Any] = (None, 1.0 * (values[0] != 0), 1.0 * (values[0] == 0))
        elif name == "pow" and not isinstance(args[1], Jet) and (values[1] == 2).all():
            slopes = (2 * values[0], None)
        else:
            slopes = function.slopes(_NUMBERS, *values) if function.slopes else ()
        terms = [
            arg.jacobian
            if isinstance(slope, int) and slope == 1
            else scale_rows(arg.jacobian, slope)
            for arg, slope in zip(args, slopes)
            if isinstance(arg, Jet) and slope is not None
        ]
        value = function.value(*values)
        return Jet(value, _total(terms)) if terms else as_jet(value, _width(args))

    def reduce(self, name: str, terms: Jet, groups: Ints, count: int) -> Jet:
        result = NUMPY.reduce(name, terms.value, groups, count)
        jacobian = terms.jacobian
        if name != "sum":
            jacobian = scale_rows(jacobian, _term_slopes(name, terms.value, result, groups))
        return Jet(result, summing_matrix(groups, count) @ jacobian)

    def matrix(self, name: str, args: Sequence[Jet | Floats], count: int, order: int) -> Jet:
        if name == "compliance":
            return _compliance(args, count, order)
        jets = [as_jet(arg, _width(args)) for arg in args]
        value = NUMPY.matrix(name, [jet.value for jet in jets], count, order)
        matrices = np.nan_to_num(jets[0].value).reshape(count, order, order)
        if name == "det":
            slopes = [_cofactors(matrix).reshape(1, -1) for matrix in matrices]
        elif name == "logdet":
            slopes = [inverse.T.reshape(1, -1) for inverse in np.linalg.pinv(matrices)]
        else:
            pairs = list(zip(np.linalg.pinv(matrices), value.reshape(count, order, -1)))
            by_side = sp.block_diag([sp.kron(inv, sp.eye_array(x.shape[1])) for inv, x in pairs])
            change = jets[1].jacobian
            if isinstance(args[0], Jet):
                by_matrix = sp.block_diag([sp.kron(sp.eye_array(order), x.T) for _, x in pairs])
                change = change - by_matrix @ jets[0].jacobian
            return Jet(value, sp.csr_array(by_side @ change))
        return Jet(value, sp.csr_array(sp.block_diag(slopes) @ jets[0].jacobian))

    def choose(self, options: Jet | Floats, index: Jet, width: int) -> Jet:
        positions, valid = chosen_positions(index.value, width)
        chosen = self.take(as_jet(options, _width([index])), positions)
        return Jet(np.where(valid, chosen.value, np.nan), chosen.jacobian)


JETS = JetAlgebra()


def _width(operands: Sequence[Jet | Floats]) -> int:
    return next(operand.jacobian.shape[1] for operand in operands if isinstance(operand, Jet))


def as_jet(operand: Jet | Floats, width: int) -> Jet:
    return (
        operand if isinstance(operand, Jet) else Jet(operand, sp.csr_array((len(operand), width)))
    )


def _term_slopes(name: str, terms: Floats, result: Floats, groups: Ints) -> Any:
    if slope := REDUCTIONS[name].slope:
        return slope(_NUMBERS, terms, result[groups])
    if name in ("min", "max"):
        reached = 1.0 * (terms == result[groups])
        return reached / group_sums(reached, groups, len(result))[groups]
    if name != "prod":
        return np.zeros(len(terms))
    is_zero = terms == 0
    factors = np.where(is_zero, 1.0, terms)
    other_zeros = group_sums(1.0 * is_zero, groups, len(result))[groups] - is_zero
    others = NUMPY.reduce("prod", factors, groups, len(result))[groups] / factors
    return np.where(other_zeros > 0, 0.0, others)


def _compliance(args: Sequence[Jet | Floats], count: int, order: int) -> Jet:
    from nscolang.ir.elasticity import responses

    values, by_stiffness, by_load = zip(*responses(list(map(_value, args)), count, order))
    terms = [
        sp.block_diag([row[None] for row in slopes], "csr") @ arg.jacobian
        for arg, slopes in ((args[0], by_stiffness), (args[2], by_load))
        if isinstance(arg, Jet)
    ]
    return Jet(np.array(values), sp.csr_array(_total(terms)))


def _cofactors(matrix: Floats) -> Floats:
    """The derivative of the determinant, which a singular matrix has too."""
    left, sizes, right = np.linalg.svd(matrix)
    others = np.prod(np.where(np.eye(len(sizes)), 1.0, sizes), axis=1)
    return np.linalg.det(left @ right) * (left * others) @ right


class Linearisation:
    """The expressions of a problem, with their Jacobians by its flat unknowns, at one point."""

    def __init__(self, problem: Problem, vector: Floats) -> None:
        self._width = len(vector)
        identity = sp.eye_array(self._width, format="csr")
        slices = problem.layout.slices
        point = {node: Jet(vector[where], identity[where]) for node, where in slices.items()}
        self._lowering = Lowering(problem.data, JETS, point)

    def of(self, node: Node, loops: Iterable[Loop] = (), size: int | None = None) -> Jet:
        return as_jet(self._lowering.lower(node, loops, size), self._width)


linearise = Linearisation
