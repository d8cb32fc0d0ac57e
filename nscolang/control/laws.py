"""Solving an equation for one sample in closed form, and the control law that follows."""

from __future__ import annotations

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from nscolang.analysis.structure import Degrees
from nscolang.control.partials import FEW, replaced
from nscolang.control.tidying import Tidier, element, total
from nscolang.ir import build, nodes
from nscolang.ir.derivative import gradient, rate
from nscolang.ir.functions import Floats
from nscolang.ir.lowering import Dataset
from nscolang.ir.nodes import ONE, ZERO, Call, Const, MatMul, Node, Unknown
from nscolang.ir.traversal import find, walk


class Law(NamedTuple):
    """How a control, or one element of it, is chosen."""

    control: Node
    slope: Node
    """The derivative by the control of what it minimises."""
    lower: Node | None
    upper: Node | None
    value: Node | None = None
    """None where there is no closed form."""
    remark: tuple[str, Node] | None = None
    """When it holds, with a place for an expression."""


class Root(NamedTuple):
    value: Node
    coefficient: Node
    is_coupled: bool
    """Whether the coefficient is a matrix that multiplies, and not a factor for each element."""


class _DegreesIn(Degrees):
    def __init__(self, mark: Node) -> None:
        super().__init__()
        self._mark = mark

    def _find(self, node: Node) -> float:
        return super()._find(node) if mentions(node, self._mark) else 0


def mentions(node: Node, part: Node) -> bool:
    return any(other is part for other in walk([node]))


def root(gap: Node, leaf: Node, tidy: Tidier) -> Root | None:
    """The value of a sample, or an element of one, that makes a linear expression zero."""
    mark = Unknown("#root", leaf.shape)
    marked = replaced(gap, {leaf: mark})
    if isinstance(leaf, nodes.Gather):
        users = [node for node in walk([marked]) if leaf.array in node.args]
        if not all(isinstance(u, nodes.Gather) and u.free == leaf.free for u in users):
            return None
    if gap.shape != leaf.shape or _DegreesIn(mark)[marked] != 1:
        return None
    rest = tidy(-replaced(gap, {leaf: build.filled(leaf.shape, ZERO)}))
    path = [node for node in walk([marked]) if node is not mark and mentions(node, mark)]
    if not leaf.shape or all(isinstance(node, Call) for node in path):
        factor = tidy.loose(rate(marked, lambda node: ONE if node is mark else None))
        return None if factor is ZERO else Root(tidy(rest / factor), factor, False)
    if len(leaf.shape) > 1:
        return None
    matrix = _matrix(marked, mark, tidy)
    return Root(nodes.MatrixCall("linsolve", matrix, rest), matrix, True)


def _matrix(linear: Node, mark: Unknown, tidy: Tidier) -> Node:
    """The Jacobian, as a sum of the model's own matrices where it is one."""
    parts = []
    for coefficient, factors in tidy.terms(rate(linear, lambda n: mark if n is mark else None)):
        arrays = [factor for factor in factors if factor.shape]
        if len(arrays) != 1 or not isinstance(arrays[0], MatMul) or arrays[0].args[1] is not mark:
            return tidy(replaced(gradient(linear, mark), {mark: build.filled(mark.shape, ZERO)}))
        scalars = {factor: power for factor, power in factors.items() if not factor.shape}
        parts.append(total([(coefficient, scalars)]) * arrays[0].args[0])
    return tidy(Call("add", *parts))


def is_itemised(node: Node) -> bool:
    """Whether an array reads better one element at a time."""
    stacks = [s for s in find(nodes.Stack, [node]) if len(s.args) > 1 and s.shape == node.shape]
    return bool(stacks) and node.size <= FEW


def laws(
    control: Node, slope: Node, bounds: tuple[Floats, Floats], data: Dataset, tidy: Tidier
) -> Iterator[Law]:
    lower, upper = (np.broadcast_to(bound, control.shape) for bound in bounds)
    is_switched = not mentions(slope, control) and np.isfinite([lower, upper]).any()
    if control.shape and (is_itemised(slope) or (is_switched and control.size <= FEW)):
        for at in range(control.size):
            own = np.array(lower.flat[at]), np.array(upper.flat[at])
            yield from laws(element(control, at), tidy(element(slope, at)), own, data, tidy)
        return
    law = Law(control, slope, literal(lower), literal(upper))
    is_bounded = law.lower is not None or law.upper is not None
    whole = control.array if isinstance(control, nodes.Gather) else control
    if (found := root(slope, control, tidy)) is not None:
        is_convex = _is_positive(found, data) if found.coefficient.fixed else None
        if is_convex is False:
            yield law._replace(remark=("H curves the wrong way in {}, so a bound is best", control))
        elif found.is_coupled and is_bounded:
            yield law
        else:
            value = found.value if law.lower is None else Call("max", found.value, law.lower)
            value = value if law.upper is None else Call("min", value, law.upper)
            proviso = "where {} is positive" + "; elsewhere a bound is best" * is_bounded
            remark = None if is_convex else (proviso, found.coefficient)
            yield law._replace(value=value, remark=remark)
    elif not (control.shape or law.lower is None or law.upper is None or mentions(slope, whole)):
        slope = tidy.factored(slope)
        value = Call("where", Call("lt", slope, ZERO), law.upper, law.lower)
        yield law._replace(value=value, remark=("but for singular arcs, where {} stays 0", slope))
    else:
        yield law


def _is_positive(found: Root, data: Dataset) -> bool:
    values = data.evaluate(found.coefficient)
    return bool(((np.linalg.eigvalsh(values) if found.is_coupled else values) > 0).all())


def literal(bound: Floats) -> Node | None:
    """A bound as an expression; None if it is infinite throughout."""
    if not np.isfinite(bound).any():
        return None
    numbers = [Const(value) for value in np.ravel(bound)]
    return numbers[0] if len(set(numbers)) == 1 else nodes.Stack(numbers, bound.shape)
