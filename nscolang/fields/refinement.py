"""`finite_differences`: the model on ever finer grids, which also gives its error."""

from __future__ import annotations

import math
import os
import time
from dataclasses import replace

import numpy as np

from nscolang.diagnostics import error
from nscolang.fields.floating import floating, require_balance, solve_floating
from nscolang.fields.grid import Grid
from nscolang.fields.newton import Miscounted, NoSolution
from nscolang.fields.relations import Relation, relations_of
from nscolang.fields.simulation import can_step, root_of, stepped
from nscolang.fields.stencils import regridded
from nscolang.fields.transcription import Transcription
from nscolang.ir.fields import Fields
from nscolang.ir.nodes import Unknown
from nscolang.ir.problem import Problem
from nscolang.method import Answer, Status, Task

_FINEST = {"stepped": (0, 512, 64, 16), "system": (4096, 256, 24, 8), "control": (1024, 64, 16, 8)}
"""The most cells a side that are chosen unasked, by the number of axes."""

_TOLERANCE = 1e-5
_COARSE = 0.02
"""The estimated error above which the result says so in words."""

_ADRIFT, _SHRINKING = 0.05, 0.95
"""A state has not settled if its mean moves by this share, and by this share of its last move."""

_CONDITION_BITS = 40
"""Differences of order `m` on `n` cells magnify rounding by `n^m`, which must stay below 2^this."""


def run(task: Task) -> Answer:
    problem = task.problem
    relations = relations_of(problem)
    kind = "system" if problem.is_simulation else "control"
    kind = "stepped" if can_step(problem, relations) else kind
    answer, seconds, changes = Answer(Status.FAILED), 0.0, [0.0]
    solved: list[Answer] = []
    for count in _counts(task, relations, kind):
        task.progress(f"finite_differences on {count} cells a side")
        coarse, grid = answer, Grid(problem, (count,) * len(problem.space))
        answer = _on_grid(task, grid, relations, kind, coarse.fields)
        seconds += answer.solver_seconds
        solved = [*solved, answer] if answer.fields else []
        is_over = answer.interrupted or not task.seconds_left
        if answer.fields and coarse.fields:
            answer = _with_error(problem, answer, coarse, changes)
            if _is_settled(answer, task.options["tolerance"] or _TOLERANCE):
                break
        elif coarse.fields and is_over:
            solved = [coarse]
            message = f"stopped before the grid of {count} cells a side was solved"
            answer = replace(coarse, message=message, interrupted=answer.interrupted)
        if is_over or answer.status is coarse.status is Status.NOT_FOUND:
            break
    if solved and problem.is_simulation:
        try:
            _require_limit(task, relations, kind, solved)
        except NoSolution as fault:
            answer = Answer(Status.NOT_FOUND, message=str(fault), stats=answer.stats)
    return replace(answer, solver_seconds=seconds)


def _require_limit(task: Task, relations: list[Relation], kind: str, solved: list[Answer]) -> None:
    """Raises `NoSolution` unless the answers on ever finer grids approach one of the model."""
    problem, grids = task.problem, [answer.fields for answer in solved if answer.fields]
    if grids[-1].imbalances:
        coarse = grids[-2] if grids[1:] else None
        require_balance(Grid(problem, grids[-1].cells), solved[-1], coarse)
    for state in (field.node for field in problem.trajectories if grids[1:]):
        move = _mean_move(state, *grids[-2:])
        if move <= _ADRIFT * max(np.abs(grids[-1].values[state]).mean(), 1e-9):
            continue
        if len(grids) == 2 and (count := grids[0].cells[0] // 2) >= max(4, _least(relations)):
            grid = Grid(problem, (count,) * len(problem.space))
            if third := _on_grid(task, grid, relations, kind, None).fields:
                grids.insert(0, third)
        if len(grids) > 2 and move >= _SHRINKING * _mean_move(state, *grids[-3:-1]):
            sizes = ", ".join(f"{np.abs(g.values[state]).max():.3g}" for g in grids)
            counts = ", ".join(str(g.cells[0]) for g in grids)
            cause = "there may be no solution, or it needs a larger `grid`"
            if grids[-1].cells[0] > (most := _most(relations)):
                cause = f"at this order, rounding spoils a `grid` above {most:,}"
            raise NoSolution(
                f"`{state.name}` does not settle as the grid is refined (it reaches {sizes} on "
                f"{counts} cells a side); {cause}"
            )


def _mean_move(state: Unknown, coarse: Fields, fine: Fields) -> float:
    """In the mean, since at a jump or a point source the largest change never shrinks."""
    return float(np.abs(regridded(fine.values[state], coarse.cells) - coarse.values[state]).mean())


def _least(relations: list[Relation]) -> int:
    return 1 + max([1, *(order for r in relations for order in r.orders.values())])


def _most(relations: list[Relation]) -> int:
    least = _least(relations)
    return int(max(2 ** (_CONDITION_BITS // (least - 1)), 2 * least))


def _counts(task: Task, relations: list[Relation], kind: str) -> list[int]:
    problem, asked = task.problem, task.options["grid"]
    least = _least(relations)
    if asked and asked < least:
        raise error(f"`grid` must be at least {least} for this model", None)
    finest = asked or min(_FINEST[kind][len(problem.space) - 1], _most(relations))
    _require_memory(problem, finest, kind)
    counts = [finest // 2, finest] if asked else [finest // 4, finest // 2, finest]
    return [count for count in counts if count >= least]


def _require_memory(problem: Problem, count: int, kind: str) -> None:
    axes, width = len(problem.space), sum(field.node.size for field in problem.trajectories)
    values = max(width, 1) * (count + 1) ** axes
    coupled = axes - (kind == "stepped")
    # Sparse factors grow as n log n on a plane, and as n^(2 - 2/d) in more dimensions.
    fill = (count + 1) ** (coupled - 2) * 30 if coupled > 2 else 20 * math.log2(count + 1)
    needed = 200 * values + 12 * fill * width * (count + 1) ** coupled
    needed += 2000 * values * (kind == "control")
    memory = (
        os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE") if os.name == "posix" else 2**34
    )
    if needed > memory:
        message = (
            f"a grid of {count:,} cells a side has {values:,} values and needs about "
            f"{needed / 1e9:,.0f} GB, but there are {memory / 1e9:,.0f} GB of memory"
        )
        raise error(message, problem.space[0].span, "choose a smaller `grid`")


def _on_grid(
    task: Task, grid: Grid, relations: list[Relation], kind: str, coarse: Fields | None
) -> Answer:
    started, stats = time.monotonic(), {"grid": grid.cells[0]}
    static = None if kind == "stepped" else Transcription(grid, relations, coarse)
    try:
        if static is None:
            answer = Answer(Status.SOLVED, np.empty(0), fields=stepped(task, grid, relations))
        elif kind == "system" and all(r.is_equation or not r.governs for r in relations):
            answer = _as_system(static, relations, coarse)
        else:
            return _delegated(task, static)
    except NoSolution as fault:
        answer = Answer(Status.NOT_FOUND, message=f"on {grid.cells[0]} cells a side, {fault}")
    return replace(answer, stats=stats, solver_seconds=time.monotonic() - started)


def _as_system(static: Transcription, relations: list[Relation], coarse: Fields | None) -> Answer:
    try:
        return static.answer(Answer(Status.SOLVED, root_of(static.problem)))
    except Miscounted as fault:
        if fault.surplus != len(floating(static.grid, relations)):
            raise
        return solve_floating(static.grid, relations, coarse)


def _delegated(task: Task, static: Transcription) -> Answer:
    options = {
        "search": task.options["search"] or "local",
        "iterations": task.options["iterations"],
    }
    inner = task.delegate(static.problem, **{k: v for k, v in options.items() if v is not None})
    stats = inner.stats | {"grid": static.grid.cells[0]}
    if inner.method:
        stats["inner_method"] = inner.method.name
    backend = inner.backend or (inner.method.backend if inner.method else None)
    return replace(static.answer(inner), stats=stats, backend=backend)


def _with_error(problem: Problem, fine: Answer, coarse: Answer, changes: list[float]) -> Answer:
    """Richardson's estimate. Where three grids show less than second order, it allows for that."""
    assert fine.fields and coarse.fields
    change = 0.0
    for state in (field.node for field in problem.trajectories if field.is_state):
        values = fine.fields.values[state]
        gap = np.abs(regridded(values, coarse.fields.cells) - coarse.fields.values[state]).max()
        change = max(change, float(gap / max(np.abs(values).max(), 1e-9)))
    gain = (fine.fields.cells[0] / coarse.fields.cells[0]) ** 2
    if changes[-1] and change:
        gain = float(np.clip(changes[-1] / change, 2, gain))
    changes.append(change)
    estimate, stats, message = change / (gain - 1), dict(fine.stats), fine.message
    if fine.objective is not None and coarse.objective is not None:
        stats["objective_error"] = abs(fine.objective - coarse.objective) / (gain - 1)
    if estimate > _COARSE:
        message = f"the states may be off by {estimate:.0%} of their size; raise `grid` for less"
    return replace(fine, fields=replace(fine.fields, error=estimate), stats=stats, message=message)


def _is_settled(answer: Answer, tolerance: float) -> bool:
    assert answer.fields and answer.fields.error is not None
    is_steady = answer.stats.get("objective_error", 0) <= tolerance * abs(answer.objective or 0)
    return is_steady and answer.fields.error <= tolerance
