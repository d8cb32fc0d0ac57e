"""The times at which a model's text says that its solution may jump or bend."""

from __future__ import annotations

import contextlib
from collections.abc import Callable, Iterable

import numpy as np

from nscolang.ir.curves import CurveLowering, Curves
from nscolang.ir.functions import Floats
from nscolang.ir.lowering import EvaluationError
from nscolang.ir.nodes import Call, Node, OverTime, Sample
from nscolang.ir.problem import Point
from nscolang.ir.traversal import find, substitute
from nscolang.rewrites.time.mesh import Mesh, changes, distinct
from nscolang.rewrites.time.survey import Survey

_MOST = 400
"""More landmarks of one kind than this are left to refinement."""
_PROBES = np.linspace(1e-10, 1 - 1e-10, 2049)
_GENERATIONS = 3
"""Each pass through a delay smooths a kink by one order, and cubics feel only three."""

Map = Callable[[Floats], Floats]


class Timetable:
    """Evaluates expressions of time alone at places, which run from 0 to 1 over the horizon."""

    def __init__(self, found: Survey, curves: Curves, point: Point) -> None:
        self._found = found
        self._lowering = CurveLowering(found.problem, curves, point)
        self._first, self._length = curves.grid[0], curves.grid[-1] - curves.grid[0]

    def place_of(self, times: Floats) -> Floats:
        return (times - self._first) / self._length

    def is_timed(self, node: Node) -> bool:
        """Whether one clock, and nothing else, gives the node its indices."""
        return len(node.free) == 1 and node.free <= self._found.clocks

    def values(self, node: Node, places: Floats) -> Floats:
        current = substitute(node, dict.fromkeys(node.free, self._found.horizon.index))
        scope = self._lowering.scope_at(self._first + self._length * places)
        return self._lowering.at(current, scope).reshape(len(places), -1)

    def source(self, when: Node) -> Map:
        """The map from a place to the place that a delay looks back to."""
        return lambda places: self.place_of(self.values(when, places)[:, 0])

    def delays(self, samples: Iterable[Sample] | None = None) -> list[Map]:
        whens = dict.fromkeys(s.when for s in (self._found.columns if samples is None else samples))
        return [self.source(w) for w in whens if self.is_timed(w) and w not in self._found.clocks]

    def echoes(self, places: Floats, samples: Iterable[Sample] | None = None) -> Floats:
        """Where some delay looks back to one of the rising places."""

        def crossings(source: Map) -> Floats:
            return changes(lambda at: np.searchsorted(places, source(at))[:, None], _PROBES)

        return np.concatenate([np.empty(0), *map(crossings, self.delays(samples))])

    def jumps(self) -> Floats:
        """Where a function of time alone jumps or bends, as in `if t < 2` and `floor(t)`."""
        found = [np.empty(0)]
        horizon = self._found.horizon
        if horizon.first.varies or horizon.last.varies:
            return found[0]
        for call in find(Call, self._found.problem.expressions()):
            if not call.varies and self.is_timed(call) and (side := _side(call)) is not None:
                # It may stand in a branch that guards it from some of these times.
                with contextlib.suppress(EvaluationError):
                    found.append(self._changes_of(side))
        return np.unique(np.concatenate(found).round(14))

    def _changes_of(self, side: Node) -> Floats:
        probes = np.r_[0.0, _PROBES, 1.0]
        return changes(lambda at: np.nan_to_num(self.values(side, at)), probes, _MOST)


def _side(call: Call) -> Node | None:
    """A whole number that changes where the call is not smooth."""
    if call.name in ("lt", "le", "floor", "ceil", "round", "sign"):
        return call
    if call.name == "mod":
        return Call("floor", call.args[0] / call.args[1])
    if call.name in ("min", "max"):
        return Call("lt", *call.args)
    return Call("lt", call.args[0], 0) if call.name == "abs" else None


def landmarks(found: Survey) -> Floats:
    """Places that should be edges of the first mesh."""
    table = Timetable(found, found.curves, found.point)
    spans = [readings for node, readings in found.readings.items() if isinstance(node, OverTime)]
    ends = [reading.times for readings in spans for reading in readings]
    marks = np.r_[0.0, 1.0, table.jumps(), table.place_of(np.concatenate([[], *ends]))]
    if len(found.instants) <= _MOST:
        marks = np.r_[marks, table.place_of(found.instants)]
    marks = distinct(np.clip(marks, 0, 1))
    for _ in range(_GENERATIONS):
        # Delays carry kinks forward in the states, and backward in the costates.
        more = np.concatenate([marks, table.echoes(marks), *(f(marks) for f in table.delays())])
        more = distinct(np.clip(more, 0, 1))
        if len(more) > max(_MOST // 4, len(marks)):
            break
        marks = more
    return marks


def with_echoes(found: Survey, mesh: Mesh, most: int) -> Mesh:
    """The mesh with an edge wherever a delayed control looks back to one, up to a size.

    A control that is cut finer than the states which it drives can swing without their seeing it.
    """
    table = Timetable(found, found.curves, found.point)
    jumpy = [sample for sample in found.columns if found.is_top(sample).any()]
    edges = mesh.edges
    while len(edges) < len(more := distinct(np.r_[edges, table.echoes(edges, jumpy)])) <= most:
        edges = more
    return Mesh(edges)
