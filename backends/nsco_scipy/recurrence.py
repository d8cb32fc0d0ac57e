"""The method `recurrence`.

The first few steps, where conditions stand in for some equations, are solved as one system.
Every later step follows from the ones before it.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np
import scipy.sparse as sp

from nsco_scipy.answers import require_time, simulation
from nsco_scipy.newton import Follower, Stopped, root
from nsco_scipy.system import NOTHING
from nscolang.diagnostics import error
from nscolang.ir.curves import ROW, CurveLowering, Curves
from nscolang.ir.functions import Floats, Ints
from nscolang.ir.nodes import Const
from nscolang.method import Answer, Status, Task
from nscolang.rewrites.time.explicit import Explicit, NotExplicit, explicit, name_of
from nscolang.rewrites.time.guess import first_guess
from nscolang.rewrites.time.steps import Steps
from nscolang.rewrites.time.survey import Survey, is_equation, passes_of
from nscolang.verify.jets import Jet, Linearisation

_BATCH = 2048


def first_regular_step(form: Explicit) -> float:
    """The step from which every equation holds, and looks only back."""
    found, last_irregular = form.found, form.found.first - 1
    lowering = CurveLowering(found.problem, found.curves, found.point)
    for equation, lead in zip(found.equations, form.leads):
        rows = lowering.scope_at(found.times, passes_of(equation, found.problem)).column(ROW)
        counts = np.bincount(rows.astype(np.intp), minlength=len(found.times))
        holds_at = found.times[counts == form.passes(form.steady_loops(equation)).size] + lead
        last_irregular = np.setdiff1d(found.times, holds_at).max(initial=last_irregular)
    regular = found.times[found.times > last_irregular, None]
    if len(regular) and (form.delay_times().many(regular, NOTHING) > regular - 0.5).any():
        raise NotExplicit("a step depends on itself or a later one through a varying delay")
    return last_irregular + 1


@simulation
def run(task: Task) -> Answer:
    form = explicit(task.problem)
    found, states = form.found, task.problem.trajectories
    steps, done = found.times, int(first_regular_step(form) - found.first)
    table = np.full((len(steps), len(form.algebraic)), np.nan)
    if done:
        table[:done] = _opening(found, steps[done - 1])
    stepper = _Stepper(form, table, done)
    for begin in range(done, len(steps), _BATCH):
        require_time(task, form.moment(steps[begin]))
        stepper.fill(begin, min(begin + _BATCH, len(steps)))
    columns = np.split(table, np.cumsum([state.node.size for state in states])[:-1], axis=1)
    pieces = {state.node: [own[None]] for state, own in zip(states, columns)}
    curves = Curves(steps, np.r_[steps[0] - 1, steps], pieces)
    return Answer(Status.SOLVED, NOTHING, curves=curves, iterations=len(steps) - 1)


def _opening(found: Survey, last: float) -> Floats:
    """A row for each step up to `last`."""
    problem = replace(
        found.problem,
        horizon=replace(found.horizon, last=Const(last)),
        constraints=tuple(filter(is_equation, found.problem.constraints)),
    )
    short = Survey(problem, {})
    scheme = Steps(short, first_guess(short, {}), {})
    static = scheme.problem

    def linearised(vector: Floats) -> Jet:
        at = Linearisation(static, vector)
        jets = [at.of(c.sides[0] - c.sides[1], c.loops) for c in static.constraints]
        return Jet(np.hstack([j.value for j in jets]), sp.vstack([j.jacobian for j in jets], "csr"))

    start = static.layout.start
    is_unset = np.ones(len(start), bool)
    if static.constraints:
        is_unset[linearised(start + np.random.default_rng(0).random(len(start)))[1].indices] = False
    tables = static.layout.unpack(is_unset).values()
    for state, unset in zip(problem.trajectories, tables):
        if unset.any():
            step, element = np.argwhere(unset.reshape(len(unset), -1))[0]
            name = f"{name_of((state, 0, element))}({found.first + step:g})"
            raise error(f"nothing sets `{name}`", state.span, f"add `{name} == ...`")
    if (solution := root(linearised, start)) is None:
        raise Stopped("no first steps were found that meet the initial values and the equations")
    curves = scheme.curves(solution)
    return np.hstack([curves.pieces[state.node][0][0] for state in problem.trajectories])


class _Stepper:
    def __init__(self, form: Explicit, table: Floats, done: int) -> None:
        self.form, self.table, self.found = form, table, form.found
        self._tops = form.evaluator(form.tops).one
        self._residual = form.evaluator(form.residual).one
        self._delay_times = form.delay_times()
        self._owners, self._columns = form.past_columns()
        column_of = {place: column for column, place in enumerate(form.algebraic)}
        guess = table[done - 1] if done else np.ones(table.shape[1])
        self._follower = Follower(guess[[column_of[place] for place in form.solved[: form.w.size]]])

    def fill(self, begin: int, end: int) -> None:
        steps, table, flat = self.found.times[begin:end], self.table, self.table.ravel()
        times = np.rint(self._delay_times.many(steps[:, None], NOTHING))
        is_early = ~(times >= self.found.first)[:, self._owners]
        rows = np.nan_to_num(times - self.found.first).clip(0).astype(np.intp)
        positions: Ints = rows[:, self._owners] * table.shape[1] + self._columns
        history = self._history(times) if is_early.any() else None
        tops, w = self._tops, NOTHING
        for at, step in enumerate(steps.tolist()):
            past = flat[positions[at]]
            if history is not None:
                past = np.where(is_early[at], history[at], past)
            if self.form.w.size:
                w = self._solved(step, past)
            table[begin + at] = tops(step, NOTHING, NOTHING, NOTHING, past, w)
        if not np.isfinite(table[begin:end]).all():
            raise self._breakdown(*np.argwhere(~np.isfinite(table[:end]))[0])

    def _solved(self, step: float, past: Floats) -> Floats:
        return self._follower.solve(
            lambda w: self._residual(step, NOTHING, NOTHING, NOTHING, past, w)
        )

    def _history(self, times: Floats) -> Floats:
        """`past` for each step, where it reaches back before the first."""
        found, parts = self.found, []
        lowering = CurveLowering(found.problem, found.curves, {})
        histories = {state.node: state.history for state in found.problem.trajectories}
        for sample, own in zip(self.form.delays, times.T):
            parts.append(values := np.full((len(own), sample.size), np.nan))
            if (history := histories[sample.trajectory]) is not None:
                scope = lowering.scope_at(own[early := own < found.first])
                values[early] = lowering.at(history, scope, sample.size).reshape(-1, sample.size)
        return np.hstack(parts)

    def _breakdown(self, row: int, column: int) -> Exception:
        place, moment = self.form.algebraic[column], self.form.moment(self.found.times[row])
        name = name_of(place)
        if np.abs(self.table[max(row - 1, 0)]).max() > 1e30:
            message = f"the solution blows up at step {moment}: `{name}` grows without bound"
            return error(message, place[0].span, "end the horizon before then")
        if self.form.w.size:
            return Stopped(f"no value of `{name}` was found that meets the equations at {moment}")
        hint = "look for a division by zero, or a root or logarithm of a negative number"
        return error(f"`{name}` has no finite value at step {moment}", place[0].span, hint)
