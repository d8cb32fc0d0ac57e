"""Methods for the design of feedback. Each hands a smooth problem to `ipopt`."""

from __future__ import annotations

from typing import TYPE_CHECKING

from nscolang.method import ITERATIONS, SEARCH, SEED, TIME_LIMIT, TOLERANCE, Method, Option

if TYPE_CHECKING:
    from nscolang.analysis.facts import Facts

_STARTS = Option("starts", int, None, "starting points; by default several", 1, 10**6)
_OPTIONS = (_STARTS, SEARCH, SEED, TIME_LIMIT, TOLERANCE, ITERATIONS)


def _places_poles(facts: Facts) -> bool:
    from nscolang.ir.systems import Placement

    return any(isinstance(constraint, Placement) for constraint in facts.problem.constraints)


def _parametric_refusals(facts: Facts) -> list[str]:
    from nscolang.feedback.plants import placed_plants

    if not _places_poles(facts):
        return ["the model has no constraint `eigenvalues(M) == poles`"]
    if facts.has_integers:
        return ["it takes no integer unknowns"]
    if not placed_plants(facts):
        return ["no matrix with placed poles is `A + B @ F` or `A + L @ C` with one unknown gain"]
    return []


PARAMETRIC = Method(
    name="parametric_feedback",
    backend="feedback",
    summary="optimises over the free parameters of the gains that place the poles",
    takes="continuous models with `eigenvalues(A + B @ F) == poles`",
    runner="nscolang.feedback.parametric:run",
    refusals=_parametric_refusals,
    rank=lambda facts: 150 if _places_poles(facts) else None,
    options=_OPTIONS,
    search="local",
)


def _needs_stability(facts: Facts) -> bool:
    from nscolang.feedback.plants import to_stabilise

    return not facts.problem.features and bool(to_stabilise(facts.problem))


def _stable_refusals(facts: Facts) -> list[str]:
    reasons = ["it takes no integer unknowns"] * facts.has_integers
    return reasons + ["no `lyapunov` has an unknown in its matrix"] * (not _needs_stability(facts))


STABLE_START = Method(
    name="stable_start",
    backend="feedback",
    summary="finds a point where the matrices are stable, and descends from it",
    takes="continuous models with `lyapunov` of a matrix that depends on the unknowns",
    runner="nscolang.feedback.stabilising:run",
    refusals=_stable_refusals,
    rank=lambda facts: 65 if _needs_stability(facts) else None,
    options=_OPTIONS,
    search="local",
)

METHODS = (PARAMETRIC, STABLE_START)
