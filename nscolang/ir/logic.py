"""Conditions and cones as numbers: how far a point is from meeting them."""

from __future__ import annotations

from nscolang.ir.build import item, loops_over, reduce_elements, reshape, segment
from nscolang.ir.nodes import ONE, ZERO, Call, Const, Node, Reduce, Table

_DUAL = {"and": "or", "or": "and", "any": "all", "all": "any", "eq": "ne", "ne": "eq"}
_COMPARISONS = ("le", "lt", "eq", "ne")


def both(left: Node, right: Node) -> Node:
    """`left and right`. A side that the data decides guards the evaluation of the other."""
    if left is ONE:
        return right
    for guard, other in ((left, right), (right, left)):
        if not guard.varies and not guard.shape:
            return Call("where", guard, other, ZERO)
    return Call("and", left, right)


def either(left: Node, right: Node) -> Node:
    """`left or right`, guarded as `both` is."""
    for guard, other in ((left, right), (right, left)):
        if not guard.varies and not guard.shape:
            return Call("where", guard, ONE, other)
    return Call("or", left, right)


def over_elements(name: str, condition: Node) -> Node:
    """`any` or `all` of an array of conditions, with each comparison kept in sight."""
    if not condition.shape:
        return condition
    if isinstance(condition, Table):
        return Reduce(name, over_elements(name, condition.body), condition.loops)
    loops = loops_over((condition.size,), condition)

    def element(node: Node, is_condition: bool) -> Node:
        if not node.shape:
            return node
        if is_condition and isinstance(node, Call):
            joins = node.name not in _COMPARISONS
            return Call(node.name, *[element(arg, joins) for arg in node.args])
        return item(reshape(node, (node.size,)), loops[0].index)

    return Reduce(name, element(condition, True), loops)


def negation(condition: Node) -> Node:
    """The opposite condition, with `not` pushed inward."""
    if isinstance(condition, Const):
        return ZERO if condition.value else ONE
    if isinstance(condition, Table):
        return condition.with_args([negation(condition.body), *condition.loops])
    if isinstance(condition, Reduce) and condition.name in _DUAL:
        return Reduce(_DUAL[condition.name], negation(condition.body), condition.loops)
    if isinstance(condition, Call):
        name, args = condition.name, condition.args
        if name == "not":
            return args[0]
        if name in ("and", "or"):
            return Call(_DUAL[name], *map(negation, args))
        if name in ("eq", "ne"):
            return Call(_DUAL[name], *args)
        if name in ("le", "lt"):
            return Call("lt" if name == "le" else "le", args[1], args[0])
        if name == "where":
            return Call("where", args[0], *map(negation, args[1:]))
    return Call("not", condition)


def shortfall(condition: Node) -> Node:
    """A number that is positive where the condition is false, and larger further from true.

    It is at most 0 where the condition holds, and at least 1 where a strict one fails.
    """
    if not condition.varies:
        return ONE - condition * 2
    if isinstance(condition, Reduce) and condition.name in ("any", "all"):
        if condition.name == "all":
            return Reduce("sum", Call("max", shortfall(condition.body), 0), condition.loops)
        # `any` of no terms is false, and `min` of none is an error.
        is_empty = Call("eq", Reduce("sum", Const(1), condition.loops), 0)
        nearest = Reduce("min", _forgiving(condition.body), condition.loops)
        return Call("where", is_empty, 1, nearest)
    if isinstance(condition, Call):
        name, args = condition.name, condition.args
        if name == "le":
            return args[0] - args[1]
        if name == "eq":
            return Call("abs", args[0] - args[1])
        if name == "lt":
            return Call("where", condition, 0, args[0] - args[1] + 1)
        if name == "and":
            return Call("max", *map(shortfall, args))
        if name == "or":
            return Call("min", *map(_forgiving, args))
        if name == "where":
            return Call("where", args[0], *map(shortfall, args[1:]))
    return ONE - condition


def _forgiving(alternative: Node) -> Node:
    """An alternative's shortfall, large where it is undefined: another may still hold."""
    distance = shortfall(alternative)
    return Call("where", Call("undefined", distance), 1e30, distance)


def within(condition: Node, tolerance: Node) -> Node:
    """The condition with `==`, `<=` and `>=` eased by an absolute tolerance."""
    if isinstance(condition, Reduce) and condition.name in ("any", "all"):
        return Reduce(condition.name, within(condition.body, tolerance), condition.loops)
    if not isinstance(condition, Call):
        return condition
    name, args = condition.name, condition.args
    if name == "eq":
        return Call("or", condition, Call("le", Call("abs", args[0] - args[1]), tolerance))
    if name == "ne":
        return Call("not", within(Call("eq", *args), tolerance))
    if name == "le":
        return Call("le", args[0], args[1] + tolerance)
    if name in ("and", "or", "not"):
        return Call(name, *(within(arg, tolerance) for arg in args))
    if name == "where":
        return Call("where", args[0], *(within(arg, tolerance) for arg in args[1:]))
    return condition


def cone_shortfall(cone: str, vector: Node) -> Node:
    """At most 0 exactly where the vector is in a `soc`, `rsoc` or `expcone`."""
    u = item(vector, Const(1))
    if cone == "soc":
        return reduce_elements("norm", segment(vector, 2, vector.size - 1)) - u
    v = item(vector, Const(2))
    if cone == "rsoc":
        rest = reduce_elements("sum", segment(vector, 3, vector.size - 2) ** 2)
        return Call("sqrt", (u - v) ** 2 + 2 * rest) - (u + v)
    w = item(vector, Const(3))
    # The closure adds the face v = 0, u <= 0, w >= 0.
    face = Call("max", Call("abs", v), Call("max", u, -w))
    return Call("where", Call("lt", 0, v), Call("min", v * Call("exp", u / v) - w, face), face)
