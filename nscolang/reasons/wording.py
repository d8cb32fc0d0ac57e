"""Parts and their elements in the model's own words, as `Result.reason` holds them."""

from __future__ import annotations

import json
from collections.abc import Iterable
from typing import Any

import numpy as np

from nscolang.diagnostics import Span
from nscolang.ir.algebra import NUMPY
from nscolang.ir.functions import Ints
from nscolang.ir.lowering import Lowering
from nscolang.ir.nodes import Unknown
from nscolang.ir.problem import Constraint, Objective
from nscolang.program import Label, Program
from nscolang.reasons.parts import Part


def reason(
    summary: str, items: Iterable[dict[str, Any]], minimal: bool | None = None
) -> dict[str, Any]:
    in_order = sorted(items, key=lambda item: item["line"] or 0)
    return {"summary": summary, "minimal": minimal, "items": in_order}


def item_of(program: Program, part: Part, rows: Ints) -> dict[str, Any]:
    owner = part.owner
    name: str | None = None
    elements: list[str] = []
    if isinstance(owner, Constraint):
        name = owner.name
        elements = [] if program.problem.horizon else _places(program, owner, part.size, rows)
    elif not isinstance(owner, Objective):
        name, elements = owner.node.name, _elements(program, owner.node, rows)
    return {"kind": part.kind, "name": name, **_located(owner.span), "elements": elements}


def _located(span: Span | None) -> dict[str, Any]:
    return {"line": span and span.line, "source": span and span.excerpt()[0].strip()}


def _written(label: Label) -> str:
    return json.dumps(label, ensure_ascii=False) if isinstance(label, str) else f"{label:.12g}"


def _elements(program: Program, unknown: Unknown, rows: Ints) -> list[str]:
    """As in `ship["Seattle", 2]`."""
    if not unknown.shape:
        return []
    output = next(output for output in program.values if output.name == unknown.name)
    shape = output.node.shape
    is_packed = shape != unknown.shape
    places = np.array(np.triu_indices(shape[0]))[:, rows] if is_packed else None
    axes = [program.sets.get(name or "") or range(1, n + 1) for name, n in zip(output.axes, shape)]
    return [
        f"{unknown.name}[{', '.join(_written(axis[i]) for axis, i in zip(axes, place))}]"
        for place in zip(*(np.unravel_index(rows, shape) if places is None else places))
    ]


def _places(program: Program, constraint: Constraint, size: int, rows: Ints) -> list[str]:
    """As in `m = "Chicago"`, or `element 3` of a comparison between arrays."""
    data, loops = program.problem.data, constraint.loops
    lowering = Lowering(data, NUMPY, {})
    scope = lowering.scope_of(loops)
    passes, inside = np.divmod(rows, size // scope.size)
    unnamed, columns = {loop.index for loop in loops}, {}
    own = {loop.index.name.partition("#")[0]: loop.index for loop in loops}
    for name, node in (dict(constraint.indices) | own).items():
        if name and node.free <= {loop.index for loop in loops}:
            columns[name] = lowering.lower(node, loops)[passes].tolist()
            unnamed -= node.free
    places: list[Any] = [
        scope.column(loop.index)[passes] for loop in loops if loop.index in unnamed
    ]
    if size > scope.size and size // scope.size == constraint.size:
        places += [axis + 1 for axis in np.unravel_index(inside, constraint.shape)]
    labels = data.externs.labels
    words = [[f"{n} = {_written(labels.get(x, x))}" for x in xs] for n, xs in columns.items()]
    if places:
        words.append([f"element [{', '.join(map(_written, at))}]" for at in zip(*places)])
    return [", ".join(row) for row in zip(*words)]
