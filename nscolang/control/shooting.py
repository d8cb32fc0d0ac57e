"""The method `multiple_shooting`: states are carried from node to node by Runge–Kutta steps.

The states at the nodes of a mesh are unknowns, and each must be where one classical RK4 step from
the node before lands. Controls, integrals, the other constraints and the refinement are those of
`collocation`, so an interval holds three steps under one quadratic control.
"""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import numpy as np
import scipy.sparse as sp
from scipy.interpolate import PchipInterpolator

from nscolang.control import collocation
from nscolang.control.partials import replaced
from nscolang.control.tidying import element
from nscolang.ir import build
from nscolang.ir.algebra import summing_matrix
from nscolang.ir.curves import Curves
from nscolang.ir.functions import Floats
from nscolang.ir.lowering import Dataset, Lowering
from nscolang.ir.nodes import ZERO, Gather, Node, Sample, Unknown
from nscolang.ir.problem import Comparison, Constraint, Point, Problem, Variable
from nscolang.ir.traversal import find, substitute
from nscolang.method import Answer, Task
from nscolang.rewrites.time.explicit import Explicit, NotExplicit, Place, explicit
from nscolang.rewrites.time.mesh import DEGREE
from nscolang.rewrites.time.radau import _NUDGE, Collocation, _Stations
from nscolang.rewrites.time.survey import survey
from nscolang.verify.jets import JETS, Jet, scale_rows


def run(task: Task) -> Answer:
    return collocation.run(task, Shooting, _costates)


def differential_equations(problem: Problem) -> list[Comparison]:
    equations = survey(problem).equations
    return [c for c in equations if any(sample.order for sample in find(Sample, c.sides))]


def ode(problem: Problem) -> Explicit:
    """The differential equations in closed form. Raises `NotExplicit` if they have none."""
    found, rates = survey(problem), differential_equations(problem)
    for state in problem.trajectories:
        if state.is_state and not found.orders[state.node].all():
            raise NotExplicit(f"`{state.node.name}` is an algebraic state; a `let` would do")
    if not rates:
        raise NotExplicit("the model has no differential equation")
    if len(rates) < len(found.equations):
        kept = [c for c in problem.constraints if c in rates or c not in found.equations]
        problem = replace(problem, constraints=tuple(kept))
    form = explicit(problem)
    if form.w.size:
        raise NotExplicit("the equations do not give the highest derivatives in closed form")
    return form


class Shooting(Collocation):
    def assemble(self, variables: list[Variable], statics: Point, more: list[Constraint]) -> None:
        self.form = ode(self.found.problem)
        self._values |= self.form.data.values
        self.landings = self.landings_after(None)
        more = [c for c in more if c not in self.links.values()]
        super().assemble(variables, statics, [*more, self.landings])
        stepped = {self._images[c] for c in differential_equations(self.found.problem)}
        kept = tuple(c for c in self.problem.constraints if c not in stepped)
        self.problem = replace(self.problem, constraints=kept)

    def landings_after(self, push: Node | None) -> Constraint:
        """That each step lands on the next node, if `push` is first added to its states."""
        form, nodes, now = self.form, self.mesh.nodes, self.found.horizon.index
        left, right = nodes[:-1], nodes[1:]
        # A control may jump at an edge, and so may the data: a step reads them on its own side.
        opening = left + _NUDGE * np.isin(left, self.mesh.edges)
        middle, ones = (left + right) / 2, np.ones(len(left))
        (loop, before), (_, start), (_, halfway), (_, end) = (
            self._run(now, _Stations(places, clock, ones))
            for places, clock in (
                (left, left),
                (opening, left + _NUDGE),
                (middle, middle),
                (right, right - _NUDGE),
            )
        )
        levels, controls = self._flat(form.levels), self._flat(form.controls)
        past = build.concatenate(map(self.rewrite, form.delays))
        statics = build.concatenate(self.found.problem.layout.slices)

        def rate(x: Node, at: dict) -> Node:
            inputs = (at[now], x, substitute(controls, at), statics, substitute(past, at))
            return replaced(form.rates, dict(zip(form.inputs, inputs)))

        x, h = (
            substitute(levels, before),
            self._length * Gather(self.constant(right - left), loop.index),
        )
        x = x if push is None else x + push
        k1 = rate(x, start)
        k2 = rate(x + h / 2 * k1, halfway)
        k3 = rate(x + h / 2 * k2, halfway)
        k4 = rate(x + h * k3, end)
        miss = substitute(levels, end) - x - h / 6 * (k1 + 2 * (k2 + k3) + k4)
        return Comparison(miss, ZERO, ZERO, loops=(loop,), span=self.found.horizon.span)

    def _flat(self, places: list[Place]) -> Node:
        """The values at the current time, as one vector."""
        now = self.found.horizon.index
        return build.concatenate(
            element(self.rewrite(Sample(trajectory.node, now, order)), at)
            for trajectory, order, at in places
        )


def _costates(scheme: Collocation, inner: Answer, curves: Curves) -> dict[Unknown, Floats]:
    """The multipliers of the landings, carried back to the edge at which each interval starts."""
    assert isinstance(scheme, Shooting)
    if scheme.landings not in inner.duals or inner.point is None:
        return {}
    levels, grid = scheme.form.levels, curves.grid
    push = Unknown("#push", (len(levels),))
    pushed = scheme.landings_after(push)
    point: dict[Unknown, Any] = dict(scheme.problem.layout.unpack(inner.point))
    point[push] = Jet(np.zeros(push.size), sp.eye_array(push.size, format="csr"))
    misses = Lowering(Dataset(scheme._values), JETS, point).lower(pushed.body, pushed.loops)
    steps = np.arange(len(misses.value)) // push.size
    prices = summing_matrix(steps, steps[-1] + 1) @ scale_rows(
        misses.jacobian, -inner.duals[scheme.landings]
    )
    # The last multiplier also holds its node's share of the integrals, so the end is extrapolated.
    known, places = prices.toarray()[::DEGREE], (grid - grid[0]) / np.ptp(grid)
    if len(known) == 1:
        return {}
    table = PchipInterpolator(scheme.mesh.edges[:-1], known)(places)
    return by_state(levels, table)


def by_state(levels: list[Place], table: Floats) -> dict[Unknown, Floats]:
    """From a column for each level, the columns of each state's own values in its shape."""
    states = dict.fromkeys(trajectory for trajectory, _, _ in levels if trajectory.is_state)
    return {
        state.node: table[:, [t is state and not order for t, order, _ in levels]].reshape(
            len(table), *state.node.shape
        )
        for state in states
    }
