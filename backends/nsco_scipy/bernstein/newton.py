"""Semismooth Newton on the optimality conditions, with a line search on the dual function."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy.optimize import brentq

from nsco_scipy.bernstein.galerkin import Coefficient, Galerkin
from nscolang.ir.functions import Floats
from nscolang.stopping import is_past

_GAP = 1e-12
"""The duality gap that ends Newton's method, as a share of the size of the cost."""
_BANG_GAP = 1e-6
"""The same, for the cost that is added to a control with no quadratic cost of its own."""


@dataclass(frozen=True)
class Price:
    """`square * w^2 / 2 + linear * w + absolute * |w|` between bounds, on a grid."""

    square: Floats
    linear: Floats
    absolute: Floats
    lower: Floats
    upper: Floats

    def of(self, control: Floats) -> Floats:
        return (self.square * control / 2 + self.linear) * control + self.absolute * abs(control)

    def control(self, pull: Floats) -> Floats:
        """The minimiser of the price less `pull * w`: the pull shrunk, scaled and clipped."""
        net = pull - self.linear
        shrunk = net - np.clip(net, -self.absolute, self.absolute)
        with np.errstate(divide="ignore", invalid="ignore"):
            return np.clip(np.where(shrunk == 0, 0, shrunk / self.square), self.lower, self.upper)

    def slope(self, control: Floats) -> Floats:
        """How the control follows the pull."""
        is_free = (self.lower < control) & (control < self.upper)
        return (is_free & ((control != 0) | (self.absolute == 0))) / self.square

    def floored(self, least: float) -> Price:
        return replace(self, square=np.maximum(self.square, least))


@dataclass(frozen=True)
class Cost:
    """The integral of `square * z^2 / 2 + linear * z + rest` and of the control's price."""

    square: Coefficient
    linear: Coefficient
    rest: Coefficient
    price_parts: Sequence[Coefficient]
    """One for each field of `Price`."""

    def price(self, places: Sequence[Floats]) -> Price:
        return Price(*(part(places) for part in self.price_parts))


@dataclass(frozen=True)
class Optimum:
    adjoint: Floats
    """Its coefficients. The pull on the control is `-gain * adjoint`."""
    objective: float
    floor: float
    """The least quadratic cost that the control was given."""
    iterations: int
    is_converged: bool


class Conditions:
    """A guess of the state gives an adjoint, that a control, and that a state, which must agree."""

    def __init__(self, galerkin: Galerkin, cost: Cost) -> None:
        self.galerkin, self.rule = galerkin, galerkin.rule
        places = self.rule.mesh
        self.price = cost.price(places)
        self.mass = self.rule.matrix(cost.square(places))
        self.linear = self.rule.moments(cost.linear(places))
        self.rest = self.rule.integral(cost.rest(places))
        self._response = galerkin.solve(self.mass, transposed=True)

    def adjoint(self, guess: Floats) -> Floats:
        return self.galerkin.solve(self.mass @ guess + self.linear, transposed=True)

    def pull(self, adjoint: Floats) -> Floats:
        return self.galerkin.gain * self.rule.values(adjoint)

    def step(self, guess: Floats, miss: Floats, price: Price, control: Floats) -> Floats:
        """A Newton step, cut where the dual function, which is concave, stops rising."""
        active = self.rule.matrix(self.galerkin.gain**2 * price.slope(control))
        jacobian = np.eye(len(guess)) + self.galerkin.solve(active @ self._response)
        step = np.asarray(np.linalg.solve(jacobian, miss), float)
        pull, change = self.pull(self.adjoint(guess)), self.pull(self._response @ step)
        start, bend = step @ self.mass @ miss, step @ self.mass @ step

        def rise(length: float) -> float:
            moved = price.control(pull + length * change) - control
            return start - length * bend - self.rule.integral(change * moved)

        return step if start <= 0 or rise(1) >= 0 else brentq(rise, 0, 1, xtol=1e-14) * step


def optimise(galerkin: Galerkin, cost: Cost, iterations: int, deadline: float) -> Optimum:
    """A small quadratic cost makes the control nearly jump, so it is reached from larger ones."""
    conditions = Conditions(galerkin, cost)
    rule, mass, own = galerkin.rule, conditions.mass, conditions.price
    guess = galerkin.state()
    floor, count = _easy_square(conditions), 0
    while True:
        price, adjoint = own.floored(floor), conditions.adjoint(guess)
        pull = conditions.pull(adjoint)
        control = price.control(pull)
        state = galerkin.state(rule.moments(galerkin.gain * control))
        tracking = state @ mass @ state / 2, conditions.linear @ state, conditions.rest
        parts = np.array([*tracking, rule.integral(own.of(control))])
        size, miss = abs(parts).sum(), state - guess
        gap = miss @ mass @ miss / 2
        best = own.control(pull)
        excess = rule.integral(own.of(control) - own.of(best) - pull * (control - best))
        is_final = floor <= own.square.min() or (
            own.square.min() == 0 and excess <= _BANG_GAP * size
        )
        is_converged = is_final and gap <= _GAP * size
        if is_converged or count >= iterations or is_past(deadline):
            return Optimum(-adjoint, float(parts.sum()), floor, count, bool(is_converged))
        if not is_final and gap <= max(_GAP * size, excess / 100):
            floor /= 10
        else:
            guess = guess + conditions.step(guess, miss, price, control)
            count += 1


def _easy_square(conditions: Conditions) -> float:
    """A quadratic cost in proportion to the tracking cost of a constant control."""
    galerkin = conditions.galerkin
    moved = galerkin.solve(galerkin.rule.moments(abs(galerkin.gain)))
    volume = galerkin.rule.integral(np.ones(()))
    return float(moved @ conditions.mass @ moved) / volume / 100 or 1.0
