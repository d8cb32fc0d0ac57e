"""The extragradient method, with a step that follows the map's local Lipschitz constant."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from nsco_cvxpy.variational.cones import onto_soc
from nsco_cvxpy.variational.region import ConvexSet, Pair, largest
from nsco_cvxpy.variational.setting import NO_START, Setting
from nscolang.ir.functions import Floats
from nscolang.method import Answer, Task

_AIM = 1e-10
_CHEAP_STEPS, _DEAR_STEPS = 50_000, 3000
"""The default limits, with projections in closed form and by a solver."""
_FAR = 1e12


def run(task: Task) -> Answer:
    with np.errstate(all="ignore"):
        return _iterate(Setting(task))


def _iterate(setting: Setting) -> Answer:
    task, region = setting.task, setting.region
    if (z := setting.start()) is None:
        return setting.missed(NO_START)

    def by_solver(target: Floats) -> Floats:
        pair = setting.project(target)
        return np.nan * target if pair is None else region.clip(pair.z)

    closed = _closed_form(region)
    project, aim = closed or by_solver, task.options["tolerance"] or _AIM
    z = inside if np.isfinite(setting.value(inside := project(z))).all() else z
    value = setting.value(z)
    step = 1 / (largest(value) or 1)
    for count in range(task.options["iterations"] or (_CHEAP_STEPS if closed else _DEAR_STEPS)):
        if not (task.seconds_left and largest(z) < _FAR and 0 < step < np.inf):
            break
        ahead = project(z - step * value)
        value_ahead, move = setting.value(ahead), setting.metric @ (ahead - z)
        length, bend = np.linalg.norm(move), step * np.linalg.norm(value_ahead - value)
        # A short move proves little if the step is short, so it is measured as a unit step too.
        is_still = largest(move) <= max(aim * min(step, 1), 1e-15) * max(largest(z), 1)
        if is_still and (pair := setting.project(z - step * value)) is not None:
            return setting.solved(Pair(pair.z, pair.y / step), count + 1)
        if bend <= 0.9 * length:
            after = project(z - step * value_ahead)
            if np.isfinite(value_after := setting.value(after)).all():
                z, value = after, value_after
                step *= min(1.5, 0.7 * length / bend) if bend else 1.5
                continue
        step /= 2
    message = "the steps did not settle; the map may not be monotone, or have no equilibrium"
    return setting.missed(message, z, count + 1)


def _closed_form(region: ConvexSet) -> Callable[[Floats], Floats] | None:
    """The projection, if each unknown is in one interval or one second-order cone."""
    cones, matrix = region.cones, region.matrix.copy()
    matrix.eliminate_zeros()
    counts = np.diff(matrix.indptr)
    curved = sum(rows.size for rows in cones.socs)
    if cones.flat + curved < cones.size or (counts > 1).any() or not region.is_unknown.all():
        return None
    weights, columns = np.zeros(cones.size), np.full(cones.size, -1)
    weights[counts > 0], columns[counts > 0] = -matrix.data, matrix.indices
    owned = columns[cones.flat :]
    if (owned < 0).any() or len(set(owned) - set(columns[: cones.flat])) < curved:
        return None
    if any(np.ptp(np.abs(weights[rows]), axis=1).any() for rows in cones.socs):
        return None
    lower, upper = np.full(region.size, -np.inf), np.full(region.size, np.inf)
    ends, row = -region.offset / weights, np.arange(cones.size)
    for bounds, tighten, sign in ((lower, np.maximum, 1), (upper, np.minimum, -1)):
        at = (counts > 0) & (row < cones.flat) & ((row < cones.zeros) | (sign * weights > 0))
        tighten.at(bounds, columns[at], ends[at])

    def project(target: Floats) -> Floats:
        z = np.clip(target, lower, upper)
        for rows in cones.socs:
            at, weight, offset = columns[rows], weights[rows], region.offset[rows]
            z[at] = (onto_soc(weight * z[at] + offset) - offset) / weight
        return z

    return project
