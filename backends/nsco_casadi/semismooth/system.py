"""A model as conditions on values v(z), where z is its unknowns, long sums and multipliers."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import casadi as ca
import numpy as np
import scipy.sparse as sp

from nsco_casadi.algebra import CasadiAlgebra, as_written, call, take
from nsco_casadi.semismooth.conditions import Cones, Group, Ranges, Zeros
from nsco_casadi.semismooth.sums import NamingSums
from nscolang.analysis.facts import Facts
from nscolang.ir.functions import INF, Floats, Ints
from nscolang.ir.lowering import Lowering
from nscolang.ir.nodes import Node
from nscolang.ir.problem import Comparison, Complementarity, Constraint, Membership
from nscolang.ir.traversal import rewriter
from nscolang.rewrites.complementarity import ends_of, positions_of, turned
from nscolang.rewrites.norms import with_norms

_ALGEBRA = CasadiAlgebra()


class System:
    def __init__(self, facts: Facts) -> None:
        self._problem = problem = facts.problem
        self._facts, self._rewrite = facts, rewriter(with_norms)
        with as_written():
            self._name_unknowns()
        self.own = self._x.numel()
        open_ends = np.full(self.own - facts.size, INF)
        self.lower = np.append(problem.layout.lower, -open_ends)
        self.upper = np.append(problem.layout.upper, open_ends)
        """Bounds on all but the multipliers: declared, or stated by a constraint."""
        self._declared = self.lower.copy(), self.upper.copy()
        self.groups: list[Group] = []
        self.limits: list[Group] = []
        """Inequalities with no partner. They choose among the solutions of the rest."""
        self.is_affine = all(facts.degrees[node] <= 1 for node in problem.expressions())
        self._multipliers: list[Any] = []
        self._pieces: list[tuple[Any, Any]] = []
        self._duals: list[tuple[Constraint, Callable[[Floats], Floats]]] = []
        self._fixed_slopes: sp.csr_array | None = None
        self.width = 0
        with as_written():
            if problem.equilibrium is None:
                self._state_pairs()
            else:
                self._state_equilibrium(problem.equilibrium)
        z = ca.vertcat(self._x, *self._multipliers)
        self.size = z.numel()
        rows = (
            ca.horzcat(slopes, ca.MX(slopes.shape[0], self.size - slopes.shape[1]))
            for _, slopes in self._pieces
        )
        values = ca.densify(ca.vcat([value for value, _ in self._pieces]))
        self._values = ca.Function("values", [z], [values])
        self._slopes = ca.Function("slopes", [z], [ca.vcat(list(rows)).T])
        pattern = self._slopes.sparsity_out(0)
        self._pattern = np.array(pattern.row(), np.intp), np.array(pattern.colind(), np.intp)

    def _name_unknowns(self) -> None:
        """Lowers everything once, to learn which sums there are."""
        problem, x = self._problem, ca.MX.sym("x", self._facts.size)
        point = {node: x[where] for node, where in problem.layout.slices.items()}
        self._of_map, self._of_set = NamingSums(), NamingSums()
        algebras = (self._of_map, self._of_set, _ALGEBRA)
        self._lowerings = [Lowering(problem.data, algebra, point) for algebra in algebras]
        if problem.equilibrium is not None:
            self._lower(problem.equilibrium)
        for pair in filter(None, (*problem.pairs, *map(turned, problem.pairs))):
            self._lower(pair.partner, pair.constraint)
        for constraint in problem.constraints:
            for side in constraint.sides:
                self._lower(side, constraint)
        named = self._of_map.named + self._of_set.named
        self._x = ca.vertcat(x, *(symbol for symbol, _ in named))
        self._sums = ca.Function("sums", [self._x], [ca.vertcat(x, *(value for _, value in named))])

    def completed(self, x: Floats) -> Floats:
        """A whole `z` from the model's unknowns, with no multiplier yet."""
        z = np.append(x, np.ones(self.own - len(x)))
        for _ in self._of_map.named + self._of_set.named:
            (z,) = call(self._sums, z)
        return np.append(z, np.zeros(self.size - self.own))

    def values(self, z: Floats) -> Floats:
        return call(self._values, z)[0]

    def slopes(self, z: Floats) -> sp.csr_array:
        if self._fixed_slopes is not None:
            return self._fixed_slopes
        slopes = sp.csr_array((call(self._slopes, z)[0], *self._pattern), (self.width, self.size))
        self._fixed_slopes = slopes if self.is_affine else None
        return slopes

    def duals(self, z: Floats) -> dict[Constraint, Floats]:
        v, duals = self.values(z), dict.fromkeys(self._problem.constraints, np.empty(0))
        for constraint, read in self._duals:
            duals[constraint] = read(v) + (duals[constraint] if len(duals[constraint]) else 0)
        if self._problem.equilibrium is None:
            return {constraint: duals[constraint] for constraint, _ in self._duals}
        return duals

    def _lower(self, node: Node, like: Constraint | None = None) -> Any:
        where = (like.loops, like.size) if like else ()
        of_map, of_set, plain = self._lowerings
        lowering = of_map
        if like and self._problem.equilibrium is not None:
            lowering = plain if self._facts.degrees[node] <= 1 else of_set
        value = lowering.lower(self._rewrite(node), *where)
        return ca.MX(ca.DM(value)) if isinstance(value, np.ndarray) else value

    def _add(self, value: Any, slopes: Any = None) -> Ints:
        """Gives values places. Each piece is differentiated alone, which keeps the sweeps few."""
        self._pieces.append((value, ca.jacobian(value, self._x) if slopes is None else slopes))
        self.width += value.numel()
        return np.arange(self.width - value.numel(), self.width)

    def _add_ranges(
        self, into: list[Group], body: Any, ends: tuple[Any, Any], partner: Ints
    ) -> None:
        """An end is an array, which may hold infinities, or an expression."""
        is_tied = np.zeros(len(partner), bool)
        if not any(isinstance(end, ca.MX) for end in ends):
            is_tied = ends[0] == ends[1]
        if len(tied := np.flatnonzero(is_tied)):
            into.append(Zeros(self._add(take(body, tied) - ends[0][tied])))
        loose, rooms, having = np.flatnonzero(~is_tied), [], []
        for side, end in zip((1, -1), ends):
            varies = isinstance(end, ca.MX)
            having.append(np.flatnonzero(varies | np.isfinite(loose if varies else end[loose])))
            rows = loose[having[-1]]
            at = take(end, rows) if varies else end[rows]
            rooms.append(self._add(side * (take(body, rows) - at)) if len(rows) else rows)
        if len(loose):
            into.append(Ranges(rooms[0], rooms[1], partner[loose], having[0], having[1]))

    def _ends(self, constraint: Comparison) -> tuple[Any, Any]:
        fixed = ends_of(constraint, self._problem)
        lower, upper = (
            self._lower(end, constraint) if end is not None and end.varies else numbers
            for end, numbers in zip((constraint.lower, constraint.upper), fixed)
        )
        return lower, upper

    def _tighten(self, constraint: Constraint) -> Ints | None:
        """Takes a constraint for bounds if it is that, and gives the positions that it bounds."""
        positions = positions_of(constraint, self._problem)
        if positions is None or not isinstance(constraint, Comparison):
            return None
        lower, upper = ends_of(constraint, self._problem)
        np.maximum.at(self.lower, positions, lower)
        np.minimum.at(self.upper, positions, upper)
        return positions

    def _state_pairs(self) -> None:
        problem = self._problem
        paired = {side for pair in problem.pairs for side in (pair.constraint, pair.mirror)}
        for constraint in problem.constraints:
            self._tighten(constraint)
        for pair in problem.pairs:
            self._state_pair(pair)
        for constraint in problem.constraints:
            body = self._lower(constraint.body, constraint)
            if constraint in paired or not body.numel():
                continue
            if isinstance(constraint, Comparison) and constraint.is_equation:
                end = self._lower(constraint.sides[1], constraint)
                self.groups.append(Zeros(self._add(body - end)))
            else:
                self._state(self.limits, constraint, body, ca.MX.zeros(body.numel()))
        self.groups += [Zeros(self._add(symbol - value)) for symbol, value in self._of_map.named]
        self._add_ranges(self.limits, self._x, self._declared, self._add(ca.MX.zeros(self.own)))

    def _state_pair(self, pair: Complementarity) -> None:
        constraint = pair.constraint
        body, partner = (self._lower(node, constraint) for node in (constraint.body, pair.partner))
        if not body.numel():
            return
        self._duals.append((constraint, self._state(self.groups, constraint, body, partner)))
        if other := turned(pair):
            # Only read, so it needs no slopes.
            gap = self._lower(other.partner, constraint)
            self._duals.append((other.constraint, _reader(self._add(gap, ca.MX(gap.numel(), 0)))))

    def _state(
        self, into: list[Group], constraint: Constraint, body: Any, partner: Any
    ) -> Callable[[Floats], Floats]:
        """Pairs a constraint with a partner, and gives the way to read the partner."""
        if isinstance(constraint, Membership):
            sizes, turn = _cone_of(constraint, body.numel())
            places = self._add(_turned(turn, partner))
            into.append(Cones(self._add(_turned(turn, body)), places, sizes))
            return _reader(places, turn)
        assert isinstance(constraint, Comparison)
        places = self._add(partner)
        self._add_ranges(into, body, self._ends(constraint), places)
        return _reader(places)

    def _state_equilibrium(self, operator: Node) -> None:
        """Bounds, and cones of otherwise free unknowns, pair with the map; the rest get prices."""
        problem, x = self._problem, self._x
        bounds = {c: at for c in problem.constraints if (at := self._tighten(c)) is not None}
        is_open = (self.lower == -INF) & (self.upper == INF)
        in_cone, cones = np.zeros(self.own, bool), []
        # A sum in the map is only a name; one in the set is a constraint, with its price.
        ties = [symbol - value for symbol, value in self._of_map.named]
        parts = [self._lower(operator), *ties, *(0 * symbol for symbol, _ in self._of_set.named)]
        force, slopes = ca.vcat(parts), ca.vcat([ca.jacobian(part, x) for part in parts])
        priced, normals = [], []
        for constraint in (c for c in problem.constraints if c not in bounds):
            body, at = self._lower(constraint.body, constraint), positions_of(constraint, problem)
            if not body.numel():
                continue
            is_plain = isinstance(constraint, Membership) and constraint.cone == "soc"
            if is_plain and at is not None and _are_distinct(at) and (is_open & ~in_cone)[at].all():
                in_cone[at] = True
                cones.append((constraint, at))
                continue
            is_curved = any(self._facts.degrees[side] > 1 for side in constraint.sides)
            priced += [(*part, is_curved) for part in self._priced(constraint, body)]
        for symbol, value in self._of_set.named:
            self.groups.append(Zeros(self._add(symbol - value)))
            self._new_prices(symbol.numel())
            priced.append((symbol - value, self._multipliers[-1], True))
        for rows, prices, is_curved in priced:
            normals.append(-ca.jacobian(rows, x).T)
            force -= (pull := ca.gradient(ca.dot(prices, rows), x))
            if is_curved:
                slopes -= ca.jacobian(pull, x)
        self.forces = self._add(force, ca.horzcat(slopes, *normals))
        for cone, at in cones:
            sizes, _ = _cone_of(cone, len(at))
            self.groups.append(Cones(self._add(take(x, at)), self.forces[at], sizes))
            self._duals.append((cone, _reader(self.forces[at])))
        rest = np.flatnonzero(~in_cone)
        ends = self.lower[rest], self.upper[rest]
        self._add_ranges(self.groups, take(x, rest), ends, self.forces[rest])
        self._price_bounds(bounds)

    def _priced(self, constraint: Constraint, body: Any) -> list[tuple[Any, Any]]:
        """Gives a constraint multipliers. Returns pairs of rows and their multipliers."""
        count = body.numel()
        if isinstance(constraint, Membership):
            sizes, turn = _cone_of(constraint, count)
            body = _turned(turn, body)
            self.groups.append(Cones(self._add(body), places := self._new_prices(count), sizes))
            self._duals.append((constraint, _reader(places, turn)))
            return [(body, self._multipliers[-1])]
        assert isinstance(constraint, Comparison)
        (lower, upper), zero, far = self._ends(constraint), np.zeros(count), np.full(count, INF)
        parts = []
        if isinstance(lower, ca.MX):
            parts.append((body - lower, zero, zero if constraint.is_equation else far))
            lower, upper = -far, far if constraint.is_equation else upper
        if isinstance(upper, ca.MX):
            parts.append((body - upper, -far, zero))
            upper = far
        if not parts or np.isfinite([lower, upper]).any():
            parts.append((body, lower, upper))
        for rows, least, most in parts:
            self._add_ranges(self.groups, rows, (least, most), places := self._new_prices(count))
            self._duals.append((constraint, _reader(places)))
        return list(zip((rows for rows, _, _ in parts), self._multipliers[-len(parts) :]))

    def _new_prices(self, count: int) -> Ints:
        before = self.own + sum(symbol.numel() for symbol in self._multipliers)
        self._multipliers.append(ca.MX.sym("prices", count))
        return self._add(self._multipliers[-1], ca.horzcat(ca.MX(count, before), ca.MX.eye(count)))

    def _price_bounds(self, bounds: dict[Constraint, Ints]) -> None:
        """The force on an unknown is the dual of the first row that states the bound it meets."""
        taken = np.zeros((2, self.own), bool)
        for constraint, at in bounds.items():
            assert isinstance(constraint, Comparison)
            is_first = np.zeros((2, len(at)), bool)
            for side, end in enumerate(ends_of(constraint, self._problem)):
                bound = (self.lower, self.upper)[side][at]
                rows = np.flatnonzero((end == bound) & np.isfinite(end) & ~taken[side, at])
                is_first[side, rows[np.unique(at[rows], return_index=True)[1]]] = True
                taken[side, at[rows]] = True
            most, least = np.where(is_first, [[INF], [-INF]], 0)
            self._duals.append((constraint, _clipped_reader(self.forces[at], least, most)))


def _are_distinct(positions: Ints) -> bool:
    return len(np.unique(positions)) == len(positions)


def _cone_of(constraint: Any, count: int) -> tuple[Ints, sp.csr_array | None]:
    """The sizes of the blocks, and for rotated cones the reflection that makes them plain."""
    sizes = np.tile(constraint.blocks, count // constraint.size)
    if constraint.cone == "soc":
        return sizes, None
    heads, turn = np.cumsum(sizes) - sizes, sp.eye_array(count, format="lil")
    for row, column, sign in ((0, 0, 1), (0, 1, 1), (1, 0, 1), (1, 1, -1)):
        turn[heads + row, heads + column] = sign * np.sqrt(0.5)
    return sizes, turn.tocsr()


def _turned(turn: sp.csr_array | None, vector: Any) -> Any:
    return vector if turn is None else _ALGEBRA.linear(turn, vector)


def _reader(places: Ints, turn: sp.csr_array | None = None) -> Callable[[Floats], Floats]:
    return lambda v: v[places] if turn is None else turn @ v[places]


def _clipped_reader(places: Ints, least: Floats, most: Floats) -> Callable[[Floats], Floats]:
    return lambda v: np.clip(v[places], least, most)
