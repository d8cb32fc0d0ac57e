"""The parts of a sweep as compiled functions: the two RK4 passes, and the Hamiltonian's slopes.

A step reads the controls at its start, its middle and its end. The running cost is integrated as
one more state.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import casadi as ca
import numpy as np

from nsco_casadi.algebra import CasadiAlgebra, call
from nscolang.control.initial_value import InitialValue
from nscolang.ir.functions import Floats
from nscolang.ir.lowering import Lowering

STAGES = np.array([0, 0.5, 1])
SIMPSON = np.array([1, 4, 1]) / 6
_QUADRATIC = np.linalg.inv(np.vander(STAGES, increasing=True))
_INSET = 1e-9
"""Data may jump where steps meet, so each reads it a little inside its own ends."""


def stage_times(start: Any, width: Any) -> list[Any]:
    return [start + width * share for share in (_INSET, 0.5, 1 - _INSET)]


def hermite(first: Any, last: Any, first_slope: Any, last_slope: Any) -> list[Any]:
    """The coefficients of the cubic on 0..1 with these ends."""
    rise = last - first
    bend, twist = 3 * rise - 2 * first_slope - last_slope, first_slope + last_slope - 2 * rise
    return [first, first_slope, bend, twist]


def _at(coefficients: list[Any], share: float) -> Any:
    return sum(coefficient * share**power for power, coefficient in enumerate(coefficients))


def _rk4(rate: Callable[[int, Any], Any], x: Any, h: Any) -> Any:
    """One step. `rate` takes the number of a stage."""
    k1 = rate(0, x)
    k2 = rate(1, x + h / 2 * k1)
    k3 = rate(1, x + h / 2 * k2)
    return x + h / 6 * (k1 + 2 * (k2 + k3) + rate(2, x + h * k3))


class Passes:
    def __init__(self, model: InitialValue) -> None:
        form, self.model = model.form, model
        self.states, self.controls = form.x.size, form.u.size
        sizes = (1, self.states, self.controls)
        symbols = [ca.MX.sym("v", size) for size in sizes]
        point = dict(zip(form.inputs, symbols))
        lowering = Lowering(form.data, CasadiAlgebra(), point)
        parts = (form.rates, model.running, model.final, model.start)
        lowered = ca.Function("model", symbols, [ca.MX(lowering.lower(part)) for part in parts])
        t, x, u = (ca.SX.sym("v", size) for size in sizes)
        rates, running, final, start = lowered.expand()(t, x, u)
        costate = ca.SX.sym("costate", self.states)
        h = running + ca.dot(costate, rates)
        curvature, slope = ca.hessian(h, u)
        self.is_separable = curvature.sparsity().is_tril() and not ca.depends_on(curvature, u)
        """Whether H is a sum of one quadratic for each control."""
        curvature = ca.diag(curvature) if self.is_separable else curvature
        self._rate = _function([t, x, u], [ca.vertcat(rates, running)])
        self._costate_rate = _function([t, x, u, costate], [-ca.gradient(h, x)])
        self.final = _function([x], [final, ca.gradient(final, x)])
        self.start = _function([x], [start, ca.jacobian(start, x)])
        self._functions = {
            "value": _function([t, x, u, costate], [h]),
            "slopes": _function([t, x, u, costate], [slope, curvature]),
            **self._steps(),
        }
        self._mapped: dict[tuple[str, int], Any] = {}

    def _steps(self) -> dict[str, Any]:
        n = self.states
        y, costate = ca.SX.sym("y", n + 1), ca.SX.sym("costate", n)
        span, u = ca.SX.sym("span", 2), ca.SX.sym("u", self.controls, 3)
        cubic = ca.SX.sym("cubic", n + 1, 4)
        h, times, path = span[1], stage_times(span[0], span[1]), ca.horzsplit(cubic)

        def rate(stage: int, y: Any) -> Any:
            return self._rate(times[stage], y[:n], u[:, stage])

        def costate_rate(stage: int, costate: Any) -> Any:
            stage = 2 - stage
            x = _at(path, STAGES[stage])[:n]
            return self._costate_rate(times[stage], x, u[:, stage], costate)

        landed, earlier = _rk4(rate, y, h), _rk4(costate_rate, costate, -h)
        drawn = hermite(y, landed, h * rate(0, y), h * rate(2, landed))
        ends = h * costate_rate(2, earlier), h * costate_rate(0, costate)
        middle = _at(hermite(earlier, costate, *ends), 0.5)

        def finer_rate(share: float, y: Any) -> Any:
            share = min(max(share, _INSET), 1 - _INSET)
            return self._rate(span[0] + share * h, y[:n], _at(ca.horzsplit(u), share))

        fine, drifts = path[0], []
        for first in np.arange(4) / 4:
            fine = _rk4(lambda stage, y, at=first: finer_rate(at + stage / 8, y), fine, h / 4)  # type: ignore[misc]
            drifts.append(fine - _at(path, first + 0.25))
        return {
            "forward": _function([y, span, u], [landed, ca.hcat(drawn)]),
            "backward": _function(
                [costate, span, u, cubic], [earlier, ca.hcat([earlier, middle, costate])]
            ),
            "drift": _function([span, u, cubic], [ca.hcat(drifts)]),
        }

    def _run(self, name: str, count: int, *args: Floats) -> list[Floats]:
        if (name, count) not in self._mapped:
            step = self._functions[name]
            carries = name in ("forward", "backward")
            self._mapped[name, count] = step.mapaccum(count) if carries else step.map(count)
        return call(self._mapped[name, count], *args)

    def forward(self, start: Floats, spans: Floats, u: Floats) -> Floats:
        """The cubics of the states and the cost so far, by step, power and state."""
        cubics = self._run("forward", len(spans), np.r_[start, 0], spans, u)[1]
        return cubics.reshape(len(spans), 4, -1)

    def backward(self, end: Floats, spans: Floats, u: Floats, cubics: Floats) -> Floats:
        """The costates by step, stage and state."""
        costates = self._run("backward", len(spans), end, spans[::-1], u[::-1], cubics[::-1])[1]
        return costates.reshape(len(spans), 3, -1)[::-1]

    def drift(self, spans: Floats, u: Floats, cubics: Floats) -> Floats:
        """How far each of four shorter steps lands from the cubics, by step, quarter and state."""
        (drift,) = self._run("drift", len(spans), spans, self.parabolas(u), cubics)
        return drift.reshape(len(spans), 4, -1)

    def parabolas(self, u: Floats) -> Floats:
        """The controls by step, power and element, flattened about their means to fit bounds."""
        coefficients, means = _QUADRATIC @ u, SIMPSON @ u
        first, slope, bend = coefficients.swapaxes(0, 1)
        vertex = np.clip(np.nan_to_num(-slope / (2 * bend)), 0, 1)
        extremes = np.stack([first, u[:, 2], first + vertex * (slope + vertex * bend)])
        allowed = np.clip(extremes, self.model.lower, self.model.upper)
        shares = np.where(allowed == extremes, 1, (allowed - means) / (extremes - means))
        shares = np.clip(np.nan_to_num(shares), 0, 1).min(axis=0)
        coefficients *= shares[:, None]
        coefficients[:, 0] += (1 - shares) * means
        return coefficients

    def hamiltonian(self, t: Floats, x: Floats, u: Floats, costates: Floats) -> Floats:
        return self._run("value", t.size, t, x, u, costates)[0].reshape(t.shape)

    def slopes(self, t: Floats, x: Floats, u: Floats, costates: Floats) -> tuple[Floats, Floats]:
        """The first and second derivatives of H by the controls; a diagonal if it is separable."""
        slope, curvature = self._run("slopes", t.size, t, x, u, costates)
        shape = u.shape if self.is_separable else (*u.shape, self.controls)
        return slope.reshape(u.shape), curvature.reshape(shape)


def _function(inputs: list[Any], outputs: list[Any]) -> Any:
    return ca.Function("sweep", inputs, [ca.densify(output) for output in outputs])
