"""`equilibrium` and `complements`."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np
import scipy.sparse as sp

from nscolang.analysis.structure import Degrees
from nscolang.diagnostics import Diagnostic, Span, describe_shape, error
from nscolang.ir import build, nodes
from nscolang.ir.functions import Ints
from nscolang.ir.nodes import ZERO, Node
from nscolang.ir.problem import Comparison, Complementarity, Constraint, Layout, Membership
from nscolang.ir.traversal import walk
from nscolang.semantics import constraints
from nscolang.semantics.frame import Frame
from nscolang.semantics.generators import enter
from nscolang.semantics.model import Block, Model
from nscolang.semantics.trial import try_out
from nscolang.syntax.tree import Form

_REARRANGING = nodes.Unknown | nodes.Gather | nodes.Stack | nodes.Table | nodes.Transpose


def declare_equilibrium(frame: Frame, statement: Form) -> None:
    model, clauses = frame.model, statement.find("clauses")
    form, *owned = (part for part in statement.parts if part is not clauses)
    if model.horizon:
        raise error("`equilibrium` cannot take a model with a time axis", statement.span)
    inner = enter(frame, clauses, over=form).frame
    operator, parts = inner.number(form).node, [_own(inner, part) for part in owned]
    unknowns = parts[0] if len(parts) == 1 else build.concatenate(parts)
    if operator.shape != unknowns.shape and not operator.size == unknowns.size == 1:
        shapes = f"{describe_shape(operator.shape)}, but its unknowns are "
        message = f"the map is {shapes}{describe_shape(unknowns.shape)}"
        raise error(message, form.span, "it needs one element for each unknown, in their order")
    constraints.require_no_result(model, [operator], form.span, "an equilibrium")
    try_out(model, [operator, unknowns], inner.loops)
    layout = Layout(tuple(model.variables))
    numbering = model.lowering(layout.unpack(np.arange(float(layout.size))))
    positions = numbering.lower(unknowns, inner.loops).astype(np.intp)
    if inner.loops:
        operator = nodes.Table(operator, inner.loops, (len(positions) // max(operator.size, 1),))
    # A symmetric matrix has each unknown twice, within one pass.
    passes = [np.unique(row) for row in positions.reshape(-1, max(unknowns.size, 1))]
    taken = np.concatenate([_owned(model), *passes])
    if len(twice := np.flatnonzero(np.bincount(taken) > 1)):
        raise error(f"`{layout.name_of(twice[0])}` is in two equilibria", statement.span)
    model.blocks.append(Block(operator, positions, statement.span))


def _own(frame: Frame, form: Form) -> Node:
    node = frame.number(form).node
    is_plain = all(isinstance(part, _REARRANGING) for part in walk([node]) if part.varies)
    if not (is_plain and Degrees()[node] == 1):
        raise error("`over` takes unknowns, whole or indexed", form.span, "declare them with `var`")
    return node


def _owned(model: Model) -> Ints:
    return np.unique(np.concatenate([np.empty(0, np.intp), *(b.positions for b in model.blocks)]))


def faults(model: Model) -> Iterator[Diagnostic]:
    if not model.blocks:
        return
    span, layout = model.blocks[0].span, Layout(tuple(model.variables))
    if model.objective or model.count or model.pairs:
        other = "`complements`" if model.pairs else "a `count`" if model.count else "an objective"
        hint = "state the equilibrium's conditions with `complements`"
        yield Diagnostic(f"a model cannot have both an `equilibrium` and {other}", span, hint)
    elif len(orphans := np.setdiff1d(np.arange(layout.size), _owned(model))):
        variable = next(v for v in model.variables if orphans[0] < layout.slices[v.node].stop)
        message = f"no `equilibrium` is over `{layout.name_of(orphans[0])}`"
        yield Diagnostic(message, variable.span, "list it after `over`, or make it a `param`")


def joint_map(model: Model) -> Node | None:
    """The blocks' maps as one vector, in the order of the flat unknowns."""
    if not model.blocks:
        return None
    first, *others = (block.operator for block in model.blocks)
    joined = build.concatenate([first, *others]) if others else build.reshape(first, (first.size,))
    positions = np.concatenate([block.positions for block in model.blocks])
    each = np.arange(len(positions))
    if not np.array_equal(positions, each):
        placing = sp.csr_array((np.ones(len(each)), (positions, each)))
        joined = nodes.MatMul(model.store("#placing", placing), joined)
    model.note(joined, model.blocks[0].span)
    return joined


@dataclass(frozen=True)
class _Side:
    """A side of `complements`: a constraint, or a bare expression."""

    piece: Constraint | None
    node: Node
    others: tuple[Constraint, ...] = ()

    @property
    def direction(self) -> int:
        """1 for a lower bound alone, -1 for an upper bound alone, and otherwise 0."""
        piece = self.piece
        return (piece.upper is None) - (piece.lower is None) if isinstance(piece, Comparison) else 0


def declare_pair(frame: Frame, statement: Form) -> None:
    relation, label = statement.find("complements"), statement.find("label")
    assert relation is not None
    passes = enter(frame, statement.find("clauses"), over=relation)
    if passes.guard is not nodes.ONE or passes.interval:
        raise error("the `for` of `complements` cannot depend on unknowns or time", statement.span)
    forms = list(relation.parts)
    first, second = (_side(passes.frame, form) for form in forms)
    if first.piece is None:
        first, second, forms = second, first, forms[::-1]
    partner = _partner(first, second, relation.span)
    assert first.piece is not None
    if partner.shape != first.piece.shape:
        shapes = f"{describe_shape(first.piece.shape)} and {describe_shape(partner.shape)}"
        raise error(f"the sides of `complements` are {shapes}", relation.span)
    constraints.require_no_result(frame.model, [partner], relation.span, "a constraint")
    try_out(frame.model, [partner], first.piece.loops)
    name = constraints.new_name(frame.model, label)
    pieces = [first.piece, *filter(None, [second.piece]), *first.others, *second.others]
    added = constraints.add(frame, pieces, statement.span, name)
    frame.model.pairs.append(Complementarity(added[0], partner, added[1] if second.piece else None))
    if name:
        constraints.declare_dual(passes, forms[0], added[:1])


def _side(frame: Frame, form: Form) -> _Side:
    if form.kind == "group":
        return _side(frame, form.parts[0])
    if form.kind not in ("comparison", "membership"):
        return _Side(None, frame.number(form).node)
    piece, *others = constraints.stated(frame, form)
    if not (isinstance(piece, Membership) or isinstance(piece, Comparison) and not others):
        raise error("a side of `complements` is one comparison, range or cone", form.span)
    body = build.filled(piece.shape, piece.body)
    return _Side(replace(piece, body=body), body, tuple(others))


def _partner(first: _Side, second: _Side, span: Span) -> Node:
    one, other = first.piece, second.piece
    if isinstance(one, Comparison) and other is None:
        return second.node
    if isinstance(other, Comparison) and first.direction and second.direction:
        end = other.lower if second.direction > 0 else other.upper
        gap = other.body if end is ZERO or end is None else other.body - end
        return gap if first.direction == second.direction else -gap
    if isinstance(one, Membership) and isinstance(other, Membership):
        if (one.cone, one.blocks) != (other.cone, other.blocks):
            raise error("the two cones of `complements` must be the same", span)
        if one.cone == "expcone":
            raise error("`complements` needs a cone that is its own dual, not `expcone`", span)
        return other.body
    hint = "write `a >= 0 complements b >= 0`, `x in [lo, hi] complements e`, or two cones"
    raise error("`complements` cannot pair these", span, hint)
