"""`for i in S if c`: loops, and the arrays and reductions that are built on them."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace

from nscolang.diagnostics import error
from nscolang.ir import build
from nscolang.ir.logic import both, over_elements
from nscolang.ir.nodes import ONE, Call, Index, Loop, Node, OverTime, Reduce, Stack
from nscolang.limits import MAX_AXES, MAX_LISTED
from nscolang.semantics.conditions import truth
from nscolang.semantics.frame import Frame, regular
from nscolang.semantics.sets import as_set, integer_range, settled
from nscolang.semantics.values import Axes, IndexSet, Kind, Meaning, Value
from nscolang.syntax.tree import Form

_NEUTRAL = {
    **dict.fromkeys(("sum", "norm", "any", "integral"), 0.0),
    **dict.fromkeys(("prod", "all"), 1.0),
    **dict.fromkeys(("max", "logsumexp"), -math.inf),
    "min": math.inf,
}


@dataclass(frozen=True)
class Passes:
    """What the clauses of a generator come to."""

    frame: Frame
    """Where the body stands."""
    loops: tuple[Loop, ...] = ()
    sets: Axes = ()
    guard: Node = ONE
    """The filters that the data alone does not decide."""
    interval: Loop | None = None
    """A stretch of continuous time, which lies inside all the loops."""

    def guarded(self, name: str, body: Node) -> Node:
        """The body, or where the guard fails a term that the reduction does not notice."""
        return body if self.guard is ONE else Call("where", self.guard, body, _NEUTRAL[name])

    def reduce(self, name: str, body: Node) -> Node:
        body = self.guarded(name, body)
        if self.interval:
            body = OverTime({"all": "min", "any": "max"}.get(name, name), body, self.interval)
        name = "sum" if name == "integral" else name
        return Reduce(name, body, self.loops) if self.loops else body


def enter(frame: Frame, clauses: Form | None, over: Form | None = None) -> Passes:
    """Bind the clauses. `over` is the body, where `t in [a, b]` may be a stretch of time."""
    passes = Passes(frame)
    if clauses:
        _require_distinct_indices(clauses)
    for clause in clauses.parts if clauses else ():
        if clause.kind == "filter":
            (test,) = clause.parts
            for part in test.parts if test.kind == "conjunction" else (test,):
                passes = _filtered(passes, part)
        elif _is_interval(passes, clause, over):
            passes = _over_interval(passes, *clause.parts)
        else:
            passes = _bound(passes, *clause.parts)
    return passes


def _require_distinct_indices(clauses: Form) -> None:
    patterns = [clause.parts[0] for clause in clauses.parts if clause.kind == "binding"]
    seen = set()
    for name in (name for pattern in patterns for name in pattern.parts or (pattern,)):
        if name.word in seen and name.word != "_":
            raise error(f"the index `{name.word}` is bound twice", name.span, "choose another name")
        seen.add(name.word)


def _filtered(passes: Passes, form: Form) -> Passes:
    frame = passes.frame
    test = truth(frame.value(form), form.span)
    if test.shape:
        hint = "wrap it in `all(…)` or `any(…)`"
        raise error(f"a filter must be one condition, not {test.describe()}", form.span, hint)
    if test.node.varies or test.node.free & frame.model.instants or not passes.loops:
        return replace(passes, guard=both(passes.guard, test.node))
    last = build.filtered(passes.loops[-1], test.node)
    frame = replace(frame, loops=(*frame.loops[:-1], last))
    return replace(passes, frame=frame, loops=(*passes.loops[:-1], last))


def _names_time(frame: Frame, pattern: Form) -> bool:
    horizon = frame.model.horizon
    return horizon is not None and pattern.is_name(horizon.index.name)


def _is_interval(passes: Passes, binding: Form, over: Form | None) -> bool:
    (pattern, domain), horizon = binding.parts, passes.frame.model.horizon
    if domain.is_pair and any(pattern.is_name(axis.name) for axis in passes.frame.model.space):
        if over is None or passes.interval:
            hint = "use `integral`, `max` or `min`, with one of them for each axis"
            raise error("a space axis cannot be stepped through", binding.span, hint)
        return True
    if horizon is None or horizon.discrete or not domain.is_pair or pattern.kind != "name":
        return False
    if _names_time(passes.frame, pattern):
        if over is None or passes.interval:
            hint = "over a stretch of time, use `integral`, `max` or `min`"
            raise error("continuous time cannot be stepped through", binding.span, hint)
        return True
    if over is None or passes.interval:
        return False
    subscripts = (part for form in over.walk() if form.kind == "index" for part in form.parts[1:])
    return not any(form.is_name(pattern.word) for part in subscripts for form in part.walk())


def _over_interval(passes: Passes, name: Form, ends: Form) -> Passes:
    frame = passes.frame
    is_axis = _names_time(frame, name) or any(name.word == a.name for a in frame.model.space)
    index = Index(name.word) if is_axis else frame.index(f"{name.word}#instant")
    first, last = [frame.scalar(end, "the end of an interval") for end in ends.parts]
    frame.model.instants.add(index)
    frame = replace(frame.with_names({name.word: Value(index)}), depth=frame.depth + 1)
    return replace(passes, frame=frame, interval=Loop(index, first, last))


def _bound(passes: Passes, pattern: Form, source: Form) -> Passes:
    frame, horizon = passes.frame, passes.frame.model.horizon
    steps_time = horizon is not None and horizon.discrete and _names_time(frame, pattern)
    domain = (integer_range if steps_time and source.is_pair else Frame.meaning)(frame, source)
    if source.is_pair and not steps_time:
        _warn_if_meant_as_range(frame, source)
    loops, element = walk_through(frame, domain, source, pattern.word)
    frame = frame.inside(*loops).with_names(_unpacked(pattern, element))
    if len(frame.loops) > MAX_AXES:
        raise error(f"more than {MAX_AXES} `for` clauses are nested here", pattern.span)
    if steps_time and not element.shape and element.kind is Kind.NUMBER:
        frame = replace(frame, now=element.node)
    axis = domain if isinstance(domain, IndexSet) and domain.name else None
    return replace(passes, frame=frame, loops=passes.loops + loops, sets=(*passes.sets, axis))


def _warn_if_meant_as_range(frame: Frame, pair: Form) -> None:
    first, last = [end.span.text for end in pair.parts]
    if first in ("0", "1") and pair.parts[1].kind in ("name", "sum"):
        hint = f"write `{first}..{last}` for the range, or `{{{first}, {last}}}` for the two"
        frame.model.warn("this runs over just two values", pair.span, hint)


def walk_through(
    frame: Frame, domain: Meaning, form: Form, name: str
) -> tuple[tuple[Loop, ...], Value]:
    """The loops over a set's members or an array's rows, and what each pass gives."""
    if isinstance(domain, IndexSet):
        loop = frame.loop(name if domain.keys is None else "", domain.first, domain.last)
        frame.model.note(loop, form.span)
        return (loop,), domain.member(loop.index)
    array = frame.as_value(domain, form)
    if array.run:
        return array.run, replace(array, run=())
    if not array.shape:
        hint = f"write `1..{form.span.text}`" if array.kind.is_numeric else None
        raise error("`for` needs a range, a set or an array, not a scalar", form.span, hint)
    loop = frame.loop("", 1, array.shape[0])
    return (loop,), Value(build.item(array.node, loop.index), array.kind, array.sets[1:])


def _unpacked(pattern: Form, row: Value) -> dict[str, Meaning]:
    if pattern.kind == "name":
        return {pattern.word: row}
    if row.shape[:1] != (len(pattern.parts),):
        message = f"{len(pattern.parts)} names cannot take {row.describe()} apart"
        raise error(message, pattern.span, "give one name for each column of the matrix")
    return {
        name.word: Value(build.item(row.node, k), row.kind, row.sets[1:])
        for k, name in enumerate(pattern.parts, 1)
    }


def comprehension(frame: Frame, form: Form) -> Value:
    body, clauses = form.parts
    passes = enter(frame, clauses)
    if passes.guard is not ONE:
        hint = "put the condition in the element: `if c then a else 0`"
        raise error(
            "the length of an array cannot depend on an unknown or on time", form.span, hint
        )
    return frame.collect(passes.frame.value(body), passes.loops, passes.sets, form.span)


def stacked(items: list[Value], forms: tuple[Form, ...]) -> Value:
    """`[a, b, c]`."""
    if not items:
        return Value(Stack([], (0,)))
    first = items[0]
    for item, form in zip(items, forms):
        if item.shape != first.shape:
            message = f"this is {item.describe()}, but the first element is {first.describe()}"
            is_flat = len(item.shape) + len(first.shape) == 1
            hint = "`concat` joins scalars and vectors" if is_flat else "give all rows one length"
            raise error(message, form.span, hint)
    kinds = {item.kind for item in items}
    kind = first.kind if len(kinds) == 1 else Kind.LABEL if Kind.LABEL in kinds else Kind.NUMBER
    if sum(len(_elements(item.node)) for item in items) > MAX_LISTED:
        message = f"this lists more than {MAX_LISTED:,} elements"
        raise error(message, forms[0].span, "use a generator, or put the data in a file")
    parts = [part for item in items for part in _elements(item.node)]
    return Value(Stack(parts, (len(items), *first.shape)), kind, (None, *first.sets))


def _elements(node: Node) -> tuple[Node, ...]:
    return node.args if isinstance(node, Stack) else (node,)


def array(frame: Frame, form: Form) -> Value:
    return stacked([frame.value(part) for part in form.parts], form.parts)


def braces(frame: Frame, form: Form) -> Meaning:
    """`{a, b}` and `{e for i in S}`."""
    if len(form.parts) == 1 and form.parts[0].kind in ("generator", "range"):
        listed = _listed(frame, form.parts[0])
        if listed.run:
            return listed
    else:
        listed = array(frame, form)
    domain = as_set(listed, form.span)
    if not listed.node.fixed or listed.kind is Kind.STATUS:
        return domain
    distinct = settled(frame, domain, form.span)
    if distinct.size < len(form.parts):
        members = frame.model.decode(frame.model.data.evaluate(listed.node))
        again = next(k for k, member in enumerate(members) if member in members[:k])
        raise error(f"the member `{members[again]}` appears twice", form.parts[again].span)
    return distinct


def _listed(frame: Frame, form: Form) -> Value:
    listed = frame.loose(form)
    if form.kind == "range":
        return listed
    body, clauses = form.parts
    bindings = [clause for clause in clauses.parts if clause.kind == "binding"]
    if len(bindings) == 1 and bindings[0].parts[0].is_name(body.word) and body.kind == "name":
        return listed
    # Repeated members can be dropped only from a list that is the same in every pass.
    listed = regular(listed, form.span)
    flat = build.reshape(listed.node, (listed.node.size,))
    return Value(flat, listed.kind) if len(listed.shape) == len(bindings) else listed


def reduced(name: str, value: Value) -> Node:
    """A reduction over all the elements of one array."""
    if value.run:
        return Reduce(name, value.node, value.run)
    if name in ("any", "all"):
        return over_elements(name, value.node)
    return build.reduce_elements(name, value.node)
