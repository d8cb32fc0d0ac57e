"""A model as mathematics, for amsmath and MathJax alike. It is printed from the text alone."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

from nscolang.compiled import Call, Compiled
from nscolang.export.latex.scope import Scope
from nscolang.export.latex.statements import HEADINGS, lines


def document(compiled: Compiled, call: Call) -> str:
    r"""A display to `\input` into a paper. The call's data takes the place of defaults."""
    for warning in compiled.check(call.data):
        call.warn(warning)
    body = _rows(compiled, call.data)
    return f"% Needs amsmath and amssymb.\n\\begin{{align*}}\n{body}\n\\end{{align*}}\n"


def notebook_formula(compiled: Compiled, data: Mapping[str, Any]) -> str:
    return f"$\\displaystyle \\begin{{aligned}}\n{_rows(compiled, data)}\n\\end{{aligned}}$"


def _rows(compiled: Compiled, data: Mapping[str, Any]) -> str:
    statements = compiled.script.statements
    scope = Scope.of(statements)
    sections: dict[str, list[str]] = {heading: [] for heading in HEADINGS}
    for statement in statements:
        # A function is named in its own definition; any other name may still be a built-in there.
        if statement.kind in ("function", "extern"):
            scope.declare(statement)
        for heading, line in lines(scope, statement, data):
            sections[heading].append(line)
        scope.declare(statement)
    return " \\\\\n".join(
        (rf"&\text{{{heading}}} && " if number == 0 else "& && ") + line
        for heading, section in sections.items()
        for number, line in enumerate(section)
    )
