"""The cones that bound each kind of atom from its convex side.

A rule takes atoms of one kind and a side, and gives which of them it could bound.
"""

from __future__ import annotations

import math
from collections.abc import Callable

import numpy as np

from nscolang.analysis.forms import Forms, Mask
from nscolang.analysis.quadratics import as_powers
from nscolang.ir.functions import Ints
from nscolang.rewrites.conic.builder import ABOVE, BELOW, Builder
from nscolang.rewrites.conic.monomials import MONOMIALS, bound_monomials, expand, under_mean

Rule = Callable[[Builder, Ints, int], Mask]


def always(bound: Callable[[Builder, Ints], None], convex_side: int = ABOVE) -> Rule:
    """The rule of an atom that is convex, or concave, whatever its operands."""

    def rule(builder: Builder, columns: Ints, side: int) -> Mask:
        if side == convex_side:
            bound(builder, columns)
        return np.full(len(columns), side == convex_side)

    return rule


def _repeated(value: float, count: int) -> Forms:
    return Forms.constant(np.full(count, value))


def _alias(builder: Builder, columns: Ints, side: int) -> Mask:
    builder.bound(columns, builder.tape.operand(columns), side)
    return np.ones(len(columns), bool)


def _abs(builder: Builder, columns: Ints) -> None:
    builder.note("abs, max and min as linear inequalities")
    value, x = Forms.of(columns), builder.magnitude(builder.tape.operand(columns))
    builder.add("nonneg", Forms.join([value - x, value + x]))


def _signed_abs(builder: Builder, columns: Ints, side: int) -> Mask:
    x = builder.tape.operand(columns)
    lower, upper = builder.tape.range(x)
    signed = (lower >= 0) | (upper <= 0)
    builder.define(columns[signed], (x * np.where(lower >= 0, 1, -1))[signed], side)
    return signed


def _max(builder: Builder, columns: Ints) -> None:
    builder.note("abs, max and min as linear inequalities")
    terms, groups = builder.tape.operands(columns)
    builder.bound(columns[groups], terms, ABOVE)


def _squares(builder: Builder, columns: Ints) -> None:
    builder.note("squares as second-order cones")
    terms, groups = builder.tape.operands(columns)
    heads = [Forms.of(columns), _repeated(0.5, len(columns))]
    builder.add_groups("rsoc", heads, builder.magnitude(terms), groups)


def _squares_over_linear(builder: Builder, columns: Ints, side: int) -> Mask:
    tape = builder.tape
    lower, upper = tape.range(tape.operand(columns, 1))
    sign = np.where(lower >= 0, 1, -1)
    done = (lower >= 0) | (upper <= 0)
    tops = (tape.operand(columns) * (sign * side))[done]
    done[done], terms, groups = as_powers(tape, tops, 2)
    if done.any():
        builder.note("squares over a positive term as second-order cones")
        bottoms = builder.below(tape.operand(columns[done], 1) * sign[done])
        heads = [Forms.of(columns[done]) * side, bottoms * 0.5]
        builder.add_groups("rsoc", heads, builder.magnitude(terms), groups)
    return done


def _norm(builder: Builder, columns: Ints) -> None:
    builder.note("norms and roots of sums of powers as cones")
    tape = builder.tape
    is_euclidean = tape.operand(columns).offset == 2
    terms, groups = tape.operands(columns[is_euclidean], skip=1)
    builder.add_groups("soc", [Forms.of(columns[is_euclidean])], builder.magnitude(terms), groups)
    if len(columns := columns[~is_euclidean]):
        # Each `abs(x)^p <= share * t^(p - 1)`, and the shares sum to `t`.
        terms, groups = tape.operands(columns, skip=1)
        value, shares = Forms.of(columns), tape.free(len(terms))
        weight, each = 1 / tape.operand(columns).offset[groups], np.arange(len(terms))
        sizes, factors = builder.above(tape.atom("abs", terms)), Forms.join([shares, value[groups]])
        under_mean(builder, sizes, factors, np.hstack([weight, 1 - weight]), np.tile(each, 2))
        builder.add("nonneg", value - shares.sums(groups, len(columns)))


def _exponential_cones(builder: Builder, x: Forms, w: Forms, y: Forms | None = None) -> None:
    builder.note("exponentials and logarithms as exponential cones")
    builder.add_triples("exp", x, _repeated(1, len(x)) if y is None else y, w)


def _exp(builder: Builder, columns: Ints) -> None:
    _exponential_cones(builder, builder.above(builder.tape.operand(columns)), Forms.of(columns))


def _log(builder: Builder, columns: Ints) -> None:
    _exponential_cones(builder, Forms.of(columns), builder.below(builder.tape.operand(columns)))


def _log_of_monomial(builder: Builder, columns: Ints, side: int) -> Mask:
    tape = builder.tape
    x = tape.operand(columns)
    done = tape.is_multiple(x, *MONOMIALS)
    if done.any():
        m = expand(tape, x[done].columns)
        scale = m.scale * x[done].weights
        chosen = m.valid & (scale > 0)
        done[done], m = chosen, m.only(chosen)
        logs = (builder.call("log", m.bases) * m.exponents).sums(m.owners, len(m.scale))
        builder.define(columns[done], logs + np.log(scale[chosen]), side)
    return done


def _logsumexp(builder: Builder, columns: Ints) -> None:
    terms, groups = builder.tape.operands(columns)
    shares = builder.tape.free(len(terms))
    _exponential_cones(builder, builder.above(terms) - Forms.of(columns[groups]), shares)
    builder.add("nonneg", 1 - shares.sums(groups, len(columns)))


def _relative_entropy(builder: Builder, columns: Ints, side: int) -> Mask:
    tape = builder.tape
    done = (tape.range(tape.operand(columns, 1))[0] >= 0) & (side == ABOVE)
    p, q = (tape.operand(columns[done], place) for place in (0, 1))
    _exponential_cones(builder, -Forms.of(columns[done]), builder.below(q), builder.exact(p))
    return done


def _logdet(builder: Builder, columns: Ints) -> None:
    """`logdet(M) >= sum(log(diag(L)))` if `[[M, L], [L.T, diag(L)]]` is semidefinite."""
    builder.note("logdet as a semidefinite cone")
    tape = builder.tape
    for column in columns[:, None]:
        matrix, _ = tape.operands(column)
        order = math.isqrt(len(matrix))
        places = np.arange(len(matrix)).reshape(order, order)
        mirrored = matrix[places.T.ravel()]
        if np.any(tape.range(matrix - mirrored)):
            builder.refuse(column, "is concave only if its matrix is symmetric")
        lower = np.tri(order, dtype=bool).ravel()
        triangle = Forms.merge(lower, tape.free(int(lower.sum())), _repeated(0, (~lower).sum()))
        pool = Forms.join([(matrix + mirrored) * 0.5, triangle, triangle * np.eye(order).ravel()])
        corner = places + len(matrix)
        block = np.block([[places, corner], [corner.T, corner + len(matrix)]])
        builder.add("psd", builder.exact(pool[block.ravel()]), block.size)
        logs = tape.free(order)
        _exponential_cones(builder, logs, triangle[places.diagonal()])
        builder.add("nonneg", logs.sums(np.zeros(order, np.intp), 1) - Forms.of(column))


LINEAR_RULES: dict[str, tuple[Rule, ...]] = {
    "free": (lambda builder, columns, side: np.ones(len(columns), bool),),
    "alias": (_alias,),
    "abs": (always(_abs), _signed_abs),
    "max": (always(_max),),
}

CONVEX_RULES: dict[str, tuple[Rule, ...]] = {
    **LINEAR_RULES,
    "squares": (always(_squares),),
    "square": (always(_squares), bound_monomials),
    "pow": (bound_monomials,),
    "mul": (bound_monomials,),
    "prod": (bound_monomials,),
    "div": (bound_monomials, _squares_over_linear),
    "norm": (always(_norm),),
    "exp": (always(_exp),),
    "log": (_log_of_monomial, always(_log, BELOW)),
    "logsumexp": (always(_logsumexp),),
    "relative_entropy": (_relative_entropy,),
    "logdet": (always(_logdet, BELOW),),
}
