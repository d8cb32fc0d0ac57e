"""A complementarity problem as the variational inequality that has the same solutions."""

from __future__ import annotations

from dataclasses import replace

import numpy as np
import scipy.sparse as sp

from nscolang.ir import build, nodes
from nscolang.ir.algebra import NUMPY
from nscolang.ir.functions import INF, Floats, Ints
from nscolang.ir.lowering import Dataset, Lowering
from nscolang.ir.nodes import ZERO, Node
from nscolang.ir.problem import Comparison, Complementarity, Constraint, Membership, Problem
from nscolang.ir.scopes import counting
from nscolang.ir.traversal import walk

_REARRANGING = nodes.Unknown | nodes.Gather | nodes.Stack | nodes.Table | nodes.Transpose


def as_equilibrium(problem: Problem) -> Problem | None:
    """The same problem with `equilibrium` in place of `pairs`, or None if there is none.

    Each unknown must be a side of one pair, with nothing else to constrain it. The constraints
    that remain are those sides, as the same objects. An equilibrium is returned as it is.
    """
    if problem.equilibrium is not None:
        return problem
    paired = {side for pair in problem.pairs for side in (pair.constraint, pair.mirror)}
    if problem.objective or not problem.pairs or not paired.issuperset(problem.constraints):
        return None
    sides, parts, places = [], [], []
    for written in problem.pairs:
        for pair in filter(None, (written, turned(written))):
            positions = positions_of(pair.constraint, problem)
            if positions is not None and _implies_bounds(pair.constraint, positions, problem):
                break
        else:
            return None
        partner, loops = pair.partner, pair.constraint.loops
        passes = len(positions) // max(partner.size, 1)
        parts.append(nodes.Table(partner, loops, (passes,)) if loops else partner)
        sides.append(pair.constraint)
        places.append(positions)
    order, each = np.concatenate(places), np.arange(problem.layout.size)
    if not np.array_equal(np.sort(order), each):
        return None
    joined, data = build.concatenate(parts), problem.data
    if not np.array_equal(order, each):
        placing = nodes.Data("#placing of pairs", (len(each),) * 2)
        data = Dataset({**data.values, placing: sp.csr_array((np.ones(len(each)), (order, each)))})
        data.externs, joined = problem.data.externs, nodes.MatMul(placing, joined)
    return replace(problem, constraints=tuple(sides), pairs=(), equilibrium=joined, data=data)


def turned(pair: Complementarity) -> Complementarity | None:
    """The same pair with its sides exchanged, if both are constraints."""
    one, other = pair.constraint, pair.mirror
    if other is None:
        return None
    gap = one.body
    if isinstance(one, Comparison) and isinstance(other, Comparison):
        end = one.upper if one.lower is None else one.lower
        gap = gap if end is None or end is ZERO else gap - end
        gap = gap if (one.lower is None) == (other.lower is None) else -gap
    return Complementarity(other, gap, one)


def positions_of(constraint: Constraint, problem: Problem) -> Ints | None:
    """Where the body's elements stand in the layout, if it is unknowns between fixed ends."""
    body, *ends = constraint.sides
    parts = [part for part in walk([body]) if part.varies]
    if not parts or any(end.varies for end in ends) or not all(map(_only_rearranges, parts)):
        return None
    if body.shape != constraint.shape:
        return None
    layout = problem.layout
    numbering = Lowering(problem.data, NUMPY, layout.unpack(np.arange(float(layout.size))))
    return numbering.lower(body, constraint.loops).astype(np.intp)


def ends_of(constraint: Comparison, problem: Problem) -> tuple[Floats, Floats]:
    """The lower and upper end of each row. One that the data does not fix is infinite."""
    lowering, where = Lowering(problem.data, NUMPY, {}), (constraint.loops, constraint.size)
    lower, upper = (
        lowering.lower(nodes.Const(absent) if end is None or end.varies else end, *where)
        for end, absent in ((constraint.lower, -INF), (constraint.upper, INF))
    )
    return lower, upper


def _only_rearranges(node: Node) -> bool:
    if isinstance(node, nodes.Stack):
        return all(part.varies for part in node.args)
    if isinstance(node, nodes.Gather):
        return not any(index.varies for index in node.indices)
    return isinstance(node, _REARRANGING)


def _implies_bounds(side: Constraint, positions: Ints, problem: Problem) -> bool:
    """A declared bound that cuts into the side would act in an equilibrium as it does not here."""
    lower, upper = np.full(len(positions), -INF), np.full(len(positions), INF)
    if isinstance(side, Comparison):
        lower, upper = ends_of(side, problem)
    elif isinstance(side, Membership) and side.cone != "psd":
        place = counting(np.tile(side.blocks, len(positions) // side.size))
        lower[place <= (side.cone == "rsoc")] = 0
    layout = problem.layout
    return bool(((layout.lower[positions] <= lower) & (upper <= layout.upper[positions])).all())
