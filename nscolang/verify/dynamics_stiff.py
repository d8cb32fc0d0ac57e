"""The drift of a large or very stiff simulation, by linearly implicit Euler steps.

LSODA needs a dense Jacobian of every piece, and stalls on pieces that last 1e12 times as long as
their quickest mode. These steps are sparse and stable at any length. They integrate only the
small gap between the equations and the curves, so first order is enough.
"""

from __future__ import annotations

import itertools
from collections.abc import Callable
from typing import Any

import numpy as np
import scipy.sparse as sp
from scipy.sparse.linalg import splu

from nscolang.ir.curves import ROW
from nscolang.ir.functions import Floats
from nscolang.verify.dynamics_flow import Flow
from nscolang.verify.dynamics_jets import SampleJets

_FEW = 12
_STIFF = 1e8
"""The ratio of the longest piece to the shortest from which a solution counts as very stiff."""


def is_large_or_stiff(flow: Flow) -> bool:
    if not flow.found.problem.is_simulation:
        return False
    widths = np.diff(flow.curves.breaks)
    is_square = len(_linearised(flow, flow.curves.grid[1:2])[0]) == len(flow.solved)
    return is_square and (len(flow.integrated) > _FEW or widths.max() > _STIFF * widths.min())


def stiff_drift(
    flow: Flow, times_at: Callable[[Any], Floats], widths: Floats, start: Floats, along: Floats
) -> Floats:
    """The new solution less the curves, in their own scale, by `along`, piece and level."""
    levels, count = flow.integrated, len(widths)
    columns = np.r_[levels, flow.solved]
    pick, scales = sp.eye_array(len(flow.names), format="csr"), sp.diags_array(flow.scales)
    unscaled = sp.diags_array(1 / flow.scales[levels])
    own = sp.kron(sp.eye_array(count), pick[levels][:, columns])
    rate_of = (unscaled @ pick[flow.rates] @ scales).tocsr()[:, columns]
    every = (len(flow.names) * np.arange(count)[:, None] + columns).ravel()
    rows = [start]
    for begin, end in itertools.pairwise(along):
        times, steps = times_at((begin + end) / 2), (end - begin) * widths
        residual, slopes = _linearised(flow, times)
        slopes = slopes[:, every] @ sp.diags_array(np.tile(flow.scales[columns], count))
        gaps = (flow.table(times)[:, flow.rates] - flow.table(times, 1)[:, levels]) @ unscaled
        system = sp.vstack([slopes, own - sp.kron(sp.diags_array(steps), rate_of)], "csr")
        sides = np.r_[-residual, (rows[-1] + steps[:, None] * gaps).ravel()]
        weights = 1 / np.maximum(abs(system).max(axis=1).toarray().ravel(), 1e-300)
        try:
            moves = splu((sp.diags_array(weights) @ system).tocsc()).solve(weights * sides)
        except RuntimeError:
            moves = np.full(len(every), np.nan)
        rows.append(moves.reshape(count, -1)[:, : len(levels)])
    return np.array(rows)


def _linearised(flow: Flow, times: Floats) -> tuple[Floats, Any]:
    """The equations' gaps along the curves, and their slopes by the flow's columns at each time."""
    found, width = flow.found, len(flow.names)
    samples = [s for s in found.columns if s.when is found.horizon.index]
    jets = SampleJets(found.problem, flow.curves, flow.point, samples)
    column_of = np.full(jets.width, -1)
    for sample in samples:
        if own := flow.slices.get((sample.trajectory, sample.order)):
            column_of[jets.columns[sample]] = np.arange(width)[own]
    values, blocks = [np.empty(0)], [sp.csr_array((0, len(times) * width))]
    for equation in found.equations:
        scope = jets.scope_at(times, equation.loops)
        value, jacobian = jets.jet(equation.sides[0] - equation.sides[1], scope)
        entries = jacobian.tocoo()
        owners = scope.column(ROW).astype(np.intp)[entries.row // equation.size]
        columns = column_of[entries.col]
        keep = (columns >= 0) & np.isfinite(entries.data)
        places = entries.row[keep], (owners * width + columns)[keep]
        values.append(value)
        blocks.append(sp.csr_array((entries.data[keep], places), (len(value), len(times) * width)))
    return np.concatenate(values), sp.vstack(blocks, "csr")
