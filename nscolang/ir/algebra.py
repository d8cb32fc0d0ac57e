"""The few array operations that lowering needs, and their NumPy form."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any, Generic, TypeVar

import numpy as np
import scipy.sparse as sp

from nscolang.ir import spectra
from nscolang.ir.externs import Externs, Signature
from nscolang.ir.functions import ELEMENTWISE, REDUCTIONS, SYSTEM_QUESTIONS, Floats, Ints
from nscolang.ir.nodes import Node

V = TypeVar("V")


class Algebra(Generic[V]):
    """Operations on flat vectors of some kind `V`.

    In `join`, `apply`, `matrix` and `choose`, an operand that the data fixes is a NumPy vector.
    Lowering calls an algebra only when at least one operand is not.
    """

    node: Node
    """The expression that the current `apply`, `reduce`, `matrix` or `choose` stands for."""
    guarded = False
    """Whether a condition on the unknowns decides if the current value is needed at all."""
    can_look_up = False
    """Whether it has `look_up`, which spares `choose` its list of options for each index."""

    def take(self, vector: V, positions: Ints) -> V:
        raise NotImplementedError

    def join(self, parts: Sequence[V | Floats]) -> V:
        raise NotImplementedError

    def linear(self, matrix: sp.csr_array, vector: V) -> V:
        raise NotImplementedError

    def apply(self, name: str, args: Sequence[V | Floats]) -> V:
        """A function of `ELEMENTWISE` on vectors of one length."""
        raise NotImplementedError

    def reduce(self, name: str, terms: V, groups: Ints, count: int) -> V:
        """A function of `REDUCTIONS`; `groups` says which of `count` results each term is in."""
        raise NotImplementedError

    def matrix(self, name: str, args: Sequence[V | Floats], count: int, order: int) -> V:
        """A `MatrixCall` on `count` square matrices, each with `order` rows."""
        raise NotImplementedError

    def choose(self, options: V | Floats, index: V, width: int) -> V:
        """For each index, counted from 1, that one of its `width` consecutive options."""
        raise NotImplementedError

    def look_up(self, table: Floats, corners: Ints, axes: Sequence[tuple[V, int, int]]) -> V:
        """The table's elements at `corners`, with each row of those moved along some axes.

        An axis is given as an index from 1 for each row, its length, and its stride.
        """
        raise NotImplementedError

    def extern(
        self, externs: Externs, signature: Signature, needed: V | Floats, args: Sequence[V | Floats]
    ) -> V:
        """A call of the user's function for each element of `needed` that is 1."""
        raise NotImplementedError


def summing_matrix(groups: Ints, count: int) -> sp.csr_array:
    terms = len(groups)
    return sp.csc_array((np.ones(terms), groups, np.arange(terms + 1)), (count, terms)).tocsr()


def chosen_positions(index: Floats, width: int) -> tuple[Ints, Any]:
    """Where `Algebra.choose` finds each result, and which indices are in range."""
    valid = (index >= 1) & (index <= width) & (index == np.floor(index))
    return np.arange(len(index)) * width + np.where(valid, index - 1, 0).astype(np.intp), valid


class NumPyAlgebra(Algebra[Floats]):
    can_look_up = True

    def take(self, vector: Floats, positions: Ints) -> Floats:
        return vector[positions]

    def join(self, parts: Sequence[Floats]) -> Floats:
        return np.concatenate(parts)

    def linear(self, matrix: sp.csr_array, vector: Floats) -> Floats:
        return matrix @ vector

    def apply(self, name: str, args: Sequence[Floats]) -> Floats:
        return ELEMENTWISE[name].value(*args)

    def reduce(self, name: str, terms: Floats, groups: Ints, count: int) -> Floats:
        return REDUCTIONS[name].value(terms, groups, count)

    def matrix(self, name: str, args: Sequence[Floats], count: int, order: int) -> Floats:
        if name in SYSTEM_QUESTIONS:
            from nscolang.intervals.questions import of_points

            return of_points(name, args, count, order)
        if name == "compliance":
            from nscolang.ir.elasticity import responses

            return np.array([response.value for response in responses(args, count, order)])
        if name in spectra.NAMES:
            return spectra.values_of(name, args, count, order)
        matrices = args[0].reshape(count, order, order)
        if name == "det":
            return np.linalg.det(matrices)
        sign, logarithm = np.linalg.slogdet(matrices)
        if name == "logdet":
            return np.where(is_definite(matrices) & (sign > 0), logarithm, np.nan)
        regular = np.isfinite(logarithm)
        sides = args[1].reshape(count, order, -1)
        solutions = np.full(sides.shape, np.nan)
        solutions[regular] = np.linalg.solve(matrices[regular], sides[regular])
        return solutions.ravel()

    def choose(self, options: Floats, index: Floats, width: int) -> Floats:
        positions, valid = chosen_positions(index, width)
        return np.where(valid, options[positions], np.nan)

    def look_up(
        self, table: Floats, corners: Ints, axes: Sequence[tuple[Floats, int, int]]
    ) -> Floats:
        is_valid = np.ones(len(corners), bool)
        for index, width, stride in axes:
            positions, valid = chosen_positions(index, width)
            corners, is_valid = corners + stride * (positions % width)[:, None], is_valid & valid
        return np.where(is_valid[:, None], table[corners], np.nan).ravel()

    def extern(
        self, externs: Externs, signature: Signature, needed: Floats, args: Sequence[Floats]
    ) -> Floats:
        return externs.values(signature, needed, args)


def is_definite(matrices: Floats) -> Any:
    """For each matrix, whether its symmetric part is positive definite."""
    finite = np.nan_to_num(matrices, posinf=0, neginf=0)
    return np.linalg.eigvalsh(finite + finite.swapaxes(-1, -2))[..., 0] > 0


NUMPY = NumPyAlgebra()
