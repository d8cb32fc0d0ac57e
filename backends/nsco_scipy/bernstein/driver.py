"""Solves at two degrees, whose difference estimates the error, and samples the better answer."""

from __future__ import annotations

import time

import numpy as np

from nsco_scipy.bernstein.galerkin import Galerkin, Unsuited
from nsco_scipy.bernstein.model import Elliptic
from nsco_scipy.bernstein.newton import Optimum, optimise
from nsco_scipy.bernstein.series import Control, Series
from nscolang.ir.fields import Fields
from nscolang.ir.functions import Floats
from nscolang.ir.problem import Constraint
from nscolang.method import Answer, Status, Task

# Each of these is for one, two and three axes.
_DEGREES = (24, 24, 10)
_MOST_DEGREES = (32, 32, 16)
_POINTS = (32, 5, 4)
"""Gauss points for each polynomial of an axis. The kinks of a control need many."""
_PANELS = (4096, 160, 24)
_CELLS = (256, 128, 32)

_ITERATIONS = 200


def run(task: Task) -> Answer:
    started = time.monotonic()
    try:
        answer = _answer(Elliptic(task.problem), task)
    except Unsuited as reason:
        answer = Answer(Status.FAILED, message=str(reason))
    answer.solver_seconds = time.monotonic() - started
    return answer


def _answer(model: Elliptic, task: Task) -> Answer:
    count = len(model.axes)
    degree = task.options["degree"] or _DEGREES[count - 1]
    if degree > (most := _MOST_DEGREES[count - 1]):
        raise Unsuited(f"degree {degree} needs dense matrices too large; the most here is {most}")
    state, best = _solved(model, degree, task)
    if best and not best.is_converged:
        limit = "the time limit came" if not task.seconds_left else "Newton's method stopped"
        message = f"{limit} after {best.iterations} iterations, before the conditions held"
        return Answer(Status.NOT_FOUND, message=message, iterations=best.iterations)
    cells = (_CELLS[count - 1],) * count
    mesh = np.meshgrid(
        *(np.linspace(a.first, a.last, n + 1) for a, n in zip(model.axes, cells)), indexing="ij"
    )
    points = np.stack(mesh, -1).reshape(-1, count)

    def sampled(series: Series) -> Floats:
        return series.at(points).reshape(mesh[0].shape)

    z = model.state.unknown
    found, costates = {z: state}, {}
    duals: dict[Constraint, Floats] = {}
    sign = task.problem.objective.sign if task.problem.objective else 1
    if best and model.cost:
        duals[model.relation] = -sign * sampled(Series(state.lines, best.adjoint))
        costates[z] = model.orientation * duals[model.relation]
        if model.control:
            law = model.equation.gain, model.cost, best.floor
            found[model.control.unknown] = Control(state.lines, best.adjoint, *law)
    values = {unknown: sampled(series) for unknown, series in found.items()}
    other, _ = _solved(model, min(3 * degree // 4, degree - 2) if degree > 3 else degree + 2, task)
    error = float(abs(values[z] - sampled(other)).max() / (abs(values[z]).max() or 1))
    bases = {unknown: (series, np.ones(1)) for unknown, series in found.items()}
    return Answer(
        Status.OPTIMAL if best else Status.SOLVED,
        np.empty(0),
        sign * best.objective if best else None,
        duals,
        iterations=best.iterations if best else None,
        fields=Fields(cells, values, costates, error, bases),
        stats={"degree": degree},
    )


def _solved(model: Elliptic, degree: int, task: Task) -> tuple[Series, Optimum | None]:
    which = len(model.axes) - 1
    galerkin = Galerkin(model.equation, degree, _POINTS[which] * (degree + 1), _PANELS[which])
    if model.cost is None:
        return Series(galerkin.lines, galerkin.state()), None
    iterations = task.options["iterations"] or _ITERATIONS
    best = optimise(galerkin, model.cost, iterations, task.deadline)
    # The state must be that of the control as a function, not of its values at the Gauss points.
    fine = galerkin.fine
    gain, price = model.equation.gain(fine.mesh), model.cost.price(fine.mesh).floored(best.floor)
    control = price.control(-gain * fine.values(best.adjoint))
    return Series(galerkin.lines, galerkin.state(fine.moments(gain * control))), best
