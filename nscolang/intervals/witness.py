"""Members of a family that are not controllable. Floats suggest them, and each is then proved."""

from __future__ import annotations

import contextlib
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from fractions import Fraction
from typing import Any

import numpy as np
from scipy.optimize import least_squares

from nscolang.intervals import exact
from nscolang.intervals.algebra import determinants
from nscolang.intervals.arithmetic import Interval
from nscolang.intervals.boxes import centres
from nscolang.intervals.family import Family
from nscolang.ir.functions import Floats

_SAMPLES = 48
_DESCENTS = 3
_DENOMINATORS = (1, 12, 1000, 10**6)
_NEARLY = 1e-6
_INEXACT = (ArithmeticError, NotImplementedError)


@dataclass(frozen=True)
class Witness:
    member: Any
    is_exact: bool
    """Whether it is in fractions that fail themselves. If not, a failing member lies close by."""


def find_witness(family: Family, boxes: Interval) -> Witness | None:
    """Looks in the given parts of the family's box."""
    random = np.random.default_rng(0)
    some = boxes[random.integers(len(boxes.lower), size=_SAMPLES)]
    corners = np.where(random.random(some.lower.shape) < 0.5, some.lower, some.upper)
    nearest_zero = np.clip(0, some.lower, some.upper)
    points = np.unique(np.vstack([centres(some), nearest_zero, corners]), axis=0)
    points = points[[np.isfinite(family.with_kalman.at(point)).all() for point in points]]
    nearest = points[np.argsort([_weakest_mode(*family.at(p))[0] for p in points], kind="stable")]
    for point in nearest[:_DESCENTS]:
        if found := _proved(family, exact.rationals(point)):
            return found
    crossing = _by_sign_change(family, points) if family.inputs == 1 else None
    if crossing:
        return crossing
    for start in nearest[:_DESCENTS]:
        point = _descended(family, start)
        if _weakest_mode(*family.at(point))[0] < _NEARLY and (
            found := _rounded(family, point) or _corrected(family, point)
        ):
            return found
    return None


def _proved(family: Family, member: Sequence[Fraction]) -> Witness | None:
    lower, upper = (exact.rationals(end[0]) for end in (family.whole.lower, family.whole.upper))
    with contextlib.suppress(*_INEXACT):
        is_inside = all(a <= x <= b for a, x, b in zip(lower, member, upper))
        if is_inside and not exact.is_controllable(*family.exactly_at(member)):
            return Witness(np.array(member), True)
    return None


def _simplified(numbers: Floats, denominator: int) -> Any:
    return np.frompyfunc(lambda x: Fraction(x).limit_denominator(denominator), 1, 1)(numbers)


def _inside(family: Family, member: Any) -> Any:
    ends = (exact.rationals(end[0]) for end in (family.whole.lower, family.whole.upper))
    return np.array([min(max(x, a), b) for x, a, b in zip(member, *ends)])


def _rounded(family: Family, point: Floats) -> Witness | None:
    tries = (_proved(family, _inside(family, _simplified(point, d))) for d in _DENOMINATORS)
    return next(filter(None, tries), None)


def _by_sign_change(family: Family, points: Floats) -> Witness | None:
    """With one input the Kalman matrix is square, and a continuous determinant must cross zero."""

    def sign(point: Floats) -> float:
        return np.linalg.slogdet(family.kalman_at(point))[0]

    def enclosed(point: Floats) -> Interval:
        places = family.entries.size + np.arange(family.order**2).reshape(1, family.order, -1)
        return determinants(family.with_kalman.enclose(Interval.of(point[None])), places).value

    signs = np.array([sign(point) for point in points])
    if not ((signs < 0).any() and (signs > 0).any()):
        return None
    brackets = [(points[signs.argmin()], points[signs.argmax()])]
    for _ in range(52):
        below, above = brackets[-1]
        middle = below / 2 + above / 2
        brackets.append((middle, above) if sign(middle) < 0 else (below, middle))
    closest = brackets[-1][1]
    for below, above in brackets[::-4]:
        between = family.entries.enclose(Interval.of(below[None]).hull(Interval.of(above[None])))
        if between.gaps.any() or (between.slope and np.isinf(between.slope.magnitude).any()):
            break
        if enclosed(below).upper < 0 < enclosed(above).lower:
            return _rounded(family, closest) or Witness(closest, False)
    return _rounded(family, closest)


def _weakest_mode(a: Floats, b: Floats) -> tuple[float, complex, Any]:
    """The eigenvalue at which `[A - λI, B]` is nearest to losing rank: how near, and the row."""
    modes = np.linalg.eigvals(a)
    pencils = [np.hstack([a - mode * np.eye(len(a)), b]) for mode in modes]
    rows, sizes, _ = np.linalg.svd(pencils, full_matrices=False)
    at = int(np.argmin(sizes[:, -1]))
    row = rows[at, :, -1].conj()
    return sizes[at, -1] / max(1, sizes[at, 0]), modes[at], row / row[np.argmax(np.abs(row))]


def _descended(family: Family, start: Floats) -> Floats:
    """A nearby member at which a row `w` comes closest to `wA = λw` and `wB = 0`."""
    lower, upper = family.whole.lower[0], family.whole.upper[0]
    _, mode, row = _weakest_mode(*family.at(start))
    count, anchor = len(start), np.argmax(np.abs(row))

    def member(x: Floats) -> Floats:
        return np.clip(lower + x[:count] * (upper - lower), lower, upper)

    def residuals(x: Floats) -> Floats:
        (a, b), rest = family.at(member(x)), x[count::2] + 1j * x[count + 1 :: 2]
        w = rest[1:]
        misses = np.concatenate([w @ a - rest[0] * w, w @ b, [w[anchor] - 1]])
        # A slight pull to the start makes the system determined, which speeds the descent.
        pulled = np.append(misses.view(float), 1e-9 * (x - first))
        return np.nan_to_num(pulled, nan=1e6, posinf=1e6, neginf=-1e6)

    shares = np.clip(np.nan_to_num((start - lower) / (upper - lower)), 0.01, 0.99)
    first = np.concatenate([shares, np.append(mode, row).astype(complex).view(float)])
    is_share = np.arange(len(first)) < count
    bounds = np.where(is_share, 0, -np.inf), np.where(is_share, 1, np.inf)
    fit = least_squares(residuals, first, bounds=bounds, ftol=1e-4, gtol=1e-15, max_nfev=40)
    found = member(fit.x)
    return found if np.isfinite(family.entries.at(found)).all() else start


def _corrected(family: Family, point: Floats) -> Witness | None:
    with contextlib.suppress(*_INEXACT):
        return next(filter(None, (_proved(family, m) for m in _corrections(family, point))), None)
    return None


def _corrections(family: Family, point: Floats) -> Iterator[Any]:
    """With the lost mode fixed, the conditions are linear in data that enters affinely."""
    _, mode, row = _weakest_mode(*family.at(point))
    widths = (family.whole.upper - family.whole.lower)[0]
    room = np.minimum(point - family.whole.lower[0], family.whole.upper[0] - point) / widths
    free = [i for i in np.argsort(-room) if room[i] > 0]
    for denominator in _DENOMINATORS[1:]:
        rows = _simplified(np.array([row.real, row.imag]), denominator)
        turn = _simplified(np.array([[mode.real, -mode.imag], [mode.imag, mode.real]]), denominator)
        member = _inside(family, _simplified(point, denominator))
        steps = np.eye(len(point), dtype=int)[free].astype(object)
        pairs = map(family.exactly_at, [member, *(member + steps)])
        here, *moved = (np.hstack([rows @ a - turn @ rows, rows @ b]).ravel() for a, b in pairs)
        if free and (change := exact.solution((np.array(moved) - here).T, -here)) is not None:
            yield member + change @ steps
