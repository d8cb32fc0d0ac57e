"""The check of eigenpairs: the model's own equation, its conditions, and the count of zeros.

By Sturm's theorem the k-th eigenfunction has k - 1 zeros inside, so no eigenvalue is left out.
"""

from __future__ import annotations

import numpy as np

from nscolang.ir.functions import Floats
from nscolang.ir.problem import Problem
from nscolang.spectra.form import SturmLiouville
from nscolang.spectra.modes import WEIGHTS, Modes, spread
from nscolang.spectra.precise import tabulated
from nscolang.spectra.relations import EIGENVALUE, JETS
from nscolang.verify.verdict import FEASIBILITY, Verdict

_BETWEEN = np.array([-0.7, 0.0, 0.45])
"""Places on a panel that are none of its nodes."""
_THIN = 1e-9
"""A panel this narrow holds a jump of a coefficient, and is judged by its two sides."""
_BULK = 9.0
"""Closer to an end than this stretched place, a float holds too few digits of the distance."""


def check_modes(problem: Problem, modes: Modes) -> Verdict:
    form = SturmLiouville(problem)
    if len(modes.eigenvalues) != form.count:
        return Verdict(f"there are {len(modes.eigenvalues)} eigenvalues, not {form.count}", np.inf)
    misses = {"misses the equation": _residuals(form, modes), "is broken": _gaps(form, modes)}
    for side, condition in enumerate(form.conditions):
        if condition is not None:
            where = form.describe(modes.edges[-side])
            misses[f"misses the condition at {where}"] = _at_end(form, modes, side)
    worst = float(np.max(list(misses.values())))
    for k, eigenvalue in enumerate(modes.eigenvalues):
        subject = f"eigenfunction {k + 1}, of the eigenvalue {eigenvalue:.9g},"
        for fault, sizes in misses.items():
            if not sizes[k] <= FEASIBILITY:
                return Verdict(f"{subject} {fault} by {sizes[k]:.2g} of its size", worst)
        if (zeros := _zeros(modes.values[..., k].ravel())) != k:
            return Verdict(f"{subject} has {zeros} zeros inside and should have {k}", worst)
    return Verdict(None, worst)


def _residuals(form: SturmLiouville, modes: Modes) -> Floats:
    """The integral of the equation's miss, against that of its terms."""
    t, widths = spread(modes.edges, _BETWEEN).ravel(), np.diff(modes.edges).repeat(len(_BETWEEN))
    is_used = (np.abs(t) < _BULK) & (widths > _THIN)
    t, widths = t[is_used], widths[is_used]
    jets, count = [modes.at(t, order) for order in range(3)], form.count
    speed, heights = modes.line.speed(t), np.abs(jets[0]).max(0)

    def miss(*parts: Floats) -> Floats:
        given = {jet: np.broadcast_to(p, jets[0].shape).ravel() for jet, p in zip(JETS, parts)}
        given[form.axis.index] = modes.line.place(t).repeat(count)
        given[EIGENVALUE] = np.tile(modes.eigenvalues, len(t))
        (values,) = tabulated(form.problem.data, [form.equation.node], given)
        return np.abs(values).reshape(len(t), count)

    zero = np.zeros(1)
    # As the equation by the stretched place, in which no term is singular.
    weights = (widths * speed**2)[:, None] / miss(zero, zero, zero + 1)
    sizes = (weights * (miss(jets[0], zero, zero) + miss(zero, *jets[1:]))).sum(0) + heights
    return (weights * miss(*jets)).sum(0) / sizes


def _gaps(form: SturmLiouville, modes: Modes) -> Floats:
    """Whether the slopes add up to the values, and the flux runs on from panel to panel."""
    widths, heights = np.diff(modes.edges), np.abs(modes.values).max((0, 1))
    rises = widths[:, None] / 2 * np.einsum("n,pnm->pm", WEIGHTS, modes.slopes)
    (wide,) = np.nonzero(widths > _THIN)
    starts, ends = modes.edges[wide] + _THIN / 100, modes.edges[wide + 1] - _THIN / 100
    first, last = (modes.interpolate(modes.values, t) for t in (starts, ends))
    climbed = np.cumsum(rises, 0)[wide]
    drifts = np.abs(np.concatenate([last - climbed, first - climbed + rises[wide]]) - first[0])
    joints = np.abs(starts[1:]) < _BULK
    before, after = (
        form.stretched_coefficients(t)[1, :, None] for t in (ends[:-1][joints], starts[1:][joints])
    )
    kinks = before * modes.interpolate(modes.slopes, ends[:-1][joints])
    kinks -= after * modes.interpolate(modes.slopes, starts[1:][joints])
    steepest = heights + np.abs(modes.slopes).max((0, 1))
    # The two sides are a little apart, and the equation itself changes the flux between them.
    bends = [np.abs(modes.interpolate(modes.slopes, t, 1)) for t in (ends[:-1], starts[1:])]
    changes = ((starts[1:] - ends[:-1])[:, None] * np.maximum(*bends))[joints]
    kinks = (np.abs(kinks) / np.maximum(before, after) - changes) / steepest
    return np.maximum(drifts.max(0) / heights, kinks.max(0))


def _at_end(form: SturmLiouville, modes: Modes, side: int) -> Floats:
    """The condition is a limit: its miss must be small at the cut, or falling towards it."""
    cut = modes.edges[-side]
    t = np.concatenate([[cut, cut - 5 * np.sign(cut)], [0.0]])
    value, slope = form.stretched_condition(side, t)[..., None]
    values, slopes = (modes.interpolate(table, t) for table in (modes.values, modes.slopes))
    misses = np.abs(value * values + slope * slopes)
    heights = np.abs(modes.values).max((0, 1)) + np.abs(modes.slopes).max((0, 1))
    relative = misses[0] / (heights * (np.abs(value) + np.abs(slope))[2])
    return np.where(misses[0] < 0.95 * misses[1], 0, relative)


def _zeros(values: Floats) -> int:
    """Sign changes, leaving out the rounding of a function that vanishes at an end."""
    (large,) = np.nonzero(np.abs(values) > 1e-9 * np.abs(values).max())
    return int(np.count_nonzero(np.diff(values[large[0] : large[-1] + 1] < 0)))
