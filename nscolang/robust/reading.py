"""Reports under uncertain data: a number becomes its range, and a condition has three values."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import numpy as np

from nscolang.intervals.questions import settle
from nscolang.intervals.ranges import maximum, minimum
from nscolang.ir.functions import Floats
from nscolang.ir.nodes import ONE, Call, Const, Node, Reduce, Table, Unknown
from nscolang.ir.traversal import find
from nscolang.method import Answer
from nscolang.program import DualOutput, Expectation, Output, Program, summary_of
from nscolang.reading import Reading
from nscolang.robust.rows import DataDegrees, fixing, flat
from nscolang.robust.worst import Adversary

UNDECIDED = "undecided"
_LOOSE = 1e-6
_GLANCE = 100
_TINY = 1e-300
_MANY = 200
"""With more data than this, an affine range comes from sparse slopes and not from a search."""


class RobustReading(Reading):
    def __init__(self, program: Program, answer: Answer) -> None:
        super().__init__(program, answer)
        self._degrees = DataDegrees(self.problem)
        self._box = {v.node: (v.lower, v.upper) for v in self.problem.uncertain}
        self._summaries: dict[Node, Floats] = {}
        self._notes: list[str] = []
        for report in program.reports:
            if self._degrees[report.node]:
                self._point[summary_of(report)] = self._summary(report)
        if self._notes and answer.status.is_answer:
            notes = dict.fromkeys(filter(None, [answer.message, *self._notes]))
            self.answer = replace(answer, message="; ".join(notes))

    def dimensions(self, output: Output | DualOutput) -> list[str | None]:
        is_range = isinstance(output, Output) and self._degrees[output.node] and not output.is_truth
        return super().dimensions(output) + ([None] if is_range else [])

    def output(self, output: Output) -> Any:
        if not self._degrees[output.node] and not self._is_undecided(output):
            return super().output(output)
        values = self._summary(output) if self._degrees[output.node] else self.value(output.node)
        if not output.is_truth:
            return values + 0.0
        words = values.astype(bool)
        if np.isnan(values).any():
            words = np.where(np.isnan(values), np.array(UNDECIDED, object), words)
        return words if np.ndim(words) else words.item()

    def _is_undecided(self, output: Output) -> bool:
        return output.is_truth and bool(np.isnan(self.value(output.node)).any())

    def holds(self, expectation: Expectation) -> bool:
        if not self._degrees[expectation.condition]:
            return super().holds(expectation)
        return bool((self._truth(expectation.condition) == 1).all())

    def _summary(self, output: Output) -> Floats:
        if (node := output.node) not in self._summaries:
            self._summaries[node] = self._truth(node) if output.is_truth else self._range(output)
        return self._summaries[node]

    def _settled(self, node: Node) -> Node | None:
        """The expression in the data alone; None if it needs a value that the answer lacks."""
        used = [unknown for unknown in find(Unknown, [node]) if unknown not in self._box]
        if any(np.isnan(self._point.get(unknown, np.nan)).all() for unknown in used):
            return None
        node = fixing(self.problem, {unknown: self._point[unknown] for unknown in used})(node)
        node, notes = settle(self.problem.data, node, self._box, {})
        self._notes += notes
        return node

    def _truth(self, condition: Node) -> Floats:
        """1 if it is proven for all of the data, 0 if some data breaks it, and else NaN."""
        if (node := self._settled(condition)) is None:
            return np.full(condition.shape, np.nan)
        least = minimum(self.problem.data, node, self._box, effort=_GLANCE)
        is_true, is_false = (least.bound >= 1) & least.defined, least.value <= 0
        if not (is_true | is_false).all():
            # A truth value has no slope to steer the search by, and its margin has.
            most = maximum(self.problem.data, _margin(node), self._box, enough=-_TINY)
            is_true |= (most.bound < 0) & most.defined
            is_false |= most.value > 0
        return np.select([is_true, is_false], [1.0, 0.0], np.nan).reshape(node.shape)

    def _range(self, output: Output) -> Floats:
        shape = (*output.node.shape, 2)
        if (node := self._settled(output.node)) is None or not node.size:
            return np.full(shape, np.nan)
        if self._degrees[node] <= 1 and sum(u.size for u in find(Unknown, [node])) > _MANY:
            adversary, vector = Adversary(self.problem, {}), flat(self.problem, node)
            lower, upper = -adversary.largest(-vector).bound, adversary.largest(vector).bound
            rounding = 1e-12 * (np.abs(lower) + np.abs(upper))
            return np.stack([lower - rounding, upper + rounding], -1).reshape(shape)
        low, high = (end(self.problem.data, node, self._box) for end in (minimum, maximum))
        ends, reached = np.stack([low.bound, high.bound], -1), np.stack([low.value, high.value], -1)
        if np.isnan(ends).any():
            ends[np.isnan(ends).any(axis=1)] = np.nan
            self._notes.append(f"`{output.name}` is undefined for some of the data")
        elif not np.allclose(ends, reached, _LOOSE, _LOOSE):
            gap = np.nanmax(np.abs(ends - reached))
            self._notes.append(f"the range of `{output.name}` may be too wide, by up to {gap:.3g}")
        return ends.reshape(shape)


def _margin(condition: Node) -> Node:
    """Negative only where the condition holds, and positive only where it fails."""
    name = condition.head if isinstance(condition, Call | Reduce) else None
    if name in ("le", "lt"):
        return condition.args[0] - condition.args[1]
    if name in ("and", "or"):
        return Call("max" if name == "and" else "min", *map(_margin, condition.args))
    if name == "not":
        return -_margin(condition.args[0])
    if isinstance(condition, Reduce) and name in ("all", "any"):
        extreme = Reduce(
            "max" if name == "all" else "min", _margin(condition.body), condition.loops
        )
        is_empty = Call("eq", Reduce("sum", ONE, condition.loops), 0)
        return Call("where", is_empty, -1 if name == "all" else 1, extreme)
    if isinstance(condition, Table):
        return condition.with_args([_margin(condition.body), *condition.loops])
    return Const(0.5) - condition
