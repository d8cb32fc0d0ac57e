"""Proofs that every member of a family is controllable."""

from __future__ import annotations

from typing import Any

import numpy as np

from nscolang.intervals.arithmetic import Interval
from nscolang.intervals.boxes import centres, halves, total
from nscolang.intervals.family import Family
from nscolang.ir.functions import Floats

_WORK = 2e6
"""The effort of a subdivision, in numbers: boxes, times entries, times coordinates."""
_MOST_BOXES = 30_000
_CHUNK = 100_000
_DEEPEST = 60
_MARGIN = 1e-11
"""Far above the relative rounding of a product or a Cholesky factor of the orders met here."""


def has_full_row_rank(matrices: Interval) -> Any:
    """For a stack of interval matrices, whether elimination finds every pivot free of zero."""
    count, height, width = matrices.lower.shape
    proved, each = np.ones(count, bool), np.arange(count)
    for left in range(height, 0, -1):
        size = abs(matrices)
        # A narrow pivot with little else in its column spreads the least width.
        merit = size.lower / np.maximum(size.upper.sum(axis=1, keepdims=True), 1e-300)
        rows, columns = np.divmod(np.nan_to_num(merit).reshape(count, -1).argmax(axis=1), width)
        pivots = matrices[each, rows, columns]
        proved &= abs(pivots).lower > 0
        others = np.arange(left - 1) + (np.arange(left - 1) >= rows[:, None])
        factors = matrices[each[:, None], others, columns[:, None]] / pivots[:, None]
        rest = matrices[each[:, None], others] - factors[..., None] * matrices[each, rows][:, None]
        matrices = rest.unless(np.arange(width) == columns[:, None, None], Interval.of(0.0))
    return proved


def passes_hautus(family: Family) -> bool:
    """Whether `[A - λI, B]` has full rank for all complex `λ`. Only the plane is subdivided.

    Each entry appears once here, so wide intervals do less harm than in the powers of `A`.
    """
    entries, order = family.entries.enclose(family.whole), family.order
    if entries.gaps.any() or not np.isfinite(entries.value.magnitude).all():
        return False

    def real_form(ends: Floats) -> Floats:
        return np.hstack([np.kron(np.eye(2), part) for part in family.split(ends.ravel())])

    matrix = entries.value.each(real_form)
    shift = np.eye(*matrix.lower.shape)
    turn = np.roll(shift, order, axis=0) * np.repeat([1, -1], order)[:, None]
    reach = 1.01 * family.split(entries.value.magnitude.ravel())[0].sum(axis=1).max()
    cells, effort = Interval(np.array([[-reach, 0]]), np.array([[reach, reach]])), 0
    for depth in range(_DEEPEST):
        if (effort := effort + len(cells.lower) * shift.size * order) > _WORK / 2:
            break
        pencils = matrix - cells[:, 0, None, None] * shift + cells[:, 1, None, None] * turn
        cells = cells[~has_full_row_rank(pencils)]
        if not len(cells.lower):
            return True
        cells = halves(cells, np.full(len(cells.lower), depth % 2))
    return False


def is_far_from_failing(family: Family) -> bool:
    """Whether the least singular value of `[A - λI, B]` at the centre always exceeds the radius.

    It moves no faster than `λ`, so one value settles a cell of the plane. This suits dense
    matrices, on which elimination spreads the widths.
    """
    entries = family.entries.enclose(family.whole)
    if entries.gaps.any() or not (entries.value.magnitude < 1e100).all():
        return False
    middle = centres(entries.value)
    centre, widths = (
        np.hstack(family.split(x.ravel())) for x in (middle, (entries.value - middle).magnitude)
    )
    reach = 1.01 * (np.abs(centre) + widths)[:, : family.order].sum(axis=1).max()
    radius = np.sqrt((widths @ widths.T).sum(axis=1).max())
    margin = _MARGIN * family.order * (np.linalg.norm(centre) + reach + radius) ** 2
    cells, effort = Interval(np.array([[-reach, 0]]), np.array([[reach, reach]])), 0
    for depth in range(_DEEPEST):
        if (effort := effort + len(cells.lower) * centre.size) > _WORK or margin < 1e-200:
            break
        pencils = centre - (centres(cells) @ [1, 1j])[:, None, None] * np.eye(*centre.shape)
        grams = pencils @ pencils.conj().swapaxes(1, 2)
        least = np.linalg.eigvalsh(grams)[:, 0]
        if least.min() <= radius**2 + 2 * margin:
            break
        needed = (radius + np.linalg.norm(cells.upper - cells.lower, axis=1) / 2) ** 2 + margin
        clear = least > needed + margin
        # The eigenvalues only suggest. A Cholesky factor, whose rounding is bounded, proves.
        try:
            np.linalg.cholesky(grams[clear] - needed[clear, None, None] * np.eye(family.order))
        except np.linalg.LinAlgError:
            break
        if clear.all():
            return True
        cells = halves(cells[~clear], np.full((~clear).sum(), depth % 2))
    return False


def unproved(family: Family, depth: int = _DEEPEST) -> Interval:
    """The boxes on which subdivision does not show the Kalman matrix to have full rank."""
    boxes = family.whole
    cost = family.order**3 * family.inputs * max(1, int((boxes.lower < boxes.upper).sum()))
    allowed, step = min(_MOST_BOXES, _WORK / cost), max(1, _CHUNK // cost)
    for _ in range(depth):
        count = len(boxes.lower)
        if not count or (allowed := allowed - count) < 0:
            break
        parts = [_examine(family, boxes[i : i + step]) for i in range(0, count, step)]
        proved, axes = map(np.concatenate, zip(*parts))
        boxes = halves(boxes[~proved], axes[~proved])
    return boxes


def _examine(family: Family, boxes: Interval) -> tuple[Any, Any]:
    """Whether each box is proved, and if not, the coordinate to cut."""
    count, middle = len(boxes.lower), centres(boxes)
    wide = np.flatnonzero((boxes.lower < boxes.upper).any(axis=0))
    over = family.with_kalman.enclose(boxes)

    def matrices(ends: Floats) -> Floats:
        """With the axes box, coordinate, row and column."""
        kalman = np.broadcast_to(ends, (len(ends), count, ends.shape[2]))[family.entries.size :]
        return np.moveaxis(kalman, 0, -1).reshape(count, ends.shape[2], family.order, -1)

    is_defined = ~over.gaps.any(axis=0)[:, 0]
    proved = has_full_row_rank(over.value.each(matrices)[:, 0])
    if over.slope is None or not len(wide):
        return proved & is_defined, np.zeros(count, np.intp)
    # Multiplied by an inverse of its centre, the matrix is near the identity.
    centre = family.with_kalman.enclose(Interval.of(middle)).value.each(matrices)
    inverse = _right_inverse(np.nan_to_num(centres(centre), posinf=0, neginf=0))

    def conditioned(stack: Interval) -> Interval:
        return total(stack[..., None, :] * inverse.swapaxes(-1, -2)[:, :, None])

    changes = conditioned(over.slope.each(matrices)) * (boxes - middle)[:, wide, None, None]
    spread = total(changes.each(lambda ends: np.moveaxis(ends, 1, -1)))
    proved |= has_full_row_rank(conditioned(centre)[:, 0] + spread)
    effect = changes.magnitude.sum(axis=(2, 3))
    shares = ((boxes.upper - boxes.lower) / (family.whole.upper - family.whole.lower))[:, wide]
    is_telling = np.isfinite(effect).all(axis=1) & effect.any(axis=1)
    return proved & is_defined, wide[np.where(is_telling[:, None], effect, shares).argmax(axis=1)]


def _right_inverse(matrices: Floats) -> Floats:
    scales = np.abs(matrices).max(axis=-2, keepdims=True)
    scales[scales == 0] = 1
    return np.linalg.pinv(matrices / scales) / scales.swapaxes(-1, -2)
