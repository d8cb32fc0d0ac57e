"""The check of an answer over space, from the model and the returned fields alone."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from nscolang.fields.floating import balanced
from nscolang.fields.grid import Grid
from nscolang.fields.relations import Relation, relations_of
from nscolang.fields.transcription import variable_of
from nscolang.ir.fields import Fields
from nscolang.ir.functions import Floats
from nscolang.ir.problem import Objective, Problem
from nscolang.verify.scales import Surroundings
from nscolang.verify.series import check_series
from nscolang.verify.static import check_feasibility
from nscolang.verify.verdict import Verdict

_MOST_ROWS = 300_000
"""An equation with more rows than this is checked at evenly spaced times."""


def check_fields(problem: Problem, statics: Floats, fields: Fields) -> Verdict:
    grid = Grid(problem, fields.cells, fields.bases)
    point = problem.layout.unpack(statics) | grid.point(fields)
    goal = problem.objective
    if fields.bases:
        verdict = check_series(grid, fields, point)
    else:
        relations = balanced(relations_of(problem), fields.imbalances)
        rows = tuple(grid.placed(r, _positions(grid, r)) for r in relations)
        arrays = (variable_of(grid, replace(field, start=None)) for field in problem.trajectories)
        objective = goal and Objective(grid.lowered(goal.node), goal.sign)
        static = Problem((*problem.variables, *arrays), objective, rows, grid.data)
        verdict = check_feasibility(Surroundings(static, static.layout.pack(point)))
    if fields.error is None:
        return verdict
    return replace(verdict, measures=verdict.measures | {"discretisation_error": fields.error})


def _positions(grid: Grid, relation: Relation) -> dict[int, Floats]:
    positions = grid.positions(relation)
    count = int(np.prod([len(at) for at in positions.values()]))
    if grid.time is not None and grid.time in positions and relation.is_equation:
        positions[grid.time] = positions[grid.time][::-1][:: 1 + count // _MOST_ROWS]
    return positions
