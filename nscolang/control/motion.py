"""Rough simulations under a guess's controls. Each gives a flow's table on the guess's grid."""

from __future__ import annotations

import numpy as np

from nscolang.ir.curves import CurveLowering
from nscolang.ir.functions import Floats
from nscolang.rewrites.time.explicit import Explicit, NotExplicit, Place, explicit
from nscolang.verify.dynamics_flow import Flow, integrate

_MOST_STEPS = 1000


def integrated(flow: Flow) -> Floats:
    """Delayed values come from the guess."""
    form, times = _closed_form(flow), flow.curves.grid
    inset = 1e-9 * np.ptp(times)
    inside = np.clip(times, times[0] + inset, times[-1] - inset)
    table, levels = flow.table(times), _columns(flow, form.levels)
    if not levels:
        return flow.settle(inside, table)
    inputs = np.hstack([table[:, _columns(flow, form.controls)], _delayed(flow, form, inside)])
    statics, function = flow.found.problem.layout.pack(flow.point), form.evaluator(form.rates).one
    lower, upper, count = flow.lower[levels], flow.upper[levels], form.u.size

    def rates(time: float, state: Floats) -> Floats:
        along = (time - times[0]) / (times[1] - times[0])
        row = min(int(along), len(times) - 2)
        given = inputs[row] + (along - row) * (inputs[row + 1] - inputs[row])
        state = np.minimum(np.maximum(state, lower), upper)
        return function(min(time, inside[-1]), state, given[:count], statics, given[count:], [])

    accuracy = {"rtol": 1e-3, "atol": 1e-4 * flow.scales[levels]}
    table[:, levels] = integrate(rates, table[0, levels], inside, _MOST_STEPS, **accuracy)
    return flow.settle(inside, table)


def stepped(flow: Flow) -> Floats:
    """A step whose recurrence lacks a term keeps the guess's value."""
    form, steps = _closed_form(flow), flow.curves.grid
    table, past = flow.table(steps), _delayed(flow, form, steps)
    states = [i for i, (trajectory, _, _) in enumerate(flow.names) if trajectory.is_state]
    controls, statics = _columns(flow, form.controls), flow.found.problem.layout.pack(flow.point)
    lowering = CurveLowering(flow.found.problem, flow.curves, flow.point)
    scope, function = lowering.scope_at(steps), form.evaluator(form.tops).one
    rows, columns = np.zeros(past.shape, np.intp), np.zeros(0, np.intp)
    for sample in form.delays:
        own = flow.slices[sample.trajectory, 0]
        at = np.rint(lowering.at(sample.when, scope) - steps[0])[:, None]
        rows[:, len(columns) : len(columns) + sample.size] = np.minimum(at, len(steps) - 1)
        columns = np.r_[columns, own.start : own.stop]
    for k in range(1, len(steps)):
        earlier = np.where(rows[k] >= 0, table[np.maximum(rows[k], 0), columns], past[k])
        if np.isfinite(earlier).all():
            values = function(steps[k], [], table[k, controls], statics, earlier, [])
            table[k, states] = np.clip(values, flow.lower[states], flow.upper[states])
    return table


def _closed_form(flow: Flow) -> Explicit:
    form = explicit(flow.found.problem)
    if form.w.size:
        raise NotExplicit("its equations cannot be solved for the rates")
    return form


def _columns(flow: Flow, places: list[Place]) -> list[int]:
    return [flow.slices[t.node, order].start + element for t, order, element in places]


def _delayed(flow: Flow, form: Explicit, times: Floats) -> Floats:
    problem, curves = flow.found.problem, flow.curves
    parts = [
        np.broadcast_to(curves.evaluate(problem, s, flow.point, times), (len(times), *s.shape))
        for s in form.delays
    ]
    return np.hstack([np.empty((len(times), 0)), *(p.reshape(len(times), -1) for p in parts)])
