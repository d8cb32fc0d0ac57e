"""What is known about a problem. Each fact is worked out when a method first asks for it."""

from __future__ import annotations

from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np

from nscolang.analysis.forms import Forms
from nscolang.analysis.region import Region
from nscolang.analysis.structure import Degrees, roughest, smoothness_of
from nscolang.analysis.tape import Unsupported
from nscolang.analysis.tracing import Tracer
from nscolang.ir.epochs import in_epoch
from nscolang.ir.functions import Floats, Smoothness
from nscolang.ir.nodes import Node
from nscolang.ir.problem import Comparison, Constraint, Problem

if TYPE_CHECKING:
    from nscolang.rewrites.conic.program import ConicProgram
    from nscolang.robust.counterpart import Counterpart

_FLAT = {"zero", "nonneg"}


class Facts:
    def __init__(self, problem: Problem) -> None:
        self.problem = problem
        self.degrees = Degrees()

    @property
    def size(self) -> int:
        """The number of scalar unknowns, states and controls left out."""
        return self.problem.layout.size

    @property
    def has_integers(self) -> bool:
        variables, trajectories = self.problem.variables, self.problem.trajectories
        return any(v.integer for v in variables) or any(t.integer for t in trajectories)

    @cached_property
    def roughest(self) -> Node | None:
        return roughest(self.problem.expressions())

    @property
    def smoothness(self) -> Smoothness:
        return Smoothness.SMOOTH if self.roughest is None else smoothness_of(self.roughest)

    @cached_property
    def has_linear_constraints_only(self) -> bool:
        return all(map(self.is_linear, self.problem.constraints))

    def is_linear(self, constraint: Constraint) -> bool:
        return isinstance(constraint, Comparison) and all(
            self.degrees[side] <= 1 for side in constraint.sides
        )

    @cached_property
    def box(self) -> tuple[Floats, Floats]:
        """Bounds on the flat unknowns: as declared, and tighter where constraints imply it."""
        problem = self.problem
        linear = [c for c in problem.constraints if isinstance(c, Comparison) and self.is_linear(c)]
        if (epochs := problem.epochs) and any(c.free for c in linear):
            numbers = range(epochs.first, epochs.last + 1)
            lowers, uppers = zip(*(Facts(in_epoch(problem, k)).box for k in numbers))
            return np.min(lowers, axis=0), np.max(uppers, axis=0)
        if problem.horizon or problem.space or not linear:
            return problem.layout.lower, problem.layout.upper
        layout = problem.layout
        return Region((layout.lower, layout.upper), layout.integer, self._margins(linear)).box

    def _margins(self, linear: list[Comparison]) -> Forms:
        """Forms that are at least 0 where the constraints hold."""
        program = self.conic if len(linear) == len(self.problem.constraints) else None
        if program is None or len(program.cost) != self.size or program.cones.keys() - _FLAT:
            tracer = Tracer(self.problem)
            return Forms.join([margin for c in linear for _, margin in tracer.margins(c)])
        # The program's rows are these very constraints, which saves tracing them again.
        rows = {kind: Forms.from_matrix(c.matrix, c.offset) for kind, c in program.cones.items()}
        return Forms.join([*rows.values(), *([-rows["zero"]] if "zero" in rows else [])])

    @cached_property
    def unbounded_unknown(self) -> str | None:
        """The name of an element that `box` leaves open, if there is one."""
        is_open = ~np.isfinite(self.box[1] - self.box[0])
        return self.problem.layout.name_of(int(np.argmax(is_open))) if is_open.any() else None

    @cached_property
    def counterpart(self) -> Counterpart:
        """Under uncertain data, the worst case as far as it has a closed form."""
        from nscolang.robust.counterpart import best_counterpart

        return best_counterpart(self.problem)

    @cached_property
    def _translation(self) -> ConicProgram | str:
        from nscolang.rewrites.conic import to_conic

        if self.problem.horizon:
            return "the model has a time axis"
        if self.problem.features:
            return f"the model has `{min(self.problem.features)}`"
        try:
            return to_conic(self.problem)
        except Unsupported as refusal:
            return f"{self.quote(refusal.node)} {refusal.reason}"

    @property
    def conic(self) -> ConicProgram | None:
        """The problem as a conic program, perhaps with added binaries, if it has that form."""
        return None if isinstance(self._translation, str) else self._translation

    @cached_property
    def linear(self) -> ConicProgram | None:
        """The problem as a linear program, perhaps with added binaries, if it has that form.

        Unlike `conic`, it splits even a convex function of integers into cases.
        """
        from nscolang.rewrites.conic import to_conic

        if self.problem_class in ("lp", "milp"):
            return self.conic
        if self.problem.horizon or self.problem.features or not self.has_integers:
            return None
        try:
            return to_conic(self.problem, is_linear=True)
        except Unsupported:
            return None

    @property
    def why_not_convex(self) -> str | None:
        """What stands in the way of `is_convex`; and of `conic`, if that is None."""
        if isinstance(self._translation, str):
            return self._translation
        if self._translation.combinatorial:
            return f"{self.quote(self._translation.combinatorial[0])} needs a choice among cases"
        return None

    @property
    def rewrites(self) -> list[str]:
        """What was done to reach the conic form, in short phrases."""
        program = self.conic if self.is_convex else self.linear or self.conic
        return list(program.rewrites) if program else []

    @property
    def is_convex(self) -> bool:
        """Whether the problem, with integrality dropped, is proven convex."""
        return self.why_not_convex is None

    @property
    def problem_class(self) -> str:
        """`lp`, `qp`, `socp`, `exp`, `sdp` or `nlp`, after `mi` with integers.

        Over time it is `ocp`, or for a simulation `ode` or `difference`. An equilibrium is `vi`,
        and complementarity is `mcp`, or with an objective `mpec`.
        """
        if self.problem.noises:
            return "sde" if self.problem.is_simulation else "stochastic_ocp"
        if self.problem.fixpoint:
            return "fixpoint"
        if self.problem.spectrum:
            return "eigenvalue"
        if self.problem.space:
            return "pde_control" if self.problem.objective else "pde"
        if horizon := self.problem.horizon:
            simulated = "difference" if horizon.discrete else "ode"
            return simulated if self.problem.is_simulation else "ocp"
        if "compliance" in self.problem.features:
            return "topology"
        if self.problem.epochs:
            return "tracking"
        if self.problem.uncertain:
            return self.counterpart.first.problem_class
        if self.problem.equilibrium is not None:
            return "vi"
        if self.problem.pairs:
            return "mpec" if self.problem.objective else "mcp"
        if self.conic:
            return self.conic.problem_class
        return "minlp" if self.has_integers else "nlp"

    def quote(self, node: Node | None) -> str:
        """An expression as the model wrote it, for a message."""
        if node is None:
            return "the model"
        span = self.problem.spans.get(node)
        if span is None:
            return f"`{node.head}`" if isinstance(node.head, str) else "an expression"
        text = span.text if len(span.text) <= 50 else span.text[:47] + "..."
        return f"`{text}` on line {span.line}"
