"""A linear or quadratic program with a name for each row and column."""

from __future__ import annotations

import itertools
import re
from collections.abc import Iterable, Sequence
from dataclasses import dataclass

import numpy as np
import scipy.sparse as sp

from nscolang.analysis.forms import Mask
from nscolang.export.naming import Names, ascii_word
from nscolang.export.subject import Subject
from nscolang.ir.algebra import NUMPY
from nscolang.ir.functions import Floats
from nscolang.ir.lowering import Lowering
from nscolang.ir.problem import Comparison, Constraint
from nscolang.program import Label, Output
from nscolang.rewrites.conic import ConicProgram

# Readers take these for keywords, or for the start of a number.
_MISREAD = re.compile(
    r"[\d.]|inf|nan|e(\d|$)|(min|max)(imi[sz]e|imum)?$|(s\.?t\.?|subject|such|bounds?|free|end"
    r"|gen(erals?)?|int(egers?)?|bin(ary|aries)?|semis?|sos\d?|name|objsense|rows|columns|rhs"
    r"|ranges|endata|marker|bnd|quadobj|qmatrix|[qc]section|qcmatrix|sets|indicators)$",
    re.IGNORECASE,
)
_LONGEST = 200
"""Many readers stop at 255 characters."""


@dataclass(frozen=True)
class LinearForm:
    """Optimise `z @ hessian @ z / 2 + cost @ z + constant`; `matrix @ z` meets `sides`."""

    title: str
    notes: tuple[str, ...]
    maximises: bool
    cost: Floats
    constant: float
    hessian: sp.csr_array
    columns: list[str]
    lower: Floats
    upper: Floats
    integer: Mask
    rows: list[str]
    matrix: sp.csr_array
    relations: list[str]
    sides: Floats


def linear_form(subject: Subject) -> LinearForm:
    program, goal = _program(subject), subject.problem.objective
    sign, names = goal.sign if goal else 1, Names(["objective"])
    columns = [names.claim(wish) for wish in _column_names(subject, len(program.cost))]
    rows: list[str] = []
    relations: list[str] = []
    blocks, sides = [sp.csr_array((0, len(columns)))], [np.empty(0)]
    for kind, cones in program.cones.items():
        wishes, turns = _row_names(subject, program, kind, sign)
        rows += map(names.claim, wishes)
        relations += ["=" if kind == "zero" else ">=" if turn > 0 else "<=" for turn in turns]
        blocks.append(sp.diags_array(turns) @ cones.matrix)
        sides.append(-turns * cones.offset)
    matrix = sp.vstack(blocks, "csr")
    matrix.sum_duplicates()
    matrix.eliminate_zeros()
    return LinearForm(
        title=ascii_word(subject.title),
        notes=(*subject.notes, *(f"Rewritten: {phrase}." for phrase in program.rewrites)),
        maximises=sign < 0,
        cost=sign * program.cost,
        constant=sign * program.constant,
        hessian=sign * program.hessian,
        columns=columns,
        lower=np.where(program.integer, np.ceil(program.lower), program.lower),
        upper=np.where(program.integer, np.floor(program.upper), program.upper),
        integer=program.integer,
        rows=rows,
        matrix=matrix,
        relations=relations,
        sides=np.concatenate(sides),
    )


def _program(subject: Subject) -> ConicProgram:
    facts = subject.facts
    program = facts.linear or facts.conic
    if program is None:
        raise subject.refusal(f"it has no linear form, since {facts.why_not_convex}")
    if program.cones.keys() - {"zero", "nonneg"}:
        reason = f"it is of class {program.problem_class}, and the format has no cones"
        raise subject.refusal(reason, "`--to python` writes it for CVXPY")
    return program


def _named(stem: str, places: Iterable[Sequence[Label]]) -> list[str]:
    stem = ascii_word(stem)
    stem = f"_{stem}" if _MISREAD.match(stem) else stem
    names = (f"{stem}({','.join(map(ascii_word, p))})" if p else stem for p in places)
    return [name[:_LONGEST] for name in names]


def _column_names(subject: Subject, count: int) -> list[str]:
    outputs = {output.node: output for output in subject.outputs}
    names = []
    for variable in subject.problem.variables:
        node = variable.node
        output = outputs.get(node) or Output(node.name.strip("#"), node, (None,) * len(node.shape))
        names += _named(output.name, itertools.product(*subject.labels(output.axes, node.shape)))
    return names + [f"aux{k + 1}" for k in range(count - len(names))]


def _row_names(
    subject: Subject, program: ConicProgram, kind: str, sign: int
) -> tuple[list[str], Floats]:
    """Also -1 for each row that the model wrote as an upper limit, and 1 for the others."""
    count = len(program.cones[kind].offset)
    names = [f"{'define' if kind == 'zero' else 'link'}{k + 1}" for k in range(count)]
    turns = np.ones(count)
    for source in program.dual_sources:
        constraint, kept = source.constraint, np.flatnonzero(source.signs)
        if source.kind != kind or not len(kept):
            continue
        rows, turn = slice(source.first, source.first + len(kept)), sign * source.signs[kept[0]]
        stem = constraint.name or (f"line{constraint.span.line}" if constraint.span else "row")
        if isinstance(constraint, Comparison) and kind != "zero" and len(constraint.sides) == 3:
            stem += "_lower" if turn > 0 else "_upper"
        places = _places(subject, constraint, len(source.signs))
        names[rows], turns[rows] = _named(stem, (places[k] for k in kept)), turn
    return names, turns


def _places(subject: Subject, constraint: Constraint, count: int) -> list[tuple[Label, ...]]:
    dual = subject.program.duals.get(constraint.name or "")
    if dual and dual.constraint is constraint and any(dual.axes) and dual.node.size == count:
        return list(itertools.product(*subject.labels(dual.axes, dual.node.shape)))
    scope = Lowering(subject.problem.data, NUMPY, {}).scope_of(constraint.loops)
    passes = list(zip(*(scope.column(loop.index).tolist() for loop in constraint.loops))) or [()]
    elements = list(itertools.product(*(range(1, n + 1) for n in constraint.shape)))
    return [(*outer, *inner) for outer in passes for inner in elements]
