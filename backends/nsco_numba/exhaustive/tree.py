"""A problem as a tree to walk, and an estimate of how much work the walk is."""

from __future__ import annotations

from collections.abc import Callable, Iterable
from typing import Any

import numpy as np
import scipy.sparse as sp
from scipy.sparse.csgraph import breadth_first_order

from nsco_numba.exhaustive.circuit import Circuit
from nsco_numba.exhaustive.walk import Tree, refresh
from nscolang.ir.functions import Floats, Ints
from nscolang.ir.lowering import Lowering
from nscolang.ir.problem import Problem

Rows = Callable[[Lowering[Any]], Iterable[Any]]
"""Lowers the cost, and then the residuals, which are at most 0 at a feasible point."""

_PROBES, _VALUES_PROBED = 60, 12


class Space:
    def __init__(self, problem: Problem, rows: Rows, box: Floats) -> None:
        """`box` has a row of two whole ends for each unknown."""
        circuit, size = Circuit(), len(box)
        unknowns = circuit.constant(np.zeros(size))
        point = {
            node: circuit.take(unknowns, np.arange(size)[where])
            for node, where in problem.layout.slices.items()
        }
        outputs = circuit.join(list(rows(Lowering(problem.data, circuit, point))))
        # Gates of their own, so that no two rows share a limit.
        self.rows = circuit.apply("max", [outputs]).numbers
        kinds, starts, operands, values = circuit.arrays()
        arities, count = np.diff(starts), len(kinds)
        users = sp.csr_array((np.ones(len(operands)), operands, starts), (count, count)).T.tocsr()
        cones = [np.sort(breadth_first_order(users, i, True, False))[1:] for i in range(size)]
        order = _order([np.intersect1d(cone, self.rows[1:]) for cone in cones], count)
        cones = [cones[i].astype(np.intp) for i in order]
        ranges = np.where(np.isfinite(values), values, np.nan)[:, None].repeat(2, axis=1)
        ranges[:size] = box
        cone_starts = np.cumsum([0, *map(len, cones)])
        self.tree = Tree(
            kinds,
            starts,
            operands,
            ranges,
            limits=np.full(count, np.inf),
            order=order,
            box=box[order],
            cone_starts=cone_starts,
            cones=np.concatenate([np.empty(0, np.intp), *cones]),
            costs=np.array([1 + arities[cone].sum() for cone in cones], np.intp),
            saved=np.zeros((cone_starts[-1], 2)),
            values=np.full(size, np.nan),
        )
        refresh(self.tree, np.flatnonzero(arities))
        self._whole_ranges = ranges.copy()

    def sizes(self) -> Floats:
        """For each residual, the largest of its own range and its sides', where those are known."""
        tree = self.tree
        sizes = np.nan_to_num(np.abs(self._whole_ranges).max(axis=1))
        owners = np.repeat(np.arange(len(sizes)), np.diff(tree.starts))
        for _ in range(4):
            np.maximum.at(sizes, owners, sizes[tree.operands])
        return sizes[self.rows[1:]]

    @property
    def is_ruled_out(self) -> bool:
        """Whether a row passes its limit over the whole box."""
        return bool((self._whole_ranges[self.rows, 0] > self.tree.limits[self.rows]).any())

    def estimated_work(self, leaf_cost: float) -> float:
        """Knuth's estimate: the mean over random descents, each standing for all its like."""
        random = np.random.default_rng(0)
        return sum(self._probe(random, leaf_cost) for _ in range(_PROBES)) / _PROBES

    def _probe(self, random: np.random.Generator, leaf_cost: float) -> float:
        tree = self.tree._replace(ranges=self._whole_ranges.copy())

        def admits(depth: int, value: float) -> bool:
            tree.ranges[tree.order[depth]] = value
            return refresh(tree, tree.cones[tree.cone_starts[depth] : tree.cone_starts[depth + 1]])

        branches, work = 1.0, 0.0
        for depth, (least, most) in enumerate(tree.box.tolist()):
            width = int(most - least) + 1
            work += branches * width * int(tree.costs[depth])
            tried = least + random.choice(width, min(width, _VALUES_PROBED), replace=False)
            if not (admitted := [value for value in tried if admits(depth, value)]):
                return work
            branches *= width * len(admitted) / len(tried)
            admits(depth, admitted[0])
        return work + branches * leaf_cost


def _order(rows_of: list[Ints], count: int) -> Ints:
    """Next is always the unknown that brings its rows nearest to having all theirs set."""
    if not rows_of:
        return np.empty(0, np.intp)
    rows, starts = np.concatenate(rows_of), np.cumsum([0, *map(len, rows_of)])
    uses = sp.csr_array((np.ones(len(rows)), rows, starts), (len(rows_of), count))
    unset = np.bincount(rows, minlength=count)
    order: list[int] = []
    for _ in rows_of:
        urgency = uses @ (1 / np.maximum(unset, 1) ** 2)
        urgency[order] = -1
        order.append(int(np.argmax(urgency.round(9))))
        unset[rows_of[order[-1]]] -= 1
    return np.array(order, np.intp)
