"""The last solution of a compiled model, from which a solve with new data starts."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np

from nscolang.ir.curves import ROUNDING, Curves
from nscolang.ir.functions import Floats
from nscolang.ir.problem import Point
from nscolang.method import Answer, Status, Task
from nscolang.rewrites.time.guess import polyline
from nscolang.rewrites.time.mesh import Mesh
from nscolang.rewrites.time.survey import Survey

_KEY = "last solution over time"


@dataclass(frozen=True)
class Recollection:
    signature: Any
    start: tuple[Curves, Point]
    mesh: Mesh | None
    usual_size: int
    """The intervals that a solve from nothing needed."""
    was_proven: bool

    def mesh_within(self, first: Mesh) -> Mesh:
        """The last mesh, if it has the edges of the first one and has not grown stale."""
        if self.mesh is None or self.mesh.size > 2 * self.usual_size:
            return first
        edges = self.mesh.edges
        nearest = edges[np.searchsorted(edges, first.edges - ROUNDING)]
        return self.mesh if (nearest - first.edges <= ROUNDING).all() else first


def recall(task: Task, found: Survey) -> Recollection | None:
    last = task.memory.get(_KEY)
    return last if last and last.signature == _signature(task, found) else None


def forget(memory: dict[Any, Any]) -> None:
    memory.pop(_KEY, None)


def remember(task: Task, found: Survey, answer: Answer, mesh: Mesh | None = None) -> None:
    if answer.status is Status.FEASIBLE or answer.curves is None or answer.point is None:
        return
    last = recall(task, found)
    start = answer.curves, found.problem.layout.unpack(answer.point.copy())
    size = last.usual_size if last else mesh.size if mesh else 0
    was_proven = answer.status is Status.OPTIMAL
    task.memory[_KEY] = Recollection(_signature(task, found), start, mesh, size, was_proven)


def _signature(task: Task, found: Survey) -> Any:
    """What must not have changed: the unknowns, the options, and the model's own guesses."""
    problem, ends = found.problem, np.array([found.first, found.last])
    blank = polyline(found.times if len(found.times) > 1 else ends, {})
    guesses: list[Floats] = [
        blank.evaluate(problem, t.start, found.point)
        for t in problem.trajectories
        if t.start is not None
    ]
    return (
        [(node, orders.tolist()) for node, orders in found.orders.items()],
        list(problem.layout.slices),
        ends.tolist() if found.horizon.discrete else None,
        [task.options[name] for name in ("grid", "tolerance", "seed", "search")],
        [guess.tobytes() for guess in (problem.layout.start, *guesses)],
    )
