"""A script for Ipopt or Bonmin, through CasADi."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse as sp

from nscolang.export import statements
from nscolang.export.expressions import Writer
from nscolang.export.sheet import Sheet, UnwritableError, comment
from nscolang.export.subject import Subject
from nscolang.ir.algebra import Algebra, summing_matrix
from nscolang.ir.functions import Floats, Ints, Smoothness
from nscolang.ir.lowering import Lowering
from nscolang.ir.nodes import Const
from nscolang.ir.problem import Comparison, Condition, Problem, Variable
from nscolang.rewrites.conic import smooth_problem

_SAME = "sqrt exp log log10 sin cos tan asin acos atan atan2 sinh cosh tanh sign floor ceil"
_FUNCTIONS = {
    **{name: f"ca.{name}" for name in _SAME.split()},
    **{name: f"ca.f{name}" for name in ("abs", "min", "max")},
    **{name: f"ca_{name}" for name in ("xlogy", "det", "linsolve")},
    **{f"{name} of": f"ca_{name}" for name in ("min", "max", "norm", "logsumexp")},
    "sum of": "sum",
    "prod of": "product",
}
_OPERATORS = {"add": "+", "mul": "*", "div": "/", "pow": "**", "lt": "<", "le": "<="}
_LOGIC = {"where": "ca.if_else", "and": "ca.logic_and", "or": "ca.logic_or", "not": "ca.logic_not"}
_LOGIC |= {"eq": "ca.eq", "ne": "ca.ne", "neg": "-"}
_OPTIONS = {"tolerance": "tol", "iterations": "max_iter"}


class _Symbols(Writer):
    functions = _FUNCTIONS
    is_symbolic = True


class _Vector(NamedTuple):
    name: str
    size: int


class _Vectors(Algebra[_Vector]):
    """Writes a statement for each operation on whole columns of symbols."""

    def __init__(self, subject: Subject, sheet: Sheet) -> None:
        self.subject, self.sheet = subject, sheet
        self.lines: list[str] = []

    def state(self, code: str, size: int) -> _Vector:
        name = self.sheet.names.claim(f"v{len(self.lines)}")
        self.lines.append(f"{name} = {code}")
        return _Vector(name, size)

    def code(self, operand: _Vector | Floats) -> str:
        if isinstance(operand, _Vector):
            return operand.name
        return self.sheet.hold(operand.tobytes(), "numbers", operand)

    def _symbols(self, operand: _Vector | Floats) -> str:
        return (
            self.code(operand) if isinstance(operand, _Vector) else f"ca.DM({self.code(operand)})"
        )

    def take(self, vector: _Vector, positions: Ints) -> _Vector:
        name = self.sheet.hold(("places", positions.tobytes()), "places", positions)
        return self.state(f"ca.vec({vector.name}[{name}.tolist()])", len(positions))

    def join(self, parts: Sequence[_Vector | Floats]) -> _Vector:
        names = ", ".join(self._symbols(part) for part in parts if part.size)
        return self.state(f"ca.vertcat({names})", sum(part.size for part in parts))

    def linear(self, matrix: sp.csr_array, vector: _Vector) -> _Vector:
        name = self.sheet.hold(object(), "matrix", sp.csr_array(matrix))
        return self.state(f"ca.densify(times({name}, {vector.name}))", matrix.shape[0])

    def apply(self, name: str, args: Sequence[_Vector | Floats]) -> _Vector:
        codes = [self._symbols(arg) for arg in args]
        if name in _OPERATORS:
            return self.state(f" {_OPERATORS[name]} ".join(codes), args[0].size)
        if (function := (_FUNCTIONS | _LOGIC).get(name)) is None:
            return self._refuse()
        return self.state(f"{function}({', '.join(codes)})", args[0].size)

    def reduce(self, name: str, terms: _Vector, groups: Ints, count: int) -> _Vector:
        if name == "sum":
            return self.linear(summing_matrix(groups, count), terms)
        function = _FUNCTIONS.get(f"{name} of") or self._refuse()
        owners = self.sheet.hold(object(), "groups", groups)
        group = f"[{terms.name}[int(row)] for row in np.flatnonzero({owners} == z)]"
        return self.state(f"ca.vertcat(*[{function}({group}) for z in range({count})])", count)

    def _refuse(self, *_: Any) -> Any:
        raise UnwritableError(f"{self.subject.facts.quote(self.node)} has no counterpart there")

    def matrix(self, *_: Any) -> _Vector:  # type: ignore[override]
        return self._refuse()

    def choose(self, *_: Any) -> _Vector:  # type: ignore[override]
        return self._refuse()


def script(subject: Subject) -> str:
    facts, problem = subject.facts, subject.problem
    is_plain = all(isinstance(constraint, Comparison) for constraint in problem.constraints)
    is_smooth = is_plain and facts.smoothness is Smoothness.SMOOTH
    if (not is_smooth or (facts.has_integers and not facts.is_convex)) and facts.conic:
        note = "The model is in its conic form, which has no kinks, and has logic as binaries."
        if smooth := smooth_problem(facts.conic):
            return _script(subject, smooth, [note])
    if any(isinstance(c, Condition) for c in problem.constraints):
        raise UnwritableError("its logical constraints give Ipopt no slopes")
    try:
        return _script(subject, problem, [])
    except UnwritableError:
        return _script(subject, problem, ["Expressions are built a whole vector at a time."])


def _script(subject: Subject, problem: Problem, notes: list[str]) -> str:
    """With a note, which says why, the problem is written by vectors."""
    sheet = statements.sheet_for(subject, "casadi")
    body = ["unknowns, constraints = [], []", *(_declared(v, sheet) for v in problem.variables), ""]
    body += _by_vectors(subject, problem, sheet) if notes else _by_elements(subject, sheet)
    asked, goal = subject.request.options, problem.objective
    options = {theirs: asked[ours] for ours, theirs in _OPTIONS.items() if asked.get(ours)}
    found = "locally_optimal" if goal else "solved"
    if subject.facts.smoothness is not Smoothness.SMOOTH and problem is subject.problem:
        found = "feasible"
    body += [
        "",
        f"status, objective, solution = solve(objective, {goal.sign if goal else 1}, "
        f'"{found}", {options}, seed={asked.get("seed") or 0})',
    ]
    reading = statements.unpacked(subject.problem, sheet, "solution")
    body += statements.report(subject, sheet, "solution is not None", reading)
    notes = ["The search is local: Ipopt, or Bonmin if there are integers.", *notes]
    return statements.assemble(subject, sheet, "casadi as ca", notes, body)


def _declared(variable: Variable, sheet: Sheet) -> str:
    node, lower, upper = variable.node, variable.lower, variable.upper
    name, margin = sheet.name(node, node.name), np.minimum((upper - lower) / 2, 1)
    start = np.clip(0.0, lower + margin, upper - margin)
    if variable.start is not None:
        start = np.where(np.isnan(variable.start), start, variable.start)
    parts = {"lower": lower, "upper": upper, "start": start}
    limits = ", ".join(f"{key}={sheet.brief(f'{name}_{key}', v)}" for key, v in parts.items())
    return (
        f'{name} = unknown("{name}", {node.shape}, {limits}{", integer=True" * variable.integer})'
    )


def _by_elements(subject: Subject, sheet: Sheet) -> list[str]:
    writer = _Symbols(subject, sheet, subject.program.names)
    statements.state_objective(writer)
    for constraint in subject.problem.constraints:
        rows = statements.listing("constraints += [", *statements.calls_for(writer, constraint))
        writer.lines += [*comment(constraint.span), rows]
    return writer.lines


def _by_vectors(subject: Subject, problem: Problem, sheet: Sheet) -> list[str]:
    algebra = _Vectors(subject, sheet)
    point = {
        node: algebra.state(f"column({sheet.name(node, node.name)})", node.size)
        for node in problem.layout.slices
    }
    lowering, goal = Lowering(problem.data, algebra, point), problem.objective
    algebra.lines += comment(goal.span if goal else None)
    value = algebra.code(lowering.lower(goal.node)) + "[0]" if goal else "0.0"
    algebra.lines.append(f"objective = {value}")
    for claim in map(statements.as_comparison, problem.constraints):
        algebra.lines += comment(claim.span)
        sides = [claim.lower or Const(-np.inf), claim.body, claim.upper or Const(np.inf)]
        if claim.is_equation:
            sides = [Const(0), claim.body - sides[0], Const(0)]
        codes = [algebra.code(lowering.lower(side, claim.loops, claim.size)) for side in sides]
        algebra.lines.append(f"constraints += rows_between({', '.join(codes)})")
    return algebra.lines
