"""An infinite horizon: its rate of discount, and the time at which its paths are cut off."""

from __future__ import annotations

import math
from dataclasses import replace

import numpy as np

from nscolang.diagnostics import Diagnostic
from nscolang.ir import build
from nscolang.ir.nodes import Const, Data, Expected, Node, OverTime, Sample, Unknown
from nscolang.ir.scopes import Scope
from nscolang.ir.traversal import find, rewriter, substitute
from nscolang.semantics.model import Model

END = Data("#end", ())
"""Stands for `inf`. Its value is known once the objective has been read."""

_LAST_WEIGHT = 1e-4
_TIMES = np.array([0, 0.013, 0.37, 1, 2.9, 17.3, 101])


def cut_off(model: Model) -> list[Diagnostic]:
    """Ends an infinite horizon where its discount has died away, or says why it has none."""
    horizon, goal = model.horizon, model.objective
    if horizon is None or horizon.last is not END:
        return []
    if goal is None or not model.noises or horizon.first.varies:
        hint = (
            "only a model with `noise`, a fixed start and a discounted objective may run to `inf`"
        )
        return [Diagnostic("the horizon must be finite", horizon.span, hint)]
    first = float(model.data.evaluate(horizon.first))
    totals = [total for total in find(OverTime, [goal.node]) if total.loops[0].last is END]
    rates = np.concatenate([[], *(_rates(model, total, first) for total in totals)])
    if not (rates.size and rates.min() > 0 and np.ptp(rates) <= 1e-6 * rates[0]):
        hint = f"write `integral(exp(-rho * {horizon.index.name}) * (…))`, with `rho` above 0"
        message = "over an infinite horizon, the cost may depend on time only by a steady discount"
        return [Diagnostic(message, goal.span, hint)]
    discount = float(np.median(rates))
    model.data.values[END] = np.array(first + math.ceil(-math.log(_LAST_WEIGHT)) / discount)
    model.data.root = Scope()
    model.horizon = replace(horizon, discount=discount)
    return []


def _rates(model: Model, total: OverTime, first: float) -> list[float]:
    """How fast an integrand falls with time, while the states and controls are held."""
    random, found = np.random.default_rng(0), []

    def held(node: Node) -> Node:
        if isinstance(node, Sample):
            return node.trajectory
        if isinstance(node, OverTime):
            return build.filled(node.shape, Const(np.nan))
        return node.args[0] if isinstance(node, Expected) else node

    body, index = rewriter(held)(total.body), total.loops[0].index
    body = substitute(body, dict.fromkeys(body.free - {index}, Const(1)))
    bodies = [substitute(body, {index: Const(first + time)}) for time in _TIMES]
    for scale in (1, 1, 0.1, 10, -1, -10, 100):
        point = {u: scale * random.uniform(0.1, 1, u.shape) for u in find(Unknown, [body])}
        values = np.array([model.data.evaluate(node, point).sum() for node in bodies])
        if np.isfinite(values[0]) and values[0]:
            with np.errstate(all="ignore"):
                rates = -np.log(values[1:] / values[0]) / _TIMES[1:]
            found += rates[~(np.abs(values[1:]) < 1e-200)].tolist()
    return found
