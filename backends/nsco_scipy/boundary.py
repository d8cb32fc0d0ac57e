"""The method `bvp`: SciPy's `solve_bvp`, in scaled states and with time running from 0 to 1."""

from __future__ import annotations

from typing import Any

import numpy as np
from scipy.integrate import solve_bvp

from nsco_scipy.answers import require_time, simulation, tolerance_of
from nsco_scipy.conditions import at_ends, guessed
from nsco_scipy.fitting import fitted
from nsco_scipy.newton import Stopped
from nsco_scipy.system import NOTHING
from nscolang.ir import build
from nscolang.ir.evaluator import Evaluator
from nscolang.ir.functions import Floats
from nscolang.method import Answer, Status, Task
from nscolang.rewrites.time.explicit import explicit

_FIRST_MESH = np.linspace(0, 1, 41)
_MOST_ENTRIES = 400_000
"""The most nodes times the square of the number of states."""


@simulation
def run(task: Task) -> Answer:
    form = explicit(task.problem)
    found, ends = form.found, at_ends(form)
    span = build.concatenate(map(form.rewrite, (found.horizon.first, found.horizon.last)))
    horizon = Evaluator(form.data, [form.p], span).one
    rates = form.evaluator(form.rates)
    inputs = form.time, form.x, ends.last_time, ends.last_x, form.p
    conditions = Evaluator(form.data, inputs, ends.residual).one
    guess = guessed(form, form.levels, found.first + (found.last - found.first) * _FIRST_MESH)
    statics = task.problem.layout.pack(found.point)

    def solved(mesh: Floats, x: Floats, p: Floats, accuracy: float) -> tuple[Any, Floats]:
        sizes = np.abs(x).max(axis=0)
        sizes = np.where(sizes > 1e-9 * sizes.max(), sizes, sizes.max() or 1)

        def slopes(places: Floats, y: Floats, p: Floats = NOTHING) -> Floats:
            require_time(task, f"a mesh of {len(places)} nodes")
            first, last = horizon(p)
            # Equations such as x'' + x'/t == 1 have no value at the very end.
            times = first + (last - first) * np.clip(places, 1e-12, 1 - 1e-12)[:, None]
            values = rates.many(times, y.T * sizes, NOTHING, p, NOTHING, NOTHING)
            return ((last - first) * values / sizes).T

        def gaps(a: Floats, b: Floats, p: Floats = NOTHING) -> Floats:
            first, last = horizon(p)
            return np.array(conditions(first, a * sizes, last, b * sizes, p))

        limits = {"tol": accuracy, "max_nodes": max(_MOST_ENTRIES // (len(sizes) + 2) ** 2, 500)}
        solution = solve_bvp(slopes, gaps, mesh, (x / sizes).T, p if len(p) else None, **limits)
        if not solution.success:
            raise Stopped(solution.message.rstrip(".").lower())
        return solution, sizes

    # A rough solution shows the size of each state, which the guess may not.
    try:
        rough, sizes = solved(_FIRST_MESH, guess, statics, 1e-3)
    except Stopped:
        # Along a guess of zero, a parameter that multiplies a state has no slope.
        orders = np.array([order for _, order, _ in form.levels])
        hump = np.sin(np.pi * (_FIRST_MESH[:, None] + orders / 2))
        hump *= (np.pi / (found.last - found.first)) ** (orders - 1.0)
        rough, sizes = solved(_FIRST_MESH, guess + hump, statics, 1e-3)
    statics = NOTHING if rough.p is None else rough.p
    fine, sizes = solved(rough.x, rough.y.T * sizes, statics, max(tolerance_of(task) / 10, 1e-11))
    statics = NOTHING if fine.p is None else fine.p
    first, last = horizon(statics)
    if not first < last:
        raise Stopped("the horizon that meets the conditions runs backward")
    algebraic = form.evaluator(form.values_of(form.algebraic))

    def table(times: Floats) -> Floats:
        x = fine.sol((times.ravel() - first) / (last - first)).T * sizes
        others = algebraic.many(times.reshape(-1, 1), x, NOTHING, statics, NOTHING, NOTHING)
        return np.hstack([x, others]).reshape(*times.shape, -1)

    edges = np.interp(np.r_[fine.x[:-1:8], 1], [0, 1], [first, last])
    curves = fitted(form, table, edges, tolerance_of(task) / 100, task.options["grid"])
    curves.tolerance = tolerance_of(task)
    return Answer(
        Status.SOLVED,
        statics,
        curves=curves,
        iterations=int(rough.niter + fine.niter),
        stats={"intervals": len(fine.x) - 1},
    )
