"""Comparisons, membership and logic, as truth values element by element."""

from __future__ import annotations

from dataclasses import replace

from nscolang.diagnostics import Span, did_you_mean, error
from nscolang.ir import build, logic
from nscolang.ir.nodes import ZERO, Call, Const, Gather, Node, Position, Reduce
from nscolang.method import Status
from nscolang.semantics import poles
from nscolang.semantics.arithmetic import combine, operand
from nscolang.semantics.cones import cone_membership, names_cone
from nscolang.semantics.externs import only_if
from nscolang.semantics.frame import Frame, numeric, regular
from nscolang.semantics.sets import as_set
from nscolang.semantics.values import IndexSet, Kind, Value
from nscolang.semantics.wholeness import is_whole
from nscolang.syntax.tree import Form

STATUSES = {str(word): Value(Const(k), Kind.STATUS) for k, word in enumerate(Status)}

_TURNED = {"ge": "le", "gt": "lt"}


def truth(value: Value, span: Span) -> Value:
    """A condition as it is; a number counts as true unless it is 0."""
    if numeric(value, span).kind is Kind.TRUTH:
        return value
    return replace(value, node=Call("ne", value.node, ZERO), kind=Kind.TRUTH)


def _as_truth(value: Value) -> Value:
    return replace(value, kind=Kind.TRUTH)


def compared_sides(frame: Frame, form: Form) -> list[Value]:
    sides: list[Value] = []
    for part in form.parts[::2]:
        if sides and sides[-1].kind is Kind.STATUS and part.kind in ("name", "string"):
            if part.word not in STATUSES:
                hint = did_you_mean(part.word, STATUSES)
                raise error(f"`{part.word}` is not a status", part.span, hint)
            sides.append(STATUSES[part.word])
        else:
            sides.append(frame.loose(part))
    return sides


def compare(frame: Frame, operator: Form, left: Value, right: Value) -> Value:
    if as_sets := poles.compared(frame, operator, left, right):
        return as_sets
    left, right = poles.ordered(left), poles.ordered(right)
    name, span, a, b = operator.kind, operator.span, left.node, right.node
    if not (left.kind.is_numeric and right.kind.is_numeric):
        _require_comparable(operator, left, right)
        _warn_of_foreign_label(frame, a, b, span)
        _warn_of_foreign_label(frame, b, a, span)
    if left.kind is Kind.STATUS:
        # Written with `<`, which no tolerance eases.
        apart = Call("abs", a - b)
        node = Call("lt", apart, 0.5) if name == "eq" else Call("lt", 0.5, apart)
    else:
        node = Call(_TURNED[name], b, a) if name in _TURNED else Call(name, a, b)
    frame.model.note(node, span)
    return _as_truth(combine(frame, node, span, span.text, left, right))


def _require_comparable(operator: Form, left: Value, right: Value) -> None:
    """Labels and statuses are equal or not. A set may mix labels with fixed numbers."""
    kinds, span = {left.kind, right.kind}, operator.span
    is_mixed = kinds == {Kind.LABEL, Kind.NUMBER} and not (left.node.varies or right.node.varies)
    if operator.kind not in ("eq", "ne") or not (len(kinds) == 1 or is_mixed):
        message = f"`{span.text}` between {left.kind.value} and {right.kind.value}"
        raise error(message, span, "compare like with like, with `==` or `!=`")


def _warn_of_foreign_label(frame: Frame, label: Node, member: Node, span: Span) -> None:
    """A misspelt label in a filter would change the model in silence."""
    if isinstance(label, Const) and isinstance(member, Gather):
        model = frame.model
        (text,) = model.decode(model.data.evaluate(label))
        for name, domain in model.sets.items():
            if domain.keys is member.array and text not in (domain.members or ()):
                hint = did_you_mean(str(text), map(str, domain.members or ()))
                model.warn(f"`{text}` is not in `{name}`, so it equals no member", span, hint)
                return


def chained(frame: Frame, form: Form, sides: list[Value]) -> Value:
    operators = form.parts[1::2]
    result, *rest = [compare(frame, *link) for link in zip(operators, sides, sides[1:])]
    for link, operator in zip(rest, operators[1:]):
        node = Call("and", result.node, link.node)
        result = combine(frame, node, operator.span, operator.span.text, result, link)
    return _as_truth(result)


def comparison(frame: Frame, form: Form) -> Value:
    return chained(frame, form, compared_sides(frame, form))


def between(frame: Frame, value: Value, lower: Value, upper: Value, span: Span) -> Value:
    value = poles.ordered(value)
    node = Call("and", Call("le", lower.node, value.node), Call("le", value.node, upper.node))
    return _as_truth(combine(frame, node, span, "in", numeric(value, span), lower, upper))


def membership(frame: Frame, form: Form) -> Value:
    return member_of(frame, frame.loose(form.parts[0]), form.parts[1])


def exclusion(frame: Frame, form: Form) -> Value:
    inside = membership(frame, form)
    return replace(inside, node=logic.negation(inside.node))


def member_of(frame: Frame, value: Value, form: Form) -> Value:
    if names_cone(frame, form):
        cone = cone_membership(frame, value, form)
        if cone.cone == "psd":
            raise error("`in psd` can only be a whole constraint, not a condition", form.span)
        return Value(logic.over_elements("all", Call("le", cone.shortfalls(), ZERO)), Kind.TRUTH)
    if form.is_pair and value.kind.is_numeric:
        lower, upper = [operand(frame, end) for end in form.parts]
        return between(frame, value, lower, upper, form.span)
    domain = _domain(frame, value, form)
    if domain.keys is not None:
        keys, scalars = domain.keys, (value.node, domain.keys)
        if (value.kind is Kind.STATUS) != (domain.kind is Kind.STATUS):
            raise error(f"{value.kind.value} cannot be a member of this set", form.span)
        by_place = keys.fixed and not (value.node.varies and value.kind.is_numeric)
        node = build.tabulate(
            value.shape,
            lambda *at: _is_among(build.item(value.node, *at), keys, by_place),
            *scalars,
        )
        return replace(value, node=node, kind=Kind.TRUTH)
    inside = between(frame, value, Value(domain.first), Value(domain.last), form.span)
    if is_whole(frame.model, value.node):
        return inside
    is_integer = Call("eq", value.node, Call("round", value.node))
    return replace(inside, node=Call("and", inside.node, is_integer))


def _domain(frame: Frame, value: Value, form: Form) -> IndexSet:
    domain = frame.meaning(form)
    if isinstance(domain, IndexSet):
        return domain
    listed = regular(frame.as_value(domain, form), form.span)
    if value.node.varies and value.kind.is_numeric and listed.shape[:1] == (2,):
        name = form.span.text
        hint = f"write `[{name}[1], {name}[2]]` for the interval, or list a set in braces"
        raise error("this may mean an interval or a set of two values", form.span, hint)
    return as_set(listed, form.span)


def _is_among(key: Node, keys: Node, by_place: bool) -> Node:
    if by_place:
        return Call("lt", ZERO, Position(keys, key))
    (loop,) = build.loops_over(keys.shape, key, keys)
    return Reduce("any", Call("eq", key, build.item(keys, loop.index)), [loop])


def connective(frame: Frame, form: Form) -> Value:
    word, join = ("and", logic.both) if form.kind == "conjunction" else ("or", logic.either)
    result, *rest = [truth(frame.loose(part), part.span) for part in form.parts]
    for value, part in zip(rest, form.parts[1:]):
        result = combine(frame, join(result.node, value.node), part.span, word, result, value)
    return _as_truth(result)


def negation(frame: Frame, form: Form) -> Value:
    value = truth(frame.loose(form.parts[0]), form.parts[0].span)
    return replace(value, node=logic.negation(value.node))


def conditional(frame: Frame, form: Form) -> Value:
    test = truth(frame.loose(form.parts[0]), form.parts[0].span)
    then, otherwise = frame.loose(form.parts[1]), frame.loose(form.parts[2])
    if test.node.fixed and not test.shape and then.shape != otherwise.shape:
        taken = frame.known(test.node, form.parts[0].span, "this condition")
        return then if taken else otherwise
    if then.kind.is_numeric != otherwise.kind.is_numeric:
        message = f"one branch is {then.kind.value} and the other {otherwise.kind.value}"
        raise error(message, form.span)
    branches = then.node, otherwise.node
    if frame.model.data.externs.declared and not (test.run or then.run or otherwise.run):
        branches = only_if(test.node, then.node), only_if(Call("not", test.node), otherwise.node)
    node = Call("where", test.node, *branches)
    result = combine(frame, node, form.span, "if", test, then, otherwise)
    return replace(result, kind=then.kind if then.kind is otherwise.kind else Kind.NUMBER)
