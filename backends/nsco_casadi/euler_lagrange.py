"""The method `euler_lagrange`: the necessary conditions of discrete time, as one sparse system.

For `x(k+1) = G(x(k), x(k − τ(k)), u(k), k)` and the cost `S(x(N)) + Σ F`, they are

    λ(k) = ∂F/∂x + λ(k+1)ᵀ ∂G(k)/∂x + Σ over j with j − τ(j) = k of λ(j+1)ᵀ ∂G(j)/∂x_delayed
    0    = ∂F/∂u + λ(k+1)ᵀ ∂G(k)/∂u,      λ(N) = ∂S/∂x

Differentiating the Lagrangian by each step's values gives them, sum and all, for any delays.
"""

from __future__ import annotations

import time

import numpy as np

from nsco_casadi.newton import Newton
from nsco_casadi.nlp import Nlp
from nscolang.analysis.facts import Facts
from nscolang.control.starts import starts
from nscolang.ir.functions import Floats, group_maxima, group_sums
from nscolang.ir.nodes import Unknown
from nscolang.method import Answer, Status, Task
from nscolang.rewrites.time import first_start
from nscolang.rewrites.time.steps import Steps
from nscolang.rewrites.time.survey import survey

_STEPS_OF_A_TRY = 300


def run(task: Task) -> Answer:
    found = survey(task.problem)
    scheme = Steps(found, *first_start(found))
    nlp, began = Nlp(scheme.problem, task.memory), time.monotonic()
    budget, iterations, limit = task.options["iterations"] or np.inf, 0, None
    tries = []
    with np.errstate(all="ignore"):
        for start in starts(found, task.options["seed"]):
            vector = scheme.started(start.curves, found.point | start.statics).layout.start
            newton = Newton(nlp, vector, task.options["tolerance"] or 1e-8)
            tries.append(newton)
            for _ in range(_STEPS_OF_A_TRY):
                if iterations >= budget or task.seconds_left == 0:
                    limit = "time limit" if iterations < budget else "limit on iterations"
                if limit or newton.has_converged or not newton.advance():
                    break
                iterations += 1
            if limit or (newton.has_converged and newton.is_minimum):
                break
    newton = max(tries, key=lambda one: (one.has_converged, one.is_minimum))
    answer = _answer(scheme, nlp, newton, limit)
    answer.iterations, answer.solver_seconds = iterations, time.monotonic() - began
    return answer


def _answer(scheme: Steps, nlp: Nlp, newton: Newton, limit: str | None) -> Answer:
    if newton.has_run_away and not newton.has_converged:
        return Answer(Status.NOT_FOUND, message="the objective runs away: it may be unbounded")
    if not newton.has_converged:
        message = f"the {limit} was reached" if limit else "Newton's method did not converge"
        return Answer(Status.NOT_FOUND, message=f"{message} before the conditions held")
    curves, goal = scheme.curves(newton.x), scheme.problem.objective
    assert goal is not None
    objective = goal.sign * nlp.slopes(newton.x).objective
    answer = Answer(Status.LOCALLY_OPTIMAL, scheme.statics(newton.x), objective, curves=curves)
    if not newton.is_minimum:
        answer.status = Status.FEASIBLE
        answer.message = "the conditions hold, but the curvature there is not that of an optimum"
        return answer
    if Facts(scheme.problem).is_convex:
        answer.status = Status.OPTIMAL
    rates = np.zeros(len(nlp.graph.is_domain))
    rates[newton.rows] = -newton.y
    answer.duals = scheme.duals(nlp.duals(rates), float(np.ptp(curves.grid)))
    curves.costates = _costates(scheme, nlp, newton.x, goal.sign * rates)
    return answer


def _costates(scheme: Steps, nlp: Nlp, x: Floats, rates: Floats) -> dict[Unknown, Floats]:
    """Each equation prices the latest states that it mentions, since those are what it sets."""
    model, layout = scheme.found.problem, scheme.problem.layout
    tables = scheme.problem.variables[len(model.variables) :]
    states = {t.node: v.node for t, v in zip(model.trajectories, tables) if t.is_state}
    steps = np.full(nlp.size, -1.0)
    for state, table in states.items():
        steps[layout.slices[table]] = np.arange(table.size) // state.size
    running = {n for n, c in enumerate(model.constraints) if scheme.found.is_running(c)}
    blocks = nlp.graph.blocks
    is_running = np.repeat(
        [rows.constraint in running for rows in blocks], [rows.body.numel() for rows in blocks]
    )
    slopes = nlp.slopes(x).jacobian.tocoo()
    rows, columns = slopes.row, slopes.col
    sets = steps[columns] == group_maxima(steps[columns], rows, len(rates))[rows]
    # A condition at one step sets a state only where no recurrence does: a target does not.
    sets &= is_running[rows] | ~np.isin(columns, columns[sets & is_running[rows]])
    prices = group_sums((rates[rows] * slopes.data)[sets], columns[sets], nlp.size)
    return {node: prices[layout.slices[t]].reshape(t.shape) for node, t in states.items()}
