"""Conditions and non-convex choices as binaries, with big-M constants taken from ranges."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from nscolang.analysis.forms import Forms, Mask, any_in
from nscolang.analysis.tape import Tape
from nscolang.ir.functions import INF, Floats, Ints, group_maxima, group_minima
from nscolang.rewrites.conic.builder import ABOVE, Builder
from nscolang.rewrites.conic.integers import LARGEST, is_listable, one_hot

_LOGIC = "conditions as binary variables"
_STRICTNESS = 1e-6
_FEW_VALUES = 64


def _most(builder: Builder, forms: Forms, columns: Ints) -> Floats:
    """The largest value of each form, which the atom in the same place cannot do without."""
    most = builder.tape.range(forms)[1]
    if (is_open := ~(np.abs(most) <= LARGEST)).any():
        name = builder.tape.widest_unknown(forms[np.flatnonzero(is_open)[:1]])
        needs = f"bounds on `{name}` that keep it below {LARGEST:.0e}" if name else "finite values"
        builder.refuse(columns[is_open], f"has a mixed-integer form only with {needs}")
    return most


def _half_step(tape: Tape, forms: Forms) -> Floats:
    """Half the least weight of a form of integers, lest a margin skip one; else infinite."""
    steps = group_minima(np.abs(forms.weights), forms.rows, len(forms))
    return np.where(forms.has(~tape.is_whole(Forms.of(forms.columns))), INF, steps / 2)


def least_positive(tape: Tape, forms: Forms) -> Floats:
    """What `> 0` is taken to mean: the next value of an integer, or else a small margin."""
    reach = np.abs(tape.range(forms)).max(axis=0)
    size = np.minimum(reach, np.maximum(np.abs(forms.offset) / 100, 1))
    is_whole = tape.is_whole(forms.with_offset(np.zeros(len(forms))))
    margin = np.minimum(_STRICTNESS * np.where(size > 0, size, 1), _half_step(tape, forms))
    return np.where(is_whole, np.where(forms.offset % 1 > 0, forms.offset % 1, 1), margin)


def consequences(tape: Tape, truths: Forms) -> Iterator[Forms]:
    """Forms that are all at least 0 just where the truth values are all 1."""
    columns, weights = truths.sole_terms()
    is_true, is_false = (
        (weights == 1) & (truths.offset == 0),
        (weights == -1) & (truths.offset == 1),
    )
    compares, equates, joins = (tape.is_kind(columns, kind) for kind in ("le", "eq", "any"))
    yield -tape.operand(columns[is_true & compares])
    if len(strict := tape.operand(columns[is_false & compares])):
        yield strict - least_positive(tape, strict)
    gap = tape.operand(columns[is_true & equates]) - tape.operand(columns[is_true & equates], 1)
    yield from (gap, -gap)
    terms, groups = tape.operands(columns[is_true & joins])
    is_alone = (np.bincount(groups) == 1)[groups]
    yield (
        terms[~is_alone].sums(
            np.unique(groups[~is_alone], return_inverse=True)[1], len(np.unique(groups[~is_alone]))
        )
        - 1
    )
    if len(rest := Forms.join([terms[is_alone], 1 - tape.operands(columns[is_false & joins])[0]])):
        yield from consequences(tape, rest)
    yield truths[~((is_true | is_false) & (compares | joins) | (is_true & equates))] - 1


def comparison(builder: Builder, columns: Ints, side: int) -> Mask:
    """The truth of `x <= 0`."""
    tape, table = builder.tape, builder.tape.columns
    tape.update_ranges()
    settled = table["lower"][columns] == table["upper"][columns]
    builder.define(columns[settled], Forms.constant(table["lower"][columns[settled]]), side)
    if len(columns := columns[~settled]):
        builder.note_cases(_LOGIC, columns)
        tape.columns["integer"][columns] = True
        truth, x = Forms.of(columns), tape.operand(columns)
        if side == ABOVE:
            truth, x = 1 - truth, least_positive(tape, x) - x
        builder.add("nonneg", (1 - truth) * _most(builder, x, columns) - builder.above(x))
    return np.ones(len(settled), bool)


def listed_equality(builder: Builder, columns: Ints, side: int) -> Mask:
    """The truth of `a == b` for plain integers, value by value, which a solver prunes well."""
    tape = builder.tape
    a, b = tape.operand(columns), tape.operand(columns, 1)
    done = np.ones(len(columns), bool)
    for x in (a, b):
        done &= (x.counts <= 1) & tape.is_whole(x) & is_listable(tape, x, _FEW_VALUES)
    if not done.any():
        return done
    builder.note_cases(_LOGIC, columns[done])
    first = a.counts <= b.counts
    (mine, my_values, owners), (theirs, their_values, their_owners) = (
        one_hot(builder, Forms.merge(first, x[first], y[~first])[done]) for x, y in ((a, b), (b, a))
    )
    keys = owners + 1j * my_values, their_owners + 1j * their_values
    _, here, there = np.intersect1d(*keys, assume_unique=True, return_indices=True)
    truth = Forms.of(columns[done])
    if side == ABOVE:
        builder.add("nonneg", truth)
        rows = truth[owners[here]] + 1 - builder.above(mine[here] + theirs[there])
    else:
        rows = builder.below(1 - mine + theirs[there].sums(here, len(mine))) - truth[owners]
    builder.add("nonneg", rows)
    return done


def equality(builder: Builder, columns: Ints, side: int) -> Mask:
    tape = builder.tape
    gap = tape.operand(columns) - tape.operand(columns, 1)
    builder.define(columns, tape.atom("le", gap) + tape.atom("le", -gap) - 1, side)
    return np.ones(len(columns), bool)


def disjunction(builder: Builder, columns: Ints, side: int) -> Mask:
    terms, groups = builder.tape.operands(columns)
    if side == ABOVE:
        builder.bound(columns[groups], terms, side)
    else:
        builder.bound(columns, terms.sums(groups, len(columns)), side)
        builder.add("nonneg", 1 - Forms.of(columns))
    return np.ones(len(columns), bool)


def branch(builder: Builder, columns: Ints, side: int) -> Mask:
    """`if c then a else b`. With `b = 0` these are McCormick's inequalities for `c * a`."""
    builder.note_cases("choices between two terms as linear inequalities", columns)
    condition, a, b = (builder.tape.operand(columns, place) for place in range(3))
    value, a, b = Forms.of(columns) * side, a * side, b * side
    for term, other, is_off in ((a, b, 1 - condition), (b, a, condition)):
        eased = term - is_off * _most(builder, term - other, columns)
        builder.add("nonneg", value - builder.above(eased))
    return np.ones(len(columns), bool)


def largest(builder: Builder, columns: Ints, side: int) -> Mask:
    """A maximum from below: it is at most one of its terms, which binaries pick."""
    tape, count = builder.tape, len(columns)
    terms, groups = tape.operands(columns)
    lower, upper = tape.range(terms)
    floor = group_maxima(lower, groups, count)[groups]
    can_win = (upper > floor) | (lower == floor)
    terms, groups = terms[can_win], groups[can_win]
    contested = (np.bincount(groups) > 1)[groups]
    builder.define(columns[groups[~contested]], terms[~contested], side)
    if contested.any():
        terms, owners = terms[contested], columns[groups[contested]]
        builder.note_cases("non-convex abs, max and min by binary variables", owners)
        picks, value = tape.free(len(terms), 0, 1, True), Forms.of(owners)
        slack = (1 - picks) * _most(builder, value - terms, owners)
        builder.add("nonneg", builder.below(terms) + slack - value)
        is_open = any_in(contested, groups, count)
        builder.add("zero", picks.sums(groups[contested], count)[is_open] - 1)
    return np.ones(count, bool)


def magnitude(builder: Builder, columns: Ints, side: int) -> Mask:
    x = builder.tape.operand(columns)
    builder.define(columns, builder.tape.atom("max", x, -x), side)
    return np.ones(len(columns), bool)


def floor(builder: Builder, columns: Ints, side: int) -> Mask:
    """An integer `n` with `n <= x < n + 1`."""
    builder.note_cases("rounding by integer variables", columns)
    builder.tape.columns["integer"][columns] = True
    value, x = Forms.of(columns), builder.tape.operand(columns)
    if side == ABOVE:
        margin = np.minimum(_STRICTNESS, _half_step(builder.tape, x))
        margin[builder.tape.is_whole(x)] = 1
        builder.add("nonneg", value + (1 - margin) - builder.above(x))
    else:
        builder.add("nonneg", builder.below(x) - value)
    return np.ones(len(columns), bool)
