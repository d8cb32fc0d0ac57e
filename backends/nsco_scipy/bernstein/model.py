"""The coefficients of a linear elliptic control problem, read from a model's expressions."""

from __future__ import annotations

import itertools
import math
from collections.abc import Sequence

import numpy as np

from nsco_scipy.bernstein.galerkin import Coefficient, Equation, Face, Unsuited
from nsco_scipy.bernstein.newton import Cost
from nsco_scipy.bernstein.terms import Terms, added, multiplied_out
from nscolang.ir.algebra import NUMPY
from nscolang.ir.functions import ELEMENTWISE, Floats, Smoothness
from nscolang.ir.lowering import Lowering
from nscolang.ir.nodes import ONE, ZERO, Call, Const, Field, Node, OverTime, Partial
from nscolang.ir.problem import Comparison, Constraint, Problem
from nscolang.ir.scopes import Scope
from nscolang.ir.space import expanded
from nscolang.ir.traversal import find

_PROBES = 24
"""Places along each axis at which the signs of the coefficients are tested."""


def obstacles(problem: Problem) -> list[str]:
    try:
        Elliptic(problem)
    except Unsuited as reason:
        return [str(reason)]
    return []


class Elliptic:
    """Raises `Unsuited` for a model of any other form."""

    def __init__(self, problem: Problem) -> None:
        self.problem, self.axes = problem, problem.space
        self._declare()
        self._faces: dict[tuple[int, int], Face] = {}
        self._inside: list[Terms] = []
        shares = (np.arange(_PROBES) + 0.5) / _PROBES
        self._probes = np.ix_(*(a.first + (a.last - a.first) * shares for a in self.axes))
        for constraint in problem.constraints:
            self._read(constraint)
        self.equation = self._equation()
        self.cost = self._cost() if problem.objective else None

    def _declare(self) -> None:
        problem = self.problem
        if any(axis.is_time for axis in self.axes):
            raise Unsuited("the model has a time axis")
        if problem.variables:
            raise Unsuited(f"`{problem.variables[0].node.name}` is a `var`, not a field")
        states = [field for field in problem.trajectories if field.is_state]
        controls = [field for field in problem.trajectories if not field.is_state]
        if len(states) != 1 or len(controls) > 1 or any(f.node.shape for f in states + controls):
            raise Unsuited("it takes one scalar state and at most one scalar control")
        if np.isfinite([states[0].lower, states[0].upper]).any():
            raise Unsuited(f"the state `{states[0].node.name}` has a bound")
        if controls and (controls[0].integer or not problem.objective):
            raise Unsuited("a control must be continuous, and have an objective to choose it")
        here = [axis.index for axis in self.axes]
        self.state = Field(states[0].node, here)
        self.control = Field(controls[0].node, here) if controls else None
        self._lower: Node = Const(float(controls[0].lower)) if controls else ZERO
        self._upper: Node = Const(float(controls[0].upper)) if controls else ZERO

    def _read(self, constraint: Constraint) -> None:
        what = constraint.describe()
        if not isinstance(constraint, Comparison) or constraint.loops or constraint.shape:
            raise Unsuited(f"{what} is not one relation on the whole box or on a whole face")
        if not constraint.is_equation:
            for bound, sign in ((constraint.lower, 1), (constraint.upper, -1)):
                if bound is not None:
                    self._bound(_terms((constraint.body - bound) * sign, what), what)
            return
        assert constraint.lower is not None
        terms = _terms(constraint.body - constraint.lower, what)
        fields = [key[0] for key in terms if len(key) == 1 and isinstance(key[0], Field)]
        if len(fields) < len(terms.keys() - {()}):
            raise Unsuited(f"{what} is not linear in the fields")
        places = {field.places for field in fields}
        if places == {self.state.places}:
            self._inside.append(terms)
            self.relation = constraint
            return
        for (k, axis), side in itertools.product(enumerate(self.axes), (0, 1)):
            end = Const(axis.last if side else axis.first)
            face = tuple(end if place is axis.index else place for place in self.state.places)
            if places == {face} and (k, side) not in self._faces:
                self._faces[k, side] = self._face(terms, face, k, what)
                return
        raise Unsuited(f"{what} is neither the equation nor the one condition of a face")

    def _bound(self, terms: Terms, what: str) -> None:
        """From `slope * w + rest >= 0`."""
        if self.control is None or terms.keys() - {()} != {(self.control,)}:
            raise Unsuited(f"{what} is an inequality, and not a bound on the control")
        slope = terms[self.control,]
        edge = -terms.get((), ZERO) / slope
        above, below = Call("lt", ZERO, slope), Call("lt", slope, ZERO)
        self._lower = Call("max", self._lower, Call("where", above, edge, -math.inf))
        self._upper = Call("min", self._upper, Call("where", below, edge, math.inf))

    def _face(self, terms: Terms, places: tuple[Node, ...], axis: int, what: str) -> Face:
        value = Field(self.state.unknown, places)
        slope = Field(value.unknown, places, tuple(int(k == axis) for k in range(len(places))))
        if terms.keys() - {(), (value,), (slope,)}:
            raise Unsuited(f"{what} is not a Dirichlet, Neumann or Robin condition on the state")
        parts = [self._known(terms.get(key, ZERO), what) for key in ((value,), (slope,), ())]
        has_slope = bool(parts[1](self._probes).any())
        if not parts[has_slope](self._probes).all():
            raise Unsuited(f"{what} changes its kind along the face")
        return Face(parts[0], parts[1] if has_slope else None, parts[2])

    def _equation(self) -> Equation:
        if len(self._inside) != 1:
            raise Unsuited(f"it takes one equation inside the box, not {len(self._inside)}")
        what, terms = self.relation.describe(), dict(self._inside[0])
        rest = self._known(terms.pop((), ZERO), what)
        gain = self._known(terms.pop((self.control,), ZERO) if self.control else ZERO, what)
        operator = {}
        for (field,), factor in terms.items():
            assert isinstance(field, Field)
            if field.unknown is not self.state.unknown or sum(field.orders) > 2:
                raise Unsuited(f"{what} has a derivative of the control, or one above the second")
            operator[field.orders] = self._known(factor, what)
        count = len(self.axes)
        symbol = np.zeros((*[_PROBES] * count, count, count))
        for j, k in itertools.product(range(count), repeat=2):
            if term := operator.get(tuple((n == j) + (n == k) for n in range(count))):
                symbol[..., j, k] = term(self._probes) / (1 if j == k else 2)
        roots = np.linalg.eigvalsh(symbol)
        if not ((roots > 0).all() or (roots < 0).all()):
            raise Unsuited(f"{what} is not elliptic throughout the box")
        self.orientation = -float(np.sign(roots.flat[0]))
        """1 where the left side less the right is like `-laplacian`, and otherwise -1."""
        for (k, axis), side in itertools.product(enumerate(self.axes), (0, 1)):
            if (k, side) not in self._faces:
                end = axis.last if side else axis.first
                raise Unsuited(f"the face {axis.name} = {end:g} has no boundary condition")
        return Equation([(a.first, a.last) for a in self.axes], operator, gain, rest, self._faces)

    def _integrand(self) -> Terms:
        """Of the objective, to be minimised."""
        goal, what = self.problem.objective, "the objective"
        assert goal is not None
        volume = math.prod(axis.last - axis.first for axis in self.axes)
        whole: Terms = {}
        for key, factor in multiplied_out(goal.node, what).items():
            body = key[0] if key else ONE / volume
            loops: set[Node] = set()
            while isinstance(body, OverTime) and body.name == "integral":
                body, loops = body.body, loops | {*body.loops}
            if len(key) > 1 or (key and loops != {axis.loop for axis in self.axes}):
                raise Unsuited(f"{what} is not a sum of integrals over the whole box")
            whole = added(whole, _terms(factor * body * goal.sign, what))
        return whole

    def _cost(self) -> Cost:
        terms, z, w = self._integrand(), self.state, self.control or ZERO
        keys = [(z, z), (z,), (), (w, w), (w,), (Call("abs", w),)]
        if terms.keys() - set(keys):
            raise Unsuited(
                "the objective is not a quadratic in the state, plus a quadratic in the control "
                "and its absolute value"
            )
        square, linear, rest, *price = (
            self._known(terms.get(key, ZERO) * max(len(key), 1), "the objective") for key in keys
        )
        bounds = [self._known(end, "a bound", finite=False) for end in (self._lower, self._upper)]
        cost = Cost(square, linear, rest, price + bounds)
        found = cost.price(self._probes)
        if min(square(self._probes).min(), found.square.min(), found.absolute.min()) < 0:
            raise Unsuited("the objective is not convex")
        if (found.lower > found.upper).any():
            raise Unsuited("the bounds of the control leave it no value")
        if ((found.square == 0) & np.isinf(found.upper - found.lower)).any():
            raise Unsuited("the control needs a quadratic cost or both bounds")
        return cost

    def _known(self, node: Node, what: str, finite: bool = True) -> Coefficient:
        def values(places: Sequence[Floats]) -> Floats:
            full = np.broadcast_arrays(*places)
            scope = Scope(full[0].size)
            for axis, along in zip(self.axes, full):
                scope = scope.bind(axis.index, along.ravel(), np.arange(scope.size))
            flat = Lowering(self.problem.data, NUMPY, {}).lower_in(node, scope)
            if np.isnan(flat).any() or (finite and np.isinf(flat).any()):
                raise Unsuited(f"{what} has no finite value in a part of the box")
            return flat.reshape(full[0].shape)

        return values


def _terms(node: Node, what: str) -> Terms:
    for partial in find(Partial, [node]):
        for call in find(Call, [expanded(partial.body)]):
            if partial.index in call.free and ELEMENTWISE[call.name].smoothness is Smoothness.JUMPS:
                raise Unsuited(f"{what} has the derivative of a coefficient that may jump")
    return multiplied_out(expanded(node), what)
