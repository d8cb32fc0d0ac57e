"""Where on a grid each relation holds, so that the equations determine every node just once.

Along an axis, a relation of order `m` holds at `m` fewer places than there are nodes, centred.
Conditions on the faces make up the rest. Where two faces meet, the stronger one has the edge.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, replace
from itertools import combinations

from nscolang.diagnostics import Diagnostic, ModelError
from nscolang.ir.nodes import Const, Field, Gather, Node, Unknown
from nscolang.ir.problem import Comparison, Constraint, Problem
from nscolang.ir.space import Axis, expanded
from nscolang.ir.traversal import find

Part = tuple[Unknown, tuple[Node, ...]]
"""A field with the indices of an element; with none, the whole of it."""

Face = tuple[int, int]
"""The position of an axis, and 0 or 1 for its first or last end."""


@dataclass(frozen=True)
class Relation:
    constraint: Constraint
    uses: tuple[tuple[Field, Part], ...]
    orders: dict[int, int]
    """For each axis along which it holds, its highest derivative there."""
    face: Face | None = None
    """Where it is a boundary or initial condition."""
    ceded: frozenset[Face] = frozenset()
    """The faces whose edges it leaves to other conditions."""

    @property
    def is_equation(self) -> bool:
        return isinstance(self.constraint, Comparison) and self.constraint.is_equation

    @property
    def governs(self) -> bool:
        """Whether it is a differential equation or inclusion."""
        is_closed = isinstance(self.constraint, Comparison) and len(self.constraint.sides) == 3
        return is_closed and self.face is None and any(self.orders.values())

    def order_across(self, k: int) -> int:
        return max((field.orders[k] for field, _ in self.uses), default=0)

    def leading(self, k: int) -> list[Part]:
        """The fields that have its highest derivative along an axis."""
        return [part for field, part in self.uses if field.orders[k] == self.order_across(k)]


def relations_of(problem: Problem) -> list[Relation]:
    states = {field.node for field in problem.trajectories if field.is_state}
    found = [_relation(c, problem.space, states) for c in problem.constraints]
    conditions = [relation for relation in found if relation.face]
    return [_ceding(r, conditions, problem.space) if r.face else r for r in found]


def _relation(constraint: Constraint, axes: tuple[Axis, ...], states: set[Unknown]) -> Relation:
    sides = [expanded(side) for side in constraint.sides]
    fields = find(Field, sides)
    orders = {
        k: max((f.orders[k] for f in fields if axis.index in f.places[k].free), default=0)
        for k, axis in enumerate(axes)
        if axis.index in constraint.free
    }
    uses = tuple(use for use in _uses(sides) if use[0].unknown in states)
    relation = Relation(constraint, uses, orders)
    if not (relation.is_equation and uses and len(orders) == len(axes) - 1):
        return relation
    (k,) = set(range(len(axes))) - orders.keys()
    ends = [Const(axes[k].first), Const(axes[k].last)]
    touched = [end in {field.places[k] for field, _ in uses} for end in ends]
    if not any(touched):
        return relation
    # Of two periodic conditions, the one on values takes the first face and the other the last.
    end = min(relation.order_across(k), 1) if all(touched) else touched.index(True)
    return replace(relation, face=(k, end))


def _uses(sides: list[Node]) -> Iterator[tuple[Field, Part]]:
    yield from ((side, (side.unknown, ())) for side in sides if isinstance(side, Field))
    for node in find(Node, sides):
        for arg in node.args:
            if isinstance(arg, Field):
                indices = node.indices if isinstance(node, Gather) else ()
                is_known = all(isinstance(index, Const) for index in indices)
                yield arg, (arg.unknown, indices if is_known else ())


def overlap(some: list[Part], others: list[Part]) -> bool:
    return any(a is b and all(map(Node.__eq__, i, j)) for a, i in some for b, j in others)


def _ceding(relation: Relation, conditions: list[Relation], axes: tuple[Axis, ...]) -> Relation:
    def weakness(condition: Relation) -> tuple[bool, bool, int, int]:
        assert condition.face
        k = condition.face[0]
        moves = any(axes[j].is_time and order for j, order in condition.orders.items())
        return moves, axes[k].is_time, condition.order_across(k), k

    assert relation.face
    own = relation.leading(relation.face[0])
    ceded = frozenset(
        other.face
        for other in conditions
        if other.face
        and relation.orders.get(other.face[0]) == 0
        and weakness(other) < weakness(relation)
        and overlap(own, other.leading(other.face[0]))
    )
    return replace(relation, ceded=ceded)


def conditions_on(relations: list[Relation], part: Part, face: Face) -> list[Relation]:
    return [r for r in relations if r.face == face and overlap([part], [p for _, p in r.uses])]


def require_conditions(problem: Problem) -> None:
    """Raises an error for each boundary condition or initial value that is missing or extra."""
    relations = relations_of(problem)
    if faults := [*_extra_conditions(problem, relations), *_missing_conditions(problem, relations)]:
        raise ModelError(*faults)


def _extra_conditions(problem: Problem, relations: list[Relation]) -> Iterator[Diagnostic]:
    """With a control, a `var` or an inclusion, something is free to meet them."""
    laws = [relation for relation in relations if relation.governs]
    if not problem.is_simulation or problem.variables or not all(r.is_equation for r in laws):
        return
    along: dict[tuple[Part, int], list[Relation]] = {}
    for relation in relations:
        if relation.face and (part := _sole_part(relation)):
            along.setdefault((part, relation.face[0]), []).append(relation)
    for (part, k), given in along.items():
        orders = [f.orders[k] for law in laws for f, p in law.uses if overlap([part], [p])]
        is_alone = all(overlap([part], [p]) for law in laws for _, p in law.uses)
        # On a line, a value at one end may fix the constant that the other conditions leave open.
        pins = [r for r in given if not r.orders and [any(f.orders) for f, _ in r.uses] == [False]]
        spare = len(pins) == 1 and max(orders, default=0) == 2
        is_surplus = is_alone and bool(orders) and len(given) > max(orders) + spare
        pairs = [(a, b) for a, b in combinations(given, 2) if a.face == b.face]
        repeated = [(a, b) for a, b in pairs if len({*a.uses, *b.uses}) == 1]
        for first, second in (repeated or (pairs if is_surplus else []))[-1:]:
            assert first.face
            axis = problem.space[k]
            place = f"{axis.name} = {(axis.first, axis.last)[first.face[1]]:g}"
            message = f"`{part[0].name}` has one condition too many on the face {place}"
            hint = f"{first.constraint.describe()} holds there too; drop one of them"
            yield Diagnostic(message, second.constraint.span, hint)


def _sole_part(relation: Relation) -> Part | None:
    """The one field or element that a relation speaks of, if it speaks of all of that."""
    parts, constraint = {part for _, part in relation.uses}, relation.constraint
    if len(parts) != 1 or constraint.loops:
        return None
    state, indices = part = parts.pop()
    return part if constraint.shape == state.shape[len(indices) :] else None


def _missing_conditions(problem: Problem, relations: list[Relation]) -> Iterator[Diagnostic]:
    for k, axis in enumerate(problem.space):
        needs: dict[Part, tuple[int, Constraint]] = {}
        for relation in relations:
            if relation.governs and (relation.is_equation or problem.objective):
                is_bound = not relation.is_equation and len(relation.uses) == 1
                for field, part in () if is_bound else relation.uses:
                    if field.orders[k] > needs.get(part, (0,))[0]:
                        needs[part] = field.orders[k], relation.constraint
        for part, (order, constraint) in needs.items():
            given = [len(conditions_on(relations, part, (k, end))) for end in (0, 1)]
            # On a line, conditions may stand anywhere, and a goal may choose the rest.
            if len(problem.space) == 1:
                points = [r for r in relations if not r.orders and r.is_equation]
                if len(points) >= order or (problem.objective and order == 1):
                    continue
            if sum(given) < order:
                ends = [0] if axis.is_time or order == 1 else [0, 1]
                lacking = [end for end in ends if given[end] < (order + 1) // len(ends)]
                yield _missing(problem, part[0], k, lacking, sum(given), constraint)


def _missing(
    problem: Problem, state: Unknown, k: int, ends: list[int], given: int, needer: Constraint
) -> Diagnostic:
    axis, name = problem.space[k], state.name
    places = [f"{(axis.first, axis.last)[end]:g}" for end in ends]
    at = ", ".join(places[0] if other is axis else other.name for other in problem.space)
    if axis.is_time:
        what = name + "'" * given
        return Diagnostic(f"`{what}` has no initial value", needer.span, f"add `{what}({at}) == …`")
    faces = " and ".join(f"{axis.name} = {place}" for place in places)
    message = f"`{name}` lacks a boundary condition on the face{'s' * (len(ends) - 1)} {faces}"
    return Diagnostic(message, needer.span, f"add `{name}({at}) == …`, or one `on boundary`")
