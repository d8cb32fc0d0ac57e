"""Whether a problem is fuzzy clustering, judged by its terms and not by how they are written."""

from __future__ import annotations

from dataclasses import dataclass
from weakref import WeakKeyDictionary

import numpy as np
import scipy.sparse as sp

from nscolang.analysis.facts import Facts
from nscolang.analysis.monomials import Monomials, Terms, as_terms
from nscolang.analysis.tape import Unsupported
from nscolang.ir.functions import Floats, Ints
from nscolang.ir.lowering import Lowering
from nscolang.ir.nodes import Unknown
from nscolang.ir.problem import Comparison, Constraint, Problem
from nscolang.ir.traversal import find

_ROUNDING = 1e-11
_FORM = "the objective is not a sum of membership^m times squared distance from point to centre"


@dataclass(frozen=True)
class Clustering:
    """Minimise `offset + sum(weights[i] * u[i, j]^exponent * |points[i] - centre[j]|^2)`."""

    points: Floats
    weights: Floats
    exponent: float
    offset: float
    memberships: Ints
    """The place among the flat unknowns of `u[i, j]`, as `centres` has that of `centre[j, k]`."""
    centres: Ints
    lower: Floats
    """Bounds on the centres, as is `upper`."""
    upper: Floats
    sums: dict[Constraint, Floats]
    """For the equations, in the order of the points: each is this multiple of `sum(u[i]) == 1`."""


class _Mismatch(Exception):
    """Why the problem is not fuzzy clustering."""


_known: WeakKeyDictionary[Problem, Clustering | str] = WeakKeyDictionary()


def clustering_of(facts: Facts) -> Clustering | str:
    """The structure, or the reason that the problem does not have it."""
    if facts.problem not in _known:
        try:
            _known[facts.problem] = _recognise(facts)
        except _Mismatch as reason:
            _known[facts.problem] = str(reason)
        except Unsupported as refusal:
            _known[facts.problem] = f"{facts.quote(refusal.node)} {refusal.reason}"
    return _known[facts.problem]


def _require(holds: object, reason: str) -> None:
    if not holds:
        raise _Mismatch(reason)


def _recognise(facts: Facts) -> Clustering:
    problem, layout = facts.problem, facts.problem.layout
    _require(not (problem.horizon or problem.features), "the model is not a plain static one")
    is_pair = len(problem.variables) == 2 and all(v.node.size for v in problem.variables)
    _require(is_pair, "it needs just two unknowns: memberships and centres")
    _require(not facts.has_integers, "the model has integer unknowns")
    if problem.objective is None or problem.objective.sign < 0:
        raise _Mismatch("the model has no `minimize`")
    equations = [c for c in problem.constraints if isinstance(c, Comparison) and c.is_equation]
    summed = find(Unknown, [side for equation in equations for side in equation.sides])
    _require(len(summed) == 1, "its equations must say that each point's memberships sum to 1")
    u, (v,) = summed[0], layout.slices.keys() - summed
    algebra = Monomials()
    unknowns = {u: Terms.unknown(u.size, 0), v: Terms.unknown(v.size, 1)}
    lowering = Lowering(problem.data, algebra, unknowns)

    sums, members = _partition(equations, lowering, u)
    goal = lowering.lower(problem.objective.node)
    algebra.node = problem.objective.node
    goal = algebra.plain(goal)
    is_offset = ~goal.powers.any(axis=1)
    exponents = goal.powers[~is_offset, 0]
    _require(len(exponents) and exponents.all(), _FORM)
    _require((exponents == exponents[0]).all(), f"the powers of `{u.name}` differ")
    _require(exponents[0] > 1, f"the power of `{u.name}` is {exponents[0]:g}, and must exceed 1")
    members, coordinates, points, weights = _distances(goal, members, v.size)

    for other in problem.constraints:
        is_bound = other in sums or _is_bound(other, facts, lowering)
        _require(is_bound, f"{other.describe()} is neither a bound nor a sum of memberships")
    lower, upper = (
        (layout.lower, layout.upper) if len(sums) == len(problem.constraints) else facts.box
    )
    members, coordinates = members + layout.slices[u].start, coordinates + layout.slices[v].start
    is_free = (np.abs(lower[members]) <= _ROUNDING) & (upper[members] >= 1 - _ROUNDING)
    _require(is_free.all(), f"`{u.name}` must range over [0, 1]")
    bounds = lower[coordinates], upper[coordinates]
    _require((bounds[0] <= bounds[1]).all(), f"the bounds of `{v.name}` cross")
    offset = float(goal.factors[is_offset].sum())
    return Clustering(
        points, weights, float(exponents[0]), offset, members, coordinates, *bounds, sums
    )


def _is_bound(constraint: Constraint, facts: Facts, lowering: Lowering[Terms]) -> bool:
    if not facts.is_linear(constraint):
        return False
    varying = [side for side in constraint.sides if side.varies]
    sides = [as_terms(lowering.lower(side, constraint.loops)) for side in varying]
    rows = [side.rows[side.powers.any(axis=1)] for side in sides]
    return len(rows) == 1 and np.bincount(rows[0]).max(initial=0) <= 1


def _matrix(
    terms: Terms, chosen: np.ndarray, rows: Ints, columns: Ints, shape: tuple
) -> sp.csr_array:
    matrix = sp.csr_array((terms.factors[chosen], (rows[chosen], columns[chosen])), shape=shape)
    matrix.eliminate_zeros()
    return matrix


def _totals(terms: Terms, chosen: np.ndarray, rows: Ints, size: int) -> Floats:
    return np.bincount(rows[chosen], terms.factors[chosen], size).astype(float)


def _partition(
    equations: list[Comparison], lowering: Lowering[Terms], u: Unknown
) -> tuple[dict[Constraint, Floats], Ints]:
    """The equations' multiples, and a row for each point of the elements of `u` that it has."""
    sums: dict[Constraint, Floats] = {}
    blocks = []
    for equation in equations:
        assert equation.lower is not None
        reason = f"{equation.describe()} does not say that each point's memberships sum to 1"
        terms = as_terms(lowering.lower(equation.body - equation.lower, equation.loops))
        powers = terms.powers[:, 0]
        _require(not terms.is_root and np.isin(powers, (0, 1)).all(), reason)
        block = _matrix(terms, powers == 1, terms.rows, terms.places[:, 0], (terms.size, u.size))
        totals = sums[equation] = -_totals(terms, powers == 0, terms.rows, terms.size)
        _require(_are_close(block.data, totals.repeat(np.diff(block.indptr))), reason)
        blocks.append(block)
    matrix = sp.vstack(blocks, format="csr")
    is_even = np.unique(np.diff(matrix.indptr)).size == 1
    is_once = (np.bincount(matrix.indices, minlength=u.size) == 1).all()
    _require(is_even and is_once, f"each element of `{u.name}` must be in the sum of one point")
    return sums, matrix.indices.reshape(matrix.shape[0], -1).astype(np.intp)


def _distances(goal: Terms, members: Ints, size: int) -> tuple[Ints, Ints, Floats, Floats]:
    """Memberships in the order of the clusters, the centres' elements, the points and weights."""
    (count, clusters), (owners, places), degrees = members.shape, goal.places.T, goal.powers[:, 1]
    _require(np.isin(degrees, (0, 1, 2)).all() and size % clusters == 0, _FORM)
    shape = members.size, size
    squares, slopes = (_matrix(goal, degrees == q, owners, places, shape) for q in (2, 1))
    _require((np.diff(squares.indptr) == size // clusters).all(), _FORM)
    used = squares.indices.reshape(members.size, -1)
    members = np.take_along_axis(members, np.argsort(used[members, 0], axis=1), axis=1)
    coordinates = used[members[0]].astype(np.intp)
    is_shared = (used[members] == coordinates).all() and np.unique(coordinates).size == size
    _require(is_shared, "the memberships that sum to 1 are not one for each centre")

    scales = squares.data.reshape(used.shape)[members]
    weights = scales[:, 0, 0]
    _require((weights > 0).all(), "a point has a negative weight")
    is_uniform = _are_close(scales, weights[:, None, None])
    _require(is_uniform, "distances are weighted by cluster or by coordinate")
    linear = slopes[members.ravel().repeat(used.shape[1]), np.tile(coordinates.ravel(), count)]
    _require(np.count_nonzero(linear) == slopes.nnz, _FORM)
    seen = linear.reshape(scales.shape) / (-2 * scales)
    points = seen[:, 0]
    _require(_are_close(seen, points[:, None]), "a point is not the same for every centre")
    is_level = (degrees == 0) & (owners >= 0)
    levels = _totals(goal, is_level, owners, members.size)[members]
    _require(_are_close(levels, (weights * (points**2).sum(axis=1))[:, None]), _FORM)
    return members, coordinates, points, weights


def _are_close(left: Floats, right: Floats) -> bool:
    return bool(np.isfinite(left).all()) and np.allclose(left, right, rtol=_ROUNDING, atol=0)
