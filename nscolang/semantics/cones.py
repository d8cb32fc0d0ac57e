"""`v in soc` and the other cones."""

from __future__ import annotations

import numpy as np

from nscolang.diagnostics import error
from nscolang.ir import build, nodes
from nscolang.ir.nodes import Loop, Node, Table, Unknown
from nscolang.ir.problem import Comparison, Constraint, Membership
from nscolang.ir.traversal import find, fresh_index, walk
from nscolang.semantics.frame import Frame, numeric, regular
from nscolang.semantics.values import Value
from nscolang.syntax.tree import Form

LEAST_SIZES = {"soc": 1, "rsoc": 2, "expcone": 3, "psd": 1}


def names_cone(frame: Frame, form: Form) -> bool:
    head = form.parts[0] if form.kind == "call" else form
    return head.is_name(*LEAST_SIZES) and frame.find(head.word) is None


def cone_membership(frame: Frame, value: Value, form: Form) -> Membership:
    head, *sizes = form.parts if form.kind == "call" else (form,)
    cone, body = head.word, numeric(regular(value, form.span), form.span).node
    if cone == "psd":
        if sizes or len(body.shape) != 2 or len(set(body.shape)) != 1 or not body.size:
            raise error(f"`psd` holds square matrices, not {value.describe()}", form.span)
        return Membership(body, cone, body.shape[:1], loops=frame.loops)
    if len(body.shape) != 1:
        hint = "list the elements in brackets, or join them with `concat`"
        raise error(f"`{cone}` holds vectors, not {value.describe()}", form.span, hint)
    blocks = tuple(length for size in sizes for length in _lengths(frame, size)) or body.shape
    if sum(blocks) != body.size:
        message = f"the blocks add up to {sum(blocks)}, but the vector has {body.size} elements"
        raise error(message, form.span)
    if min(blocks) < LEAST_SIZES[cone] or (cone == "expcone" and max(blocks) > 3):
        amount = "exactly" if cone == "expcone" else "at least"
        raise error(f"a block of `{cone}` has {amount} {LEAST_SIZES[cone]} elements", form.span)
    return Membership(body, cone, blocks, loops=frame.loops)


def _lengths(frame: Frame, form: Form) -> list[int]:
    numbers = frame.known(frame.number(form).node, form.span, "a block's size").ravel()
    return [frame.size(nodes.Const(number), form.span) for number in numbers]


def symmetry(frame: Frame, matrix: Node) -> list[Constraint]:
    """The equations that make a matrix symmetric, unless it is so by its form."""
    order = matrix.shape[0]
    if order == 1 or _is_always_symmetric(frame, matrix):
        return []
    i = fresh_index(matrix)
    j = fresh_index(matrix, i)
    skew = build.item(matrix, i, j) - build.item(matrix, j, i)
    above = Table(skew, [Loop(i, 1, order), Loop(j, i + 1, order)], (order * (order - 1) // 2,))
    return [Comparison(above, nodes.ZERO, nodes.ZERO, loops=frame.loops)]


def _is_always_symmetric(frame: Frame, matrix: Node) -> bool:
    """A polynomial that vanishes at a random point vanishes everywhere."""
    probe = Membership(matrix, "psd", (), loops=frame.loops)
    if probe.free or not all(_is_polynomial(node) for node in walk([matrix]) if node.varies):
        return False
    random = np.random.default_rng(0)
    point = {node: random.uniform(1, 2, node.shape) for node in find(Unknown, [matrix])}
    values = frame.model.lowering(point).lower(matrix, frame.loops).reshape(-1, *matrix.shape)
    return bool(np.allclose(values, values.swapaxes(1, 2), rtol=1e-12, atol=0))


def _is_polynomial(node: Node) -> bool:
    match node:
        case nodes.Call(name="div" | "pow"):
            return not node.args[1].varies
        case nodes.Call(name="where"):
            return not node.args[0].varies
        case nodes.Call() | nodes.Reduce():
            return node.name in ("add", "neg", "mul", "sum", "prod")
        case nodes.Gather():
            return not any(index.varies for index in node.indices)
    return isinstance(node, Unknown | nodes.Stack | Table | nodes.Transpose | nodes.MatMul)
