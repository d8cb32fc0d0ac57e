"""From a problem to a conic program: trace it, find ranges, then bound each atom in turn."""

from __future__ import annotations

import math
from dataclasses import replace
from functools import partial
from typing import TYPE_CHECKING

import numpy as np
import scipy.sparse as sp

from nscolang.analysis.forms import Forms, Mask
from nscolang.analysis.quadratics import convex_quadratics, factors_of, hessian
from nscolang.analysis.region import Range
from nscolang.analysis.tape import Tape, Unsupported
from nscolang.analysis.tracing import NO_CONIC_FORM, Tracer, by_rows
from nscolang.ir.functions import ELEMENTWISE, INF, Ints
from nscolang.ir.problem import Comparison, Membership, Problem
from nscolang.ir.scopes import counting
from nscolang.rewrites.conic import cases, integers
from nscolang.rewrites.conic.builder import ABOVE, FACTORED, Builder
from nscolang.rewrites.conic.convex import CONVEX_RULES, LINEAR_RULES, Rule
from nscolang.rewrites.conic.domains import domain_rows, keep_holes
from nscolang.rewrites.conic.program import Cones, ConicProgram, DualSource

if TYPE_CHECKING:
    from nscolang.analysis.facts import Facts

_CASE_RULES: dict[str, tuple[Rule, ...]] = {
    **{n: (partial(integers.tabulated, n),) for n, f in ELEMENTWISE.items() if f.arity == 1},
    "pow": (partial(integers.tabulated, "pow"),),
    "square": (integers.product,),
    "mul": (integers.product,),
    "prod": (integers.long_product,),
    "div": (integers.quotient,),
    "choose": (integers.look_up,),
    "le": (cases.comparison,),
    "eq": (cases.listed_equality, cases.equality),
    "any": (cases.disjunction,),
    "where": (cases.branch,),
    "max": (cases.largest,),
    "abs": (cases.magnitude,),
    "floor": (cases.floor,),
}

_FIRST_FEW, _MANY = 8, 5000

_MOST_TRIED = 50
"""Nonlinear constraints that `relaxation` looks at."""


def to_conic(problem: Problem, is_linear: bool = False) -> ConicProgram:
    """Raises `Unsupported` if the problem is not shown to have a conic form.

    With `is_linear`, the program must do without cones and squares.
    """
    with np.errstate(all="ignore"):
        return _Translation(problem, is_linear).run()


def relaxation(facts: Facts) -> Problem | None:
    """The provably convex constraints alone, if there are any. It has every feasible point."""
    problem = replace(facts.problem, objective=None, equilibrium=None, pairs=())
    if problem.horizon:
        return None
    kept = tuple(filter(facts.is_linear, problem.constraints))
    for constraint in [c for c in problem.constraints if not facts.is_linear(c)][:_MOST_TRIED]:
        try:
            program = to_conic(replace(problem, constraints=(*kept, constraint)))
        except Unsupported:
            continue
        if not program.combinatorial:
            kept = program.problem.constraints
    return replace(problem, constraints=kept) if kept else None


class _Translation:
    def __init__(self, problem: Problem, is_linear: bool) -> None:
        self.problem, self.tracer = problem, Tracer(problem)
        self.tape, self.builder = self.tracer.tape, Builder(self.tracer, is_linear)
        self.sources: list[DualSource] = []

    def run(self) -> ConicProgram:
        problem, tracer, builder = self.problem, self.tracer, self.builder
        goal = problem.objective
        objective = tracer.trace(goal.node) * goal.sign if goal else Forms.constant([0.0])
        margins = {c: tracer.margins(c) for c in problem.constraints if isinstance(c, Comparison)}
        bodies = {c: tracer.trace(c.body, c.loops) for c in problem.constraints if c not in margins}
        self.tape.guarded = False
        self._restrict([forms for ends in margins.values() for _, forms in ends])
        truths = [body for c, body in bodies.items() if not isinstance(c, Membership)]
        implied = list(cases.consequences(self.tape, Forms.join(truths))) if truths else []
        self._restrict(implied)
        domains = domain_rows(builder)
        self._restrict([domains])
        keep_holes(builder)
        builder.nonneg(Forms.join([*implied, domains]))
        for comparison, ends in margins.items():
            self._compare(comparison, ends)
        for constraint, body in bodies.items():
            if isinstance(constraint, Membership):
                self._enclose(constraint, body)
        parts = self._objective(objective)
        self._bound_wanted()
        return self._program(*parts)

    def _restrict(self, parts: list[Forms]) -> None:
        """Let ranges use the rows that are linear. A linear program needs no ranges."""
        if self.tape.columns.size > self.tape.layout.size and len(rows := Forms.join(parts)):
            self.tape.restrict(self.tape.region.cut_by(rows[self.tape.is_affine(rows)]))

    def _compare(self, constraint: Comparison, ends: list[tuple[int, Forms]]) -> None:
        goal_sign = self.problem.objective.sign if self.problem.objective else 1
        kind = "zero" if constraint.is_equation else "nonneg"
        add = self.builder.zero if constraint.is_equation else self.builder.nonneg
        for sign, forms in ends[:1] if constraint.is_equation else ends:
            binds = (forms.offset != INF) | constraint.is_equation
            if (hopeless := binds & np.isinf(forms.offset)).any():
                forms = forms.keeping(~hopeless[forms.rows])
                forms = forms.with_offset(np.where(hopeless, -1, forms.offset))
            signs = binds * float(sign * goal_sign)
            self.sources.append(DualSource(constraint, kind, add(forms[binds]), signs))

    def _enclose(self, constraint: Membership, body: Forms) -> None:
        builder, size = self.builder, constraint.size
        if not len(body):
            return
        if builder.is_linear:
            raise Unsupported(constraint.body, "is in a cone")
        kind = "exp" if constraint.cone == "expcone" else constraint.cone
        if kind == "psd":
            order, sizes = math.isqrt(size), np.full(len(body) // size, size)
            mirror = np.arange(len(body)).reshape(-1, order, order).swapaxes(1, 2).ravel()
            body = builder.exact((body + body[mirror]) * 0.5)
        else:
            sizes = np.tile(constraint.blocks, len(body) // size)
            body = self._cone_entries(kind, body, counting(sizes))
        first = builder.add(kind, body, sizes)
        self.sources.append(DualSource(constraint, kind, first, np.ones(len(body))))

    def _cone_entries(self, kind: str, body: Forms, places: Ints) -> Forms:
        """A cone stays convex with a concave term wherever a larger entry only helps."""
        builder = self.builder
        if kind == "exp":
            others = partial(by_rows, places[places < 2] == 0, builder.above, builder.exact)
            return by_rows(places == 2, builder.below, others, body)
        return by_rows(places < (1 if kind == "soc" else 2), builder.below, builder.magnitude, body)

    def _objective(self, objective: Forms) -> tuple[Forms, Forms, Forms]:
        """The linear part, and two factors of products whose second derivatives alone count."""
        tape, builder = self.tape, self.builder
        left = right = Forms.constant([])
        if builder.is_linear:
            return builder.above(objective), left, right
        if (factored := convex_quadratics(tape, objective)) and factored.found.any():
            builder.note(FACTORED)
            # Read now: a product that a constraint shares may be redefined when it is bounded.
            objective, (left, right) = factored.rest, factors_of(tape, factored.products)
        is_square = tape.is_kind(objective.columns, "square") & (objective.weights > 0)
        linear, squares = builder.above(objective.keeping(~is_square)), objective.keeping(is_square)
        if not is_square.any():
            return linear, left, right
        terms = builder.magnitude(tape.operand(squares.columns))
        self._bound_wanted()  # A refusal should come before the work below.
        # Multiplying a least-squares term out would square its condition number.
        plain = (terms.counts == 1) & (terms.offset == 0)
        residuals = tape.free(int((~plain).sum()))
        builder.add("zero", residuals - terms[~plain])
        terms = Forms.merge(plain, terms[plain], residuals)
        return linear, Forms.join([left, terms * squares.weights]), Forms.join([right, terms])

    def _bound_wanted(self) -> None:
        for kind, columns, side in self.builder.wanted():
            # A refusal mostly shows in the first few atoms, and is cheap there.
            for batch in np.split(columns, [_FIRST_FEW] if len(columns) > _MANY else []):
                self._bound(kind, batch, side)

    def _bound(self, kind: str, columns: Ints, side: int) -> None:
        rules = LINEAR_RULES if self.builder.is_linear else CONVEX_RULES
        for rule in rules.get(kind, ()) + _CASE_RULES.get(kind, ()):
            columns = columns[~rule(self.builder, columns, side)]
            if not len(columns):
                return
        needed = "convex" if side == ABOVE else "concave"
        reason = f"would have to be {needed} where it stands, and is not known to be"
        self.builder.refuse(columns, reason if kind in CONVEX_RULES else NO_CONIC_FORM)

    def _program(self, linear: Forms, left: Forms, right: Forms) -> ConicProgram:
        tape, builder, size = self.tape, self.builder, self.tape.layout.size
        if not size:
            tape.free(1, 0, 0)  # No solver takes a program with no columns.
        rows = {kind: Forms.join(part.forms) for kind, part in builder.rows.items() if part.count}
        curvature = hessian(left, right, tape.columns.size)
        used = np.arange(tape.columns.size) < max(size, 1)
        for forms in (linear, *rows.values()):
            used[forms.columns] = True
        used[curvature.indices] = True
        numbers = [
            curvature.data,
            *(a for f in (linear, *rows.values()) for a in (f.weights, f.offset)),
        ]
        if not all(np.isfinite(part).all() for part in numbers):
            raise Unsupported(None, "has a coefficient that is infinite or undefined")
        cones = {
            kind: Cones(
                _on_columns(forms, used),
                forms.offset,
                np.concatenate(builder.rows[kind].sizes),
                np.concatenate(builder.rows[kind].exponents),
            )
            for kind, forms in rows.items()
        }
        tape.update_ranges()
        lower, upper = _bounds(tape)
        return ConicProgram(
            problem=self.problem,
            cost=_on_columns(linear, used).toarray().ravel(),
            constant=float(linear.offset[0]),
            hessian=curvature if used.all() else curvature[used][:, used],
            cones=cones,
            lower=lower[used],
            upper=upper[used],
            integer=tape.columns["integer"][used],
            ranges=(tape.columns["lower"][used], tape.columns["upper"][used]),
            dual_sources=tuple(self.sources),
            combinatorial=tuple(builder.combinatorial),
            rewrites=tuple(builder.rewrites),
        )


def _on_columns(forms: Forms, used: Mask) -> sp.csr_array:
    renumbered = replace(forms, columns=(np.cumsum(used) - 1)[forms.columns])
    return renumbered.matrix(int(used.sum()))


def _bounds(tape: Tape) -> Range:
    """Declared bounds, and ranges of integers. Implied bounds would take a share of the duals."""
    table, layout = tape.columns, tape.layout
    is_bounded = table["integer"] | tape.is_kind(np.arange(table.size), "free")
    lower, upper = (
        np.where(is_bounded, table["lower"], -INF),
        np.where(is_bounded, table["upper"], INF),
    )
    lower[: layout.size], upper[: layout.size] = layout.lower, layout.upper
    return lower, upper
