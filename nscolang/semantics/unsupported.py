"""Parts of the language that parse but that no method solves. They are refused, never ignored."""

from __future__ import annotations

from nscolang.diagnostics import Diagnostic, Span
from nscolang.syntax.tree import Form

_FORMS = {
    "eigenvalue": "eigenvalue",
}
"""The words for each kind of statement or constraint."""

FUNCTIONS = (
    *("conformable",),
)


def refusal(word: str, span: Span) -> Diagnostic:
    return Diagnostic(f"`{word}` is not supported in this version", span)


def refuse_statement(statement: Form) -> Diagnostic | None:
    for form in (statement, *statement.parts):
        if form.kind in _FORMS:
            return refusal(_FORMS[form.kind], form.span)
    return None
