"""The way back from node values to curves.

On an interval that holds a switch, a polynomial overshoots, and breaks constraints that hold at
every node. Such an interval can be drawn in steps instead: a control keeps each node's value for
as long as that node's weight, and a state keeps each node's slope. The state then ends the
interval at the same value, and constraints on controls alone hold throughout.
"""

from __future__ import annotations

from typing import Any

import numpy as np

from nscolang.ir.curves import Curves
from nscolang.ir.functions import Floats
from nscolang.rewrites.time.mesh import DEGREE
from nscolang.rewrites.time.radau import Chain, Collocation
from nscolang.rewrites.time.survey import ends_of


def reconstruct(scheme: Collocation, vector: Floats, stepped: Any) -> Curves:
    """The curves of a solution. `stepped` marks the intervals to draw in steps."""
    mesh, model = scheme.mesh, scheme.found.problem
    point = scheme.problem.layout.unpack(vector)
    first, last = ends_of(model, point)
    # One piece for each cell of a stepped interval, and one for the whole of any other.
    cells = np.flatnonzero(
        np.repeat(stepped, DEGREE) | (np.arange(DEGREE * mesh.size) % DEGREE == 0)
    )
    intervals = cells // DEGREE
    pieces = {
        node: [
            np.zeros((DEGREE + 1, len(cells), node.size)) for _ in range(orders.max(initial=0) + 1)
        ]
        for node, orders in scheme.found.orders.items()
    }
    for chain in scheme.chains:
        for order in range(chain.top + 1):
            values = point[chain.levels[min(order, len(chain.levels) - 1)]]
            whole, parts = _coefficients(scheme, chain, values, order, last - first)
            chosen = np.where(stepped[intervals, None], parts[:, cells], whole[:, intervals])
            pieces[chain.trajectory.node][order][:, :, chain.elements] = chosen
    grid, breaks = (
        first * (1 - at) + last * at for at in (mesh.nodes, np.r_[mesh.cells[cells], 1])
    )
    return Curves(grid, breaks, pieces)


def _coefficients(
    scheme: Collocation, chain: Chain, values: Floats, order: int, length: float
) -> tuple[Floats, Floats]:
    """One derivative of a chain, as polynomials by interval and as steps or ramps by cell."""
    mesh, count = scheme.mesh, values.shape[1]
    parts = np.zeros((DEGREE + 1, DEGREE * mesh.size, count))
    if chain.top:
        slopes = scheme.bases[True].weights(mesh.nodes[1:], 1) @ values
        if order < chain.top:
            parts[1] = mesh.weights[:, None] * slopes
            rises = parts[1].reshape(mesh.size, DEGREE, count)
            starts = values[:-1:DEGREE, None] + np.cumsum(rises, axis=1) - rises
            parts[0] = starts.reshape(-1, count)
            return scheme.bases[True].coefficients(values), parts
        values = slopes / length
    parts[0] = values
    return np.pad(scheme.bases[False].coefficients(values), ((0, 1), (0, 0), (0, 0))), parts
