"""An eigenvalue model as `A y'' + B y' + (C + λ W) y = 0` with a condition at each end."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from nscolang.diagnostics import error
from nscolang.ir.functions import ELEMENTWISE, Floats, Smoothness
from nscolang.ir.nodes import ONE, ZERO, Call, Node, Partial
from nscolang.ir.problem import Problem
from nscolang.ir.space import differentiated
from nscolang.ir.traversal import find, rewriter
from nscolang.spectra.modes import Line
from nscolang.spectra.precise import along, tabulated
from nscolang.spectra.relations import EIGENVALUE, JETS, Relation, Relations, coefficient

_PROBES = np.linspace(0, 1, 203)[1:-1] + 1e-4 * math.sqrt(2)
_FLAT = 1e-3
"""A power of the distance to an end that is smaller than this counts as 0."""


@dataclass(frozen=True)
class End:
    """Next to an end, the coefficients are exponentials in the stretched place."""

    growth: float
    """The rate at which `p` grows towards the end."""
    decay: float
    """The slowest rate at which `1/p`, `q` and `w` die away towards it."""

    @property
    def is_regular(self) -> bool:
        """Whether all solutions have a value and a flux there, so that a condition must choose."""
        return self.decay > _FLAT


class SturmLiouville:
    """Raises a `ModelError` for a model that has no such form."""

    def __init__(self, problem: Problem) -> None:
        self.problem, self.relations = problem, (relations := Relations(problem))
        self.count, self.axis = relations.spectrum.count, relations.axis
        self.line = Line(self.axis.first, self.axis.last)
        self.equation, self.conditions = relations.equation, relations.conditions
        c, b, a = (coefficient(self.equation.node, jet) for jet in JETS)
        w = coefficient(self.equation.node, JETS[0], EIGENVALUE)
        self._require_linear(self.equation, (c + w * EIGENVALUE, b, a))
        self._require_definite(a, w)
        x, stiffness = self.axis.index, self._stiffness()
        self._speed = speed = (x - self.line.first) * (self.line.last - x) / self.line.length
        drift = (b / a - differentiated(stiffness, x) / stiffness) * speed
        self._stretched = drift, Call("abs", stiffness), -c / a * speed**2, w / a * speed**2
        self.ends = [self._end(side) for side in (0, 1)]
        for side, condition in enumerate(self.conditions):
            if condition is not None:
                self._require_linear(condition, [coefficient(condition.node, j) for j in JETS[:2]])
            elif self.ends[side].is_regular:
                name, place = relations.name, f"{(self.line.first, self.line.last)[side]:g}"
                message = f"`{name}` has no condition at the end {self.axis.name} = {place}"
                hint = f"add one, such as `{name}({place}) == 0` or `{name}'({place}) == 0`"
                raise error(message, self.equation.span, hint)

    def stretched_coefficients(self, t: Floats) -> Floats:
        """The rows `drift, stiffness, potential, weight` of the equation by the stretched place.

        It is `(p y')' = p (potential - λ weight) y`, with `p = stiffness * exp(∫ drift)`.
        """
        table = along(self.problem.data, self._stretched, self.axis.index, self.line, t)
        table[0] += np.tanh(t / 2)
        return table

    def stretched_condition(self, side: int, t: Floats) -> Floats:
        """The factors of `y` and of `dy/dt` in an end's condition, if it were stated at `t`."""
        condition = self.conditions[side]
        assert condition is not None
        value, slope = (coefficient(condition.node, jet) for jet in JETS[:2])
        if value is ZERO and not slope.free:
            slope = ONE
        return along(self.problem.data, (value, slope / self._speed), self.axis.index, self.line, t)

    def describe(self, t: float) -> str:
        place = float(self.line.place(np.array(t)))
        return f"{self.axis.name} = {0 if abs(place) < 1e-9 * self.line.length else place:g}"

    def _probe(self, nodes: list[Node], jets: Floats, eigenvalue: Floats) -> Floats:
        places = self.line.first + self.line.length * _PROBES
        given = {self.axis.index: places, EIGENVALUE: eigenvalue, **dict(zip(JETS, jets))}
        return np.array(tabulated(self.problem.data, nodes, given))

    @np.errstate(all="ignore")
    def _require_linear(self, relation: Relation, factors: tuple[Node, ...] | list[Node]) -> None:
        random, name = np.random.default_rng(0), self.relations.name
        jets, eigenvalue = random.normal(0, 3, (3, len(_PROBES))), random.normal(0, 3, len(_PROBES))
        what = "equation" if relation is self.equation else "condition"
        whole, *parts = self._probe([relation.node, *factors], jets, eigenvalue)
        terms = np.array(parts) * jets[: len(parts)]
        if what == "condition" and not (terms.any() or find(Call, factors)):
            raise error(f"this condition says nothing about `{name}`", relation.span)
        if (np.abs(whole - terms.sum(0)) <= 1e-10 * np.abs(terms).sum(0)).all():
            return
        rest, first, second, both = (
            self._probe([relation.node], values, np.abs(eigenvalue))[0]
            for values in (0 * jets, jets, jets[::-1], jets + jets[::-1])
        )
        hint = f"each term must be a coefficient times `{name}` or one of its derivatives"
        if not np.isfinite(rest).all():
            message = f"this {what} is undefined on a part of the axis, or where `{name}` is 0"
        elif rest.any():
            message = f"this {what} is not homogeneous: it has a term without `{name}`"
        elif not (np.abs(first + second - both) <= 1e-9 * (np.abs(first) + np.abs(second))).all():
            message = f"this {what} is not linear in `{name}`"
        else:
            word = self.relations.spectrum.eigenvalue.name
            message = f"`{word}` can stand only in the equation, in a term `{word} * w * {name}`"
            hint = "for its square, name the square as the eigenvalue and report the root"
        raise error(message, relation.span, hint)

    def _require_definite(self, a: Node, w: Node) -> None:
        name, word = self.relations.name, self.relations.spectrum.eigenvalue.name
        leading, weight = self._probe([a, w], np.zeros((3, len(_PROBES))), 0 * _PROBES)
        span, signs = self.equation.span, np.sign(leading) * np.sign(weight)
        if not leading.any():
            raise error(f"the equation must be of second order in `{name}`", span)
        if not ((leading > 0).all() or (leading < 0).all()):
            raise error(f"the factor of `{name}''` vanishes inside the interval", span)
        if not weight.any():
            raise error(f"the equation has no term in `{word} * {name}`", span)
        if (signs < 0).any():
            cause = "has the wrong sign" if (signs <= 0).all() else "changes sign"
            message = f"the term in `{word}` {cause}, so there is no lowest eigenvalue"
            raise error(message, span, f"the usual form is `-{name}'' == {word} * {name}`")

    def _stiffness(self) -> Node:
        """A `p` that jumps in `(p * y')'`. It is kept apart, since `p * y'` must not jump."""
        written, jets, found = self.equation.written, self.relations.in_jets, ONE
        for part in find(Partial, [written]):
            value, slope = (coefficient(jets(part.body), jet) for jet in JETS[:2])
            if _jumps(value) or _jumps(slope):
                rest = _without(part, written)
                if _jumps(value) or coefficient(jets(rest), JETS[2]) is not ZERO:
                    message = "a coefficient that jumps can be differentiated only in `(p * y')'`"
                    raise error(message, self.equation.span, "make that the one second derivative")
                found = slope
        return found

    def _end(self, side: int) -> End:
        sign, span = 2 * side - 1, self.equation.span
        table, where = self.stretched_coefficients(sign * np.array([60.0, 70.0])), self.describe
        if not (np.isfinite(table).all() and table[1].all()):
            raise error(f"the equation is too singular at {where(sign * 60)}", span)
        drift, stiffness, potential, weight = table
        growth = sign * drift[1] + math.log(stiffness[1] / stiffness[0]) / 10
        falls = [math.log(abs(a / b)) / 10 if a and b else math.inf for a, b in (potential, weight)]
        if falls[1] < _FLAT or growth**2 + 4 * potential[1] < -1e-9:
            message = f"the equation is so singular at {where(sign * 60)} that"
            cause = "it has no lowest eigenvalue, or a continuous spectrum"
            raise error(f"{message} {cause}", span)
        return End(growth, min(growth, min(falls) - growth))


def _without(part: Node, whole: Node) -> Node:
    return rewriter(lambda node: ZERO if node is part else node)(whole)


def _jumps(node: Node) -> bool:
    calls = (call for call in find(Call, [node]) if call.free)
    return any(ELEMENTWISE[call.name].smoothness is Smoothness.JUMPS for call in calls)
