"""A structure in true proportions, with its supports and loads."""

from __future__ import annotations

from collections.abc import Iterator
from functools import partial
from typing import Any

import numpy as np

from nscolang.ir.algebra import NUMPY
from nscolang.ir.functions import Floats
from nscolang.ir.lowering import Lowering
from nscolang.ir.nodes import Generator, Loop, MatrixCall, Node
from nscolang.ir.traversal import calls_of
from nscolang.plots.panel import Panel, literal
from nscolang.result import Result

_SUPPORTS = {(True, True): "s", (True, False): ">", (False, True): "^"}
_LOAD_COLOURS = ("tab:red", "tab:orange", "tab:green", "tab:purple")


def panels(result: Result) -> list[Panel]:
    reading = result._reading
    if not reading or not result.values or "compliance" not in reading.problem.features:
        return []
    problem, point = reading.problem, reading.answer.point
    assert point is not None
    unknowns = problem.layout.unpack(point)
    at = Lowering(problem.data, NUMPY, unknowns)
    roots = [(problem.objective.node, ())] if problem.objective else []
    calls = [call for root, loops in roots for call in _calls(root, loops)]
    calls += [call for c in problem.constraints for s in c.sides for call in _calls(s, c.loops)]
    held, loads = (
        [
            case
            for call, loops in dict.fromkeys(calls)
            for case in at.lower(call.args[place], loops).reshape(-1, *call.args[place].shape)
        ]
        for place in (1, 2)
    )
    return [partial(_structure, node.name, array, held, loads) for node, array in unknowns.items()]


def _calls(node: Node, loops: tuple[Loop, ...]) -> Iterator[tuple[MatrixCall, tuple[Loop, ...]]]:
    """Each compliance, with the loops that give its load cases."""
    if isinstance(node, MatrixCall) and node.name == "compliance":
        yield node, loops
    elif isinstance(node, Generator):
        yield from _calls(node.body, loops + node.loops)
    elif calls_of("compliance", [node]):
        for arg in node.args:
            yield from _calls(arg, loops)


def _structure(
    name: str, densities: Floats, held: list[Floats], loads: list[Floats], axes: Any
) -> None:
    nx, ny = densities.shape
    lowest = min(densities.min(), 0)
    axes.imshow(densities.T, "gray_r", vmin=lowest, origin="lower", extent=(0, nx, 0, ny))
    is_held = np.any(held, axis=0)
    for directions, marker in _SUPPORTS.items():
        x, y = np.nonzero((is_held == directions).all(axis=2))
        axes.plot(x, y, marker, color="tab:blue", markersize=3 if len(x) > 4 else 7)
    length = 0.12 * max(nx, ny)
    per_force = length / (np.linalg.norm(loads, axis=-1).max() or 1)
    axes.update_datalim([(0, 0), (nx, ny)])
    for case, load in enumerate(loads):
        places = np.argwhere(load.any(axis=2))
        arrows = per_force * load[load.any(axis=2)]
        colour = _LOAD_COLOURS[case % len(_LOAD_COLOURS)]
        axes.quiver(
            *places.T, *arrows.T, color=colour, angles="xy", scale_units="xy", scale=1, width=0.006
        )
        axes.update_datalim(places + arrows)
    axes.use_sticky_edges = False
    axes.autoscale()
    axes.set(title=literal(name), xlabel="x", ylabel="y")
    axes.grid(False)
