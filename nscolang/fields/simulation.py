"""Simulations: a step at a time where the equations allow it, and otherwise as one system."""

from __future__ import annotations

import math
from dataclasses import replace

import numpy as np
import scipy.sparse as sp

from nscolang.fields.grid import DAMPED_STEPS, Grid
from nscolang.fields.newton import Newton, NoSolution
from nscolang.fields.relations import Relation
from nscolang.fields.transcription import variable_of
from nscolang.ir.fields import Fields
from nscolang.ir.functions import Floats
from nscolang.ir.nodes import Const, Field, Node, OverTime, Unknown
from nscolang.ir.problem import Comparison, Layout, Problem
from nscolang.ir.traversal import find, rewriter, substitute
from nscolang.method import Task

_ELAPSED = Unknown("#elapsed")


def can_step(problem: Problem, relations: list[Relation]) -> bool:
    """Whether each equation speaks of one time alone, and is of first order in it at most."""
    if not problem.is_simulation or problem.variables:
        return False
    for k, axis in enumerate(problem.space):
        if axis.is_time:
            for relation in (r for r in relations if r.is_equation):
                sides, order = relation.constraint.sides, int(k in relation.orders)
                now = axis.index if order else Const(axis.first)
                if any(f.places[k] is not now for f in find(Field, sides)):
                    return False
                if any(node.loops[0].index is axis.index for node in find(OverTime, sides)):
                    return False
                if relation.order_across(k) > order:
                    return False
            return True
    return False


def root_of(problem: Problem) -> Floats:
    """The solution of a static problem's equations."""
    layout = problem.layout
    identity = sp.eye_array(layout.size, format="csr")
    equations = [c for c in problem.constraints if isinstance(c, Comparison) and c.is_equation]
    columns = {node: identity[where] for node, where in layout.slices.items()}
    return _from_any_start(Newton(problem.data, equations, columns), layout.start, {})


def _from_any_start(newton: Newton, start: Floats, known: dict[Unknown, Floats]) -> Floats:
    try:
        return newton.root(np.nan_to_num(start), known)
    except NoSolution:
        return newton.root(np.nan_to_num(start, nan=1.0), known)


def stepped(task: Task, whole: Grid, relations: list[Relation]) -> Fields:
    """Each step solves for the later level of a grid that is one cell long in time."""
    problem, k = whole.problem, whole.time
    assert k is not None
    axis, step = whole.axes[k], whole.steps[k]
    axes = (*whole.axes[:k], replace(axis, last=axis.first + step), *whole.axes[k + 1 :])
    window = Grid(replace(problem, space=axes), (*whole.cells[:k], 1, *whole.cells[k + 1 :]))
    equations = [_shifted(r, window) for r in relations if r.is_equation]
    variables = [variable_of(window, field) for field in problem.trajectories]
    both = Layout(tuple(variables))
    levels = [_level(window, both, level) for level in (0, 1)]

    def newton(level: int, position: float) -> Newton:
        rows = []
        for relation in equations:
            positions, order = window.positions(relation), relation.orders.get(k)
            if order is not None:
                positions[k] = np.array([position if order else level], float)
            if (order is not None) if level else not (order or (k, 0) in relation.ceded):
                rows.append(window.placed(relation, positions))
        columns = {node: levels[level][where] for node, where in both.slices.items()}
        return Newton(window.data, rows, columns)

    def known(earlier: Floats, count: int) -> dict[Unknown, Floats]:
        spread = levels[0] @ earlier
        arrays = {node: spread[where] for node, where in both.slices.items()}
        return arrays | {_ELAPSED: np.array(count * step)}

    size = both.size // 2
    states = np.empty((whole.shape[k], size))
    states[0] = _from_any_start(newton(0, 0), levels[0].T @ both.start, known(np.zeros(size), 0))
    damped, centred = newton(1, 1.0), newton(1, 0.5)
    for count in range(whole.cells[k]):
        if not task.seconds_left:
            raise NoSolution("the time limit was reached")
        scheme = damped if count < DAMPED_STEPS else centred
        try:
            states[count + 1] = scheme.root(states[count], known(states[count], count))
        except NoSolution as fault:
            raise NoSolution(f"at {axis.name} = {axis.first + count * step:g}, {fault}") from None
    values, space = {}, whole.shape[:k] + whole.shape[k + 1 :]
    for field, where in zip(problem.trajectories, both.slices.values()):
        own = states[:, where.start // 2 : where.stop // 2].reshape(-1, *space, *field.node.shape)
        values[field.node] = np.ascontiguousarray(np.moveaxis(own, 0, k))
    return Fields(whole.cells, values)


def _level(window: Grid, layout: Layout, level: int) -> sp.csr_array:
    """The map from the values at one of the two times to their places among those at both."""
    assert window.time is not None
    places = np.concatenate(
        [
            np.arange(where.start, where.stop)
            .reshape(math.prod(window.shape[: window.time]), 2, -1)[:, level]
            .ravel()
            for where in layout.slices.values()
        ]
    )
    return sp.csr_array(sp.eye_array(layout.size, format="csc")[:, places])


def _shifted(relation: Relation, window: Grid) -> Relation:
    """The relation with time running on, while its fields stay within the window."""
    assert window.time is not None
    now = window.axes[window.time].index
    later = now + _ELAPSED

    def stay(node: Node) -> Node:
        if isinstance(node, Field):
            return node.with_args(now if arg is later else arg for arg in node.args)
        return node

    constraint = relation.constraint.map(lambda s: rewriter(stay)(substitute(s, {now: later})))
    return replace(relation, constraint=constraint)
