"""How far a constraint and a multiplier of it are from being complementary.

The measure is the natural residual `g - P(g - m)`. It is taken twice: as it stands, for the result,
and with `g` and `m` each in units of its own scale, for the verdict.
"""

from __future__ import annotations

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from nscolang.ir.functions import Floats, Ints
from nscolang.ir.lowering import Lowering
from nscolang.ir.problem import Comparison, Complementarity, Constraint, Membership
from nscolang.verify.scales import Measure, Surroundings


class Mismatch(NamedTuple):
    residual: Floats
    relative: Floats
    """Infinite where a side is undefined."""
    gap: float
    """The multiplier times the slack that it puts a price on."""


def scale_of(measure: Measure, around: Surroundings) -> Floats:
    """Each element's scale: its value, or how far it moves with the unknowns."""
    layout = around.problem.layout
    moves = np.max([0 * measure(around.here), *(s for _, s in around.scales(measure))], axis=0)
    per_unit = moves / around.sizes.max(initial=1)
    # Differences on a fine grid, or of huge unknowns, move so far that they would hide the load.
    at_origin = np.abs(measure(around.at(np.clip(0.0, layout.lower, layout.upper))))
    load = at_origin[np.isfinite(at_origin)].max(initial=0)
    ceiling = np.maximum(np.maximum(1e3 * load, 1e-4 * per_unit), 1e-9 * moves)
    moves = np.where(load > 1e-13 * per_unit, np.minimum(moves, ceiling), moves)
    return np.fmax(moves, np.abs(measure(around.here)))


def in_units(values: Floats, scale: Floats) -> Floats:
    return np.where((values == 0) | np.isinf(values), values, values / scale)


def pair_mismatch(pair: Complementarity, around: Surroundings) -> Mismatch:
    constraint = pair.constraint

    def partner(at: Lowering[Floats]) -> Floats:
        return at.lower(pair.partner, constraint.loops, constraint.size)

    return mismatch(constraint, partner(around.here), scale_of(partner, around), around)


def mismatch(
    constraint: Constraint, multiplier: Floats, scale: Floats, around: Surroundings
) -> Mismatch:
    """`scale` is that of the multiplier. A cone must be its own dual."""
    if isinstance(constraint, Comparison):
        found = _of_range(constraint, multiplier, scale, around)
    else:
        assert isinstance(constraint, Membership)
        found = _of_cone(constraint, multiplier, scale, around)
    is_defined = np.isfinite(multiplier) & ~np.isnan(found.relative)
    return found._replace(relative=np.where(is_defined, np.abs(found.relative), np.inf))


def _of_range(
    constraint: Comparison, multiplier: Floats, scale: Floats, around: Surroundings
) -> Mismatch:
    def slack(sign: int) -> tuple[Floats, Floats]:
        side = constraint.lower if sign > 0 else constraint.upper
        if side is None:
            return np.full(len(multiplier), np.inf), np.full(len(multiplier), np.inf)

        def measure(at: Lowering[Floats]) -> Floats:
            loops, size = constraint.loops, constraint.size
            return sign * (at.lower(constraint.body, loops, size) - at.lower(side, loops, size))

        # Whether the constraint holds is judged elsewhere.
        amount = measure(around.here)
        return amount, in_units(np.maximum(amount, 0), scale_of(measure, around))

    (below, relative_below), (above, relative_above) = slack(1), slack(-1)
    priced = np.where(multiplier > 0, below, above)
    return Mismatch(
        np.clip(multiplier, -above, below),
        np.clip(in_units(multiplier, scale), -relative_above, relative_below),
        float(np.abs(multiplier * priced)[np.isfinite(priced)].sum()),
    )


def _of_cone(cone: Membership, multiplier: Floats, scale: Floats, around: Surroundings) -> Mismatch:
    def measure(at: Lowering[Floats]) -> Floats:
        return at.lower(cone.body, cone.loops)

    body = measure(around.here)
    own = in_units(body, _largest_by_block(cone, scale_of(measure, around)))
    other = in_units(multiplier, _largest_by_block(cone, scale))
    return Mismatch(
        body - projected(cone, body - multiplier),
        own - projected(cone, own - other),
        abs(float(body @ multiplier)),
    )


def blocks_of(cone: Membership, total: int) -> Iterator[Ints]:
    """For each length of block, a matrix of flat positions with a row for each such block."""
    if not total:
        return
    lengths = np.tile((cone.size,) if cone.cone == "psd" else cone.blocks, total // cone.size)
    firsts = np.cumsum(lengths) - lengths
    for length in np.unique(lengths):
        yield firsts[lengths == length, None] + np.arange(length)


def _largest_by_block(cone: Membership, values: Floats) -> Floats:
    largest = np.empty(len(values))
    for rows in blocks_of(cone, len(values)):
        largest[rows] = values[rows].max(axis=1, keepdims=True)
    return largest


def projected(cone: Membership, values: Floats) -> Floats:
    """The nearest point of a `soc`, `rsoc` or `psd`."""
    nearest = np.empty(len(values))
    for rows in blocks_of(cone, len(values)):
        if cone.cone == "psd":
            nearest[rows] = _onto_psd(values[rows], cone.body.shape[0])
        elif cone.cone == "rsoc":
            nearest[rows] = _turned(_onto_soc(_turned(values[rows])))
        else:
            nearest[rows] = _onto_soc(values[rows])
    return nearest


def _turned(vectors: Floats) -> Floats:
    """The reflection that swaps `soc` and `rsoc`."""
    u, v = vectors[:, 0] / np.sqrt(2), vectors[:, 1] / np.sqrt(2)
    return np.column_stack([u + v, u - v, vectors[:, 2:]])


def _onto_soc(vectors: Floats) -> Floats:
    head, tail = vectors[:, :1], vectors[:, 1:]
    length = np.linalg.norm(tail, axis=1, keepdims=True)
    height = np.maximum(head + length, 0) / 2
    on_surface = np.hstack([height, height * tail / np.where(length > 0, length, 1)])
    return np.where(length <= head, vectors, on_surface)


def _onto_psd(rows: Floats, order: int) -> Floats:
    matrices = np.nan_to_num(rows, posinf=0, neginf=0).reshape(-1, order, order)
    values, axes = np.linalg.eigh((matrices + matrices.swapaxes(1, 2)) / 2)
    nearest = (axes * np.maximum(values, 0)[:, None]) @ axes.swapaxes(1, 2)
    # `psd` speaks of the symmetric part alone.
    return (nearest + (matrices - matrices.swapaxes(1, 2)) / 2).reshape(rows.shape)
