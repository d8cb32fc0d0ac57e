"""The algebra that lowers expressions to affine forms over a tape of atoms.

Each function is brought to a normal form on the way: `min` is a `max`, the root of a sum of
squares is a norm, the logarithm of a sum of exponentials is `logsumexp`.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
import scipy.sparse as sp

from nscolang.analysis.forms import Forms, Mask
from nscolang.analysis.quadratics import as_powers
from nscolang.analysis.tape import Tape, Unsupported
from nscolang.ir.algebra import NUMPY, Algebra
from nscolang.ir.functions import ELEMENTWISE, Floats, Ints
from nscolang.ir.lowering import Lowering
from nscolang.ir.problem import Comparison, Problem

NO_CONIC_FORM = "has no conic or mixed-integer form"

Rule = Callable[..., Forms]


def as_forms(value: Forms | Floats) -> Forms:
    return value if isinstance(value, Forms) else Forms.constant(value)


def by_rows(mask: Mask, chosen: Rule, others: Rule, *args: Forms) -> Forms:
    """One rule on the rows where the mask is true, and another on the rest."""
    if mask.all() or not mask.any():
        return chosen(*args) if mask.any() else others(*args)
    return Forms.merge(mask, chosen(*(a[mask] for a in args)), others(*(a[~mask] for a in args)))


class Tracer(Algebra[Forms]):
    def __init__(self, problem: Problem) -> None:
        self.tape = Tape(problem.layout)
        point = {
            node: Forms.of(np.arange(where.start, where.stop))
            for node, where in problem.layout.slices.items()
        }
        self.lowering = Lowering(problem.data, self, point)

    def trace(self, *args: Any) -> Forms:
        """As `Lowering.lower`."""
        return as_forms(self.lowering.lower(*args))

    @np.errstate(all="ignore")
    def margins(self, constraint: Comparison) -> list[tuple[int, Forms]]:
        """`(1, body - lower)` and `(-1, upper - body)`, for the ends that there are."""
        loops, size = constraint.loops, constraint.size
        body = self.trace(constraint.body, loops, size)
        ends = (1, constraint.lower), (-1, constraint.upper)
        return [
            (sign, (body - self.trace(end, loops, size)) * sign)
            for sign, end in ends
            if end is not None
        ]

    def _enter(self) -> None:
        self.tape.node, self.tape.guarded = self.node, self.guarded

    def take(self, vector: Forms, positions: Ints) -> Forms:
        return vector[positions]

    def join(self, parts: Sequence[Forms | Floats]) -> Forms:
        return Forms.join([as_forms(part) for part in parts])

    def linear(self, matrix: sp.csr_array, vector: Forms) -> Forms:
        return vector.mapped(matrix)

    def apply(self, name: str, args: Sequence[Forms | Floats]) -> Forms:
        self._enter()
        return self.call(name, *map(as_forms, args))

    def call(self, name: str, *args: Forms) -> Forms:
        if name in _LINEAR:
            return _LINEAR[name](*args)

        def folded(*args: Forms) -> Forms:
            return Forms.constant(ELEMENTWISE[name].value(*(arg.offset for arg in args)))

        def traced(*args: Forms) -> Forms:
            return _RULES[name](self, *args) if name in _RULES else self._opaque(name, *args)

        return by_rows(np.all([arg.is_constant for arg in args], axis=0), folded, traced, *args)

    def _opaque(self, name: str, *args: Forms) -> Forms:
        """A function with no conic form, which can still be tabulated over whole numbers."""
        if len(args) > 1 or name == "undefined" or not self.tape.layout.integer.any():
            raise Unsupported(self.tape.node, NO_CONIC_FORM)
        return self.tape.atom(name, *args)

    def reduce(self, name: str, terms: Forms, groups: Ints, count: int) -> Forms:
        if name == "sum":
            return terms.sums(groups, count)
        self._enter()
        if name == "min":
            return -self.reduce("max", -terms, groups, count)
        if name == "all":
            return 1 - self.reduce("any", 1 - terms, groups, count)
        if name == "norm":
            return self._norm(terms, groups, count, 2)
        empty = np.flatnonzero(np.bincount(groups, minlength=count) == 0)
        neutral = Forms.constant(np.full(len(empty), name == "prod"))
        return self.tape.reduction(name, count, (terms, groups), (neutral, empty))

    def matrix(self, name: str, args: Sequence[Forms | Floats], count: int, order: int) -> Forms:
        self._enter()
        matrices = as_forms(args[0])
        if name == "logdet":
            groups = np.arange(len(matrices)) // order**2
            return self.tape.reduction(name, count, (matrices, groups))
        if name != "linsolve" or len(matrices.columns):
            raise Unsupported(self.node, NO_CONIC_FORM)
        sides, identities = as_forms(args[1]), np.tile(np.eye(order).ravel(), count)
        inverses = NUMPY.matrix(name, [matrices.offset, identities], count, order)
        inverse = sp.block_diag(list(inverses.reshape(count, order, order)))
        width = len(sides) // (count * order)
        return sides.mapped(sp.csr_array(sp.kron(inverse, sp.eye_array(width))))

    def choose(self, options: Forms | Floats, index: Forms, width: int) -> Forms:
        self._enter()
        count = len(index)
        parts = (index, np.arange(count)), (as_forms(options), np.arange(count * width) // width)
        return self.tape.reduction("choose", count, *parts)

    def extern(self, externs: Any, signature: Any, needed: Any, args: Any) -> Forms:
        raise Unsupported(self.node, NO_CONIC_FORM)

    def _atom(self, kind: str) -> Rule:
        return lambda *operands: self.tape.atom(kind, *operands)

    def _norm(self, terms: Forms, groups: Ints, count: int, order: float) -> Forms:
        is_single = np.bincount(groups, minlength=count) == 1
        alone, others = is_single[groups], int((~is_single).sum())
        magnitudes = self.tape.atom("abs", terms[alone][np.argsort(groups[alone])])
        orders = Forms.constant(np.full(others, order)), np.arange(others)
        rest = terms[~alone], (np.cumsum(~is_single) - 1)[groups[~alone]]
        return Forms.merge(is_single, magnitudes, self.tape.reduction("norm", others, orders, rest))

    def _times(self, a: Forms, b: Forms) -> Forms:
        def by_second(a: Forms, b: Forms) -> Forms:
            return by_rows(b.is_constant, lambda a, b: a * b.offset, self._product, a, b)

        return by_rows(a.is_constant, lambda a, b: b * a.offset, by_second, a, b)

    def _product(self, a: Forms, b: Forms) -> Forms:
        for factor, other in ((a, b), (b, a)):
            columns, weights = other.sole_terms()
            if ((weights != 0) & self.tape.is_kind(columns, "log")).all():
                entropy = self._entropy(factor, self.tape.operand(columns))
                if entropy is not None:
                    return entropy * weights + factor * other.offset
        ratio = a.ratio_to(b)
        return by_rows(
            ratio != 0,
            lambda a, b, ratio: self.tape.atom("square", b) * ratio.offset,
            lambda a, b, _: self.tape.atom("mul", a, b),
            *(a, b, Forms.constant(ratio)),
        )

    def _over(self, a: Forms, b: Forms) -> Forms:
        return by_rows(b.is_constant, lambda a, b: a * (1 / b.offset), self._atom("div"), a, b)

    def _power(self, base: Forms, exponent: Forms) -> Forms:
        return by_rows(exponent.is_constant, self._raised, self._exponential, base, exponent)

    def _exponential(self, base: Forms, exponent: Forms) -> Forms:
        if len(base.columns) or not (base.offset > 0).all():
            raise Unsupported(self.tape.node, NO_CONIC_FORM)
        return self.call("exp", exponent * np.log(base.offset))

    def _raised(self, base: Forms, exponent: Forms) -> Forms:
        p = exponent.offset
        if not np.isfinite(p).all():
            raise Unsupported(self.tape.node, NO_CONIC_FORM)
        if (p != p[0]).any():
            for special in (0, 1, 2):
                if (p == special).any():
                    return by_rows(p == special, self._raised, self._raised, base, exponent)
            return self.tape.atom("pow", base, exponent)
        if p[0] in (0, 1):
            return base * p[0] + (1 - p[0])
        if p[0] == 2:
            return self.tape.atom("square", base)
        if 0 < p[0] < 1:
            return self._root(base, p[0])
        return self.tape.atom("pow", base, exponent)

    def _root(self, base: Forms, exponent: float) -> Forms:
        order = 1 / exponent
        is_norm, terms, groups = as_powers(self.tape, base, order)
        exponents = Forms.constant(np.full((~is_norm).sum(), exponent))
        roots = self.tape.atom("pow", base[~is_norm], exponents)
        return Forms.merge(is_norm, self._norm(terms, groups, int(is_norm.sum()), order), roots)

    def _log(self, x: Forms) -> Forms:
        is_other = ~self.tape.is_kind(x.columns, "exp") | (x.weights < 0)
        return by_rows(~x.has(is_other) & (x.offset >= 0), self._log_sum, self._atom("log"), x)

    def _log_sum(self, x: Forms) -> Forms:
        shifted = np.flatnonzero(x.offset > 0)
        terms = self.tape.operand(x.columns) + np.log(x.weights), x.rows
        constants = Forms.constant(np.log(x.offset[shifted])), shifted
        return self.tape.reduction("logsumexp", len(x), terms, constants)

    def _xlogy(self, x: Forms, y: Forms) -> Forms:
        def varying(x: Forms, y: Forms) -> Forms:
            if (entropy := self._entropy(x, y)) is not None:
                return entropy
            if len(y.columns):
                raise Unsupported(self.tape.node, NO_CONIC_FORM)
            return x * np.log(y.offset)

        return by_rows(x.is_constant, lambda x, y: self.call("log", y) * x.offset, varying, x, y)

    def _entropy(self, x: Forms, y: Forms) -> Forms | None:
        """`x log(y)`, if `y` is a multiple of `x`, of `x / q` or of `q / x` in every row."""
        top, bottom = y, Forms.constant(np.ones(len(y)))
        if self.tape.is_multiple(y, "div").all():
            top, bottom = self.tape.operand(y.columns) * y.weights, self.tape.operand(y.columns, 1)
        for sign, p, q in ((1, top, bottom), (-1, bottom, top)):
            if (ratio := x.ratio_to(p)).all():
                return self.tape.atom("relative_entropy", p, q) * (sign * ratio)
        return None

    def _where(self, condition: Forms, then: Forms, otherwise: Forms) -> Forms:
        def decided(c: Forms, a: Forms, b: Forms) -> Forms:
            taken = c.offset != 0
            return Forms.merge(taken, a[taken], b[~taken]) + 0 * c.offset

        def undecided(c: Forms, a: Forms, b: Forms) -> Forms:
            return by_rows(a.is_constant & b.is_constant, stepped, self._atom("where"), c, a, b)

        def stepped(c: Forms, a: Forms, b: Forms) -> Forms:
            return c * (a.offset - b.offset) + b.offset

        return by_rows(condition.is_constant, decided, undecided, condition, then, otherwise)

    def _round(self, x: Forms) -> Forms:
        up, down = self.call("floor", x + 0.5), self.call("ceil", x - 0.5)
        return self._where(self.tape.atom("le", -x), up, down)

    def _mod(self, a: Forms, b: Forms) -> Forms:
        return a - self._times(b, self.call("floor", self._over(a, b)))


def _sum(*terms: Forms) -> Forms:
    if len(terms) == 2:
        return terms[0] + terms[1]
    count = len(terms[0])
    return Forms.join(terms).sums(np.tile(np.arange(count), len(terms)), count)


_LINEAR: dict[str, Rule] = {"add": _sum, "neg": lambda x: -x, "not": lambda x: 1 - x}

_RULES: dict[str, Rule] = {
    "mul": Tracer._times,
    "div": Tracer._over,
    "pow": Tracer._power,
    "sqrt": lambda t, x: t._root(x, 0.5),
    "exp": lambda t, x: t.tape.atom("exp", x),
    "cosh": lambda t, x: (t.call("exp", x) + t.call("exp", -x)) * 0.5,
    "log": Tracer._log,
    "log10": lambda t, x: t.call("log", x) * (1 / math.log(10)),
    "xlogy": Tracer._xlogy,
    "abs": lambda t, x: t.tape.atom("abs", x),
    "max": lambda t, a, b: t.tape.atom("max", a, b),
    "min": lambda t, a, b: -t.tape.atom("max", -a, -b),
    "le": lambda t, a, b: t.tape.atom("le", a - b),
    "lt": lambda t, a, b: 1 - t.tape.atom("le", b - a),
    "eq": lambda t, a, b: t.tape.atom("eq", a, b),
    "ne": lambda t, a, b: 1 - t.tape.atom("eq", a, b),
    "or": lambda t, a, b: t.tape.atom("any", a, b),
    "and": lambda t, a, b: 1 - t.tape.atom("any", 1 - a, 1 - b),
    "where": Tracer._where,
    "floor": lambda t, x: t.tape.atom("floor", x),
    "ceil": lambda t, x: -t.tape.atom("floor", -x),
    "round": Tracer._round,
    "sign": lambda t, x: t.tape.atom("le", -x) - t.tape.atom("le", x),
    "mod": Tracer._mod,
}
