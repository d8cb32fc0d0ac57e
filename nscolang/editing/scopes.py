"""Where a name was introduced, read from the text alone, so that errors do not matter."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass

from nscolang.semantics.axes import split_axis
from nscolang.semantics.builtins import BUILTINS
from nscolang.semantics.names import declared_names
from nscolang.semantics.unknowns import groups
from nscolang.syntax.tree import Form, Script


@dataclass(frozen=True)
class Origin:
    name: Form
    owner: Form
    """The statement, binding, axis or label that introduces the name."""
    is_local: bool = False


def path_to_name(script: Script, offset: int) -> list[Form]:
    """The forms from a statement down to the name under the cursor, or just before it."""
    for at in (offset, offset - 1):
        path: list[Form] = []
        parts = script.statements
        while form := next((p for p in parts if p.span.start <= at < p.span.end), None):
            path.append(form)
            parts = form.parts
        if path and path[-1].kind == "name":
            return path if _is_in_model(path) else []
    return []


def _is_in_model(path: list[Form]) -> bool:
    """The names of a method and of its options are not the model's."""
    parent, name = path[-2:]
    return not (parent.kind in ("solve", "option") and parent.parts[0] is name)


def origin_of(script: Script, path: list[Form]) -> Origin | None:
    """None for a built-in, and for a name that nothing declares."""
    parent, name = path[-2:]
    if parent.kind == "label" or (parent.is_call("dual") and name is not parent.parts[0]):
        labels = filter(None, (statement.find("label") for statement in script.statements))
        origins = (Origin(label.parts[0], label) for label in labels)
        return next((origin for origin in origins if origin.name.word == name.word), None)
    for outer, inner in reversed(list(zip(path, path[1:]))):
        for origin in reversed(list(_locals(outer, inner))):
            # An index is not known in its own range, as in `for i in 1..i`.
            in_own_range = origin.owner.kind != "function" and origin.owner in path
            if origin.name is name or (origin.name.word == name.word and not in_own_range):
                return origin
    return _declaration(script, path[0], name)


def _locals(outer: Form, inner: Form) -> Iterator[Origin]:
    """The names that a form introduces for one of its parts."""
    if outer.kind in ("clauses", "declared"):
        yield from _indices(outer.parts[1 if outer.kind == "declared" else 0 :], inner)
    elif outer.kind == "function" and inner is not outer.parts[0]:
        yield from (Origin(name, outer, True) for name in outer.parts[1].parts)
    elif outer.kind in ("var", "state", "control", "uncertain"):
        for declared, modifiers in groups(outer):
            if inner in modifiers:
                yield from _indices(declared.parts[1:])
    elif outer.kind in ("definition", "let", "report") and inner is not outer.parts[0]:
        yield from _indices(outer.parts[0].parts[1:])
    elif (clauses := outer.find("clauses")) and inner is not clauses:
        yield from _indices(clauses.parts)


def _indices(forms: tuple[Form, ...], last: Form | None = None) -> Iterator[Origin]:
    for form in forms:
        if form.kind == "binding" or split_axis(form)[0]:
            pattern = form.parts[0]
            yield from (Origin(name, form, True) for name in pattern.parts or (pattern,))
        if form is last:
            return


def _declaration(script: Script, statement: Form, name: Form) -> Origin | None:
    origins = [
        Origin(declared, owner)
        for owner in script.statements
        for declared in declared_names(owner)
        if declared.word == name.word
    ]
    is_formula = statement.kind in ("let", "function", "report")
    visible = [
        origin
        for origin in origins
        if origin.name is name
        or (origin.name.span.start < name.span.start)
        and not (is_formula and origin.owner is statement)
    ]
    if not visible:
        return origins[0] if origins and name.word not in BUILTINS else None
    # A report may share another's name, and comes first where the answer is read.
    at_answer = statement.kind in ("report", "expect")
    return min(
        visible, key=lambda o: (o.owner.kind == "broken", (o.owner.kind == "report") != at_answer)
    )
