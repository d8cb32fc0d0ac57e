"""A script with a compiled objective and a small differential evolution."""

from __future__ import annotations

import numpy as np

from nscolang.export import statements
from nscolang.export.expressions import Writer
from nscolang.export.sheet import UnwritableError, comment
from nscolang.export.subject import Subject

_NOTE = "The search is a plain differential evolution, whichever method nscoc itself would run."


def script(subject: Subject) -> str:
    problem, options, layout = subject.problem, subject.request.options, subject.problem.layout
    if name := subject.facts.unbounded_unknown:
        raise UnwritableError(f"the search needs finite bounds, and `{name}` has none")
    sheet = statements.sheet_for(subject, "numba")
    writer = Writer(subject, sheet, subject.program.names)
    writer.lines += statements.unpacked(problem, sheet, "z")
    statements.state_objective(writer)
    writer.lines.append("violation = 0.0")
    for constraint in problem.constraints:
        call, clauses = statements.calls_for(writer, constraint)
        total = statements.listing("violation += sum([", call, clauses, "])")
        writer.lines += [*comment(constraint.span), total if clauses else f"violation += {call}"]
    lower, upper = subject.facts.box
    box = {
        "lower": np.where(layout.integer, np.ceil(lower), lower),
        "upper": np.where(layout.integer, np.floor(upper), upper),
        "integer": layout.integer,
        "start": layout.start,
    }
    if (box["lower"] > box["upper"]).any():
        raise UnwritableError("its bounds and linear constraints leave no point to search")
    evaluations = options.get("evaluations") or min(100_000 + 20_000 * layout.size, 2_000_000)
    sign = problem.objective.sign if problem.objective else 1
    body = [
        '@numba.njit(error_model="numpy")',
        "def model(z):",
        *statements.indented([*writer.lines, "return float(objective), violation"]),
        "\n",
        *(f"{k} = np.full({layout.size}, {sheet.brief(f'{k}s', v)})" for k, v in box.items()),
        "status, objective, solution = evolve(",
        f"    model, {sign}, lower, upper, integer, start, "
        f"seed={options.get('seed') or 0}, evaluations={evaluations}",
        ")",
    ]
    reading = statements.unpacked(problem, sheet, "solution")
    body += statements.report(subject, sheet, "solution is not None", reading)
    return statements.assemble(subject, sheet, "numba", [_NOTE], body)
