"""The indirect methods of optimal control, which solve the necessary conditions."""

from __future__ import annotations

from typing import TYPE_CHECKING

from nscolang.method import GRID, ITERATIONS, SEED, TIME_LIMIT, TOLERANCE, Method

if TYPE_CHECKING:
    from nscolang.analysis.facts import Facts


def _common_refusals(facts: Facts, discrete: bool) -> list[str]:
    from nscolang.rewrites.time import unmeshable

    problem = facts.problem
    if problem.horizon and problem.horizon.discrete != discrete:
        return [f"time is {'continuous' if discrete else 'discrete'}"]
    if problem.objective is None:
        return ["the model has no objective"]
    reasons = ["it takes no integer unknowns"] * facts.has_integers
    if facts.roughest is not None:
        reasons.append(f"{facts.quote(facts.roughest)} is not smooth")
    return reasons + [f"{facts.quote(node)} {reason}" for node, reason in unmeshable(problem)]


def _euler_lagrange_refusals(facts: Facts) -> list[str]:
    from nscolang.rewrites.time.survey import is_equation

    return _common_refusals(facts, discrete=True) or [
        f"{constraint.describe()} is not an equation, nor a declared bound"
        for constraint in facts.problem.constraints
        if not is_equation(constraint)
    ]


def _sweep_refusals(facts: Facts) -> list[str]:
    from nscolang.control.initial_value import obstacles

    return _common_refusals(facts, discrete=False) or obstacles(facts)


EULER_LAGRANGE = Method(
    name="euler_lagrange",
    backend="casadi",
    summary="Newton's method on the necessary conditions, as one sparse system",
    takes="smooth control in discrete time, with delays, equations and declared bounds",
    runner="nsco_casadi.euler_lagrange:run",
    refusals=_euler_lagrange_refusals,
    options=(TOLERANCE, TIME_LIMIT, ITERATIONS, SEED),
    search="local",
    over_time=True,
)

SWEEP = Method(
    name="sweep",
    backend="casadi",
    summary="states forward and costates backward by RK4, and a relaxed update of the controls",
    takes="smooth control from a given start to a free end, with bounds on the controls alone",
    runner="nsco_casadi.sweep:run",
    refusals=_sweep_refusals,
    options=(GRID, TOLERANCE, TIME_LIMIT, ITERATIONS),
    search="local",
    over_time=True,
)

METHODS = (SWEEP, EULER_LAGRANGE)
