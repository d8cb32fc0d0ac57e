"""Keeps the points where an atom has no value out of the program, and no others."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from nscolang.analysis.forms import Forms, Mask
from nscolang.analysis.tape import Tape
from nscolang.ir.functions import Ints
from nscolang.rewrites.conic.builder import ABOVE, BELOW, Builder

_GUARDED = "may be undefined, under a condition on the unknowns"


def domain_rows(builder: Builder) -> Forms:
    """Forms that the atoms' domains need to be at least 0, and that ranges do not show to be.

    A guarded atom may not narrow the feasible set, so it must have a value all over its range.
    """
    tape, rows = builder.tape, []
    for columns, forms, is_strict in _edges(tape):
        if len(columns):
            lower = tape.range(forms)[0]
            _refuse_guarded(builder, columns[(lower < 0) | (is_strict & (lower == 0))])
            rows.append(forms[lower < 0])
    return Forms.join(rows)


def _edges(tape: Tape) -> Iterator[tuple[Ints, Forms, bool]]:
    """Atoms, a form for each that is at least 0 on its domain, and whether 0 is left out."""
    powers = tape.all_of("pow")
    roots = powers[tape.operand(powers, 1).offset % 1 != 0]
    for columns in (roots, tape.all_of("relative_entropy")):
        yield columns, tape.operand(columns), False
    logs = tape.all_of("log")
    yield logs, tape.operand(logs), True
    angles = tape.all_of("asin", "acos")
    for sign in (1, -1):
        yield angles, 1 + tape.operand(angles) * sign, False
    choices = tape.all_of("choose")
    yield choices, tape.operand(choices) - 1, False
    yield choices, tape.columns["count"][choices] - 1 - tape.operand(choices), False


def keep_holes(builder: Builder) -> None:
    """Ask for a bound on each atom whose domain only its own rule can enforce."""
    tape = builder.tape
    powers, quotients = tape.all_of("pow"), tape.all_of("div")
    inverses = powers[tape.operand(powers, 1).offset < 0]
    for columns, place in ((inverses, 0), (quotients, 1), (tape.all_of("log"), 0)):
        if len(columns):
            lower, upper = tape.range(tape.operand(columns, place))
            _refuse_guarded(builder, columns[(lower <= 0) & (upper >= 0)])
            is_pole = ~tape.is_kind(columns, "log")
            builder.want(columns[is_pole & (lower < 0) & (upper > 0)], ABOVE)
            # Cones are closed, so no solver can prove that only the missing point is left.
            if ((lower == 0) & (upper == 0)).any():
                builder.nonneg(Forms.constant([-1.0]))
    if len(choices := tape.all_of("choose")):
        is_whole: Mask = tape.is_whole(tape.operand(choices))
        _refuse_guarded(builder, choices[~is_whole])
        builder.want(choices[~is_whole], ABOVE)
    determinants = tape.all_of("logdet")
    _refuse_guarded(builder, determinants)
    builder.want(determinants, BELOW)


def _refuse_guarded(builder: Builder, columns: Ints) -> None:
    guarded = columns[builder.tape.columns["guarded"][columns]]
    if np.size(guarded):
        builder.refuse(guarded, _GUARDED)
