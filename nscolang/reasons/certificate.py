"""A minimal conflict among linear rows, from one linear program.

Rows `a x + b >= 0` conflict if weights `y >= 0` add them up to `0 x - 1 >= 0`. The rows with a
weight at a vertex of those `y` are a minimal conflict (Gleeson and Ryan's theorem).
"""

from __future__ import annotations

import numpy as np
import scipy.sparse as sp

from nscolang.analysis.facts import Facts
from nscolang.analysis.tape import Unsupported
from nscolang.analysis.tracing import Tracer
from nscolang.ir.functions import Floats, Ints
from nscolang.ir.lowering import Dataset
from nscolang.ir.nodes import MatMul, Unknown
from nscolang.ir.problem import Comparison, Objective, Problem, Variable
from nscolang.method import Status
from nscolang.reasons.parts import Part, Selection
from nscolang.reasons.probes import Prober, stored

_ROUNDING = 1e-12


def linear_conflict(facts: Facts, kept: Selection, prober: Prober) -> Selection | None:
    """A conflict among the linear parts with integrality dropped, if they have one."""
    tracer = Tracer(facts.problem)
    blocks = [(p, *rows) for p in kept for rows in _rows(p, kept[p], facts, tracer)]
    if not blocks:
        return None
    parts, elements, matrices, offsets = zip(*blocks)
    weights = _weights(sp.vstack(matrices, format="csr"), np.concatenate(offsets), prober)
    if weights is None:
        return None
    is_used = np.split(weights > _ROUNDING * weights.max(), np.cumsum([len(e) for e in elements]))
    found: dict[Part, Ints] = {}
    for part, rows, used in zip(parts, elements, is_used):
        if used.any():
            found[part] = np.union1d(found.get(part, rows[:0]), rows[used])
    return found


def _rows(
    part: Part, elements: Ints, facts: Facts, tracer: Tracer
) -> list[tuple[Ints, sp.csr_array, Floats]]:
    owner, layout = part.owner, facts.problem.layout
    if isinstance(owner, Variable):
        sign, columns = (
            1 if part.kind == "lower" else -1,
            layout.slices[owner.node].start + elements,
        )
        matrix = sign * sp.eye_array(layout.size, format="csr")[columns]
        return [(elements, matrix, -sign * getattr(layout, part.kind)[columns])]
    if not (isinstance(owner, Comparison) and facts.is_linear(owner)):
        return []
    try:
        margins = [forms for _, forms in tracer.margins(owner)]
    except Unsupported:
        return []
    return [
        (rows, forms[rows].matrix(layout.size), forms.offset[rows])
        for forms in margins
        if (forms.columns < layout.size).all()
        and len(rows := elements[np.isfinite(forms.offset[elements])])
    ]


def _weights(matrix: sp.csr_array, offset: Floats, prober: Prober) -> Floats | None:
    """The lightest vertex, for rows of unit size. It tends to have few of them."""
    sizes = abs(matrix).max(axis=1).toarray().ravel()
    sizes[sizes == 0] = 1
    offset = offset / sizes
    if not (offset < 0).any():
        return None
    columns = sp.vstack([(sp.diags_array(1 / sizes) @ matrix).T, sp.csr_array(offset[None])])
    totals = np.append(np.zeros(matrix.shape[1]), offset.min())
    data, y = Dataset(), Unknown("weights", offset.shape)
    sums, goal = MatMul(stored(data, sp.csr_array(columns)), y), stored(data, totals)
    variable = Variable(y, np.zeros(y.shape), np.full(y.shape, np.inf))
    objective = Objective(MatMul(stored(data, np.ones(y.shape)), y), 1)
    answer = prober.solve(Problem((variable,), objective, (Comparison(sums, goal, goal),), data))
    return answer.point if answer.status is Status.OPTIMAL else None
