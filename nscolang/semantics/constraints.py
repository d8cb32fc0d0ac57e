"""Constraints: a statement becomes comparisons, cones and conditions."""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from dataclasses import replace

from nscolang.diagnostics import Span, error
from nscolang.ir import build, logic
from nscolang.ir.nodes import ONE, ZERO, Call, Loop, Node, OverTime, Reduce, Unknown
from nscolang.ir.problem import Comparison, Condition, Constraint
from nscolang.ir.systems import matrix_of
from nscolang.ir.traversal import find, fresh_index
from nscolang.program import DualOutput
from nscolang.semantics import conditions, cones, poles, space
from nscolang.semantics.arithmetic import folded, operand
from nscolang.semantics.claims import claim
from nscolang.semantics.frame import Frame
from nscolang.semantics.generators import Passes, enter, reduced
from nscolang.semantics.model import Model
from nscolang.semantics.trial import try_out
from nscolang.semantics.values import Axes, Kind, Value
from nscolang.semantics.wholeness import is_whole
from nscolang.syntax.tree import Form

_RELATIONS = ("comparison", "membership", "exclusion", "conjunction", "disjunction", "negation")


def declare_constraint(frame: Frame, statement: Form) -> None:
    model, label = frame.model, statement.find("label")
    relation = statement.parts[1 if label else 0]
    name = new_name(model, label)
    passes = enter(frame, statement.find("clauses"), over=relation)
    if relation.kind != "boundary":
        require_condition(passes.frame, relation, "this expression is not a statement")
    indices = tuple(
        (word, value.node)
        for word, value in passes.frame.local.items()
        if isinstance(value, Value) and not (value.shape or value.node.varies or word == "_")
    )
    named = (replace(piece, indices=indices) for piece in _pieces(passes, relation))
    pieces = add(frame, named, statement.span, name)
    if name:
        declare_dual(passes, relation, pieces)


def new_name(model: Model, label: Form | None) -> str | None:
    if label is None:
        return None
    (name,) = label.parts
    if earlier := model.constraint_names.get(name.word):
        message = f"a constraint on line {earlier.line} is already named `{name.word}`"
        raise error(message, name.span, "choose another name")
    model.constraint_names[name.word] = name.span
    return name.word


def require_condition(frame: Frame, form: Form, message: str) -> None:
    if form.kind not in _RELATIONS and frame.loose(form).kind is not Kind.TRUTH:
        hint = "compare it with `<=`, `>=` or `==`; to continue a line, end it with an operator"
        raise error(message, form.span, hint)


def add(
    frame: Frame, pieces: Iterable[Constraint], span: Span, name: str | None = None
) -> list[Constraint]:
    added = [replace(piece, span=span, name=name) for piece in pieces]
    for piece in added:
        require_no_result(frame.model, piece.sides, span, "a constraint")
        if not try_out(frame.model, piece.sides, piece.loops):
            message = "the data leaves a side of this constraint undefined, so no point meets it"
            frame.model.warn(message, span, "look for `0/0`, `log(-1)` or the like")
    frame.model.constraints += added
    return added


def require_no_result(model: Model, nodes: Iterable[Node], span: Span, role: str) -> None:
    nodes = list(nodes)
    poles.require_solvable(nodes, span, role)
    for node in find(Unknown, nodes):
        if node.name.startswith("#"):
            message = f"{role} cannot use `{node.name[1:]}`, which is known only at the answer"
            hint = "name the expression with `let`, and use that"
            raise error(message, model.recent_spans.get(node, span), hint)


def _pieces(passes: Passes, form: Form) -> Iterable[Constraint]:
    frame = passes.frame
    if form.kind == "boundary":
        if passes.guard is not ONE or passes.interval:
            hint = "state the condition on each face, or put an `if` in its right side"
            raise error("`on boundary` cannot be limited to a part of it", form.span, hint)
        return space.on_boundary(frame, form, stated)
    if passes.guard is not ONE:
        condition = claim(frame, form)
        _require_closed(frame, condition, form.span)
        return [Condition(passes.reduce("all", condition))]
    if passes.interval:
        return [c for piece in stated(frame, form) for c in _during(piece, passes.interval, form)]
    return stated(frame, form)


def _during(piece: Constraint, interval: Loop, form: Form) -> Iterator[Constraint]:
    """A constraint over a stretch of time, as a bound on its extremes there."""
    if any(interval.index in loop.free for loop in piece.loops):
        raise error("a condition on time cannot be joined with a stretch of time", form.span)
    if isinstance(piece, Condition):
        yield replace(piece, body=OverTime("min", piece.body, interval))
    elif not isinstance(piece, Comparison):
        raise error("a cone cannot be limited to a stretch of time", form.span, "use `norm`")
    else:
        if piece.lower is not None:
            least = OverTime("min", piece.body - piece.lower, interval)
            yield Comparison(least, ZERO, None, loops=piece.loops)
        if piece.upper is not None:
            most = OverTime("max", piece.body - piece.upper, interval)
            yield Comparison(most, None, ZERO, loops=piece.loops)


def stated(frame: Frame, form: Form) -> list[Constraint]:
    """The constraints of a relation, with each comparison the way round that it is written."""
    if form.kind == "conjunction":
        return [piece for part in form.parts for piece in stated(frame, part)]
    if form.kind == "comparison":
        return _chain(frame, form)
    if form.kind == "membership":
        return confined(frame, frame.loose(form.parts[0]), form.parts[1])
    return list(_split(frame, claim(frame, form), form.span))


def _chain(frame: Frame, form: Form) -> list[Constraint]:
    sides, operators = conditions.compared_sides(frame, form), form.parts[1::2]
    whole = conditions.chained(frame, form, sides)
    kinds, nodes = [operator.kind for operator in operators], [side.node for side in sides]
    if not all(side.kind.is_numeric for side in sides):
        return [Condition(reduced("all", whole), loops=frame.loops)]
    if poles.unsolvable(nodes) or any(map(matrix_of, nodes)):
        return [_spectral_link(frame, *link) for link in zip(operators, sides, sides[1:])]
    if kinds in (["le", "le"], ["ge", "ge"]):
        lower, body, upper = nodes if kinds[0] == "le" else nodes[::-1]
        return [Comparison(body, lower, upper, loops=frame.loops + whole.run)]
    pieces = []
    for operator, left, right in zip(operators, sides, sides[1:]):
        inner = frame.inside(*(left.run or right.run))
        pieces.append(_link(inner, operator.kind, left.node, right.node, operator.span))
    return pieces


def _spectral_link(frame: Frame, operator: Form, left: Value, right: Value) -> Constraint:
    if rewritten := poles.constraint(frame, operator, left, right):
        return rewritten
    if as_sets := poles.compared(frame, operator, left, right):
        return Condition(as_sets.node, loops=frame.loops)
    a, b = poles.ordered(left).node, poles.ordered(right).node
    poles.require_solvable([a, b], operator.span, "a constraint")
    return _link(frame.inside(*(left.run or right.run)), operator.kind, a, b, operator.span)


def _link(frame: Frame, kind: str, a: Node, b: Node, span: Span) -> Constraint:
    loops = frame.loops
    if kind in ("le", "ge", "eq"):
        return Comparison(a, None if kind == "le" else b, None if kind == "ge" else b, loops=loops)
    _require_integers(frame, kind, a, b, span)
    if kind == "ne" or not (a.varies or b.varies):
        condition = Call("lt", b, a) if kind == "gt" else Call(kind, a, b)
        return Condition(logic.over_elements("all", condition), loops=loops)
    # Between whole numbers, `a < b` is `a <= b - 1`. A fixed side is first rounded to one.
    if not is_whole(frame.model, a):
        a = folded("floor" if kind == "lt" else "ceil", a)
    if not is_whole(frame.model, b):
        b = folded("ceil" if kind == "lt" else "floor", b)
    if kind == "lt":
        return Comparison(a, None, folded("add", b, -ONE), loops=loops)
    return Comparison(a, folded("add", b, ONE), None, loops=loops)


def _require_integers(frame: Frame, kind: str, a: Node, b: Node, span: Span) -> None:
    moving = [side for side in (a, b) if side.varies]
    if not all(is_whole(frame.model, side) for side in moving):
        written = {"lt": "<", "gt": ">", "ne": "!="}[kind]
        if span.text in ("<=", ">=", "==", "=", "≤", "≥"):
            hint = "write the opposite with `<=` or `>=`, with a margin if the two must differ"
            raise error(f"`not` makes `{span.text}` strict between continuous terms", span, hint)
        written = span.text if span.text in ("<", ">") else written
        hint = f"write `{written}=`, with a margin if the two must differ"
        if kind == "ne":
            hint = "write `a <= b - margin or a >= b + margin`"
        raise error(f"`{written}` between continuous terms of a constraint", span, hint)


def confined(frame: Frame, value: Value, domain: Form) -> list[Constraint]:
    """The constraints of `value in domain`."""
    if cones.names_cone(frame, domain):
        cone = cones.cone_membership(frame, value, domain)
        return [cone, *(cones.symmetry(frame, cone.body) if cone.cone == "psd" else ())]
    inside = conditions.member_of(frame, value, domain)
    if domain.is_pair and value.kind.is_numeric:
        lower, upper = [operand(frame, end).node for end in domain.parts]
        if matrix_of(value.node):
            at_most, ends = replace(domain, kind="le"), [Value(lower), value, Value(upper)]
            return [_spectral_link(frame, at_most, *pair) for pair in zip(ends, ends[1:])]
        return [Comparison(value.node, lower, upper, loops=frame.loops + inside.run)]
    return list(_split(frame, reduced("all", inside), domain.span))


def _split(frame: Frame, condition: Node, span: Span) -> Iterator[Constraint]:
    """Take a scalar condition apart, so that only real alternatives are left as conditions."""
    name, args = condition.head if isinstance(condition, Call) else None, condition.args
    if condition is ONE:
        return
    if isinstance(condition, Reduce) and condition.name == "all":
        yield from _split(frame.inside(*condition.loops), condition.body, span)
    elif name == "and":
        for part in args:
            yield from _split(frame, part, span)
    elif name == "where" and not args[0].varies and not args[0].free & frame.model.instants:
        yield from _split(_only_if(frame, args[0]), args[1], span)
        yield from _split(_only_if(frame, logic.negation(args[0])), args[2], span)
    elif name in ("le", "lt", "eq", "ne"):
        yield _link(frame, name, args[0], args[1], _operator_span(frame, condition, span))
    else:
        _require_closed(frame, condition, span)
        yield Condition(condition, loops=frame.loops)


def _operator_span(frame: Frame, comparison: Node, otherwise: Span) -> Span:
    """Where the comparison is written, or the one that `not` turned into it."""
    spans = frame.model.recent_spans
    return spans.get(comparison) or spans.get(logic.negation(comparison), otherwise)


def _only_if(frame: Frame, condition: Node) -> Frame:
    *outer, last = frame.loops or (Loop(fresh_index(condition), 1, 1),)
    return replace(frame, loops=(*outer, build.filtered(last, condition)))


def _require_closed(frame: Frame, condition: Node, span: Span) -> None:
    """No strict relation between continuous terms may be among the alternatives."""
    pending, seen = [condition], {condition}
    while pending:
        node = pending.pop()
        parts: tuple[Node, ...] = ()
        if isinstance(node, Reduce | OverTime):
            parts = (node.body,)
        elif isinstance(node, Call) and node.name in ("lt", "ne"):
            a, b = node.args
            _require_integers(frame, node.name, a, b, _operator_span(frame, node, span))
        elif isinstance(node, Call) and node.name in ("and", "or", "where"):
            parts = node.args[-2:]
        pending += [part for part in parts if part not in seen]
        seen.update(parts)


def declare_dual(passes: Passes, form: Form, pieces: list[Constraint]) -> None:
    """Only a single comparison or cone has a right side that its dual can speak of."""
    frame = passes.frame
    is_cone = form.kind == "membership" and cones.names_cone(frame, form.parts[1])
    if not pieces or (len(pieces) > 1 and not is_cone):
        return
    piece, name = pieces[0], pieces[0].name or ""
    is_as_written = form.kind == "comparison" or form.kind == "membership" and form.parts[1].is_pair
    lengths = Frame(frame.model).lengths(piece.loops)
    if lengths is None or (isinstance(piece, Comparison) and not is_as_written):
        return
    is_plain = len(lengths) == len(passes.sets) and all(p.condition is ONE for p in piece.loops)
    sets: Axes = passes.sets if is_plain else (None,) * len(lengths)
    node = Unknown(f"#dual({name})", lengths + piece.shape)
    axes = Value(node, sets=sets + _inner_axes(frame, form, piece)).axis_names
    frame.model.duals[name] = DualOutput(piece, node, axes)


def _inner_axes(frame: Frame, form: Form, piece: Constraint) -> Axes:
    if not piece.shape:
        return ()
    related = frame.loose(form if form.kind == "comparison" else form.parts[0])
    return related.axes if related.shape == piece.shape else ()
