"""An eigenvalue model's constraints, sorted into one equation and the conditions at its ends."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from nscolang.diagnostics import Span, error
from nscolang.ir.derivative import rate
from nscolang.ir.nodes import ONE, ZERO, Field, Index, Node, OverTime
from nscolang.ir.problem import Comparison, Constraint, Problem
from nscolang.ir.space import expanded
from nscolang.ir.spectrum import is_approached
from nscolang.ir.traversal import find, rewriter, substitute

JETS = tuple(Index(f"#derivative {order}") for order in range(3))
EIGENVALUE = Index("#eigenvalue")


@dataclass(frozen=True)
class Relation:
    node: Node
    """What must be 0, as an expression of the axis, `JETS` and `EIGENVALUE`."""
    written: Node
    span: Span | None


def coefficient(node: Node, *factors: Index) -> Node:
    """Of the product of `factors`, in an expression that is linear in each."""
    for factor in factors:
        node = rate(node, {factor: ONE}.get)  # type: ignore[arg-type]
    return substitute(node, dict.fromkeys((*JETS, EIGENVALUE), ZERO))


class Relations:
    def __init__(self, problem: Problem) -> None:
        assert problem.spectrum is not None
        self._problem, self.spectrum = problem, problem.spectrum
        _require_plain(problem, self.spectrum.span)
        (self.axis,), self.name = problem.space, problem.trajectories[0].node.name
        found: dict[int | None, Relation] = {}
        for constraint in problem.constraints:
            side, relation = self._read(constraint)
            if side in found:
                what = "equation" if side is None else "condition at each end"
                raise error(f"an `eigenvalue` model has one {what}", constraint.span)
            found[side] = relation
        if None not in found:
            name, word = self.name, self.spectrum.eigenvalue.name
            hint = f"add one, such as `-{name}'' == {word} * {name}`"
            raise error(f"`{self.name}` has no equation", self.spectrum.span, hint)
        self.equation, self.conditions = found[None], (found.get(0), found.get(1))

    def in_jets(self, node: Node) -> Node:
        """An expression at an end becomes that of a place which approaches it."""

        def rule(part: Node) -> Node:
            if isinstance(part, Field):
                return JETS[part.orders[0]]
            if is_approached(part) and not part.varies and part.free <= {self.axis.index}:
                return part.args[0] if part.free else self.axis.index
            return EIGENVALUE if part is self.spectrum.eigenvalue else part

        return rewriter(rule)(expanded(node))

    def _read(self, constraint: Constraint) -> tuple[int | None, Relation]:
        """With the end that it speaks of, or None for the equation."""
        span, name = constraint.span, self.name
        is_equation = isinstance(constraint, Comparison) and constraint.is_equation
        if not is_equation or constraint.loops or constraint.shape:
            raise error("an `eigenvalue` model takes only single, scalar equations", span)
        written = constraint.sides[0] - constraint.sides[1]
        fields = find(Field, [expanded(written)])
        if find(OverTime, [written]) or not fields:
            message = (
                f"this is neither a differential equation for `{name}` nor a condition at an end"
            )
            raise error(message, span, "the eigenfunctions are normalised without being asked")
        sides = {self._side(field.places[0], span) for field in fields}
        if len(sides) > 1:
            message = f"this joins `{name}` at two places, as a periodic condition does"
            raise error(message, span, "each condition must speak of one end")
        (side,) = sides
        what, most = ("equation", 2) if side is None else ("condition", 1)
        if (order := max(field.orders[0] for field in fields)) > most:
            message = f"this {what} is of order {order}, and the highest taken is {most}"
            raise error(message, span)
        if side is not None and written.free:
            raise error(f"a condition at an end cannot depend on `{self.axis.name}`", span)
        return side, Relation(self.in_jets(written), written, span)

    def _side(self, place: Node, span: Span | None) -> int | None:
        if place is self.axis.index:
            return None
        ends = np.array([self.axis.first, self.axis.last])
        number = self._problem.data.evaluate(place) if place.fixed else np.nan
        if not (is_end := np.abs(ends - number) <= 1e-12 * np.ptp(ends)).any():
            raise error(f"`{self.name}` can be read only at the current place or at an end", span)
        return int(np.argmax(is_end))


def _require_plain(problem: Problem, span: Span | None) -> None:
    if problem.horizon or not problem.space or any(axis.is_time for axis in problem.space):
        hint = "declare `space x in [0, 1]`; for a matrix, write `eigenvalues(A)`"
        raise error("`eigenvalue` needs a space axis, and no time", span, hint)
    if len(problem.space) > 1:
        message = "`eigenvalue` takes one space axis: its methods number the modes by their zeros"
        raise error(message, span, "on a box, separate the variables and solve for each axis")
    if problem.objective or problem.variables or "extern" in problem.features:
        raise error("an `eigenvalue` model has no objective, `var` or `extern`", span)
    states = problem.trajectories
    if len(states) != 1 or not states[0].is_state or states[0].node.shape:
        raise error("an `eigenvalue` model has one scalar state, and no control", span)
    if states[0].integer or np.isfinite([states[0].lower, states[0].upper]).any():
        raise error("an eigenfunction cannot have bounds, or be integer", states[0].span)
