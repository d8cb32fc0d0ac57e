"""Which names a statement declares and which it uses, read from its text alone."""

from __future__ import annotations

from collections.abc import Iterable, Iterator

from nscolang.diagnostics import Diagnostic, did_you_mean
from nscolang.semantics.model import Model
from nscolang.syntax.tree import Form

_OTHER_SPELLINGS = {
    "ln": "log",
    "arcsin": "asin",
    "arccos": "acos",
    "arctan": "atan",
    "arctan2": "atan2",
    "len": "length",
    "size": "length",
    "avg": "mean",
    "product": "prod",
    "sgn": "sign",
    "tr": "trace",
    "dot": "a @ b",
    "pow": "a^b",
    "transpose": "A.T",
    "infinity": "inf",
}


def declared_names(statement: Form) -> list[Form]:
    """The names that a statement adds to the model, with the sizes that it may bind."""
    if statement.kind == "broken":
        return list(statement.parts)
    if statement.kind == "function":
        return [statement.parts[0]]
    names: list[Form] = []
    for part in statement.parts:
        if part.kind == "definition":
            name, *axes = part.parts[0].parts
            names += [name, *(axis for axis in axes if axis.kind == "name")]
        elif part.kind == "declared":
            names.append(part.parts[0])
        elif part.kind == "names":
            names += part.parts
    return names


def _local_names(statement: Form) -> Iterator[Form]:
    for form in statement.walk():
        if form.kind in ("binding", "label"):
            yield form.parts[0]
        elif form.kind == "names" or form.is_call("dual"):
            yield from form.parts
        elif form.kind == "declared":
            yield from (axis.parts[0] for axis in form.parts if axis.kind == "membership")


def unknown_names(model: Model, statement: Form) -> list[Diagnostic]:
    """All the names that mean nothing, even in parts that the data never lets us evaluate."""
    own = {name.word for name in (*declared_names(statement), *_local_names(statement))}
    known = (own, model.symbols, model.builtins, model.reports, model.failed)
    unknown: dict[str, Form] = {}
    for form in statement.walk():
        if form.kind == "name" and not any(form.word in names for names in known):
            unknown.setdefault(form.word, form)
    return [unknown_name(model, name, own) for name in unknown.values()]


def unknown_name(model: Model, name: Form, local: Iterable[str]) -> Diagnostic:
    word = name.word
    for statement in model.script.statements:
        for later in declared_names(statement):
            if later.word == word and later.span.start != name.span.start:
                if statement.span.start <= name.span.start < statement.span.end:
                    return Diagnostic(f"`{word}` is used in its own declaration", name.span)
                hint = f"move its declaration on line {later.span.line} above this one"
                return Diagnostic(f"`{word}` is used before it is declared", name.span, hint)
    if word in model.constraint_names:
        hint = f"its multiplier is `dual({word})`"
        return Diagnostic(f"`{word}` is a constraint, not a value", name.span, hint)
    return Diagnostic(f"`{word}` is not declared", name.span, _suggestion(model, word, local))


def _suggestion(model: Model, word: str, local: Iterable[str]) -> str:
    if word in _OTHER_SPELLINGS:
        return f"write `{_OTHER_SPELLINGS[word]}`"
    users = [name for name in (*local, *model.symbols, *model.reports) if name != word]
    return (
        did_you_mean(word, [*(model.builtins if len(word) > 2 else ()), *users])
        or f"declare it with `var`, `param` or `let`, or make it an index with `for {word} in 1..n`"
    )
