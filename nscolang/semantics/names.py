"""Which names a statement declares and which it uses, read from its text alone."""

from __future__ import annotations

import re
import unicodedata
from collections.abc import Iterable, Iterator
from dataclasses import replace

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
    "range": "1..n",
    "card": "length(S)",
    "square": "a^2",
    "sum_squares": "sum(x^2)",
    "quad_form": "x @ Q @ x",
    "maximum": "max",
    "minimum": "min",
    "identity": "eye",
    "inverse": "inv",
    "solve": "solve with method",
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
    known = (own, model.symbols, model.builtins, model.reports, model.failed, model.awaited)
    unknown: dict[str, Form] = {}
    for form in statement.walk():
        if form.kind == "name" and not any(form.word in names for names in known):
            unknown.setdefault(form.word, form)
    faults = []
    for name in unknown.values():
        fault = unknown_name(model, name, own)
        if fault.message.endswith("not declared"):
            fault = replace(fault, hint=_hint_from_place(model, statement, name) or fault.hint)
        faults.append(fault)
    return faults


def assigned_name(statement: Form) -> Form | None:
    """The `n` of `n = 3`, which is a constraint but may be meant as a declaration."""
    relation = statement.parts[0] if statement.kind == "constraint" else None
    if relation and relation.kind == "comparison" and relation.parts[1].span.text == "=":
        return relation.parts[0] if relation.parts[0].kind == "name" else None
    return None


def _hint_from_place(model: Model, statement: Form, name: Form) -> str | None:
    """What the text around an unknown name shows it to be meant as."""
    word = name.word
    if name is assigned_name(statement):
        return f"to define it, write `param {word} = …` for data or `let {word} = …`"
    if word in model.codes:
        return f'a label goes in double quotes: `"{word}"`'
    parent = next(form for form in statement.walk() if name in form.parts)
    if parent.kind == "power" and word == "T" and parent.parts[1] is name:
        return f"write `{parent.parts[0].span.text}.T` for the transpose"
    if (
        model.horizon
        and word[0] == "d"
        and word[1:] in (*model.trajectories, model.horizon.index.name)
    ):
        return "write a derivative as `x'`"
    if did_you_mean(word, model.symbols) and len(word) > 1:
        return None
    if parent.kind == "members":
        return f'a label goes in double quotes: `"{word}"`'
    if word == "end" and parent.kind in ("index", "range", "sum"):
        return "write `length(x)` for the last index"
    if parent.kind == "index" and parent.parts[0] is not name:
        return f"bind it with `for {word} in 1..n`, or declare it with `param`"
    if parent.kind in ("declared", "range"):
        return f"declare it above, as in `param {word} = 3`"
    return None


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
    subscripted = re.fullmatch(r"(.+?)_?(\d+)|(.+)_(\w)", unicodedata.normalize("NFKC", word))
    if subscripted:
        array, index = filter(None, subscripted.groups())
        if array in users and (index.isdigit() or index in users):
            return f"write `{array}[{index}]` for an element"
    if len(word) == 2 and word[0] in users and word[1] in users:
        return f"write `{word[0]} * {word[1]}` for a product"
    guess = did_you_mean(word, [*(model.builtins if len(word) > 2 else ()), *users])
    return guess or "declare it with `var`, `param` or `let`"
