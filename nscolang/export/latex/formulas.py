"""An expression as a formula, in the form that its author gave it."""

from __future__ import annotations

import re
from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import TypeVar

from nscolang.export.escaping import math_text
from nscolang.export.latex.scope import Rank, Scope, product_rank
from nscolang.export.latex.terms import Level, Term, fenced, listed, numeral, stacked
from nscolang.syntax.tree import Form

_SIGNS = {"plus": "+", "minus": "-", "lt": "<", "gt": ">", "eq": "="}
_SIGNS |= {"le": r"\le", "ge": r"\ge", "ne": r"\ne"}
_CONSTANTS = {
    "inf": r"\infty",
    "true": r"\text{true}",
    "false": r"\text{false}",
    "soc": r"\mathcal{Q}",
    "rsoc": r"\mathcal{Q}_{\mathrm{r}}",
    "expcone": r"\mathcal{K}_{\exp}",
    "psd": r"\mathbb{S}_{+}",
}
_MOST_ENTRIES = 10
"""Of a row of numbers, and amsmath's limit on the columns of a matrix."""
_LONGEST_ROW = 100

_Item = TypeVar("_Item")
_Rule = Callable[[Scope, Form], Term]
RULES: dict[str, _Rule] = {}


def rule(*kinds: str) -> Callable[[_Rule], _Rule]:
    def register(function: _Rule) -> _Rule:
        RULES.update(dict.fromkeys(kinds, function))
        return function

    return register


def formula(scope: Scope, form: Form) -> Term:
    return RULES[form.kind](scope, form)


def operand(scope: Scope, form: Form, level: Level = Level.SUM) -> str:
    return formula(scope, form).within(level).text


def commas(scope: Scope, forms: Sequence[Form]) -> str:
    return listed(formula(scope, form) for form in forms)


def region(scope: Scope, form: Form) -> str:
    """What follows `in`, where a pair is an interval."""
    if form.is_pair:
        low, high = (operand(scope, end) for end in form.parts)
        left, right = "(" if low == r"-\infty" else "[", ")" if high == r"\infty" else "]"
        return fenced(f"{low}, {high}", left, right)
    return operand(scope, form)


def clause(scope: Scope, form: Form) -> str:
    """A generator's index with its domain, or its condition."""
    if form.kind == "filter":
        return formula(scope, form.parts[0]).text
    target, domain = form.parts
    index = fenced(commas(scope, target.parts)) if target.parts else operand(scope, target)
    if domain.kind == "range":
        return f"{index} = {run(scope, domain)}"
    if domain.kind == "array" and target.word not in scope.axes:
        return rf"{index} \in " + _braces(commas(scope, domain.parts))
    return rf"{index} \in {region(scope, domain)}"


def clauses(scope: Scope, forms: Sequence[Form]) -> str:
    return r",\; ".join(clause(scope, form) for form in forms)


def run(scope: Scope, form: Form) -> str:
    return r", \dots, ".join(operand(scope, end) for end in form.parts)


def _braces(text: str) -> str:
    return fenced(text, r"\{", r"\}")


@rule("name")
def _name(scope: Scope, form: Form) -> Term:
    if form.word in _CONSTANTS and form.word not in scope.ranks:
        return Term(_CONSTANTS[form.word])
    return scope.symbols[form.word]


@rule("number")
def _number(scope: Scope, form: Form) -> Term:
    return numeral(form.word)


@rule("string")
def _string(scope: Scope, form: Form) -> Term:
    return Term("{" + math_text(form.word) + "}")


@rule("disjunction", "conjunction")
def _connective(scope: Scope, form: Form) -> Term:
    level, sign = (Level.OR, r"\lor") if form.kind == "disjunction" else (Level.AND, r"\land")
    terms = (formula(scope, part).within(Level.NOT) for part in form.parts)
    return Term(rf" \;{sign}\; ".join(term.text for term in terms), level)


@rule("negation")
def _negation(scope: Scope, form: Form) -> Term:
    term = formula(scope, form.parts[0])
    return Term(rf"\lnot {term.text if term.level > Level.POWER else fenced(term.text)}", Level.NOT)


@rule("comparison")
def _comparison(scope: Scope, form: Form) -> Term:
    return Term(" ".join(_SIGNS.get(p.kind) or operand(scope, p) for p in form.parts), Level.TEST)


@rule("membership", "exclusion")
def _membership(scope: Scope, form: Form) -> Term:
    element, domain = form.parts
    sign = r"\in" if form.kind == "membership" else r"\notin"
    return Term(f"{operand(scope, element)} {sign} {region(scope, domain)}", Level.TEST)


@rule("complements")
def _complements(scope: Scope, form: Form) -> Term:
    return Term(r" \;\perp\; ".join(operand(scope, p, Level.TEST) for p in form.parts), Level.OR)


@rule("boundary")
def _boundary(scope: Scope, form: Form) -> Term:
    return Term(formula(scope, form.parts[0]).text + r" \quad \text{on the boundary}", Level.OR)


@rule("range")
def _range(scope: Scope, form: Form) -> Term:
    return Term(_braces(run(scope, form)))


@rule("sum")
def _sum(scope: Scope, form: Form) -> Term:
    first, *rest = form.parts
    texts = (_SIGNS.get(part.kind) or operand(scope, part, Level.PRODUCT) for part in rest)
    return Term(" ".join([operand(scope, first, Level.SIGNED), *texts]), Level.SUM)


@rule("signed")
def _signed(scope: Scope, form: Form) -> Term:
    inner = formula(scope, form.parts[1]).within(Level.PRODUCT)
    return Term(_SIGNS[form.parts[0].kind] + inner.text, Level.SIGNED, inner.is_open)


@rule("product")
def _product(scope: Scope, form: Form) -> Term:
    first, *rest = form.parts
    if first.kind == "signed":
        unsigned = replace(form, parts=(first.parts[1], *rest))
        return _signed(scope, replace(first, parts=(first.parts[0], unsigned)))
    left, rank, before = formula(scope, first), scope.rank(first), ""
    is_row = first.kind == "transpose" and rank == 1
    for mark, factor in zip(rest[::2], rest[1::2]):
        right, other = formula(scope, factor), scope.rank(factor)
        sign = _meaning(mark.kind, rank, other)
        if sign == "divide":
            above, below = (term.within(Level.SUM).text for term in (left, right))
            left = Term(rf"\frac{{{above}}}{{{below}}}", Level.FRACTION)
        else:
            if sign == "at" and rank == 1 and not is_row:
                left, is_row = left.raised(r"\top"), True
            elif "each" in (before, sign) and before not in ("", sign):
                left = left.within(Level.FRACTION)
            is_operator = right.is_open and factor.kind != "product"
            left = left.within(Level.PRODUCT).closed()
            right = right.within(Level.PRODUCT if is_operator else Level.FRACTION)
            between = _between(scope, left.text, right.text, sign, rank)
            left = Term(left.text + between + right.text, Level.PRODUCT, right.is_open)
        before, rank = sign, product_rank(rank, mark.kind, other)
        is_row = is_row and rank == 1
    return left


def _meaning(sign: str, left: Rank, right: Rank) -> str:
    if left and right:
        return {"times": "each", "dot": "at"}.get(sign, sign)
    return sign


def _between(scope: Scope, left: str, right: str, sign: str, rank: Rank) -> str:
    """Factors stand side by side, unless they would run together or look like a call."""
    if sign == "each":
        return r" \odot "
    is_unclear = (
        sign == "dot"
        or (sign == "at" and rank is None)
        or re.search(r"\\mathit\{[^{}]*\}(_\{[^{}]*\})?$", left)
        or (re.match(r"\d|\\frac|\\mathit|\{", right) and not left.endswith(r"\top}"))
        or (scope.axes and left[-1].isalpha() and right.startswith(("(", r"\left(")))
    )
    return r" \cdot " if is_unclear else r" \, "


@rule("power")
def _power(scope: Scope, form: Form) -> Term:
    base, exponent = form.parts
    each = r"\circ " if scope.rank(base) == 2 else ""
    return formula(scope, base).within(Level.SUM).raised(each + operand(scope, exponent))


@rule("transpose")
def _transpose(scope: Scope, form: Form) -> Term:
    return formula(scope, form.parts[0]).raised(r"\top")


@rule("index")
def _index(scope: Scope, form: Form) -> Term:
    base, *places = form.parts
    return formula(scope, base).lowered(",".join(_place(scope, place) for place in places))


def _place(scope: Scope, form: Form) -> str:
    if form.kind in ("whole", "range"):
        return "{:}".join(operand(scope, end, Level.PRODUCT) for end in form.parts) or "{:}"
    return operand(scope, form)


@rule("conditional")
def _conditional(scope: Scope, form: Form) -> Term:
    rows = []
    while form.kind == "conditional":
        condition, value, form = form.parts
        rows.append([formula(scope, value).text, r"\text{if } " + formula(scope, condition).text])
    rows.append([formula(scope, form).text, r"\text{otherwise}"])
    # Cases have no right brace, so as an operand they need brackets.
    return Term(stacked("cases", rows), Level.SUM)


@rule("generator")
def _generator(scope: Scope, form: Form) -> Term:
    body, over = form.parts
    inner = scope.inside(over.parts)
    return Term(fenced(formula(inner, body).text)).lowered(clauses(inner, over.parts))


@rule("members")
def _members(scope: Scope, form: Form) -> Term:
    if form.parts and form.parts[0].kind == "generator":
        body, over = form.parts[0].parts
        inner = scope.inside(over.parts)
        return Term(_braces(f"{formula(inner, body).text} : {clauses(inner, over.parts)}"))
    return Term(_braces(", ".join(_entries(scope, form))) if form.parts else r"\emptyset")


@rule("array")
def _array(scope: Scope, form: Form) -> Term:
    if form.is_pair and scope.has_intervals:
        return Term(region(scope, form))
    if form.parts and all(row.kind == "array" and row.parts for row in form.parts):
        rows = [_entries(scope, row, _is_data(form)) for row in form.parts]
        if _is_data(form):
            rows = _shortened(rows, [r"\vdots"] * len(rows[0]))
        if max(map(len, rows)) <= _MOST_ENTRIES:
            return Term(stacked("bmatrix", rows))
    if scope.rank(form) == 2 and not _is_data(form):
        vectors = (formula(scope, row).raised(r"\top") for row in form.parts)
        return Term(stacked("bmatrix", ([vector.text] for vector in vectors)))
    entries = _entries(scope, form, _is_data(form))
    if len(entries) == 1 or (sum(map(len, entries)) > _LONGEST_ROW and not _is_data(form)):
        return Term(stacked("bmatrix", ([entry] for entry in entries)))
    return Term(fenced(", ".join(entries)))


def _is_data(form: Form) -> bool:
    return all(f.kind in ("array", "number", "signed", "minus", "plus") for f in form.walk())


def _entries(scope: Scope, form: Form, may_shorten: bool = False) -> list[str]:
    entries = [operand(scope, part) for part in form.parts]
    return _shortened(entries, r"\dots") if may_shorten else entries


def _shortened(items: list[_Item], gap: _Item) -> list[_Item]:
    return items if len(items) <= _MOST_ENTRIES else [*items[:4], gap, *items[-2:]]
