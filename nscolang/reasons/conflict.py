"""A minimal set of constraints and bounds that cannot all hold."""

from __future__ import annotations

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from nscolang.analysis.facts import Facts
from nscolang.ir.functions import Ints
from nscolang.ir.nodes import Sample
from nscolang.ir.problem import Comparison, Problem, Variable
from nscolang.ir.traversal import find
from nscolang.program import Program
from nscolang.reasons.certificate import linear_conflict
from nscolang.reasons.parts import SIDES, Part, Selection, bound_parts, constraint_parts, restricted
from nscolang.reasons.probes import Prober
from nscolang.reasons.wording import item_of, reason
from nscolang.rewrites.conic import relaxation

_MOST_SOLVES = 1000
_ONLY = np.zeros(1, np.intp)


def find_conflict(program: Program, facts: Facts, prober: Prober) -> dict[str, Any] | None:
    problem = facts.problem
    bounds = bound_parts(problem)
    if empty := _empty_range(bounds):
        return reason("these bounds leave no value", _items(program, empty), minimal=True)
    convex = None if facts.conic else relaxation(facts)
    if convex and prober.is_feasible(convex) is False:
        facts = Facts(convex)
    everything = bounds | {part: np.arange(part.size) for part in constraint_parts(facts)}
    given, premises = _given(facts, everything, bounds)
    search = _Search(facts.problem, given, prober)
    search.kept = {part: rows for part, rows in everything.items() if part not in given}
    is_static = not problem.horizon and facts.size > 0
    found = linear_conflict(facts, everything, prober) if is_static else None
    if found and search.keep_if_infeasible({p: found[p] for p in found if p not in given}):
        if given or facts.has_integers:
            search.shrink()
    else:
        search.shrink()
        if not (search.is_proven or _account_for_the_rest(search, facts)):
            return None
    if not search.kept:
        return None
    summary = " ".join(["these cannot all hold", *premises])
    if search.is_minimal:
        summary += "; without any one of them, the rest can"
    else:
        cause = "the effort ran out" if search.is_spent else "some trials were undecided"
        summary += f"; {cause}, so fewer of them may conflict too"
    return reason(summary, _items(program, search.kept), minimal=search.is_minimal)


def _account_for_the_rest(search: _Search, facts: Facts) -> bool:
    """No trial was infeasible, so the cause may lie outside the parts. False if it is unknown."""
    verdict, goal = search.is_feasible(search.kept), facts.problem.objective
    if verdict is False:
        return True
    if facts.problem.features:
        return False
    if goal is None or facts.degrees[goal.node] <= 2:
        return verdict is None
    search.kept[Part(goal, "objective")] = _ONLY
    search.shrink()
    return True


def _items(program: Program, kept: Selection) -> list[dict[str, Any]]:
    return [item_of(program, part, rows) for part, rows in kept.items()]


def _empty_range(bounds: Selection) -> Selection | None:
    for part in bounds:
        if isinstance(variable := part.owner, Variable):
            lower = np.ceil(variable.lower) if variable.integer else variable.lower
            if len(empty := np.flatnonzero(lower > variable.upper)):
                return {side: empty[:1] for side in bounds if side.owner is variable}
    return None


def _given(facts: Facts, everything: Selection, bounds: Selection) -> tuple[Selection, list[str]]:
    """The parts that are never left out, and words for them where a reader might not assume it."""
    problem = facts.problem
    if problem.horizon:
        laws = {part: rows for part, rows in everything.items() if _is_motion(part)}
        return laws, ["under the equations of motion"]
    if bounds and not facts.is_convex:
        free = {part: rows for part, rows in everything.items() if part not in bounds}
        binary = {part: rows for part, rows in bounds.items() if _is_binary(part)}
        # Cases and enumeration need ranges, so without the bounds nothing could be decided.
        if Facts(restricted(problem, free | binary)).conic is None:
            return bounds, ["within the declared bounds"]
    return {part: rows for part, rows in bounds.items() if _is_binary(part)}, []


def _is_motion(part: Part) -> bool:
    """Whether it is an equation along time with a derivative, or between different times."""
    if not (isinstance(law := part.owner, Comparison) and law.is_equation):
        return False
    running = [sample for sample in find(Sample, law.sides) if sample.when.free]
    return any(sample.order for sample in running) or len({s.when for s in running}) > 1


def _is_binary(part: Part) -> bool:
    v = part.owner
    return isinstance(v, Variable) and v.integer and bool(np.all((v.lower == 0) & (v.upper == 1)))


class _Search:
    """Drops parts, and then elements, by halves. What is kept is infeasible at every moment."""

    def __init__(self, problem: Problem, given: Selection, prober: Prober) -> None:
        self.problem, self.given, self.prober = problem, given, prober
        self.kept: dict[Part, Ints] = {}
        self.is_minimal = True
        self.is_proven = False
        """Whether a trial of its own showed that what is kept is infeasible."""
        self._solves = 0

    @property
    def is_spent(self) -> bool:
        return self.prober.is_spent or self._solves >= _MOST_SOLVES

    def is_feasible(self, kept: Selection) -> bool | None:
        self._solves += 1
        trial = {**self.given, **kept}
        verdict = self.prober.is_feasible(restricted(self.problem, trial))
        if verdict is None and not self.problem.horizon:
            # Logic needs ranges. A point within all the bounds serves without them too.
            boxed = {part: rows for part, rows in trial.items() if part.kind not in SIDES}
            boxed |= bound_parts(self.problem)
            return self.prober.is_feasible(restricted(self.problem, boxed)) or None
        return verdict

    def keep_if_infeasible(self, kept: Selection) -> bool:
        if is_infeasible := self.is_feasible(kept) is False:
            self.kept, self.is_proven = dict(kept), True
        return is_infeasible

    def shrink(self) -> None:
        if self.kept:
            self._drop(list(self.kept), self._without_parts)
        is_each_needed = self.is_minimal
        for part in list(self.kept):
            if len(self.kept[part]) > 1:
                self._drop(self.kept[part], partial(self._without_rows, part), is_each_needed)

    def _without_parts(self, parts: list[Part]) -> Selection:
        return {part: rows for part, rows in self.kept.items() if part not in parts}

    def _without_rows(self, part: Part, dropped: Ints) -> Selection:
        left = self.kept | {part: np.setdiff1d(self.kept[part], dropped)}
        return {other: rows for other, rows in left.items() if len(rows)}

    def _drop(
        self, chunk: Any, without: Callable[[Any], Selection], is_needed: bool = False
    ) -> bool:
        """Drop what can go of the chunk, and tell whether all of it went.

        `is_needed` says that it cannot all go, which saves a solve.
        """
        if self.is_spent:
            self.is_minimal = False
            return False
        verdict = True if is_needed else self.is_feasible(rest := without(chunk))
        if verdict is False:
            self.kept, self.is_proven = dict(rest), True
        elif len(chunk) > 1:
            half = len(chunk) // 2
            is_gone = self._drop(chunk[:half], without)
            self._drop(chunk[half:], without, is_needed=is_gone and verdict is True)
        elif verdict is None:
            self.is_minimal = False
        return verdict is False
