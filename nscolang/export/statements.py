"""The parts that the scripts of all backends share."""

from __future__ import annotations

import textwrap
from collections.abc import Iterable, Sequence

from nscolang.export import runtimes
from nscolang.export.expressions import Writer, nested
from nscolang.export.naming import one_line
from nscolang.export.sheet import Sheet, UnwritableError, comment
from nscolang.export.subject import Subject
from nscolang.ir.nodes import ONE, ZERO, Reduce, Unknown
from nscolang.ir.printing import Binding
from nscolang.ir.problem import Comparison, Constraint, Membership, Problem


def as_comparison(constraint: Constraint) -> Comparison:
    if isinstance(constraint, Comparison):
        return constraint
    body, loops = constraint.body, constraint.loops
    if isinstance(constraint, Membership):
        if constraint.cone == "psd":
            raise UnwritableError(f"{constraint.describe()} is semidefinite")
        return Comparison(constraint.shortfalls(), None, ZERO, loops=loops, span=constraint.span)
    # Counting the parts that fail shows a search which way to go.
    while isinstance(body, Reduce) and body.name == "all":
        body, loops = body.body, (*loops, *body.loops)
    return Comparison(body, ONE, None, loops=loops, span=constraint.span)


def calls_for(writer: Writer, constraint: Constraint) -> tuple[str, list[str]]:
    """A call of `equal`, `between`, `at_most` or `at_least`, and the clauses that repeat it."""
    claim = as_comparison(constraint)
    with writer.inside(claim.loops) as outer, writer.axes(claim.shape) as (at, inner):
        body, first, *second = (writer.text(side, at) for side in claim.sides)
    if claim.is_equation:
        return f"equal({body}, {first})", outer + inner
    if second:
        return f"between({first}, {body}, {second[0]})", outer + inner
    return f"{'at_least' if claim.upper is None else 'at_most'}({body}, {first})", outer + inner


def listing(opening: str, item: str, clauses: Sequence[str], closing: str = "]") -> str:
    line = f"{opening}{' '.join([item, *clauses])}{closing}"
    if len(line) <= 96:
        return line
    return "\n    ".join([opening, item, *clauses]) + f"\n{closing}"


def state_objective(writer: Writer) -> None:
    goal = writer.subject.problem.objective
    text = writer.element(goal.node).within(Binding.CHOICE) if goal else "0.0"
    writer.lines += [*comment(goal.span if goal else None), f"objective = {text}"]


def unpacked(problem: Problem, sheet: Sheet, vector: str) -> list[str]:
    """Statements that give each unknown its part of a flat vector."""
    lines = []
    for node, where in problem.layout.slices.items():
        part = f"[{where.start}:{where.stop}]" if node.shape else f"[{where.start}]"
        shaped = f".reshape{node.shape}" if len(node.shape) > 1 else ""
        lines.append(f"{sheet.name(node, node.name)} = {vector}{part}{shaped}")
    return lines


def report(subject: Subject, sheet: Sheet, found: str, reading: list[str]) -> list[str]:
    """Prints the answer. `reading` puts numbers in place of the unknowns, if `found` holds."""
    writer, lines = Writer(subject, sheet, {}), list(reading)
    lines += ['print("objective:", float(objective))'] if subject.problem.objective else []
    for output in subject.outputs:
        node = output.node
        if isinstance(node, Unknown):
            values = sheet.name(node, node.name)
        else:
            with writer.axes(node.shape) as (at, clauses):
                values = nested(writer.text(node, at), clauses)
        lines += writer.lines
        writer.lines.clear()
        labels = [repr(list(subject.program.sets[axis]) if axis else None) for axis in output.axes]
        lines.append(f"show({', '.join([repr(output.name), values, *labels])})")
    return ['print("status:", status)', f"if {found}:", *indented(lines)]


def indented(lines: Iterable[str]) -> list[str]:
    return [textwrap.indent(line, "    ") for line in lines]


def assemble(
    subject: Subject, sheet: Sheet, library: str, notes: Sequence[str], body: list[str]
) -> str:
    """`library` is what follows `import`; its first word names the runtime."""
    code, name = "\n".join(body), library.split()[0]
    decorator = '@numba.njit(error_model="numpy")\n' if name == "numba" else ""
    functions = runtimes.used_by(code, runtime_of(name), decorator)
    # A first or second line that mentions a `coding` would change how Python reads the file.
    head = [f"# A script for {name}, written by nscoc.", "#", f"# Model: {one_line(subject.title)}"]
    for note in (*subject.notes, *notes):
        head += textwrap.wrap(one_line(note), 100, initial_indent="# ", subsequent_indent="# ")
    head += ["", "from math import inf, nan", "", f"import {library}", "import numpy as np"]
    if any("sp.cs" in text for text in (*sheet.data, *functions)):
        head.append("import scipy.sparse as sp")
    data = ["\n".join(sheet.data)] if sheet.data else []
    return "\n\n\n".join(["\n".join(head), *functions, *data, code])


def runtime_of(backend: str) -> str:
    return f"{runtimes.COMMON}\n{getattr(runtimes, backend.upper())}"


def sheet_for(subject: Subject, backend: str) -> Sheet:
    """The unknowns get their names first."""
    sheet = Sheet(runtime_of(backend))
    for node in subject.problem.layout.slices:
        sheet.name(node, node.name)
    return sheet
