"""Products of powers of terms with known signs, and the geometric means that bound them."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from nscolang.analysis.forms import Forms, Mask, any_in
from nscolang.analysis.tape import Tape
from nscolang.ir.functions import REDUCTIONS, Floats, Ints, group_sums
from nscolang.ir.scopes import counting
from nscolang.rewrites.conic.builder import Builder

MONOMIALS = ("square", "pow", "mul", "div", "prod")
_ROUNDING = 1e-12
_MOST_NESTED = 8


@dataclass(frozen=True)
class Monomials:
    """Where `valid`, an atom is `scale * prod(base^exponent)`, and no base is negative."""

    valid: Mask
    scale: Floats
    bases: Forms
    exponents: Floats
    owners: Ints

    def only(self, chosen: Mask) -> Monomials:
        kept = chosen[self.owners]
        owners = (np.cumsum(chosen) - 1)[self.owners[kept]]
        return Monomials(
            self.valid[chosen], self.scale[chosen], self.bases[kept], self.exponents[kept], owners
        )

    def total(self, values: Floats | Mask) -> Floats:
        return group_sums(values.astype(float), self.owners, len(self.scale))


def expand(tape: Tape, columns: Ints) -> Monomials:
    """Atoms of the `MONOMIALS` kinds, with factors of those kinds multiplied out."""
    whole = _one_level(tape, columns)
    whole = _collected(whole, whole.valid[whole.owners])
    for _ in range(_MOST_NESTED):
        nested = np.flatnonzero(tape.is_multiple(whole.bases, *MONOMIALS))
        inner = _one_level(tape, whole.bases[nested].columns) if len(nested) else None
        if inner is None or not inner.valid.any():
            break
        whole = _substituted(whole, nested[inner.valid], inner.only(inner.valid))
    return whole


def _one_level(tape: Tape, columns: Ints) -> Monomials:
    bases, owners = tape.operands(columns)
    is_second = counting(tape.columns["count"][columns]) == 1
    exponents = np.where(tape.is_kind(columns, "square")[owners], 2.0, 1.0)
    exponents[is_second & tape.is_kind(columns, "div")[owners]] = -1
    given = np.flatnonzero(is_second & tape.is_kind(columns, "pow")[owners])
    exponents[given - 1], exponents[given] = bases.offset[given], 0
    lower, upper = tape.range(bases)
    # The domain of a fractional power keeps its base from being negative.
    is_plus = (lower >= 0) | (exponents % 1 != 0) | (exponents == 0)
    is_minus = ~is_plus & (upper <= 0)
    is_even = ~is_plus & ~is_minus & (exponents > 0) & (exponents % 2 == 0)
    bases = bases * np.where(is_minus, -1, 1)
    if is_even.any():
        bases = Forms.merge(is_even, tape.atom("abs", bases[is_even]), bases[~is_even])
    valid = ~any_in(~(is_plus | is_minus | is_even), owners, len(columns))
    scale = 1 - 2 * (group_sums(exponents * is_minus, owners, len(columns)) % 2)
    return Monomials(valid, scale, bases, exponents, owners)


def _substituted(outer: Monomials, places: Ints, inner: Monomials) -> Monomials:
    """Put monomials in place of some bases, whose signs are known to come out positive."""
    scale, sizes = outer.scale.copy(), np.abs(outer.bases[places].weights * inner.scale)
    np.multiply.at(scale, outer.owners[places], sizes ** outer.exponents[places])
    joined = Monomials(
        outer.valid,
        scale,
        Forms.join([outer.bases, inner.bases]),
        np.concatenate([outer.exponents, inner.exponents * outer.exponents[places[inner.owners]]]),
        np.concatenate([outer.owners, outer.owners[places[inner.owners]]]),
    )
    kept = np.ones(len(joined.owners), bool)
    kept[places] = False
    return _collected(joined, kept)


def _collected(m: Monomials, kept: Mask) -> Monomials:
    """Some of the factors, with constants put into the scale and multiples of one base merged."""
    kept = kept & (m.exponents != 0)
    bases, exponents, owners = m.bases[kept], m.exponents[kept], m.owners[kept]
    sizes = bases.total(np.abs(bases.weights)) + np.abs(bases.offset)
    order = np.lexsort(((bases.probe() + np.pi * bases.offset) / sizes, owners))
    bases, exponents, owners = bases[order], exponents[order], owners[order]
    later = np.flatnonzero(np.diff(owners) == 0) + 1
    is_first = np.ones(len(owners), bool)
    is_first[later] = bases[later].ratio_to(bases[later - 1]) <= 0
    merged = np.cumsum(is_first) - 1
    multiples = sizes[order] / np.where(bases.is_constant, 1, sizes[order][is_first][merged])
    scale = m.scale * REDUCTIONS["prod"].value(multiples**exponents, owners, len(m.scale))
    exponents = group_sums(exponents, merged, int(is_first.sum()))
    bases, owners = bases[is_first], owners[is_first]
    used = ~bases.is_constant & (np.abs(exponents) > _ROUNDING)
    valid = m.valid & np.isfinite(scale) & (scale != 0)
    return Monomials(valid, scale, bases[used], exponents[used], owners[used])


def bound_monomials(builder: Builder, columns: Ints, side: int) -> Mask:
    """Concave: positive exponents that sum to at most 1. Convex: all exponents negative, or
    just one positive and a sum of at least 1.
    """
    m = expand(builder.tape, columns)
    degree, rising = m.total(m.exponents), m.total(m.exponents > 0)
    is_upper = m.scale * side > 0
    concave = m.valid & ~is_upper & (m.total(m.exponents < 0) == 0) & (degree <= 1 + _ROUNDING)
    convex = m.valid & is_upper & ((rising == 0) | ((rising == 1) & (degree >= 1 - _ROUNDING)))
    for chosen, bound in ((concave, _bound_concave), (convex, _bound_convex)):
        if chosen.any():
            builder.note("powers and products of terms with known signs as cones")
            bound(builder, Forms.of(columns[chosen]) * (1 / m.scale[chosen]), m.only(chosen))
    return concave | convex


def _bound_concave(builder: Builder, value: Forms, m: Monomials) -> None:
    under_mean(builder, value, builder.below(m.bases), m.exponents, m.owners)


def _bound_convex(builder: Builder, value: Forms, m: Monomials) -> None:
    """`u >= x^p / prod(y^q)` is `x <= (u prod(y^q))^(1/p)`; with no `x`, 1 stands in for it."""
    rises, count = m.exponents > 0, len(value)
    has_top = m.total(rises) > 0
    top = Forms.merge(has_top, builder.above(m.bases[rises]), Forms.constant(has_top[~has_top] + 1))
    degree = np.where(has_top, m.total(m.exponents * rises), 1 - m.total(m.exponents))
    owners = np.concatenate([np.arange(count), m.owners[~rises]])
    weights = np.concatenate([np.ones(count), -m.exponents[~rises]]) / degree[owners]
    under_mean(builder, top, Forms.join([value, builder.below(m.bases[~rises])]), weights, owners)


def under_mean(builder: Builder, value: Forms, terms: Forms, weights: Floats, owners: Ints) -> None:
    """`value <= prod(term^weight)` for weights that sum to at most 1, by a tree of pairs."""
    spare = 1 - group_sums(weights, owners, len(value))
    padded = np.flatnonzero(spare > _ROUNDING)
    owners = np.concatenate([owners, padded])
    order = np.argsort(owners, kind="stable")
    terms = Forms.join([terms, Forms.constant(np.ones(len(padded)))])[order]
    weights, owners = np.concatenate([weights, spare[padded]])[order], owners[order]
    while (counts := np.bincount(owners)).max() > 2:
        is_head = counting(counts) % 2 == 0
        is_paired = is_head & np.append(~is_head[1:], False)
        left = np.flatnonzero(is_paired)
        means, sums = builder.tape.free(len(left)), weights[left] + weights[left + 1]
        _under_pair(builder, means, terms[left], terms[left + 1], weights[left] / sums)
        terms = Forms.merge(is_paired[is_head], means, terms[is_head & ~is_paired])
        weights[left] = sums
        weights, owners = weights[is_head], owners[is_head]
    is_pair, left = counts == 2, np.flatnonzero(counting(counts) == 1) - 1
    builder.add("nonneg", terms[~is_pair[owners]] - value[~is_pair])
    _under_pair(builder, value[is_pair], terms[left], terms[left + 1], weights[left])


def _under_pair(builder: Builder, value: Forms, x: Forms, y: Forms, share: Floats) -> None:
    """`value <= x^share * y^(1 - share)`. Second-order cones solve more accurately than power
    cones, so the common shares use them.
    """
    swapped = share > 0.5
    x, y = (Forms.merge(swapped, b[swapped], a[~swapped]) for a, b in ((x, y), (y, x)))
    share = np.minimum(share, 1 - share)
    half, third, quarter = (np.abs(share - 1 / n) <= _ROUNDING for n in (2, 3, 4))
    builder.add_triples("rsoc", x[half], y[half] * 0.5, value[half])
    for chosen, partner in ((third, value), (quarter, y)):
        inner = builder.tape.free(int(chosen.sum()))
        builder.add_triples("rsoc", x[chosen], partner[chosen] * 0.5, inner)
        builder.add_triples("rsoc", inner, y[chosen] * 0.5, value[chosen])
    rest = ~(half | third | quarter)
    builder.add_triples("pow", x[rest], y[rest], value[rest], share[rest])
