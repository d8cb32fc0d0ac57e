"""The depth-first walk over the unknowns' values, in compiled code."""

import math
from typing import Any, NamedTuple

from nsco_numba.exhaustive.ranges import range_of
from nsco_numba.jit import entry_point, helper
from nscolang.ir.functions import Floats, Ints


class Tree(NamedTuple):
    """A circuit whose first gates are the unknowns, and the order in which those are set."""

    kinds: Ints
    starts: Ints
    operands: Ints
    ranges: Floats
    """Of each gate, given the unknowns that are set."""
    limits: Floats
    """A branch is cut when all of a gate's range is over its limit."""
    order: Ints
    box: Floats
    """The ends of the unknown at each depth."""
    cone_starts: Ints
    cones: Ints
    """For each depth, the gates that its unknown reaches."""
    costs: Ints
    """For each depth, the operands that its cone reads: the unit of work."""
    saved: Floats
    """The ranges of each cone before its unknown was set."""
    values: Floats
    """The value at each depth; NaN where the walk has not yet come."""


@helper
def _refresh(tree: Any, gates: Ints, first: int, stop: int) -> bool:
    """Work out the ranges of some gates again. False as soon as one passes its limit."""
    kinds, starts, operands = tree.kinds, tree.starts, tree.operands
    ranges, limits = tree.ranges, tree.limits
    for k in range(first, stop):
        gate = gates[k]
        lo, hi = range_of(kinds[gate], operands, starts[gate], starts[gate + 1], ranges)
        if not hi - lo < math.inf:
            lo = hi = math.nan
        ranges[gate, 0], ranges[gate, 1] = lo, hi
        if lo > limits[gate]:
            return False
    return True


@entry_point
def refresh(tree: Tree, gates: Ints) -> bool:
    return _refresh(tree, gates, len(gates) * 0, len(gates))


@entry_point
def advance(tree: Tree, depth: int, budget: int, leaves: Floats) -> tuple[int, int, int]:
    """Walk on until the budget is spent or each column of `leaves` holds a point.

    Gives the depth to go on from (-1 at the end), the number of points, and the work done.
    """
    ranges, values, cones, saved = tree.ranges, tree.values, tree.cones, tree.saved
    found = work = 0
    while depth >= 0 and work < budget and found < leaves.shape[1]:
        if depth == len(values):
            for i in range(depth):
                leaves[i, found] = ranges[i, 0]
            found, depth = found + 1, depth - 1
            continue
        unknown = tree.order[depth]
        first, stop = tree.cone_starts[depth], tree.cone_starts[depth + 1]
        if math.isnan(values[depth]):
            values[depth] = tree.box[depth, 0] - 1
            for k in range(first, stop):
                saved[k, 0], saved[k, 1] = ranges[cones[k], 0], ranges[cones[k], 1]
        if values[depth] < tree.box[depth, 1]:
            values[depth] += 1
            ranges[unknown, 0] = ranges[unknown, 1] = values[depth]
            work += tree.costs[depth]
            depth += _refresh(tree, cones, first, stop)
        else:
            for k in range(first, stop):
                ranges[cones[k], 0], ranges[cones[k], 1] = saved[k, 0], saved[k, 1]
            ranges[unknown, 0], ranges[unknown, 1] = tree.box[depth, 0], tree.box[depth, 1]
            values[depth] = math.nan
            depth -= 1
    return depth, found, work
