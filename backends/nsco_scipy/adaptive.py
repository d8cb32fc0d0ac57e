"""The methods `lsoda` and `bdf`. They start afresh wherever the equations jump or a delay bends."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np
import scipy.sparse as sp
from numpy.polynomial import polynomial
from scipy.integrate import BDF, LSODA

from nsco_scipy.answers import require_time, simulation, table_of, tolerance_of
from nsco_scipy.fitting import fitted, is_clear
from nsco_scipy.newton import Stopped
from nsco_scipy.system import System
from nsco_scipy.track import Polynomials
from nscolang.diagnostics import error
from nscolang.ir.functions import Floats, group_maxima
from nscolang.ir.lowering import Lowering
from nscolang.method import Answer, Status, Task
from nscolang.rewrites.time.explicit import explicit
from nscolang.rewrites.time.landmarks import landmarks
from nscolang.verify.jets import JETS, Jet, as_jet

_LOCAL = {LSODA: 1e-4, BDF: 1e-3}
"""The share of the tolerance that one step may use."""
_STEPS_A_PIECE = 12
_WATCH, _REVIEW = 32, 16384
"""How many steps pass between looks at the state, and between forecasts of the work."""
_IDLE = 30
"""After so many looks at a state that hardly moves in short steps, LSODA is stuck."""
_MOST_VALUES = 3e7
"""The most steps times states that are held in memory."""
_FEW = 30
_HUGE = 1e300
_BACK = -np.linspace(0, 1, 6)
_TO_POWERS = np.linalg.inv(polynomial.polyvander(_BACK, 5)).T


@simulation
def lsoda(task: Task) -> Answer:
    return _Run(task, LSODA).answer()


@simulation
def bdf(task: Task) -> Answer:
    return _Run(task, BDF).answer()


class _Run:
    def __init__(self, task: Task, stepper: Callable[..., Any]) -> None:
        self.task, self.stepper = task, stepper
        self.form = explicit(task.problem)
        self.system = system = System(self.form)
        self.span = system.last - system.first
        self.marks = system.first + self.span * landmarks(self.form.found)
        self.marks[-1] = system.last
        self.accuracy = max(_LOCAL[stepper] * tolerance_of(task), 1e-13)
        self.evaluations = 0
        self._options: dict[str, Any] = {"rtol": self.accuracy, "max_step": self._longest_step()}
        if stepper is BDF and not self.form.w.size and self.form.x.size > _FEW:
            self._options["jac_sparsity"] = self._sparsity()

    def answer(self) -> Answer:
        system, sizes = self.system, self._first_sizes()
        rates = system.rates_within(*self.marks[:2])(system.first, system.start)
        steps = self._integrate(sizes)
        reached = np.abs(steps.states).max(axis=0)
        wanted = np.maximum(reached, 1e-6 * reached.max())
        if ((reached > 0) & (wanted < 1e-3 * sizes)).any():
            # Some state stays far smaller than its start let on.
            steps = self._integrate(np.minimum(wanted, sizes))
        inner = steps.ends[_STEPS_A_PIECE::_STEPS_A_PIECE]
        edges = np.union1d(self.marks, inner[is_clear(inner, self.marks[1:], self.span)])
        table, grid = table_of(self.system, steps), self.task.options["grid"]
        accuracy = max(tolerance_of(self.task) / 100, 30 * self.accuracy)
        curves = fitted(self.form, table, edges, accuracy, grid, np.array(rates))
        curves.tolerance = tolerance_of(self.task)
        return Answer(
            Status.SOLVED,
            self.system.p,
            curves=curves,
            iterations=len(steps.ends) - 1,
            evaluations=self.evaluations,
        )

    def _first_sizes(self) -> Floats:
        """How large each level is likely to be, which sets the error that is too small to count."""
        start = np.abs(self.system.start)
        owners = np.unique([t.node.name for t, *_ in self.form.levels], return_inverse=True)[1]
        sizes = np.maximum(start, 1e-3 * group_maxima(start, owners, len(start))[owners])
        return np.where(sizes > 0, sizes, sizes[sizes > 0].min(initial=1))

    def _longest_step(self) -> float:
        """Short enough to notice a brief input, and not to outrun a delay by much."""
        system = self.system
        longest = self.span / 1000 if system.is_timed else np.inf
        if self.form.delays:
            times = self.form.found.times[:, None]
            shortest = np.nanmin(times - system.delay_times.many(times, system.p))
            longest = min(longest, max(shortest, self.span / 2000))
        return longest

    def _sparsity(self) -> Any:
        form, random = self.form, np.random.default_rng(0)
        point: dict[Any, Any] = {node: random.random(node.size) for node in form.inputs}
        point[form.x] = Jet(point[form.x], sp.eye_array(form.x.size, format="csr"))
        return as_jet(Lowering(form.data, JETS, point).lower(form.rates), form.x.size).jacobian != 0

    def _integrate(self, sizes: Floats) -> Polynomials:
        system = self.system
        system.rewind()
        floors = 1e-3 * self.accuracy * sizes
        for left, right in zip(self.marks, self.marks[1:]):
            rates, state = system.rates_within(left, right), system.track.state.copy()
            if not np.isfinite(rates(left, state)).all():
                raise self._undefined(left)
            options = self._options | {"atol": floors}
            if self.stepper is LSODA and len(state) > _FEW and not self.form.w.size:
                options["jac"] = system.jacobian_within(left, right, sizes)
            solver = self.stepper(rates, left, state, right, **options)
            self._advance(solver, floors)
            self.evaluations += int(solver.nfev)
        return system.track.finished()

    def _advance(self, solver: Any, floors: Floats) -> None:
        track, is_lsoda = self.system.track, self.stepper is LSODA
        watched = reviewed = solver.t
        count, idle, seen = 0, 0, solver.y
        while solver.status == "running":
            try:
                if solver.step() is not None:
                    raise self._breakdown()
            except ValueError:
                # BDF refuses to factorise a Jacobian that has no value.
                raise self._breakdown() from None
            dense, count = solver.dense_output(), count + 1
            if is_lsoda and solver.t > solver.t_old:
                track.add(solver.t, dense.h, dense.yh)
            elif (width := solver.t - solver.t_old) > 0:
                rises = dense(solver.t + width * _BACK) - solver.y[:, None]
                terms = rises @ _TO_POWERS
                terms[:, 0] = solver.y
                track.add(solver.t, width, terms)
            if count % _WATCH and solver.status == "running":
                continue
            if not np.abs(solver.y).max() < _HUGE or solver.t == watched:
                raise self._breakdown()
            is_still = (
                np.abs(solver.y - seen) < 1e3 * (floors + self.accuracy * np.abs(seen))
            ).all()
            idle = (idle + 1) * (is_still and solver.t - watched < self.span / 1000)
            if is_lsoda and idle > _IDLE:
                # At rest, rounding can hide from LSODA that it should switch to its stiff method.
                raise self._breakdown()
            watched, seen = solver.t, solver.y
            require_time(self.task, self.form.moment(watched))
            if count % _REVIEW == 0:
                self._review(reviewed, watched)
                reviewed = watched

    def _review(self, before: float, now: float) -> None:
        moment = self.form.moment(now)
        self.task.progress(f"integrating, at {moment}")
        if now - before < 1e-6 * (now - self.system.first):
            raise self._breakdown()
        if len(self.system.track.ends) * (self.form.x.size + 5) > _MOST_VALUES:
            raise Stopped(f"the steps up to {moment} are too many to hold in memory")

    def _breakdown(self) -> Exception:
        """Why the steps came to nothing."""
        system, track = self.system, self.system.track
        track.drop_undefined()
        time, state = track.ends[-1], track.state
        rates = np.abs(system.rates(time, state))
        earlier = np.abs(system.rates(half := (system.first + time) / 2, track.at(half)))
        if np.abs(state).max() >= _HUGE:
            return system.blow_up(time, int(np.argmax(np.abs(state))))
        elapsed = time - system.first
        is_wild = (rates > 1e4 * earlier.max()) & (rates * elapsed > 1e10 * np.abs(state))
        last_step = time - track.ends[max(len(track.ends) - 2, 0)]
        if is_wild.any() and last_step < 1e-10 * elapsed:
            column = int(np.argmax(np.where(is_wild, np.abs(state), -1)))
            is_rate = abs(state[column]) <= abs(track.at(half)[column])
            return system.blow_up(time, column, is_rate)
        slope = np.asarray(system.rates(time, state))
        # LSODA gives up at the first trial step with no value; BDF shortens it until it must.
        for ahead in np.linspace(0, 1e-3 * self.span, 2001) if self.stepper is BDF else ():
            if np.isnan(system.rates(time + ahead, state + ahead * slope)).any():
                return self._undefined(time + ahead)
        return Stopped(
            f"the integrator cannot pass {self.form.moment(time)}, where the equations may "
            "have no value, switch back and forth, or be too stiff for it"
        )

    def _undefined(self, time: float) -> Exception:
        return error(
            f"the equations have no value past {self.form.moment(time)}",
            self.form.found.equations[0].span if len(self.form.found.equations) == 1 else None,
            "look for a division by zero, or a root or logarithm of a negative number; "
            "a bound such as `state x >= 0` keeps rounding from crossing it",
        )
