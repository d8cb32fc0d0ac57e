"""The right sides of the three networks, and their exact Jacobians."""

from __future__ import annotations

import contextlib
from collections.abc import Callable
from typing import Any, NamedTuple

import casadi as ca
import numpy as np
import scipy.sparse as sp

from nsco_casadi import table
from nsco_casadi.algebra import CasadiAlgebra, call, take
from nsco_casadi.networks.system import System
from nscolang.ir.functions import INF, Floats
from nscolang.ir.problem import Constraint

_SMALL = 60
"""Up to this many states, scalar graphs and dense matrices are the faster."""


class Motion(NamedTuple):
    """How x and the states `w` of the inequalities move. In every network, v' = h."""

    x: Any
    w: Any
    w_rate: Any
    u: Any
    """The multiplier of each row of g."""


Rule = Callable[[System, Any], Motion]
"""A network, from a system and the map that it is to follow."""


def _force(system: System, F: Any, u: Any) -> Any:
    """F + g'^T u + h'^T v."""
    priced = ca.dot(system.u, system.g) + ca.dot(system.v, system.h)
    return F + ca.substitute(ca.gradient(priced, system.x), system.u, u)


def augmented(system: System, F: Any) -> Motion:
    w = ca.MX.sym("u", system.g.numel())
    u = ca.fmax(w + system.g, 0)
    return Motion(-_force(system, F, u), w, ca.fmax(system.g, -w), u)


def lagrangian(system: System, F: Any) -> Motion:
    """The state is log u, so that no step can carry u to 0, where it would stay for ever."""
    w = ca.MX.sym("log_u", system.g.numel())
    u = ca.exp(2 * w) / 2
    return Motion(-_force(system, F, u), w, system.g, u)


def projection(system: System, F: Any) -> Motion:
    """Rows of one unknown make up the box. Their multipliers are what the projection cuts off."""
    x, g, linear = system.x, system.g, CasadiAlgebra().linear
    offsets, slopes = ca.Function("rows", [x], [g, ca.jacobian(g, x)])(0)
    matrix = sp.csr_array(slopes.sparse())
    matrix.eliminate_zeros()
    is_bound = np.diff(matrix.indptr) == 1
    rows, others = np.flatnonzero(is_bound), np.flatnonzero(~is_bound)
    columns, factors = matrix.indices[matrix.indptr[rows]], matrix.data[matrix.indptr[rows]]
    ends = -offsets.full().ravel()[rows] / factors
    box = np.full((2, x.numel()), [[-INF], [INF]])
    shares = sp.lil_array((g.numel(), 2 * x.numel()))
    for side, (is_side, tighten) in enumerate([(factors < 0, np.fmax), (factors > 0, np.fmin)]):
        tighten.at(box[side], columns[is_side], ends[is_side])
        # Of equal bounds the last takes the multiplier, so a constraint goes before a declaration.
        binding = np.flatnonzero(is_side & (ends == box[side, columns]))
        for column, k in dict(zip(columns[binding], binding)).items():
            shares[rows[k], side * x.numel() + column] = 1 / abs(factors[k])
    y = ca.MX.sym("y", len(others))
    u = linear(sp.eye_array(g.numel()).tocsr()[others].T, y) if len(others) else ca.MX(g.numel(), 1)
    step, below, above = -_force(system, F, u), ca.DM(box[0]) - x, ca.DM(box[1]) - x
    if len(rows):
        u += linear(shares.tocsr(), ca.fmax(ca.vertcat(below - step, step - above), 0))
    return Motion(ca.fmin(ca.fmax(step, below), above), y, ca.fmax(take(g, others), -y), u)


class Network:
    """The state is x, the states of the multipliers, and an anchor that only damping moves.

    Damping adds `damping * (x - anchor)` to F, while the anchor follows x. That drains a circling
    motion and changes no rest point.
    """

    def __init__(self, system: System, rule: Rule) -> None:
        self.system, self.size = system, system.x.numel()
        x, anchor, damping = system.x, ca.MX.sym("anchor", self.size), ca.MX.sym("damping")
        drag = damping * (x - anchor)
        motion = rule(system, system.F + drag)
        state = ca.vertcat(x, motion.w, system.v, anchor)
        rates = ca.densify(ca.vertcat(motion.x, motion.w_rate, system.h, drag))
        self._multipliers = state.numel() - 2 * self.size
        self.is_smoothed = bool(ca.depends_on(rates, system.width))
        self._is_small = state.numel() <= _SMALL

        def function(*results: Any) -> Any:
            built = ca.Function("network", [state, system.width, damping], results)
            with contextlib.suppress(RuntimeError):  # Matrix functions have no scalar form.
                return built.expand() if self._is_small else built
            return built

        # A slope can have a value where its function has none, as that of `log` does.
        hole = table.undefined_with(ca, system.f + ca.sum1(ca.vertcat(system.g, system.F)))
        self._rates, self._jacobian = function(rates + hole), function(ca.jacobian(rates, state))
        pattern = self._jacobian.sparsity_out(0)
        self._pattern = np.array(pattern.row(), np.int32), np.array(pattern.colind(), np.int32)
        rows = ca.vertcat(system.g, system.h)
        sizes = ca.sum2(ca.fabs(ca.jacobian(rows, x))) + ca.fabs(rows)
        self._row_sizes = function(ca.densify(sizes))
        force = _force(system, system.F, motion.u)
        self._conditions = function(*map(ca.densify, (force, system.F, rows, motion.u)))
        self._prices = function(ca.densify(motion.u), system.v)

    def state_at(self, x: Floats) -> Floats:
        return np.concatenate([x, np.zeros(self._multipliers), x])

    def rates(self, state: Floats, width: float, damping: float) -> Floats:
        return call(self._rates, state, width, damping)[0]

    def jacobian(self, state: Floats, width: float, damping: float) -> Any:
        entries = np.nan_to_num(call(self._jacobian, state, width, damping)[0], posinf=0, neginf=0)
        matrix = sp.csc_array((entries, *self._pattern), (len(state),) * 2)
        return matrix.toarray() if self._is_small else matrix

    def conditions(self, state: Floats, width: float) -> list[Floats]:
        """The net force on x, the map F, the rows of g and then h, and the multipliers of g."""
        return call(self._conditions, state, width, 0)

    def report(self, state: Floats, width: float) -> tuple[float, dict[Constraint, Floats]]:
        u, v = self.multipliers(state, width)
        return self.system.report(state[: self.size], u, v, width)

    def row_sizes(self, state: Floats, width: float) -> Floats:
        return call(self._row_sizes, state, width, 0)[0]

    def multipliers(self, state: Floats, width: float) -> list[Floats]:
        return call(self._prices, state, width, 0)
