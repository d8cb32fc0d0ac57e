"""Derived expressions made fit to read: like terms and factors merge, and zeros and ones go.

Unlike the rest of the compiler this may widen a domain, as `x / x` becomes 1.
"""

from __future__ import annotations

import functools
from collections.abc import Collection, Iterable

import numpy as np

from nscolang.ir import build, nodes
from nscolang.ir.lowering import Dataset
from nscolang.ir.nodes import ONE, ZERO, Call, Const, Gather, MatMul, Node, Transpose
from nscolang.ir.printing import whole_array
from nscolang.ir.traversal import substitute

Term = tuple[float, dict[Node, float]]
"""A coefficient, and the power of each factor."""


class Tidier:
    """Expressions in `kept` are left whole, so that they can be printed by name."""

    def __init__(self, data: Dataset, kept: Collection[Node] = ()) -> None:
        self._data, self.kept = data, kept
        self._done: dict[Node, list[Term]] = {}

    def __call__(self, node: Node) -> Node:
        return build.filled(node.shape, self.loose(node))

    def loose(self, node: Node) -> Node:
        """The tidy expression, which is a scalar where all the elements are the same."""
        return total(self.terms(node))

    def factored(self, node: Node) -> Node:
        """A scalar with the factors that all its terms share taken out."""
        return total([_single(self.terms(node))]) if self.terms(node) else ZERO

    def terms(self, node: Node) -> list[Term]:
        if node not in self._done:
            self._done[node] = _alone(node) if node in self.kept else self._find(node)
        return self._done[node]

    def _find(self, node: Node) -> list[Term]:
        match node:
            case Const():
                return [(node.value, {})] if node.value else []
            case Call():
                return self._call(node)
            case MatMul():
                return self._matrix_product(*node.args)
            case Transpose():
                return self._transpose(node.args[0])
            case Gather():
                return self._element(self(node.array), list(map(self, node.indices)))
            case nodes.Table() if _is_uniform(node):
                return self.terms(node.body)
            case nodes.Stack() if not any(map(self.terms, node.args)):
                return []
            case nodes.Stack() if len(node.args) == 1 and node.args[0].shape == node.shape:
                return self.terms(node.args[0])
            case nodes.Reduce() if node.name == "sum" and (array := whole_array(node)) is not None:
                return self._sum(array)
            case nodes.Generator() if node.head in (None, "sum", "integral"):
                if not self.terms(node.body):
                    return []
        return _alone(node.with_args(map(self, node.args)))

    def _call(self, node: Call) -> list[Term]:
        name, args = node.name, node.args
        if name == "add":
            return _merged(term for arg in args for term in self.terms(arg))
        if name == "neg":
            return _times([(-1.0, {})], self.terms(args[0]))
        if name == "mul":
            return _times(*map(self.terms, args))
        loose = [self.loose(arg) for arg in args]
        if name == "div" and loose[1] is not ZERO:
            return _times(self.terms(args[0]), _raised(self.terms(args[1]), -1))
        if name == "pow" and isinstance(loose[1], Const) and loose[0] is not ZERO:
            return _raised(self.terms(args[0]), loose[1].value)
        if name == "where" and (isinstance(loose[0], Const) or loose[1] is loose[2]):
            return self.terms(args[2] if loose[0] is ZERO else args[1])
        if name in ("lt", "le") and isinstance(gap := self.loose(args[0] - args[1]), Const):
            loose = [gap, ZERO]
        call = Call(name, *loose)
        if all(isinstance(arg, Const) for arg in loose):
            value = float(self._data.evaluate(call))
            return self.terms(Const(value)) if value.is_integer() else _alone(call)
        return _alone(call)

    def _sum(self, array: Node) -> list[Term]:
        if not self.terms(array):
            return []
        scalar, rest = self._scalar_apart(array)
        if rest.head == "mul" and all(len(arg.shape) == 1 for arg in rest.args):
            return _times(scalar, _alone(MatMul(*rest.args)))
        return _times(scalar, _alone(build.reduce_elements("sum", rest)))

    def _matrix_product(self, left: Node, right: Node) -> list[Term]:
        is_form = isinstance(left, MatMul) and len(left.args[0].shape) == len(right.shape) == 1
        if is_form and all(map(self.terms, (*left.args, right))):
            return _alone(MatMul(left.with_args(map(self, left.args)), self(right)))
        if len(left.shape) == 1 and len(right.shape) == 2:
            left, right = Transpose(right), left
        if not (self.terms(left) and self.terms(right)):
            return []
        (a, left), (b, right) = self._scalar_apart(left), self._scalar_apart(right)
        return _times(_times(a, b), _alone(MatMul(left, right)))

    def _scalar_apart(self, array: Node) -> tuple[list[Term], Node]:
        coefficient, factors = _single(self.terms(array))
        scalars = {factor: power for factor, power in factors.items() if not factor.shape}
        arrays = {factor: power for factor, power in factors.items() if factor.shape}
        return [(coefficient, scalars)], build.filled(array.shape, total([(1.0, arrays)]))

    def _transpose(self, matrix: Node) -> list[Term]:
        if isinstance(matrix, Transpose):
            return self.terms(matrix.args[0])
        if matrix.fixed and matrix.size < 10**6:
            values = self._data.evaluate(matrix)
            if np.array_equal(values, values.T):
                return self.terms(matrix)
        return _alone(Transpose(self(matrix))) if self.terms(matrix) else []

    def _element(self, array: Node, indices: list[Node]) -> list[Term]:
        """Takes the element as deep inside the array's expression as it can."""
        if array in self.kept:
            return _alone(Gather(array, *indices))
        if isinstance(array, Call):
            args = (build.item(arg, *indices) if arg.shape else arg for arg in array.args)
            return self.terms(Call(array.name, *args))
        if isinstance(array, nodes.Table) and _is_uniform(array):
            return self.terms(array.body)
        if isinstance(array, nodes.Table) and _is_plain(array) and len(indices) >= len(array.loops):
            values = {o.index: at + o.first - 1 for o, at in zip(array.loops, indices)}
            return self.terms(build.item(substitute(array.body, values), *indices[len(values) :]))
        is_known = len(indices) == len(array.shape) and all(isinstance(i, Const) for i in indices)
        if isinstance(array, nodes.Stack) and is_known:
            at = int(np.ravel_multi_index([int(i.head) - 1 for i in indices], array.shape))
            for part in array.args:
                if at < part.size:
                    return self.terms(element(part, at))
                at -= part.size
        return _alone(build.item(array, *indices))


def element(array: Node, position: int) -> Node:
    """The element at a flat position, from 0."""
    return build.item(array, *(int(i) + 1 for i in np.unravel_index(position, array.shape)))


def total(terms: Iterable[Term]) -> Node:
    """The terms as an expression, led by a positive one if there is any."""
    terms = list(terms)
    if terms:
        terms.insert(0, terms.pop(next((i for i, (c, _) in enumerate(terms) if c > 0), 0)))
    parts = [_product(*term) for term in terms] or [ZERO]
    return Call("add", *parts) if len(parts) > 1 else parts[0]


def _product(coefficient: float, factors: dict[Node, float]) -> Node:
    def side(sign: int, constant: float) -> Node:
        powers = [(factor, sign * p) for factor, p in factors.items() if sign * p > 0]
        powers.sort(key=lambda pair: pair[0].varies)
        parts = [Const(constant)] * (constant != 1) + [f if p == 1 else f**p for f, p in powers]
        return functools.reduce(lambda a, b: a * b, parts) if parts else ONE

    # Sums of rounded numbers leave stray last digits, and a third has no short decimal.
    size = abs(coefficient)
    is_short = not (size == 0.5 and factors) and float(f"{size:.12g}") == float(f"{size:.15g}")
    is_share = not is_short and size < 1 and float(f"{1 / size:.14g}").is_integer()
    above = side(1, 1 if is_share else float(f"{size:.15g}"))
    below = side(-1, round(1 / size) if is_share else 1)
    value = above if below is ONE else above / below
    return -value if coefficient < 0 else value


def _alone(node: Node) -> list[Term]:
    return [(1.0, {node: 1.0})]


def _merged(terms: Iterable[Term]) -> list[Term]:
    sums: dict[frozenset[tuple[Node, float]], Term] = {}
    for coefficient, factors in terms:
        so_far, factors = sums.get(key := frozenset(factors.items()), (0.0, factors))
        sums[key] = so_far + coefficient, factors
    return [term for term in sums.values() if term[0]]


def _single(terms: list[Term]) -> Term:
    """A sum as a product: what all its terms share, times a sum that has a positive term."""
    if len(terms) == 1:
        return terms[0]
    sign = 1.0 if any(coefficient > 0 for coefficient, _ in terms) else -1.0
    shared = {f: p for f, p in terms[0][1].items() if all(own.get(f) == p for _, own in terms)}
    rest = total((sign * c, {f: p for f, p in own.items() if f not in shared}) for c, own in terms)
    return sign, shared | {rest: shared.get(rest, 0) + 1.0}


def _times(left: list[Term], right: list[Term]) -> list[Term]:
    if not (left and right):
        return []
    for scale, others in ((left, right), (right, left)):
        if len(scale) == 1 and not scale[0][1]:
            return [(scale[0][0] * coefficient, factors) for coefficient, factors in others]
    (a, first), (b, second) = _single(left), _single(right)
    powers = {f: first.get(f, 0) + second.get(f, 0) for f in first | second}
    return [(a * b, {factor: power for factor, power in powers.items() if power})]


def _raised(base: list[Term], power: float) -> list[Term]:
    if power in (0, 1):
        return base if power else [(1.0, {})]
    if not float(power).is_integer():
        return [(1.0, {total(base): power})]
    coefficient, factors = _single(base)
    return [(coefficient**power, {factor: own * power for factor, own in factors.items()})]


def _is_uniform(table: nodes.Table) -> bool:
    return not table.body.shape and table.body.free.isdisjoint(o.index for o in table.loops)


def _is_plain(table: nodes.Table) -> bool:
    """Whether each loop is one whole axis."""
    has_axes = len(table.loops) + len(table.body.shape) == len(table.shape)
    return has_axes and all(o.condition is ONE and not o.free for o in table.loops)
