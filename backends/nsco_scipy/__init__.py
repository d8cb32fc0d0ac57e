"""Simulation on SciPy. Importing this lists the methods, and loads no integrator."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from typing import TYPE_CHECKING

from nscolang.method import GRID, TIME_LIMIT, TOLERANCE, Method, Option

if TYPE_CHECKING:
    from nscolang.analysis.facts import Facts

_LARGE = 400
"""With more states than this, a sparse Jacobian beats LSODA's dense one."""


def _refusals(kind: str) -> Callable[[Facts], list[str]]:
    def refusals(facts: Facts) -> list[str]:
        from nsco_scipy.kinds import reasons

        return reasons(facts.problem, kind)

    return refusals


def _is_large(facts: Facts) -> bool:
    return sum(trajectory.node.size for trajectory in facts.problem.trajectories) > _LARGE


LSODA = Method(
    name="lsoda",
    backend="scipy",
    summary="Adams or BDF steps of varying order and size, as stiffness comes and goes",
    takes="initial-value problems, also implicit, with algebraic states or with delays",
    runner="nsco_scipy.adaptive:lsoda",
    refusals=_refusals("delay"),
    rank=lambda facts: 80,
    options=(TOLERANCE, GRID, TIME_LIMIT),
    over_time=True,
)

BDF = replace(
    LSODA,
    name="bdf",
    summary="backward differences of varying order and size, on a sparse Jacobian",
    runner="nsco_scipy.adaptive:bdf",
    rank=lambda facts: 85 if _is_large(facts) else 75,
)

BVP = replace(
    LSODA,
    name="bvp",
    summary="fourth-order collocation with Newton's method, on a mesh refined to the tolerance",
    takes="two-point boundary problems, also with unknown parameters",
    runner="nsco_scipy.boundary:run",
    refusals=_refusals("boundary"),
)

RECURRENCE = replace(
    LSODA,
    name="recurrence",
    summary="each step from the ones before it",
    takes="difference equations, also implicit or with delays",
    runner="nsco_scipy.recurrence:run",
    refusals=_refusals("difference"),
    options=(TIME_LIMIT,),
)


def _with_even_steps(name: str, summary: str, *options: Option) -> Method:
    return Method(
        name=name,
        backend="scipy",
        summary=summary,
        takes="initial-value problems without delays",
        runner=f"nsco_scipy.even:{name}",
        refusals=_refusals("initial"),
        options=(*options, TOLERANCE, GRID, TIME_LIMIT),
        over_time=True,
    )


METHODS = (
    LSODA,
    BDF,
    BVP,
    RECURRENCE,
    _with_even_steps("rk4", "the classical Runge–Kutta method, of order 4"),
    _with_even_steps(
        "genocchi",
        "collocation in Genocchi polynomials",
        Option("terms", int, 6, "polynomials on each interval", 2, 12),
    ),
    _with_even_steps("dso", "a dilation times a rotation, taken at the midpoint; of order 2"),
    _with_even_steps("gps", "the group-preserving scheme, of order 1"),
)
