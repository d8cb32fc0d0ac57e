"""Where a large generator's body can be other than zero, so that its other terms are skipped.

A body is zero off the entries of a sparse matrix that multiplies it, and where an equation or a
band of the loop's index fails. The answer may hold too many values, never too few.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np
import scipy.sparse as sp

from nscolang.ir.functions import Floats, Ints
from nscolang.ir.nodes import ZERO, Call, Const, Gather, Index, Named, Node, Sample
from nscolang.ir.scopes import counting
from nscolang.ir.traversal import walk
from nscolang.limits import MAX_ELEMENTS

Pairs = tuple[Ints, Floats]
"""Rows of the scope outside the loop, and a value of the loop's index for each."""

FEW_TERMS = 100_000
"""Up to this many, every term is computed."""

_WIDEST_BAND = 50
_DEEPEST_GAP = 10


@dataclass(frozen=True)
class Support:
    index: Index
    value: Callable[[Node], Floats]
    """A fixed scalar without the index, in each row of the scope."""
    sparse: Callable[[Node], sp.csr_array | None]
    _found: dict[Node, Pairs | None] = field(default_factory=dict)

    def of(self, node: Node) -> Pairs | None:
        """None if the node may be other than zero anywhere."""
        if node not in self._found:
            self._found[node] = self._find(node)
        return self._found[node]

    def _find(self, node: Node) -> Pairs | None:
        if node is ZERO:
            return np.empty(0, np.intp), np.empty(0)
        if isinstance(node, Gather):
            return self._entries(node)
        if not isinstance(node, Call):
            return None
        match node.name, node.args:
            case ("neg" | "abs", (arg,)):
                return self.of(arg)
            case ("pow", (base, Const(value=power))) if power > 0:
                return self.of(base)
            case ("div", (top, bottom)) if bottom.fixed and not bottom.shape:
                return self.of(top) if (abs(self.value(bottom)) > 0).all() else None
            case ("add" | "or", terms):
                return self._union(terms)
            case ("where", (condition, then, otherwise)) if not condition.varies:
                return self._union((condition, otherwise)) or self._union((then, otherwise))
            case ("mul" | "and", factors):
                return self._product(factors)
            case ("eq" | "ne" | "lt" | "le", (left, right)):
                return self._comparison(node.name, left, right)
        return None

    def _union(self, terms: tuple[Node, ...]) -> Pairs | None:
        parts = []
        for term in terms:
            if (part := self.of(term)) is None:
                return None
            parts.append(part)
        # A complex number holds both halves of a pair, so that repeats can be dropped.
        pairs = np.unique(np.hstack([rows + 1j * at for rows, at in parts]))
        return pairs.real.astype(np.intp), pairs.imag

    def _product(self, factors: tuple[Node, ...]) -> Pairs | None:
        for place, factor in enumerate(factors):
            # Zero times an undefined value is undefined, so such a term has to stay.
            others = factors[:place] + factors[place + 1 :]
            if _are_total(others) and (pairs := self.of(factor)) is not None:
                return pairs
        return None

    def _entries(self, node: Gather) -> Pairs | None:
        if node.varies or len(node.indices) != 2 or self.index not in node.indices:
            return None
        is_by_rows = node.indices[1] is self.index
        other = node.indices[0 if is_by_rows else 1]
        if self.index in other.free or (matrix := self.sparse(node.array)) is None:
            return None
        lines = matrix if is_by_rows else matrix.T.tocsr()
        at = self.value(other)
        if not ((at >= 1) & (at <= lines.shape[0]) & (at == np.rint(at))).all():
            return None
        chosen = at.astype(np.intp) - 1
        counts = np.diff(lines.indptr)[chosen].astype(np.intp)
        if counts.sum() > MAX_ELEMENTS:
            return None
        rows = np.repeat(np.arange(len(at)), counts)
        return rows, lines.indices[lines.indptr[chosen][rows] + counting(counts)] + 1.0

    def _comparison(self, name: str, left: Node, right: Node) -> Pairs | None:
        if left.varies or right.varies or left.shape or right.shape:
            return None
        is_false_at_zero = isinstance(left, Const) and not _holds(name, left.value, 0)
        if is_false_at_zero and (pairs := self.of(right)) is not None:
            return pairs
        if isinstance(right, Const):
            if not _holds(name, 0, right.value) and (pairs := self.of(left)) is not None:
                return pairs
            is_distance = isinstance(left, Call) and left.name == "abs"
            if is_distance and name in ("eq", "le", "lt") and 0 <= right.value <= _WIDEST_BAND:
                return self._band(left.args[0], int(np.ceil(right.value)))
        return self._band(left - right, 0) if name == "eq" else None

    def _band(self, gap: Node, radius: int) -> Pairs | None:
        """Where a gap of the form `±index + rest` is within the radius of zero."""
        if gap.depth > _DEEPEST_GAP:
            return None
        terms = _signed_terms(gap, 1)
        moving = [(sign, term) for sign, term in terms if self.index in term.free]
        if len(moving) != 1 or moving[0][1] is not self.index:
            return None
        rest = [sign * self.value(term) for sign, term in terms if term is not self.index]
        middle = np.rint(-moving[0][0] * sum(rest, self.value(ZERO)))
        if not np.isfinite(middle).all() or len(middle) * (2 * radius + 1) > MAX_ELEMENTS:
            return None
        steps = np.arange(-radius, radius + 1.0)
        return np.repeat(np.arange(len(middle)), len(steps)), (middle[:, None] + steps).ravel()


def _holds(name: str, left: float, right: float) -> bool:
    return {"eq": left == right, "ne": left != right, "lt": left < right, "le": left <= right}[name]


def unguarded_reads(node: Node) -> list[Gather]:
    """The indexings that are evaluated on every pass, whatever an `if` decides."""
    seen, pending = {node: None}, [node]
    while pending:
        part = pending.pop()
        if isinstance(part, Call | Gather):
            fresh = [a for a in part.args[: 1 if part.head == "where" else None] if a not in seen]
            seen |= dict.fromkeys(fresh)
            pending += fresh
    return [part for part in seen if isinstance(part, Gather)]


def _signed_terms(node: Node, sign: int) -> list[tuple[int, Node]]:
    if isinstance(node, Call) and node.name == "neg":
        return _signed_terms(node.args[0], -sign)
    if isinstance(node, Call) and node.name == "add":
        return [pair for arg in node.args for pair in _signed_terms(arg, sign)]
    return [(sign, node)]


def _are_total(factors: tuple[Node, ...]) -> bool:
    """Whether they have a value wherever the unknowns are."""
    return all(map(_is_total, walk(factors)))


def _is_total(node: Node) -> bool:
    if isinstance(node, Call) and node.name == "pow":
        power = node.args[1]
        return isinstance(power, Const) and power.value >= 0 and power.value.is_integer()
    if isinstance(node, Call) and node.name == "div":
        return isinstance(node.args[1], Const) and node.args[1] is not ZERO
    if isinstance(node, Call):
        return node.name in _TOTAL
    if isinstance(node, Gather):
        return not any(index.varies for index in node.indices)
    return isinstance(node, Const | Named | Sample)


_TOTAL = {"add", "neg", "mul", "abs", "sin", "cos", "tanh", "exp", "min", "max"}
_TOTAL |= {"and", "or", "not", "eq", "ne", "lt", "le"}
