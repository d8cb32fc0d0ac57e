"""A model's pairs as flat choices, and the problems without pairs that making them gives.

A range gives a choice for each finite end: its slack `a` is 0, or the partner's push `b` on that
end is at most 0. A cone gives a choice for each block.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace
from enum import IntEnum
from operator import methodcaller
from typing import Any

import numpy as np
import scipy.sparse as sp

from nscolang.ir import build
from nscolang.ir.functions import Floats, Ints
from nscolang.ir.lowering import Dataset
from nscolang.ir.nodes import ZERO, Call, Const, Data, MatMul, Node, Table
from nscolang.ir.problem import (
    Comparison,
    Complementarity,
    Condition,
    Constraint,
    Membership,
    Problem,
)
from nscolang.verify.pairing import in_units, scale_of
from nscolang.verify.scales import Surroundings


class Tight(IntEnum):
    """What a branch holds at 0."""

    UNDECIDED = 0
    FIRST = 1
    SECOND = 2
    SURFACES = 3
    """Both vectors are on their cone's surface, opposite each other."""


class Branches:
    """A branch is an array of `Tight`: the ends of ranges first, and then the blocks of cones."""

    def __init__(self, problem: Problem) -> None:
        self.problem = problem
        self._data = Dataset(problem.data.values)
        self._data.externs = problem.data.externs
        self._kept = list(problem.constraints)
        self._firsts: list[Node] = []
        self._seconds: list[Node] = []
        self._is_signed = np.empty(0, bool)
        self._lengths: list[int] = []
        for pair in problem.pairs:
            if isinstance(pair.constraint, Comparison) and not pair.constraint.is_equation:
                self._add_range(pair, pair.constraint)
        self.ranges = len(self._is_signed)
        self._lengths += [1] * self.ranges
        for pair in problem.pairs:
            if isinstance(pair.constraint, Membership):
                self._add_cone(pair, pair.constraint)
        self.count = len(self._lengths)
        self._heads = np.cumsum(self._lengths, dtype=np.intp) - np.array(self._lengths, np.intp)
        self._owner = np.repeat(np.arange(self.count), np.array(self._lengths, np.intp))
        self._first, self._second = map(build.concatenate, (self._firsts, self._seconds))

    def _add_range(self, pair: Complementarity, limits: Comparison) -> None:
        body, partner = self._flat(limits.body, limits), self._flat(pair.partner, limits)
        if not body.size:
            return
        sides = {
            sign: self._flat(side, limits)
            for sign, side in ((1, limits.lower), (-1, limits.upper))
            if side is not None
        }
        is_finite = {sign: np.full(body.size, sign in sides) for sign in (1, -1)}
        for sign, side in sides.items():
            if not side.varies:
                is_finite[sign] = np.isfinite(self._data.evaluate(side))
        for sign, side in sides.items():
            if len(rows := np.flatnonzero(is_finite[sign])):
                self._firsts.append((self._take(body, rows) - self._take(side, rows)) * sign)
                self._seconds.append(self._take(partner, rows) * sign)
                self._is_signed = np.append(self._is_signed, ~is_finite[-sign][rows])
        if len(free := np.flatnonzero(~(is_finite[1] | is_finite[-1]))):
            self._kept.append(Comparison(self._take(partner, free), ZERO, ZERO))
        self._kept = [c for c in self._kept if c not in (limits, pair.mirror)]

    def _add_cone(self, pair: Complementarity, cone: Membership) -> None:
        body, partner = self._flat(cone.body, cone), self._flat(pair.partner, cone)
        if not body.size:
            return
        lengths = list(cone.blocks) * (body.size // cone.size)
        if cone.cone == "rsoc":
            turn = np.array([[1, 1], [1, -1]]) / np.sqrt(2)
            to_soc = sp.block_diag([part for n in lengths for part in (turn, np.eye(n - 2))])
            body, partner = (self._times(to_soc, side) for side in (body, partner))
        self._firsts.append(body)
        self._seconds.append(partner)
        self._lengths += lengths
        self._kept = [c for c in self._kept if c not in (cone, pair.mirror)]

    def _flat(self, node: Node, constraint: Constraint) -> Node:
        vector = build.reshape(build.filled(constraint.shape, node), (constraint.size,))
        if not constraint.loops:
            return vector
        passes = len(
            Surroundings(self.problem, self.problem.layout.lower).here.lower(ZERO, constraint.loops)
        )
        return build.reshape(Table(vector, constraint.loops, (passes,)), (passes * vector.size,))

    def _times(self, matrix: Any, vector: Node) -> Node:
        node = Data(f"#pairs{len(self._data.values)}", tuple(map(int, matrix.shape)))
        self._data.values[node] = sp.csr_array(matrix)
        return MatMul(node, vector)

    def _take(self, vector: Node, rows: Ints) -> Node:
        if np.array_equal(rows, np.arange(vector.size)):
            return vector
        return self._times(sp.eye_array(vector.size, format="csr")[rows], vector)

    def _sums(self, vector: Node, choices: Ints) -> Node:
        """The sum over each choice's own elements."""
        size = len(self._owner)
        summing = sp.csr_array((np.ones(size), (self._owner, np.arange(size))))
        return self._times(summing[choices], vector)

    def undecided(self) -> Ints:
        return np.zeros(self.count, np.intp)

    def on(
        self, branch: Ints, start: Floats | None = None, product: float | None = None
    ) -> Problem:
        """The problem on a branch. Undecided pairs are dropped, or have `product` as a limit."""
        added = [*self._range_rows(branch[: self.ranges]), *self._cone_rows(branch)]
        if product is not None and self.count:
            products = self._sums(self._first * self._second, np.arange(self.count))
            added.append(Comparison(products, None, Const(product)))
        variables = self.problem.variables
        if start is not None:
            values = self.problem.layout.unpack(start)
            variables = tuple(replace(v, start=values[v.node]) for v in variables)
        constraints = (*self._kept, *added)
        return replace(
            self.problem, variables=variables, constraints=constraints, data=self._data, pairs=()
        )

    def with_alternatives(self) -> Problem:
        """The whole problem, with an `or` for each choice. It has no cones."""
        loose, a, b = self.on(self.undecided()), self._first, self._second
        (loop,) = build.loops_over(a.shape, a, b)
        either = Call("or", *(Call("le", build.item(side, loop.index), 0) for side in (a, b)))
        return replace(loose, constraints=(*loose.constraints, Condition(either, loops=(loop,))))

    def _range_rows(self, branch: Ints) -> Iterator[Constraint]:
        is_first, is_second, is_signed = (
            branch == Tight.FIRST,
            branch == Tight.SECOND,
            self._is_signed,
        )
        for side, chosen, lower, upper in (
            (self._first, is_first, ZERO, ZERO),
            (self._first, ~is_first, ZERO, None),
            (self._second, is_second & is_signed, ZERO, ZERO),
            (self._second, is_second & ~is_signed, None, ZERO),
            (self._second, ~is_second & is_signed, ZERO, None),
        ):
            if len(rows := np.flatnonzero(chosen)):
                yield Comparison(self._take(side, rows), lower, upper)

    def _cone_rows(self, branch: Ints) -> Iterator[Constraint]:
        is_cone, a, b = np.arange(self.count) >= self.ranges, self._first, self._second
        for side, own in ((a, Tight.FIRST), (b, Tight.SECOND)):
            if (is_zero := is_cone & (branch == own)).any():
                yield Comparison(self._take(side, np.flatnonzero(is_zero[self._owner])), ZERO, ZERO)
            if (is_inside := is_cone & (branch != own) & (branch != Tight.SURFACES)).any():
                blocks = tuple(np.array(self._lengths)[is_inside].tolist())
                rows = np.flatnonzero(is_inside[self._owner])
                yield Membership(self._take(side, rows), "soc", blocks)
        if not len(opposed := np.flatnonzero(branch == Tight.SURFACES)):
            return
        is_tail = np.isin(self._owner, opposed)
        is_tail[self._heads] = False
        tails, take = np.flatnonzero(is_tail), self._take
        heads = self._heads[self._owner[tails]]
        # Unlike the two cones and their product, these have independent slopes.
        crossed = take(a, heads) * take(b, tails) + take(b, heads) * take(a, tails)
        height = take(a, self._heads[opposed])
        yield Comparison(crossed, ZERO, ZERO)
        yield Comparison(Call("sqrt", self._sums(a * a, opposed) / 2) - height, ZERO, ZERO)
        yield Comparison(take(b, self._heads[opposed]), ZERO, None)

    def largest_product(self, point: Floats) -> float:
        if not self.count:
            return 0.0
        values = self._data.evaluate(self._first * self._second, self.problem.layout.unpack(point))
        return float(np.bincount(self._owner, values).max())

    @np.errstate(all="ignore")
    def heights(self, point: Floats) -> Floats:
        """For each side and choice, in units of its scale: its size, and its depth in its cone."""
        around, found = Surroundings(replace(self.problem, data=self._data), point), []
        if not self.count:
            return np.empty((2, 2, 0))
        for side in (self._first, self._second):
            scale = np.maximum.reduceat(scale_of(methodcaller("lower", side), around), self._heads)
            values = in_units(around.here.lower(side), scale[self._owner])
            heads = values[self._heads]
            tails = np.sqrt(np.maximum(np.bincount(self._owner, values**2) - heads**2, 0))
            found.append([heads, heads - tails])
        return np.array(found)

    def nearest(self, point: Floats) -> Ints:
        (a, depth_a), (b, depth_b) = self.heights(point)
        branch = np.where(a <= b, Tight.FIRST, Tight.SECOND)
        is_opposed = np.minimum(a, b) > np.maximum(10 * np.maximum(depth_a, depth_b), 1e-3)
        return np.where(is_opposed, Tight.SURFACES, branch)
