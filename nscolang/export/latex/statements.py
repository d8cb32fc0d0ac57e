"""A model's statements as the lines of a display, each under its heading."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from numbers import Real
from typing import Any

from nscolang.export.escaping import math_text
from nscolang.export.latex.calls import extent
from nscolang.export.latex.formulas import clauses, commas, formula, operand, region
from nscolang.export.latex.scope import Scope
from nscolang.export.latex.terms import Level, Term, fenced, numeral, spelt
from nscolang.semantics.unknowns import groups
from nscolang.syntax.tree import Form

HEADINGS = (
    *("given", "over", "uncertain", "noise", "find", "states", "controls"),
    *("minimize", "maximize", "equilibrium", "fixed point", "count"),
    *("subject to", "where", "report", "expect", "method"),
)
_UNKNOWNS = {"var": "find", "state": "states", "control": "controls", "uncertain": "uncertain"}
_AND = r", \quad "


def lines(scope: Scope, statement: Form, data: Mapping[str, Any]) -> Iterator[tuple[str, str]]:
    kind, parts = statement.kind, statement.parts
    over = statement.find("clauses")
    ranges = r" \qquad " + clauses(scope.inside(over.parts), over.parts) if over else ""
    if over:
        scope, parts = scope.inside(over.parts), tuple(part for part in parts if part is not over)
    match kind:
        case "param" | "set":
            yield "given", _AND.join(_given(scope, kind, part, data) for part in parts)
        case "extern":
            names = (formula(scope, Form("call", n.span, (n,))).text for n in parts[0].parts)
            yield "given", ", ".join(name.removesuffix("()") + r"(\cdot)" for name in names)
        case "let" | "report":
            yield "where" if kind == "let" else kind, _definition(scope, *parts)
        case "function":
            name, parameters, body = parts
            inner = scope.with_names(parameters.parts, None)
            head = formula(inner, Form("call", name.span, (name, *parameters.parts)))
            yield "where", f"{head.text} = {_side(inner, body)}"
        case "var" | "state" | "control" | "uncertain":
            unknowns = (_unknown(scope, *group) for group in groups(statement))
            yield from ((_UNKNOWNS[kind], text) for text in unknowns)
        case "noise":
            motions = _AND.join(_unknown(scope, part, []) for part in parts)
            yield kind, motions + r" \quad \text{(Brownian motion)}"
        case "time" | "space" | "epoch":
            text = rf"{commas(scope, parts[0].parts)} \in {region(scope, parts[1])}"
            for period in parts[2:]:
                text += rf" \quad \text{{every }} {operand(scope, period)} \text{{ evaluations}}"
            yield "over", text
        case "eigenvalue":
            first = "".join(rf"\text{{, the first }} {operand(scope, n)}" for n in parts[1:])
            yield "find", rf"\text{{eigenvalue }} {commas(scope, parts[0].parts)}{first}"
        case "history":
            yield "subject to", _history(scope, *parts)
        case "minimize" | "maximize":
            yield kind, operand(scope, parts[0])
        case "equilibrium":
            yield kind, _equilibrium(scope, parts[0], parts[1:]) + ranges
        case "fixpoint":
            scope = replace(scope, has_intervals=True)
            text = f"{commas(scope, parts[0].parts)} = {operand(scope, parts[1])}"
            yield "fixed point", text + "".join(_start(scope, guess) for guess in parts[2:])
        case "count":
            by = "".join(rf"\text{{ by }} {operand(scope, part)}" for part in parts)
            yield kind, r"\text{the feasible points}" + by
        case "solve":
            pairs = (option.parts for option in parts[1:])
            options = ", ".join(
                f"{spelt(k.word, 'mathrm')} = {operand(scope, v)}" for k, v in pairs
            )
            yield "method", spelt(parts[0].word, "mathrm") + (options and fenced(options))
        case "expect":
            within = (rf" \quad \text{{within }} {operand(scope, t.parts[0])}" for t in parts[1:])
            yield kind, formula(scope, parts[0]).text + "".join(within) + ranges
        case _:
            tags = (rf" \qquad ({math_text(label.parts[0].word)})" for label in parts[:-1])
            yield "subject to", formula(scope, parts[-1]).text + ranges + "".join(tags)


def _side(scope: Scope, form: Form) -> str:
    term = formula(scope, form)
    return term.text if term.level > Level.TEST else fenced(term.text)


def _element(scope: Scope, declared: Form) -> tuple[Scope, str, str]:
    """For `x[i in S]`: the scope with `i`, the element, and the range of `i`."""
    name, *axes = declared.parts
    bindings = [axis for axis in axes if axis.kind == "membership"]
    if not bindings:
        return scope, operand(scope, name), ""
    inner = scope.inside(bindings)
    places = (operand(inner, axis.parts[0]) if axis in bindings else "{:}" for axis in axes)
    element = formula(scope, name).lowered(",".join(places))
    return inner, element.text, r" \qquad " + clauses(inner, bindings)


def _space(scope: Scope, declared: Form, numbers: str = r"\mathbb{R}") -> str:
    name, *axes = declared.parts
    sizes = [axis.parts[1] if axis.kind == "membership" else axis for axis in axes]
    sizes = [s.parts[1] if s.kind == "range" and s.parts[0].word == "1" else s for s in sizes]
    power = f"^{{{extent(scope, sizes)}}}" if sizes else ""
    return rf"{operand(scope, name)} \in {numbers}{power}"


def _definition(scope: Scope, declared: Form, body: Form) -> str:
    inner, element, ranges = _element(scope, declared)
    text = f"{element} = {_side(inner, body)}{ranges}"
    is_filled = len(declared.parts) > 1 and not ranges and body.kind != "array"
    return _space(scope, declared) + _AND + text if is_filled else text


def _given(scope: Scope, kind: str, definition: Form, data: Mapping[str, Any]) -> str:
    declared, *default = definition.parts
    name = declared.parts[0]
    value = data.get(name.word)
    if isinstance(value, Real) and len(declared.parts) == 1:
        return f"{operand(scope, name)} = {_value(float(value)).text}"
    if default and name.word not in data:
        return _definition(scope, declared, default[0])
    if kind == "set":
        return r"\text{a set } " + operand(scope, name)
    is_shaped = len(declared.parts) > 1 or not (default or name.word in data)
    return _space(scope, declared) if is_shaped else operand(scope, name)


def _value(number: float) -> Term:
    size = numeral(repr(abs(number)).removesuffix(".0"))
    return Term("-" + size.text) if number < 0 else size


def _unknown(scope: Scope, declared: Form, modifiers: Sequence[Form]) -> str:
    kinds = {modifier.kind for modifier in modifiers}
    numbers = r"\{0, 1\}" if "binary" in kinds else r"\mathbb{Z}" if "integer" in kinds else None
    inner, element, ranges = _element(scope, declared)
    facts = []
    for modifier in modifiers:
        match modifier.kind, modifier.parts:
            case "symmetric", _:
                name = formula(scope, declared.parts[0])
                facts.append(name.text + " = " + name.raised(r"\top").text)
            case "domain", (domain,) if not (numbers or ranges) and _is_of_scalars(scope, domain):
                numbers = region(scope, domain)
            case "domain", (domain,):
                facts.append(rf"{element} \in {region(inner, domain)}")
            case "lower" | "upper", (sign, bound):
                facts.append(rf"{element} \{sign.kind} {operand(inner, bound)}")
    starts = "".join(_start(inner, part) for part in modifiers if part.kind == "guess")
    space = [_space(scope, declared, numbers or r"\mathbb{R}")]
    is_implied = facts and not numbers and len(declared.parts) == 1
    return (
        _AND.join(facts if is_implied else space + facts)
        + starts
        + (ranges if facts or starts else "")
    )


def _is_of_scalars(scope: Scope, domain: Form) -> bool:
    is_listed = domain.kind in ("array", "range", "members")
    return is_listed and all(scope.rank(part) == 0 for part in domain.parts)


def _start(scope: Scope, guess: Form) -> str:
    return rf" \quad \text{{from }} {operand(scope, guess.parts[0])}"


def _history(scope: Scope, name: Form, value: Form) -> str:
    text = f"{operand(scope, name)} = {operand(scope, value)}"
    if scope.clock is None or not (ends := scope.axes[scope.clock].parts[1].parts):
        return text + r" \qquad \text{before the start}"
    return rf"{text} \qquad {scope.symbols[scope.clock].text} < {operand(scope, ends[0])}"


def _equilibrium(scope: Scope, field: Form, unknowns: Sequence[Form]) -> str:
    """The variational inequality, with a tilde on the rival point."""
    point = commas(scope, unknowns)
    rival = ", ".join(rf"\widetilde{{{operand(scope, unknown)}}}" for unknown in unknowns)
    if len(unknowns) > 1:
        point, rival = fenced(point), fenced(rival)
    product = fenced(rf"{operand(scope, field)},\; {rival} - {point}", r"\langle", r"\rangle")
    return rf"{product} \ge 0 \quad \text{{for all feasible }} {rival}"
