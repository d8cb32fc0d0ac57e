"""`compliance(stiffness, held, load, poisson)`."""

from __future__ import annotations

import numpy as np

from nscolang.diagnostics import error
from nscolang.ir import build
from nscolang.ir.functions import Floats
from nscolang.ir.lowering import EvaluationError
from nscolang.ir.nodes import Const, MatrixCall, Node, Shape
from nscolang.limits import MAX_MESH
from nscolang.semantics.frame import Frame
from nscolang.semantics.values import Value
from nscolang.syntax.tree import Form

_POISSON = 0.3


def compliance(frame: Frame, call: Form) -> Value:
    _, material, supports, forces, *ratio = call.parts
    stiffness = frame.number(material)
    if len(stiffness.shape) != 2 or not stiffness.node.size:
        message = "the stiffness is a matrix with an entry for each element, not"
        raise error(f"{message} {stiffness.describe()}", material.span)
    if stiffness.node.size > MAX_MESH:
        message = f"this mesh has {stiffness.node.size:,} elements, and the limit is {MAX_MESH:,}"
        raise error(message, material.span)
    nodes = (stiffness.shape[0] + 1, stiffness.shape[1] + 1)
    held = _over_nodes(frame, supports, "the supports", [nodes, (*nodes, 2)])
    load = _over_nodes(frame, forces, "the loads", [(*nodes, 2)])
    if held.shape == nodes:
        marks = held
        held = build.tabulate((*nodes, 2), lambda i, j, _: build.item(marks, i, j), marks)
    poisson = frame.scalar(ratio[0], "Poisson's ratio") if ratio else Const(_POISSON)
    node = MatrixCall("compliance", stiffness.node, held, load, poisson)
    model = frame.model
    if (model.horizon or model.uncertain or model.epochs) and not node.fixed:
        raise error("`compliance` cannot be used with time, epochs or uncertain data", call.span)
    if ratio and not -1 < frame.known(poisson, ratio[0].span, "Poisson's ratio") <= 0.5:
        raise error("Poisson's ratio must be above -1 and at most 0.5", ratio[0].span)
    _require_support(frame, held, supports)
    if not load.varies and _is_idle(*(_cases(frame, part, forces) for part in (held, load))):
        hint = "check that its condition picks a node, and one that is not held"
        raise error("no load acts on the structure", forces.span, hint)
    if stiffness.node.fixed and frame.known(stiffness.node, material.span, "a stiffness").min() < 0:
        raise error("a stiffness cannot be negative", material.span)
    return Value(node)


def _over_nodes(frame: Frame, form: Form, role: str, shapes: list[Shape]) -> Node:
    value = frame.number(form)
    if value.shape not in shapes:
        wanted = " or ".join("×".join(map(str, shape)) for shape in shapes)
        hint = f"the nodes are `i in 0..{shapes[0][0] - 1}, j in 0..{shapes[0][1] - 1}`"
        message = f"{role} are an array of {wanted} over the nodes, not {value.describe()}"
        raise error(message, form.span, hint)
    return value.node


def _cases(frame: Frame, node: Node, form: Form) -> Floats:
    """The node's numbers for each pass of the enclosing loops."""
    if node.varies:
        raise error("the supports cannot depend on an unknown", form.span)
    try:
        cases = frame.model.lowering({}).lower(node, frame.loops if node.free else ())
    except EvaluationError:
        # An `if` may guard the index. If none does, the whole statement's trial says so.
        cases = np.empty(0)
    if not np.isfinite(cases).all():
        raise error(f"`{form.span.text}` is not finite at every node", form.span)
    return cases.reshape(-1, *node.shape)


def _is_idle(held: Floats, load: Floats) -> bool:
    return bool(len(held) and len(load)) and not ((held == 0) * load).any()


def _require_support(frame: Frame, held: Node, form: Form) -> None:
    from nscolang.ir.elasticity import free_motion

    for case in _cases(frame, held, form):
        if motion := free_motion(case != 0):
            hint = "hold two nodes in both directions, or one in both and another on a roller"
            raise error(f"the structure is not held: {motion}", form.span, hint)
