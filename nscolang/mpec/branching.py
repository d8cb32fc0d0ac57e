"""The method `pair_branching`: a proof of the optimum, where every branch is convex."""

from __future__ import annotations

import heapq
import itertools
import math

import numpy as np

from nscolang.analysis.facts import Facts
from nscolang.method import Answer, Status, Task
from nscolang.mpec.branches import Tight
from nscolang.mpec.search import Search

_MOST_BRANCHES = 300
_PROVEN = (Status.OPTIMAL, Status.SOLVED)


def run(task: Task) -> Answer:
    search = Search(task)
    return _as_linear_program(search) or _branch_and_bound(search)


def _as_linear_program(search: Search) -> Answer | None:
    """The answer of one mixed-integer program, if bounds on the sides allow it."""
    branches = search.branches
    if not branches.count or Facts(whole := branches.with_alternatives()).problem_class != "milp":
        return None
    answer = search.solve(whole)
    if answer.status in (Status.INFEASIBLE, Status.UNBOUNDED):
        return search.claim(answer, answer.status, answer.message)
    if answer.point is None or not answer.status.is_answer:
        return None
    # The same point on its branch has duals, and none of the slack that a large bound lets in.
    exact = answer if search.is_over else search.solve(branches.on(branches.nearest(answer.point)))
    if not search.meets_pairs(exact):
        return None
    is_same = math.isclose(search.cost(exact), search.cost(answer), rel_tol=1e-6, abs_tol=1e-9)
    is_claimed = is_same or answer.status is Status.FEASIBLE
    return search.claim(exact, answer.status, answer.message) if is_claimed else None


def _branch_and_bound(search: Search) -> Answer:
    branches, order = search.branches, itertools.count()
    most = search.task.options["iterations"] or _MOST_BRANCHES
    best: Answer | None = None
    # The lowest bound goes first, and among equals the newest.
    waiting, is_proven = [(-math.inf, 0, branches.undecided())], True
    while waiting and search.beats(waiting[0][0], best):
        if search.solves >= most or search.is_over:
            is_proven = False
            break
        bound, _, branch = heapq.heappop(waiting)
        answer, is_open = (
            search.solve(branches.on(branch)),
            branch == Tight.UNDECIDED,
        )
        if answer.status is Status.INFEASIBLE:
            continue
        if answer.status is Status.UNBOUNDED and not is_open.any():
            return search.claim(answer, Status.UNBOUNDED, "it is so on one branch of the pairs")
        choice = int(np.argmax(is_open)) if is_open.any() else None
        if answer.status in _PROVEN and answer.point is not None:
            bound = search.cost(answer)
            if not search.beats(bound, best):
                continue
            if search.meets_pairs(answer):
                best = _on_its_branch(search, answer) if is_open.any() else answer
                continue
            if choice is not None:
                overlaps = branches.heights(answer.point)[:, 0].min(axis=0)
                choice = int(np.argmax(np.where(is_open, overlaps, -np.inf)))
        if choice is None:
            is_proven = False
            continue
        for tight in (Tight.FIRST, Tight.SECOND):
            child = branch.copy()
            child[choice] = tight
            heapq.heappush(waiting, (bound, -1 - next(order), child))
    if not is_proven:
        return _unproven(search, best)
    if best is None:
        return search.claim(
            Answer(Status.INFEASIBLE), Status.INFEASIBLE, "no branch of the pairs has a point"
        )
    return search.claim(best, Status.OPTIMAL)


def _on_its_branch(search: Search, answer: Answer) -> Answer:
    """The answer with its pairs exactly tight, if that costs nothing."""
    assert answer.point is not None
    exact = search.solve(search.branches.on(search.branches.nearest(answer.point)))
    is_as_good = search.meets_pairs(exact) and not search.beats(search.cost(answer), exact)
    return exact if is_as_good else answer


def _unproven(search: Search, best: Answer | None) -> Answer:
    message = f"the optimum is not proven after {search.solves} branches"
    if not search.is_over:
        local = search.solve(search.task.problem, "pair_relaxation")
        if local.status.is_answer and not search.beats(search.cost(best), local):
            return search.claim(local, local.status, f"{message}; `pair_relaxation` found this")
    if best is None:
        return search.claim(Answer(Status.NOT_FOUND), Status.NOT_FOUND, message)
    return search.claim(best, Status.FEASIBLE, message)
