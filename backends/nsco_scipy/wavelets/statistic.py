"""An objective or a constraint as a function of what is read along each path."""

from __future__ import annotations

import functools
from typing import Any, NamedTuple

import numpy as np

from nscolang.control.bolza import Unfit
from nscolang.control.partials import passes, replaced
from nscolang.ir import build
from nscolang.ir.derivative import gradient
from nscolang.ir.evaluator import Evaluator
from nscolang.ir.functions import Floats
from nscolang.ir.nodes import Expected, Generator, Node, OverTime, Reduce, Sample, Stack, Unknown
from nscolang.ir.traversal import find, substitute
from nscolang.noise.ito import Ito
from nscolang.noise.linearity import bare_samples, bend, pathwise
from nscolang.rewrites.time.explicit import part_of


class Smooth:
    """An expression and its exact Jacobian by the first input, with the paths on the last axis."""

    def __init__(self, ito: Ito, inputs: tuple[Unknown, ...], node: Node) -> None:
        self.size, self._width = node.size, inputs[0].size
        self._value = Evaluator(ito.data, inputs, node)
        self._slopes = Evaluator(ito.data, inputs, gradient(node, inputs[0]))

    def value(self, by: Floats, *others: Any) -> Floats:
        return self._value.many(by.T, *others).T

    def slopes(self, by: Floats, *others: Any) -> Floats:
        slopes = self._slopes.many(by.T, *others).T.reshape(self.size, self._width, -1)
        if not np.isfinite(slopes).all():
            # Where a guard such as `sqrt(max(x, 0))` acts, the chain rule gives infinity times 0.
            paths = ~np.isfinite(slopes).all(axis=(0, 1))
            rows = [part[paths] if np.ndim(part) == 2 else part for part in (by.T, *others)]
            slopes[..., paths] = self._value.slopes(0, *rows).transpose(1, 2, 0)
        return slopes


def joined(ito: Ito, node: Node) -> tuple[Unknown, Node]:
    """One unknown that stands for `x`, `u` and `p` in turn, and the expression in its terms."""
    parts = (ito.x, ito.u, ito.p)
    whole = Unknown("#xup", (sum(part.size for part in parts),))
    return whole, replaced(node, _parts(whole, parts))


def _parts(whole: Unknown, parts: Any) -> dict[Node, Node]:
    firsts = np.cumsum([0, *(part.size for part in parts)]).tolist()
    return {part: part_of(whole, first, part) for part, first in zip(parts, firsts) if part.size}


class Instant(NamedTuple):
    slots: slice
    when: Node
    function: Smooth


class Integral(NamedTuple):
    slots: slice
    body: Node
    first: float
    last: float


class Statistic:
    """Its slots hold the static unknowns, values at instants, integrals and means, on each path.

    A mean may use any earlier slot, as a variance does. Raises `Unfit` for anything else.
    """

    def __init__(self, ito: Ito, node: Node) -> None:
        self._ito, self._now = ito, ito.found.horizon.index
        self.instants: list[Instant] = []
        self.integrals: list[Integral] = []
        self._marks: list[Node] = [ito.p]
        self._bodies: list[tuple[slice, Node]] = []
        self._lifted = functools.cache(self._lift)
        self._lifted(Expected(node))
        self.size, self.width = node.size, sum(mark.size for mark in self._marks)
        whole = Unknown("#slots", (self.width,))
        parts = _parts(whole, self._marks)
        self._means = [
            (slots, Smooth(ito, (whole, ito.time), replaced(body, parts)))
            for slots, body in self._bodies
        ]

    def finish(self, slots: Floats, now: float) -> Floats:
        """Fills in the means, and gives the value."""
        for own, function in self._means:
            slots[own] = function.value(slots, now).mean(axis=1, keepdims=True)
        return slots[-self.size :, 0]

    def slopes(self, slots: Floats, now: float) -> Floats:
        """Of the value, by element, slot and path."""
        weights = np.zeros((self.size, *slots.shape))
        weights[:, -self.size :, 0] = np.eye(self.size)
        for own, function in reversed(self._means):
            shares = weights[:, own].mean(axis=2)
            weights += np.tensordot(shares, function.slopes(slots, now), 1)
        return weights

    def _mark(self, node: Node) -> tuple[Node, slice]:
        first = sum(mark.size for mark in self._marks)
        self._marks.append(Unknown(f"#slot {first}", node.shape))
        return self._marks[-1], slice(first, first + node.size)

    def _lift(self, node: Node) -> Node:
        if node is self._now:
            return self._ito.time
        if not node.varies and self._now not in node.free:
            return node
        if isinstance(node, Unknown):
            return self._ito.form.rewrite(node)
        if isinstance(node, Sample):
            return self._instant(node)
        if isinstance(node, OverTime):
            return self._integral(node)
        if isinstance(node, Expected):
            body = self._lifted(node.args[0])
            mark, slots = self._mark(node)
            self._bodies.append((slots, body))
            return mark
        if isinstance(node, Generator):
            indices = [loop.index for loop in node.loops]
            inner = [n for kind in (Sample, OverTime, Expected) for n in find(kind, [node.body])]
            if any(not part.free.isdisjoint(indices) for part in inner):
                return self._lifted(self._unrolled(node))
        return node.with_args(map(self._lifted, node.args))

    def _unrolled(self, node: Generator) -> Node:
        if (each := passes(node.loops, self._ito.data)) is None:
            raise Unfit(node, "reads the paths too many times")
        terms = [substitute(node.body, values) for values in each]
        if not isinstance(node, Reduce):
            return Stack(terms, node.shape)
        stack = Stack(terms, (len(terms), *node.shape))
        (loop,) = build.loops_over(stack.shape[:1], stack)
        return Reduce(node.name, build.item(stack, loop.index), [loop])

    def _current(self, node: Node, whole: Node) -> Node:
        current = self._ito.current(node)
        if self._ito.white in find(Unknown, [current]):
            raise Unfit(whole, "holds white noise")
        return current

    def _instant(self, node: Sample) -> Node:
        if not (node.when.fixed or node.when is self._now):
            raise Unfit(node, "is read neither at a fixed time nor at the current one")
        whole, value = joined(self._ito, self._current(node, node))
        mark, slots = self._mark(node)
        function = Smooth(self._ito, (whole, self._ito.time), value)
        self.instants.append(Instant(slots, node.when, function))
        return mark

    def _integral(self, node: OverTime) -> Node:
        (span,) = node.loops
        if node.name != "integral" or node.free or span.varies or find(OverTime, [node.body]):
            raise Unfit(node, "is not a single integral over a fixed stretch of time")
        if means := find(Expected, [node]):
            controls = {place[0].node for place in self._ito.form.controls}
            is_plain = all(s.trajectory in controls for s in bare_samples([node]))
            is_nested = any(find(Expected, mean.args) for mean in means)
            if is_nested or not is_plain or bend(node, means.__contains__) is not None:
                raise Unfit(node, "is not linear in the expectations that it integrates")
            return self._lifted(Expected(pathwise(node)))
        if any(sample.when is not span.index for sample in find(Sample, [node])):
            raise Unfit(node, "reads a value at another time than its own")
        body = self._current(substitute(node.body, {span.index: self._now}), node)
        mark, slots = self._mark(node)
        first, last = (float(self._ito.data.evaluate(end)) for end in span.args[:2])
        self.integrals.append(Integral(slots, body, first, last))
        return mark
