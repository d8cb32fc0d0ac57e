"""From a task to eigenvalues and eigenfunctions, by either method."""

from __future__ import annotations

import time
from collections.abc import Callable, Iterable
from functools import partial

import numpy as np

from nsco_scipy.spectra import prufer
from nsco_scipy.spectra.adomian import Series
from nsco_scipy.spectra.mesh import Mesh, Mesher, Unresolved
from nscolang.ir.functions import Floats
from nscolang.method import Answer, Status, Task
from nscolang.spectra.form import SturmLiouville
from nscolang.spectra.modes import Modes

_MOST_TERMS = 120
_ROUNDING = 1e-13
_STRIDE = 4
_SETTLED = 1e-12


def run_prufer(task: Task) -> Answer:
    return _run(task, _by_shooting)


def run_adomian(task: Task) -> Answer:
    return _run(task, _by_series)


def _run(task: Task, method: Callable[[Task, SturmLiouville, Mesher], Answer]) -> Answer:
    started, form = time.monotonic(), SturmLiouville(task.problem)
    try:
        answer = method(task, form, Mesher(form))
    except Unresolved as reason:
        answer = Answer(Status.FAILED, message=str(reason))
    except TimeoutError:
        answer = Answer(Status.NOT_FOUND, message="the time limit was reached")
    answer.solver_seconds = time.monotonic() - started
    return answer


def _tick(task: Task) -> None:
    if not task.seconds_left:
        raise TimeoutError


def _by_shooting(task: Task, form: SturmLiouville, mesher: Mesher) -> Answer:
    eigenvalues, error = prufer.lowest(mesher, form.count, partial(_tick, task))
    mesh = mesher.mesh
    functions = (prufer.Shot(mesh, eigenvalue).eigenfunction() for eigenvalue in eigenvalues)
    return _answer(form, mesh, eigenvalues, functions, error_estimate=error)


def _by_series(task: Task, form: SturmLiouville, mesher: Mesher) -> Answer:
    floor, given = prufer.floor(mesher), task.options["terms"]
    most = given or _MOST_TERMS
    mesh = mesher.resolving(floor + mesher.mesh.unit * (form.count + 1) ** 2)
    series, roots, change = Series(mesh, most), list[float](), np.inf
    while series.terms < most:
        _tick(task)
        series.extend()
        if (most - series.terms) % _STRIDE == 0:
            earlier, roots = roots, series.roots(floor, form.count, partial(_tick, task))
            is_whole = len(earlier) == len(roots) == form.count
            change = np.abs(np.subtract(roots, earlier)).max() if is_whole else np.inf
            is_steady = not given and change <= _SETTLED * max([mesh.unit, *map(abs, roots)])
            if is_steady and max(map(series.last_share, roots)) <= _SETTLED:
                break
    if len(roots) < form.count:
        message = (
            f"with {series.terms} terms the series shows {len(roots)} of the {form.count} "
            "eigenvalues; raise `terms`"
        )
        return Answer(Status.NOT_FOUND, message=message)
    functions = map(series.eigenfunction, roots)
    answer = _answer(form, mesh, np.array(roots), functions, terms=series.terms)
    if np.isfinite(change):
        answer.stats["error_estimate"] = float(change)
    return answer


def _answer(
    form: SturmLiouville,
    mesh: Mesh,
    eigenvalues: Floats,
    functions: Iterable[tuple[Floats, Floats]],
    **stats: float,
) -> Answer:
    values, slopes = (np.stack(parts, -1) for parts in zip(*functions))
    # A zero eigenvalue that rounding left negative would have no square root.
    eigenvalues = np.where(np.abs(eigenvalues) < _ROUNDING * mesh.unit, 0.0, eigenvalues)
    modes = Modes(eigenvalues, form.line, mesh.edges, values, slopes).normalised()
    return Answer(Status.SOLVED, modes=modes, stats=stats)
