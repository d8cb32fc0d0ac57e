"""The check of fields that are series, with their exact derivatives.

Near a kink of its source, a smooth series misses the equation at single places however close it is
to the solution. So equations must hold in the mean, against the first few sine waves of each axis.
"""

from __future__ import annotations

import math

import numpy as np

from nscolang.fields.grid import Grid
from nscolang.ir.derivative import rate
from nscolang.ir.fields import Fields
from nscolang.ir.functions import Floats
from nscolang.ir.nodes import ONE, Field, Node
from nscolang.ir.problem import Comparison, Point
from nscolang.ir.space import expanded
from nscolang.ir.traversal import find
from nscolang.verify.verdict import Verdict

_TOLERANCE = 1e-2
"""How closely a series must meet a relation, beside the size of its terms."""

_WAVES = 4

_QUADRATURE = 2**16
"""Cells in all for the objective. A series has values between the nodes of the answer too."""


def check_series(grid: Grid, fields: Fields, point: Point) -> Verdict:
    faults = [(0.0, "")]
    for field in grid.problem.trajectories:
        values = fields.values[field.node]
        excess = np.abs(values - np.clip(values, field.lower, field.upper)).max()
        faults.append((excess / (_size(values) or 1), f"`{field.node.name}` is outside its bounds"))
    for relation in grid.problem.constraints:
        if not isinstance(relation, Comparison) or relation.loops or relation.shape:
            return Verdict(f"{relation.describe()} cannot be checked for a series", np.inf)
        for bound, sign in ((relation.lower, -1), (relation.upper, 1))[relation.is_equation :]:
            if bound is not None:
                gap = expanded(relation.body - bound)
                misses = sign * grid.evaluate(gap, point)
                excess = abs(_means(misses)).max() if relation.is_equation else misses.max()
                text = f"{relation.describe()} is violated by {excess:.3g}"
                faults.append((excess / (_scale(grid, gap, fields, point) or 1), text))
    violation, fault = max((float(np.nan_to_num(v, nan=np.inf)), text) for v, text in faults)
    if violation > _TOLERANCE:
        return Verdict(fault, violation)
    goal = grid.problem.objective
    cells = round(_QUADRATURE ** (1 / len(grid.axes)))
    fine = Grid(grid.problem, (cells,) * len(grid.axes), fields.bases)
    return Verdict(None, violation, float(fine.evaluate(goal.node, point)) if goal else None)


def _means(values: Floats) -> Floats:
    for count in values.shape:
        waves = np.sin(np.outer(np.linspace(0, np.pi, count), np.arange(1, _WAVES + 1)))
        values = np.tensordot(values, waves / abs(waves).sum(0), (0, 0))
    return values


def _scale(grid: Grid, gap: Node, fields: Fields, point: Point) -> float:
    """The size that the terms have with fields as large as they are in the whole box."""
    here, total = [axis.index for axis in grid.axes], 0.0
    for read in find(Field, [gap]):
        factor = rate(gap, {read: ONE}.get)  # type: ignore[arg-type]
        reach = math.prod((a.last - a.first) ** n for a, n in zip(grid.axes, read.orders))
        inside = grid.evaluate(Field(read.unknown, here, read.orders), point)
        size = max(_size(inside), _size(fields.values[read.unknown]) / reach)
        total += _size(grid.evaluate(factor, point)) * size
    return total


def _size(values: Floats) -> float:
    return float(np.sqrt(np.mean(np.square(values))))
