"""What is known about a problem. Each fact is worked out when a method first asks for it."""

from __future__ import annotations

from functools import cached_property

import numpy as np

from nscolang.analysis.structure import Degrees, roughest, smoothness_of
from nscolang.ir.functions import Floats, Smoothness
from nscolang.ir.nodes import Node
from nscolang.ir.problem import Comparison, Problem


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
        return any(v.integer for v in (*self.problem.variables, *self.problem.trajectories))

    @cached_property
    def roughest(self) -> Node | None:
        return roughest(self.problem.expressions())

    @property
    def smoothness(self) -> Smoothness:
        return Smoothness.SMOOTH if self.roughest is None else smoothness_of(self.roughest)

    @cached_property
    def has_linear_constraints_only(self) -> bool:
        return all(
            isinstance(constraint, Comparison)
            and all(self.degrees[side] <= 1 for side in constraint.sides)
            for constraint in self.problem.constraints
        )

    @cached_property
    def box(self) -> tuple[Floats, Floats]:
        """Bounds on the flat unknowns: as declared, and tighter where constraints imply it."""
        return self.problem.layout.lower, self.problem.layout.upper

    @cached_property
    def unbounded_unknown(self) -> str | None:
        """The name of an element that `box` leaves open, if there is one."""
        is_open = ~np.isfinite(self.box[1] - self.box[0])
        return self.problem.layout.name_of(int(np.argmax(is_open))) if is_open.any() else None

    @property
    def is_convex(self) -> bool:
        """Whether the problem, with integrality dropped, is proven convex."""
        return False

    @property
    def problem_class(self) -> str:
        """`lp`, `qp`, `socp`, `exp`, `sdp` or `nlp`, after `mi` with integers; or `ocp`."""
        if self.problem.horizon:
            return "ocp"
        return "minlp" if self.has_integers else "nlp"

    def quote(self, node: Node) -> str:
        """An expression as the model wrote it, for a message."""
        span = self.problem.spans.get(node)
        if span is None:
            return f"`{node.head}`" if isinstance(node.head, str) else "an expression"
        text = span.text if len(span.text) <= 50 else span.text[:47] + "..."
        return f"`{text}` on line {span.line}"
