"""Functions, sums, integrals and derivatives in their usual notation."""

from __future__ import annotations

import itertools
import re
from collections.abc import Sequence

from nscolang.export.latex.formulas import clause, clauses, commas, formula, operand, rule
from nscolang.export.latex.scope import Scope
from nscolang.export.latex.terms import Level, Term, fenced, letter, spelt
from nscolang.syntax.tree import Form

_OPERATORS = {
    **{name: "\\" + name for name in ("exp", "log", "sin", "cos", "tan", "sinh", "cosh", "tanh")},
    **{name: "\\" + name for name in ("min", "max", "det")},
    **{name: r"\arc" + name[1:] for name in ("asin", "acos", "atan")},
    "log10": r"\log_{10}",
    "logdet": r"\log\det",
    "trace": r"\operatorname{tr}",
    "sign": r"\operatorname{sgn}",
    "real": r"\operatorname{Re}",
    "imag": r"\operatorname{Im}",
    "eigenvalues": r"\operatorname{eig}",
}
_FENCES = {
    "abs": (r"\lvert", r"\rvert"),
    "norm": (r"\lVert", r"\rVert"),
    "floor": (r"\lfloor", r"\rfloor"),
    "ceil": (r"\lceil", r"\rceil"),
}
_LARGE = {"sum": r"\sum", "prod": r"\prod", "any": r"\bigvee", "all": r"\bigwedge"}
_FILLED = {"zeros": r"\mathbf{0}", "ones": r"\mathbf{1}", "eye": r"\mathbf{I}"}


@rule("call")
def _call(scope: Scope, form: Form) -> Term:
    head, *arguments = form.parts
    if head.kind == "name" and head.word not in scope.ranks:
        if special := _notation(scope, head.word, arguments):
            return special
        name = _OPERATORS.get(head.word) or spelt(head.word, "operatorname")
    elif head.word in scope.functions and not letter(head.word) and head.word.isascii():
        name = spelt(head.word, "operatorname")
    else:
        term = formula(scope, head)
        is_derivative = head.kind == "derivative" or head.is_call("diff")
        name = term.within(Level.FRACTION if is_derivative else Level.INDEXED).text
    return Term(name + fenced(commas(scope, arguments)), Level.INDEXED)


def _notation(scope: Scope, name: str, arguments: list[Form]) -> Term | None:
    """None for a built-in function that is written as its name and its arguments."""
    match name, arguments:
        case "integral", [Form(kind="generator", parts=(body, over))]:
            return _integral(scope, body, [(*part.parts,) for part in over.parts])
        case "integral", [body]:
            names = {n.word: n for form in scope.axes.values() for n in form.parts[0].parts}
            return _integral(scope, body, [(names[n], f.parts[1]) for n, f in scope.axes.items()])
        case (
            "sum" | "prod" | "any" | "all" | "min" | "max" | "mean" | "logsumexp",
            [Form(kind="generator", parts=(body, over))],
        ):
            return _reduction(scope.inside(over.parts), name, body, over.parts)
        case "sum" | "prod", [body]:
            return _applied(_LARGE[name], formula(scope, body))
        case "abs" | "norm" | "floor" | "ceil", [body]:
            term = Term(fenced(formula(scope, body).text, *_FENCES[name]))
            return term.lowered("F") if name == "norm" and scope.rank(body) == 2 else term
        case "norm", [body, order]:
            bars = fenced(formula(scope, body).text, *_FENCES[name])
            return Term(bars).lowered(operand(scope, order))
        case "sqrt", [body]:
            return Term(rf"\sqrt{{{operand(scope, body)}}}", Level.POWER)
        case "inv", [matrix]:
            return formula(scope, matrix).raised("-1")
        case "linsolve", [matrix, right]:
            inverse = formula(scope, matrix).raised("-1").text
            return Term(rf"{inverse} \, {operand(scope, right, Level.FRACTION)}", Level.PRODUCT)
        case "kron" | "mod", [left, right]:
            sign = r" \otimes " if name == "kron" else r" \bmod "
            return Term(fenced(sign.join(operand(scope, p, Level.FRACTION) for p in (left, right))))
        case "xlogy", [left, right]:
            factor = formula(scope, left).within(Level.PRODUCT).closed().text
            return Term(rf"{factor} \log{fenced(operand(scope, right))}", Level.PRODUCT)
        case "zeros" | "ones" | "eye", [_, *_]:
            return Term(_FILLED[name]).lowered(extent(scope, arguments))
        case "expectation", [body]:
            return Term(r"\mathbb{E}" + fenced(operand(scope, body), "[", "]"), Level.INDEXED)
        case "soc", [_, *_]:
            cones = (rf"\mathcal{{Q}}^{{{operand(scope, size)}}}" for size in arguments)
            return Term(r" \times ".join(cones), Level.PRODUCT)
        case "grad", [body, by]:
            return _applied(rf"\nabla_{{{operand(scope, by)}}}", _tight(scope, body))
        case "laplacian", [body]:
            return _applied(r"\nabla^{2}", _tight(scope, body))
        case "normal", [body]:
            return _quotient(scope, r"\partial", body, [r"\mathbf{n}"])
        case "diff", [body, axis]:
            axes = [operand(scope, axis)]
            while body.is_call("diff") and len(body.parts) == 3:
                body, axes = body.parts[1], [*axes, operand(scope, body.parts[2])]
            return _quotient(scope, r"\partial", body, axes)
        case "conformable", [body, axis, order, *side]:
            below = commas(scope, [axis, *side])
            operator = rf"\mathrm{{T}}_{{{below}}}^{{{operand(scope, order)}}}"
            return _applied(operator, _tight(scope, body))
    return None


def extent(scope: Scope, sizes: Sequence[Form]) -> str:
    level = Level.SUM if len(sizes) == 1 else Level.FRACTION
    return r" \times ".join(operand(scope, size, level) for size in sizes)


def _tight(scope: Scope, form: Form) -> Term:
    return formula(scope, form).within(Level.INDEXED)


def _applied(operator: str, body: Term) -> Term:
    return Term(f"{operator} {body.within(Level.PRODUCT).text}", Level.PRODUCT, is_open=True)


def _reduction(scope: Scope, name: str, body: Form, over: Sequence[Form]) -> Term:
    term = formula(scope, body)
    if name in ("any", "all"):
        term = term if term.level > Level.TEST else Term(fenced(term.text))
    if name not in _LARGE:
        operator = _OPERATORS.get(name) or rf"\operatorname*{{{name}}}"
        return _applied(f"{operator}_{{{clauses(scope, over)}}}", term)
    starts = [i for i, part in enumerate(over) if part.kind == "binding"]
    signs = []
    for start, end in itertools.pairwise([*starts, len(over)]):
        binding, *filters = over[start:end]
        index, domain = binding.parts
        below, above = clause(scope, binding), ""
        if domain.kind == "range" and not index.parts:
            below = f"{operand(scope, index)}={operand(scope, domain.parts[0])}"
            above = f"^{{{operand(scope, domain.parts[1])}}}"
        if filters:
            lines = r" \\ ".join([below, *(clause(scope, part) for part in filters)])
            below = rf"\substack{{{lines}}}"
        signs.append(f"{_LARGE[name]}_{{{below}}}{above}")
    return _applied(" ".join(signs), term)


def _integral(scope: Scope, body: Form, stretches: Sequence[tuple[Form, ...]]) -> Term | None:
    if not stretches or not all(len(s) == 2 and s[1].is_pair for s in stretches):
        return None
    signs = (
        rf"\int_{{{operand(scope, ends.parts[0])}}}^{{{operand(scope, ends.parts[1])}}}"
        for _, ends in stretches
    )
    steps = (rf" \,\mathrm{{d}}{operand(scope, axis)}" for axis, _ in reversed(stretches))
    term = _applied(" ".join(signs), formula(scope, body))
    return Term(term.text + "".join(steps), Level.PRODUCT, is_open=True)


def _is_symbol(form: Form) -> bool:
    return (form.parts[0] if form.kind == "index" else form).kind == "name"


def _quotient(scope: Scope, sign: str, body: Form, axes: list[str]) -> Term:
    def power(count: int) -> str:
        return f"^{{{count}}}" if count > 1 else ""

    steps = (f"{sign} {axis}{power(len(list(same)))}" for axis, same in itertools.groupby(axes))
    above, below = sign + power(len(axes)), r" \, ".join(steps)
    if _is_symbol(body):
        return Term(rf"\frac{{{above} {operand(scope, body)}}}{{{below}}}", Level.FRACTION)
    return _applied(rf"\frac{{{above}}}{{{below}}}", Term(fenced(operand(scope, body))))


@rule("derivative")
def _derivative(scope: Scope, form: Form) -> Term:
    order = 0
    while form.kind == "derivative":
        form, mark = form.parts
        order += 2 if mark.span.text == "″" else 1
    if scope.clock is None:
        return formula(scope, form).raised(r"\prime" * order if order < 4 else f"({order})")
    clock = [scope.symbols[scope.clock].text] * order
    if len(scope.axes) > 1:
        return _quotient(scope, r"\partial", form, clock)
    term = formula(scope, form)
    symbol = re.fullmatch(r"(\\?[A-Za-z]+)(_.*)?", term.text)
    if symbol and _is_symbol(form) and order < 3:
        accent = r"\dot" if order == 1 else r"\ddot"
        return Term(f"{accent}{{{symbol[1]}}}{symbol[2] or ''}", term.level)
    return _quotient(scope, r"\mathrm{d}", form, clock)
