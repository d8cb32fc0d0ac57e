"""The method `pair_relaxation`: Scholtes's relaxation, and then a descent from branch to branch."""

from __future__ import annotations

import itertools
import math
from collections.abc import Iterator

import numpy as np

from nscolang.ir.functions import Floats, Ints
from nscolang.method import Answer, Status, Task
from nscolang.mpec.branches import Tight
from nscolang.mpec.search import Search

_SHRINKING = (1e-1, 1e-2, 1e-4, 1e-6, 1e-8)
_STARTS = {"local": 1, None: 3, "global": 12}
_FEW_CHOICES = 16
_MOST_TIES = 6
_MOST_MOVES = 50
_TIE = 1e-5
_CONVERGED = (Status.OPTIMAL, Status.LOCALLY_OPTIMAL)


def run(task: Task) -> Answer:
    search = Search(task)
    loose = search.solve(search.branches.on(search.branches.undecided()), "ipopt")
    if loose.status is Status.INFEASIBLE:
        return search.claim(loose, loose.status, loose.message)
    has_converged = loose.status in _CONVERGED
    if search.meets_pairs(loose) and (has_converged or not task.problem.objective):
        return search.claim(loose, loose.status)
    unit = 1.0
    if has_converged and loose.point is not None:
        unit = max(search.branches.largest_product(loose.point), 1e-12)
    best: Answer | None = None
    miss = loose
    for start in _starts(search, loose.point if has_converged else None):
        miss = _relaxed(search, start, unit)
        if search.meets_pairs(miss) and search.beats(search.cost(miss), best):
            best = miss
        if search.is_over or (best and not task.problem.objective):
            break
    if best is None:
        reason = miss.message if miss.status is Status.FAILED else None
        message = reason or "the relaxation led to no point where every pair holds"
        return search.claim(Answer(Status.NOT_FOUND, miss.point), Status.NOT_FOUND, message)
    return _descended(search, best) if task.problem.objective else search.claim(best, Status.SOLVED)


def _starts(search: Search, loose: Floats | None) -> Iterator[Floats | None]:
    layout, options = search.task.problem.layout, search.task.options
    yield loose if np.isnan(layout.start).all() else None
    is_cheap = search.branches.count <= _FEW_CHOICES or options["search"] == "global"
    random = np.random.default_rng(options["seed"])
    centre = np.clip(
        np.nan_to_num(layout.start) if loose is None else loose, layout.lower, layout.upper
    )
    reach = 3 * np.maximum(np.abs(centre), 1)
    low, high = np.maximum(layout.lower, centre - reach), np.minimum(layout.upper, centre + reach)
    for _ in range((_STARTS[options["search"]] - 1) * is_cheap):
        yield random.uniform(low, high)


def _from(
    search: Search, branch: Ints, start: Floats | None, product: float | None = None
) -> Answer:
    problem = search.branches.on(branch, start, product)
    most, is_warm = search.task.options["iterations"], start is not None
    return search.solve(problem, "ipopt", search="local", warm=is_warm, iterations=most)


def _relaxed(search: Search, start: Floats | None, unit: float) -> Answer:
    """The answer on the branch that the relaxation leads to from one start."""
    branches, last = search.branches, Answer(Status.NOT_FOUND)
    for share in _SHRINKING:
        answer = _from(search, branches.undecided(), start, share * unit)
        if answer.point is None or search.is_over:
            break
        if last.status.is_answer and not answer.status.is_answer:
            break
        last, start = answer, answer.point
    if last.point is None or search.is_over:
        return last
    exact = _from(search, branches.nearest(last.point), last.point)
    if search.meets_pairs(exact):
        return exact
    last.status = Status.FEASIBLE if last.status.is_answer else last.status
    return last


def _descended(search: Search, best: Answer) -> Answer:
    doubt: str | None = "better branches kept coming"
    for _ in range(_MOST_MOVES):
        better, doubt = _on_branches_through(search, best)
        better = better or _on_other_branches(search, best)
        if better is None:
            break
        best, doubt = better, "better branches kept coming"
    if doubt is None and best.status in _CONVERGED:
        return search.claim(best, Status.LOCALLY_OPTIMAL)
    return search.claim(best, Status.FEASIBLE, best.message or doubt)


def _is_better(search: Search, rival: Answer, best: Answer) -> bool:
    return search.beats(search.cost(rival), best) and search.meets_pairs(rival)


def _on_branches_through(search: Search, best: Answer) -> tuple[Answer | None, str | None]:
    """A better answer on a branch through the point; or else why it may not be a local minimum.

    It is one if it is a minimum on every such branch, or with its tied pairs dropped.
    """
    assert best.point is not None
    branches = search.branches
    branch = branches.nearest(best.point)
    (a, depth_a), (b, depth_b) = branches.heights(best.point)
    is_tied = np.where(branch == Tight.FIRST, np.abs(depth_b), np.abs(depth_a)) <= _TIE
    is_tied &= np.minimum(a, b) <= _TIE
    if not len(ties := np.flatnonzero(is_tied)):
        return None, None

    def confirms(answer: Answer) -> bool:
        costs = search.cost(answer), search.cost(best)
        return answer.status in _CONVERGED and math.isclose(*costs, rel_tol=1e-6, abs_tol=1e-9)

    dropped = _from(search, np.where(is_tied, Tight.UNDECIDED, branch), best.point)
    if _is_better(search, dropped, best):
        return dropped, None
    if confirms(dropped):
        return None, None
    sides = itertools.product((Tight.FIRST, Tight.SECOND), repeat=len(ties))
    picks = [np.array(pick) for pick in itertools.islice(sides, 2**_MOST_TIES)]
    if dropped.point is not None:
        picks.insert(0, branches.nearest(dropped.point)[ties])
    is_shown = len(ties) <= _MOST_TIES and ties[-1] < branches.ranges
    for pick in picks if len(ties) <= _MOST_TIES else picks[:1]:
        if search.is_over:
            return None, "the run stopped before all branches through the point were tried"
        branch[ties] = pick
        rival = _from(search, branch, best.point)
        if _is_better(search, rival, best):
            return rival, None
        is_shown &= confirms(rival)
    doubt = "several branches meet at the point, and it is not shown to be a minimum on all"
    return None, None if is_shown else doubt


def _on_other_branches(search: Search, best: Answer) -> Answer | None:
    assert best.point is not None
    branches = search.branches
    if branches.count > _FEW_CHOICES or search.task.options["search"] == "local":
        return None
    for branch in _neighbours(branches.nearest(best.point)):
        if search.is_over:
            break
        if _is_better(search, rival := _from(search, branch, best.point), best):
            return rival
    return None


def _neighbours(here: Ints) -> Iterator[Ints]:
    """The branches that differ in one choice, or all others where they are few."""
    sides, each = (Tight.FIRST, Tight.SECOND), np.arange(len(here))
    others: Iterator[Ints]
    if 2 ** len(here) <= _FEW_CHOICES:
        others = map(np.array, itertools.product(sides, repeat=len(here)))
    else:
        others = (np.where(each == choice, side, here) for choice in each for side in sides)
    return (branch for branch in others if (branch != here).any())
