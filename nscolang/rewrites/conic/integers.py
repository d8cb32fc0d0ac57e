"""Whole numbers as binaries, and the products, tables and look-ups that this makes linear."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from nscolang.analysis.forms import Forms, Mask, owners_of
from nscolang.analysis.tape import Tape, Unsupported
from nscolang.ir.functions import ELEMENTWISE, INF, Floats, Ints
from nscolang.ir.scopes import counting
from nscolang.rewrites.conic.builder import Builder

LARGEST = 1e9
"""A binary's coefficient past which a solver's tolerances no longer tell 0 from 1."""
MOST_VALUES = 2000
"""The values of one term that are worth a binary each."""
_MOST_BINARIES = 500_000


@dataclass(frozen=True)
class Lattice:
    """Forms as `origin + step * whole`, with `whole` from `lowest` to `lowest + span`."""

    whole: Forms
    step: Floats
    origin: Floats
    lowest: Floats
    span: Floats
    """Infinite for a form that is unbounded or not of this kind."""


def lattice(tape: Tape, forms: Forms) -> Lattice:
    weights = forms.sole_terms()[1]
    step = np.where(weights == 0, 1, weights)
    whole = Forms(forms.starts, forms.columns, forms.weights / step[forms.rows], 0 * forms.offset)
    lower, upper = tape.range(whole)
    lowest = np.ceil(lower - 1e-6)
    span = np.where(tape.is_whole(whole), np.floor(upper + 1e-6) - lowest, INF)
    return Lattice(whole, step, forms.offset, lowest, np.maximum(span, 0))


def is_listable(tape: Tape, forms: Forms, most: float = MOST_VALUES) -> Mask:
    """Which forms take few enough values for `one_hot`."""
    span = lattice(tape, forms).span
    return (span < most) & (span[span < most].sum() <= 20 * _MOST_BINARIES)


def one_hot(builder: Builder, forms: Forms) -> tuple[Forms, Floats, Ints]:
    """For each value that a row can take: whether it does, the value, and the row."""
    tape, grid = builder.tape, lattice(builder.tape, forms)
    counts = grid.span.astype(np.intp) + 1
    owners, steps = owners_of(counts), counting(counts)
    columns, weights = forms.sole_terms()
    # Rows of one column share its binaries; a row with at most two values is its own binary.
    keys = np.where(weights != 0, columns, -1 - np.arange(len(forms)))
    firsts = np.where(weights != 0, tape.columns["indicators"][columns], 0)
    lacking = np.flatnonzero((firsts == 0) & (counts > 2))
    _, unique, shared = np.unique(keys[lacking], return_index=True, return_inverse=True)
    new = lacking[unique]
    if counts[new].sum() > _MOST_BINARIES:
        raise Unsupported(tape.node, "would need too many binary variables")
    binaries, groups = tape.free(counts[new].sum(), 0, 1, True), owners_of(counts[new])
    places = counting(counts[new])
    builder.add("zero", binaries.sums(groups, len(new)) - 1)
    builder.zero((binaries * places).sums(groups, len(new)) + grid.lowest[new] - grid.whole[new])
    firsts[lacking] = binaries.columns[places == 0][shared]
    tape.columns["indicators"][columns[weights != 0]] = firsts[weights != 0]
    is_listed = (counts > 2)[owners]
    own = ((grid.whole - grid.lowest) * (counts == 2))[owners] * (2 * steps - 1) + (1 - steps)
    flags = Forms.merge(is_listed, Forms.of((firsts[owners] + steps)[is_listed]), own[~is_listed])
    return flags, grid.origin[owners] + grid.step[owners] * (grid.lowest[owners] + steps), owners


def _selected(builder: Builder, flags: Forms, terms: Forms, owners: Ints, count: int) -> Forms:
    """Each owner's sum of the terms whose flags are set."""
    nothing = Forms.constant(np.zeros(len(terms)))
    return builder.call("where", flags, terms, nothing).sums(owners, count)


def tabulated(kind: str, builder: Builder, columns: Ints, side: int) -> Mask:
    """A function of one term that takes few values."""
    tape = builder.tape
    done = is_listable(tape, tape.operand(columns))
    if done.any():
        columns = columns[done]
        builder.note_cases("functions of an integer as tables", columns)
        flags, values, owners = one_hot(builder, tape.operand(columns))
        settings = [tape.operand(columns, 1).offset[owners]] if kind == "pow" else []
        results = ELEMENTWISE[kind].value(values, *settings)
        defined = np.isfinite(results)
        if (np.abs(results) > LARGEST)[defined].any() or (kind == "exp" and not defined.all()):
            builder.refuse(columns, "has values too large for a mixed-integer form")
        builder.nonneg(-flags[~defined])
        table = (flags * np.where(defined, results, 0)).sums(owners, len(columns))
        builder.define(columns, table, side)
    return done


def product(builder: Builder, columns: Ints, side: int) -> Mask:
    """A product with a bounded integer, one binary digit at a time."""
    tape = builder.tape
    a, b = tape.operand(columns), tape.operand(columns, tape.columns["count"][columns] - 1)
    spans = lattice(tape, a).span, lattice(tape, b).span
    done, first = np.minimum(*spans) < 2**20, spans[0] <= spans[1]
    if not done.any():
        return done
    a, b = (Forms.merge(first, x[first], y[~first])[done] for x, y in ((a, b), (b, a)))
    columns, grid = columns[done], lattice(tape, a)
    builder.note_cases("products with integers as linear inequalities", columns)
    counts = np.maximum(np.ceil(np.log2(grid.span + 1)), 1).astype(np.intp)
    owners, worth = owners_of(counts), 2.0 ** counting(counts)
    excess, is_long = grid.whole - grid.lowest, counts > 1
    digits = Forms.merge(
        is_long[owners], tape.free(counts[is_long].sum(), 0, 1, True), excess[~is_long]
    )
    builder.zero(((digits * worth).sums(owners, len(a)) - excess)[is_long])
    nothing = Forms.constant(np.zeros(len(digits)))
    parts = builder.call("where", digits, b[owners], nothing) * (worth * grid.step[owners])
    builder.define(
        columns, parts.sums(owners, len(a)) + b * (grid.origin + grid.step * grid.lowest), side
    )
    return done


def long_product(builder: Builder, columns: Ints, side: int) -> Mask:
    """A product of many terms as that of its two halves."""
    tape, counts = builder.tape, builder.tape.columns["count"][columns]
    builder.define(columns[counts == 1], tape.operand(columns[counts == 1]), side)
    if len(long := columns[counts > 1]):
        terms, groups = tape.operands(long)
        is_odd = np.arange(len(terms)) % 2 == 1
        halves = [
            tape.reduction("prod", len(long), (terms[h], groups[h])) for h in (is_odd, ~is_odd)
        ]
        builder.define(long, tape.atom("mul", *halves), side)
    return counts > 0


def quotient(builder: Builder, columns: Ints, side: int) -> Mask:
    tape = builder.tape
    done = is_listable(tape, tape.operand(columns, 1))
    if done.any():
        columns = columns[done]
        builder.note_cases("division by an integer as a table", columns)
        flags, values, owners = one_hot(builder, tape.operand(columns, 1))
        builder.nonneg(-flags[values == 0])
        terms = tape.operand(columns[owners]) * np.where(values == 0, 0, 1 / values)
        builder.define(columns, _selected(builder, flags, terms, owners, len(columns)), side)
    return done


def look_up(builder: Builder, columns: Ints, side: int) -> Mask:
    """An array indexed by an unknown."""
    tape = builder.tape
    index = tape.operand(columns)
    widths = tape.columns["count"][columns] - 1
    done = is_listable(tape, index, 100 * MOST_VALUES)
    if done.any():
        columns = columns[done]
        builder.note_cases("indexing by an unknown as one binary for each choice", columns)
        flags, values, owners = one_hot(builder, index[done])
        inside = (values >= 1) & (values <= widths[done][owners]) & (values % 1 == 0)
        builder.nonneg(-flags[~inside])
        options = tape.operand(columns[owners[inside]], values[inside].astype(np.intp))
        chosen = _selected(builder, flags[inside], options, owners[inside], len(columns))
        builder.define(columns, chosen, side)
    return done
