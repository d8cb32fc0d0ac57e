"""Rewrites that turn a model over time into a static one."""

from __future__ import annotations

import numpy as np

from nscolang.ir.curves import Curves
from nscolang.ir.nodes import Unknown
from nscolang.ir.problem import Point, Problem
from nscolang.ir.traversal import find
from nscolang.rewrites.time.faults import unmeshable, validate
from nscolang.rewrites.time.guess import first_guess
from nscolang.rewrites.time.landmarks import landmarks
from nscolang.rewrites.time.mesh import Mesh, even_mesh
from nscolang.rewrites.time.radau import Collocation
from nscolang.rewrites.time.steps import Steps
from nscolang.rewrites.time.survey import Survey, survey

__all__ = ["discretise", "first_mesh", "first_start", "horizon_starts", "unmeshable", "validate"]

_FIRST_SIZE = 40


def first_mesh(found: Survey, grid: int | None) -> Mesh:
    marks = landmarks(found)
    if grid is not None:
        return even_mesh(grid, marks)
    coarse = Mesh(marks)
    return coarse.split(np.ceil(coarse.widths * _FIRST_SIZE - 1e-6))


def horizon_starts(found: Survey, point: Point) -> Point:
    """The part of a point that sets the horizon. A solver starts the other unknowns itself."""
    return {node: point[node] for node in find(Unknown, [found.horizon.first, found.horizon.last])}


def first_start(found: Survey) -> tuple[Curves, Point]:
    return first_guess(found, found.point), horizon_starts(found, found.point)


def discretise(problem: Problem, grid: int | None = None) -> Problem:
    """The static problem on the first mesh, for a model that is valid and not `unmeshable`."""
    found = survey(problem)
    guess, starts = first_start(found)
    if found.horizon.discrete:
        return Steps(found, guess, starts).problem
    return Collocation(found, first_mesh(found, grid), guess, starts).problem
