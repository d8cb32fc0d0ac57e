"""A model read as Pontryagin's principle needs it: a running cost, a cost at the ends, bounds."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from nscolang.ir import build, nodes
from nscolang.ir.functions import Floats
from nscolang.ir.nodes import ONE, ZERO, Call, Loop, Node, OverTime, Reduce, Sample, Unknown
from nscolang.ir.problem import Comparison, Constraint
from nscolang.ir.traversal import find, substitute
from nscolang.rewrites.time.survey import Survey


class Unfit(Exception):
    """A part of the model that the necessary conditions do not cover."""

    def __init__(self, node: Node, reason: str) -> None:
        super().__init__(reason)
        self.node, self.reason = node, reason


class Costs(NamedTuple):
    running: Node
    """What is integrated, or summed over all steps but the last, at the current time."""
    ends: Node
    """The rest, in which each sample is at the horizon's own `first` or `last`."""


def costs(objective: Node, found: Survey) -> Costs:
    running, ends = _parts(objective, found)
    return Costs(running, at_ends(ends, found))


def at_ends(node: Node, found: Survey) -> Node:
    """The expression with the time of each sample written as that end of the horizon."""
    if not isinstance(node, Sample):
        return node.with_args(at_ends(arg, found) for arg in node.args) if node.varies else node
    if not node.when.free:
        time = found.problem.data.evaluate(node.when, found.point)
        for end, value in ((found.horizon.last, found.last), (found.horizon.first, found.first)):
            if abs(time - value) <= found.curves.rounding:
                return Sample(node.trajectory, end, node.order)
    raise Unfit(node, "is read inside the horizon, where the costates would jump")


def _parts(node: Node, found: Survey) -> Costs:
    def is_total(part: Node) -> bool:
        return isinstance(part, OverTime) or _clock(part, found) is not None

    holders = [arg for arg in node.args if any(map(is_total, find(nodes.Generator, [arg])))]
    if is_total(node):
        return _integral(node, found) if isinstance(node, OverTime) else _sum(node, found)
    if not holders:
        return Costs(build.filled(node.shape, ZERO), node)
    if node.head == "add" or isinstance(node, nodes.Stack):
        return Costs(*map(node.with_args, zip(*(_parts(arg, found) for arg in node.args))))
    place = node.args.index(holders[0])
    others = node.args[:place] + node.args[place + 1 :]
    is_linear = node.head == "mul" or isinstance(node, nodes.MatMul)
    is_linear |= place == 0 and node.head in ("neg", "div", "sum", None)
    if not is_linear or find(Sample, others):
        raise Unfit(node, "is not a plain sum of totals over time")
    parts = _parts(holders[0], found)
    return Costs(*(node.with_args([*others[:place], part, *others[place:]]) for part in parts))


def _integral(node: OverTime, found: Survey) -> Costs:
    (span,), horizon = node.loops, found.horizon
    is_whole = span.args[:2] == (horizon.first, horizon.last)
    if node.name != "integral" or span.free or (span.varies and not is_whole):
        raise Unfit(node, "is not an integral over a fixed stretch of time")
    body = substitute(node.body, {span.index: horizon.index})
    if not is_whole:
        first, last = (float(found.problem.data.evaluate(end)) for end in span.args[:2])
        if first > last:
            span, body = Loop(span.index, span.last, span.first), -body
        body = _during(span, horizon.index, body)
    return Costs(body, build.filled(node.shape, ZERO))


def _during(span: Loop, now: Node, body: Node) -> Node:
    inside = Call("and", Call("le", span.first, now), Call("le", now, span.last))
    return Call("where", inside, body, ZERO)


def _clock(node: Node, found: Survey) -> Loop | None:
    """The loop by which a generator runs through the steps."""
    if not (found.horizon.discrete and isinstance(node, nodes.Generator)):
        return None
    used = frozenset().union(*(sample.free for sample in find(Sample, [node.body])))
    return next((loop for loop in node.loops if loop.index in used), None)


def _sum(node: Node, found: Survey) -> Costs:
    clock, horizon = _clock(node, found), found.horizon
    assert clock is not None and isinstance(node, nodes.Generator)
    if node.head != "sum" or clock.free:
        raise Unfit(node, "is not a plain sum over steps")
    others = [loop for loop in node.loops if loop is not clock]
    term = Reduce("sum", node.body, others) if others else node.body
    term = term if clock.condition is ONE else Call("where", clock.condition, term, ZERO)
    first, last = (float(found.problem.data.evaluate(end)) for end in clock.args[:2])
    if first < found.first:
        raise Unfit(node, "starts before the horizon")
    running = substitute(term, {clock.index: horizon.index})
    if first > found.first or last < found.last - 1:
        running = _during(clock, horizon.index, running)
    if last < found.last:
        return Costs(running, build.filled(node.shape, ZERO))
    return Costs(running, substitute(term, {clock.index: horizon.last}))


class Limits(NamedTuple):
    bounds: dict[Unknown, tuple[Floats, Floats]]
    """For each trajectory, in its shape."""
    others: list[Constraint]
    """The constraints that are not among the bounds."""


def limits(found: Survey, among: list[Constraint] | None = None) -> Limits:
    """A constraint such as `0 <= u[1] <= 1` is a bound, just as if it had been declared."""
    problem = found.problem
    bounds = {t.node: (t.lower.astype(float), t.upper.astype(float)) for t in problem.trajectories}
    controls = {Sample(t.node, found.horizon.index) for t in problem.trajectories if not t.is_state}

    def absorbed(c: Constraint) -> bool:
        if not isinstance(c, Comparison) or c.loops or c.is_equation:
            return False
        body, sides = c.body, (c.lower, c.upper)
        if body.fixed and len(c.sides) == 2:
            body, sides = c.sides[1], ((body, None) if c.lower is None else (None, body))
        array, *indices = body.args if isinstance(body, nodes.Gather) else (body,)
        known = [*indices, *(side for side in sides if side is not None)]
        if array not in controls or body.shape != c.shape or not all(n.fixed for n in known):
            return False
        at = tuple(int(problem.data.evaluate(index)) - 1 for index in indices)
        for bound, side, tighter in zip(bounds[array.args[0]], sides, (np.maximum, np.minimum)):
            if side is not None:
                bound[at] = tighter(bound[at], problem.data.evaluate(side))
        return True

    constraints = problem.constraints if among is None else among
    return Limits(bounds, [c for c in constraints if not absorbed(c)])
