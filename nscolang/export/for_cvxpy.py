"""A script for CVXPY: the model as it is written, or else its conic form."""

from __future__ import annotations

import math
import warnings
from collections.abc import Iterator, Sequence
from fractions import Fraction

import numpy as np

from nscolang.export import statements
from nscolang.export.expressions import Writer, infix, subscripted
from nscolang.export.places import At
from nscolang.export.sheet import Sheet, UnwritableError, comment
from nscolang.export.subject import Subject
from nscolang.ir import nodes
from nscolang.ir.functions import Floats
from nscolang.ir.nodes import Call, Node
from nscolang.ir.printing import Binding, Phrase, whole_array
from nscolang.ir.problem import Constraint, Membership
from nscolang.rewrites.conic import Cones, ConicProgram

_ON_ARRAYS = {"sum": "sum", "max": "max", "min": "min", "norm": "norm", "logsumexp": "log_sum_exp"}
_FUNCTIONS = {
    **{name: f"cp.{name}" for name in ("abs", "sqrt", "exp", "log")},
    **{f"{name} of": f"cp_{name}" for name in _ON_ARRAYS},
    "min": "cp.minimum",
    "max": "cp.maximum",
}
_MOST_TERMS = 20_000
"""CVXPY builds an object for each term of a comprehension, which takes long beyond this."""
_SOLVE = "problem.solve("


class _Atoms(Writer):
    """Keeps arrays whole where CVXPY has the same operation."""

    functions = _FUNCTIONS
    is_symbolic = True

    def is_whole(self, node: Node) -> bool:
        if not node.shape or node.fixed or isinstance(node, nodes.Unknown):
            return True
        is_operation = isinstance(node, nodes.MatMul | nodes.Transpose) or (
            isinstance(node, Call) and node.name in (*_FUNCTIONS, "add", "neg", "mul", "div", "pow")
        )
        return is_operation and node.varies and all(map(self.is_whole, node.args))

    def whole(self, node: Node) -> Phrase:
        if not node.shape or isinstance(node, nodes.Unknown):
            return self.element(node)
        if node.fixed and not self.is_spelled(node):
            return Phrase(self.held(node))
        return self.let(node, ()) if node in self.lets and not node.free else self._operation(node)

    def _operation(self, node: Node) -> Phrase:
        left, *others = node.args
        is_form = isinstance(node, nodes.MatMul) and isinstance(left, nodes.MatMul)
        if is_form and not node.shape and left.args[0] is others[0] and left.args[1].fixed:
            return Phrase(f"cp.quad_form({', '.join(self.whole(a).text for a in left.args)})")
        args = [self.whole(arg) for arg in node.args]
        if isinstance(node, Call):
            if node.name == "mul" and all(arg.shape for arg in node.args):
                return Phrase(f"cp.multiply({args[0].text}, {args[1].text})")
            return self.applied(node, args)
        if isinstance(node, nodes.MatMul):
            return infix(args[0], "@", args[1])
        return Phrase(f"{args[0].within(Binding.ATOM)}.T")

    def let(self, node: Node, at: At) -> Phrase:
        if not (node.shape and self.is_whole(node)):
            return super().let(node, at)
        if node not in self.defined:
            self.define(node, self._operation(node).text)
        return subscripted(self.defined[node], at)

    def spelled(self, node: Node, at: At) -> Phrase:
        if not node.varies or node.shape:
            return super().spelled(node, at)
        if isinstance(node, nodes.MatMul) and all(map(self.is_whole, node.args)):
            return self._operation(node)
        if isinstance(node, nodes.Reduce) and node.name in _ON_ARRAYS:
            array = whole_array(node)
            if array is not None and self.is_whole(array):
                kind = ', "fro"' if node.name == "norm" and len(array.shape) > 1 else ""
                return Phrase(f"cp.{_ON_ARRAYS[node.name]}({self.whole(array).text}{kind})")
        return super().spelled(node, at)

    def applied(self, node: Call, args: Sequence[Phrase]) -> Phrase:
        first, last = node.args[0], node.args[-1]
        if node.name == "xlogy" and first is last and node.varies:
            return Phrase(f"-cp.entr({args[0].text})", Binding.SIGN)
        if node.name == "div" and last.varies and self._is_positive(last):
            inverse = f"cp.inv_pos({args[1].text})"
            return Phrase(f"cp.multiply({args[0].text}, {inverse})")
        if node.name == "pow" and node.varies and not self._is_same_power(first, last):
            raise self.refusal(node)
        return super().applied(node, args)

    def _is_same_power(self, base: Node, exponent: Node) -> bool:
        """CVXPY rounds exponents to fractions, and keeps the base of most powers positive."""
        if not exponent.fixed or exponent.shape:
            return False
        power = float(self.subject.problem.data.evaluate(exponent))
        if not math.isfinite(power) or float(Fraction(power).limit_denominator(100)) != power:
            return False
        return power in (1, 2, 4, 8) or not power.is_integer() or self._is_positive(base)

    def _is_positive(self, node: Node) -> bool:
        array = node.array if isinstance(node, nodes.Gather) else node
        return any(v.node is array and (v.lower >= 0).all() for v in self.subject.problem.variables)

    def constraint(self, constraint: Constraint) -> str:
        if isinstance(constraint, Membership) and constraint.cone == "psd":
            if not self.is_whole(constraint.body):
                raise self.refusal(constraint.body)
            with self.inside(constraint.loops) as clauses:
                item = f"{self.whole(constraint.body).within(Binding.ATOM)} >> 0"
            return statements.listing("constraints += [", item, clauses)
        claim = statements.as_comparison(constraint)
        is_whole = all(map(self.is_whole, claim.sides))
        shape = () if is_whole else claim.shape
        with self.inside(claim.loops) as outer, self.axes(shape) as (at, inner):
            phrases = [self.whole(s) if is_whole else self.element(s, at) for s in claim.sides]
        body, first, *second = (phrase.within(Binding.SUM) for phrase in phrases)
        if claim.is_equation or not second:
            relation = "==" if claim.is_equation else ">=" if claim.upper is None else "<="
            return statements.listing(
                "constraints += [", f"{body} {relation} {first}", outer + inner
            )
        pair = f"{body} >= {first}, {body} <= {second[0]}"
        if clauses := outer + inner:
            return statements.listing("constraints += [", "row", [*clauses, f"for row in ({pair})"])
        return f"constraints += [{pair}]"


def script(subject: Subject, method: str) -> str:
    facts, solver = subject.facts, method.upper()
    program = (facts.linear if method == "highs" else None) or facts.conic
    if program is None:
        raise UnwritableError(str(facts.why_not_convex))
    why = "CVXPY's rules refuse the model as it is written"
    if sum(cones.matrix.nnz for cones in program.cones.values()) > _MOST_TERMS:
        why = "The model has too many terms for CVXPY to build one by one"
    elif facts.is_convex:
        try:
            if _is_accepted(text := _as_written(subject, solver), solver):
                return text
        except UnwritableError:
            pass
    return _conic(subject, program, solver, why)


def _is_accepted(text: str, solver: str) -> bool:
    """Only CVXPY knows its rules in full, so the script is run up to the point where it solves."""
    names: dict[str, object] = {}
    building = text[: text.rindex(f"\n{_SOLVE}")] + f"\nproblem.get_problem_data({solver!r})"
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        try:
            exec(building, names)
        except Exception:
            return False
    return True


def _variable(sheet: Sheet, name: str, lower: Floats, upper: Floats, integer: str) -> str:
    parts = [str(lower.shape)] * bool(lower.shape) + [f"integer={integer}"] * bool(integer)
    if np.isfinite([lower, upper]).any():
        ends = sheet.brief(f"{name}_lower", lower), sheet.brief(f"{name}_upper", upper)
        parts.append(f"bounds=[{ends[0]}, {ends[1]}]")
    return f"{name} = cp.Variable({', '.join(parts)})"


def _as_written(subject: Subject, solver: str) -> str:
    sheet = statements.sheet_for(subject, "cvxpy")
    writer, reading = _Atoms(subject, sheet, subject.program.names), []
    for v in subject.problem.variables:
        name, ends = sheet.name(v.node, v.node.name), (np.asarray(v.lower), np.asarray(v.upper))
        writer.lines.append(_variable(sheet, name, *ends, "True" * v.integer))
        reading.append(f"{name} = value_of({name})")
    writer.lines.append("")
    statements.state_objective(writer)
    writer.lines += ["", "constraints = []"]
    for constraint in subject.problem.constraints:
        statement = writer.constraint(constraint)
        writer.lines += [*comment(constraint.span), statement]
    return _finished(subject, sheet, solver, [], writer.lines, reading)


def _conic(subject: Subject, program: ConicProgram, solver: str, why: str) -> str:
    sheet, goal = statements.sheet_for(subject, "cvxpy"), subject.problem.objective
    lower, upper, whole = program.lower, program.upper, np.flatnonzero(program.integer)
    integer = f"({sheet.hold('whole', 'whole', whole)},)" if len(whole) else ""
    value = f"{sheet.hold('cost', 'cost', program.cost)} @ z + {program.constant!r}"
    if program.hessian.nnz:
        hessian = sheet.hold("hessian", "hessian", program.hessian)
        value += f" + cp.quad_form(z, {hessian}, assume_PSD=True) / 2"
    lines = [_variable(sheet, "z", lower, upper, integer)]
    lines.append(f"objective = -({value})" if goal and goal.sign < 0 else f"objective = {value}")
    lines.append("constraints = []")
    for kind, cones in program.cones.items():
        matrix = sheet.hold((kind, "matrix"), f"{kind}_matrix", cones.matrix)
        offset = sheet.hold((kind, "offset"), f"{kind}_offset", cones.offset)
        sources = {s.constraint.span: None for s in program.dual_sources if s.kind == kind}
        lines += [line for span in sources for line in comment(span)]
        lines.append(f"row = {matrix} @ z + {offset}")
        lines += [f"constraints += [{claim}]" for claim in _memberships(sheet, kind, cones)]
    reading = ["solution = z.value"]
    reading += [f"solution[{integer}] = np.rint(solution[{integer}])"] * bool(integer)
    reading += statements.unpacked(subject.problem, sheet, "solution")
    note = f"{why}, so this is its conic form: `z` holds the unknowns, and then added ones."
    return _finished(subject, sheet, solver, [note], lines, reading)


def _memberships(sheet: Sheet, kind: str, cones: Cones) -> Iterator[str]:
    triples = "row[0::3], row[1::3], row[2::3]"
    if kind in ("zero", "nonneg"):
        yield "row == 0" if kind == "zero" else "row >= 0"
    elif kind == "exp":
        yield f"cp.ExpCone({triples})"
    elif kind == "pow":
        yield f"cp.PowCone3D({triples}, {sheet.hold('exponents', 'exponents', cones.exponents)})"
    else:
        for rows in cones.rows_by_size():
            at, order = sheet.hold(object(), f"{kind}_rows", rows), math.isqrt(rows.shape[1])
            if kind == "psd":
                yield f'cp.reshape(row[k], {order, order}, order="C") >> 0 for k in {at}'
            elif rows.shape[1] <= (heads := 1 if kind == "soc" else 2):
                yield f"row[{at}] >= 0"
            else:
                sides = ", ".join(f"row[{at}[:, {k}]]" for k in (*range(heads), f"{heads}:"))
                yield f"cp.SOC({sides}, axis=1)" if kind == "soc" else f"rotated_cone({sides})"


def _finished(
    subject: Subject,
    sheet: Sheet,
    solver: str,
    notes: list[str],
    lines: list[str],
    reading: list[str],
) -> str:
    goal = subject.problem.objective
    settings = ", mip_rel_gap=0" if solver == "HIGHS" else ""
    body = [
        *lines,
        "",
        f"problem = cp.Problem(cp.{'Max' if goal and goal.sign < 0 else 'Min'}imize(objective), "
        "constraints)",
        f"{_SOLVE}solver=cp.{solver}{settings})",
        "status, objective = problem.status, problem.value",
        *statements.report(subject, sheet, 'status.startswith("optimal")', reading),
    ]
    return statements.assemble(subject, sheet, "cvxpy as cp", notes, body)
