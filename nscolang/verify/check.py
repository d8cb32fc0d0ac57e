"""The independent check. An answer's status is the lower of what was claimed and what holds."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from nscolang.analysis.facts import Facts
from nscolang.ir.functions import Floats
from nscolang.ir.problem import Layout
from nscolang.method import Answer, Status
from nscolang.verify.counts import check_counts
from nscolang.verify.equilibrium import check_equilibrium
from nscolang.verify.scales import Surroundings
from nscolang.verify.static import check_feasibility
from nscolang.verify.stationarity import check_stationarity
from nscolang.verify.tracking import check_tracking
from nscolang.verify.verdict import FEASIBILITY, Verdict

_AGREEMENT = 1e-5
"""How closely a method's own objective must match the model's."""

_MINIMA = (Status.OPTIMAL, Status.LOCALLY_OPTIMAL)


def checked(facts: Facts, claim: Answer) -> Answer:
    problem = facts.problem
    if problem.epochs:
        return check_tracking(problem, claim, checked)
    if problem.count and claim.status.is_answer:
        verdict = check_counts(facts, claim)
        counts = claim.counts if verdict.passed else None
        return _judged(replace(claim, verdict=verdict, counts=counts), verdict, facts)
    if claim.status in (Status.INFEASIBLE, Status.UNBOUNDED):
        return replace(claim, point=None, curves=None, objective=None, duals={})
    functions = (claim.curves, claim.policy, claim.fields, claim.modes)
    if all(part is None for part in functions) and (claim.point is None or problem.horizon):
        if claim.status.is_answer:
            return replace(claim, status=Status.FAILED, message="the method returned no point")
        return claim
    point = np.empty(0) if claim.point is None else claim.point
    claim = replace(claim, point=_snapped(point, problem.layout))
    if claim.policy is None:
        verdict = _verdict(facts, claim)
    else:
        from nscolang.verify.noise import check_policy

        verdict, claim.paths = check_policy(problem, claim)
    return _judged(replace(claim, verdict=verdict, objective=verdict.objective), verdict, facts)


def _verdict(facts: Facts, claim: Answer) -> Verdict:
    """Each kind of answer has its own check, which is imported only for it."""
    assert claim.point is not None
    if claim.modes is not None:
        from nscolang.verify.spectra import check_modes

        return check_modes(facts.problem, claim.modes)
    if claim.fields is not None:
        from nscolang.verify.fields import check_fields

        return check_fields(facts.problem, claim.point, claim.fields)
    if claim.curves is None:
        return _check_static(facts, claim)
    if facts.problem.fixpoint:
        from nscolang.verify.fixpoint import check_fixpoint

        return check_fixpoint(facts.problem, claim.curves)
    from nscolang.verify.dynamics import check_curves

    return check_curves(facts, claim)


def _judged(answer: Answer, verdict: Verdict, facts: Facts) -> Answer:
    if not answer.status.is_answer:
        if answer.status is Status.NOT_FOUND and not verdict.passed:
            nearest = f"at the nearest point, {verdict.fault}"
            answer.message = f"{answer.message}; {nearest}" if answer.message else nearest
        return replace(answer, objective=None, duals={})
    if not verdict.passed:
        message = f"the answer did not pass the check: {verdict.fault}"
        return replace(answer, status=Status.FAILED, objective=None, duals={}, message=message)
    if facts.problem.uncertain and verdict.doubt:
        return replace(answer, status=Status.FEASIBLE, duals={}, message=verdict.doubt)
    if facts.problem.objective is None:
        return replace(answer, status=Status.SOLVED)
    if verdict.doubt and answer.status in _MINIMA:
        return replace(answer, status=Status.FEASIBLE, duals={}, message=verdict.doubt)
    return answer


def _snapped(point: Floats, layout: Layout) -> Floats:
    """The point without a solver's last digits outside a bound or off a whole number."""
    nearest = np.clip(np.where(layout.integer, np.rint(point), point), layout.lower, layout.upper)
    with np.errstate(invalid="ignore"):
        is_near = np.abs(nearest - point) <= FEASIBILITY * np.maximum(1, np.abs(point))
    return np.where(is_near, nearest, point) + 0.0


def _check_static(facts: Facts, claim: Answer) -> Verdict:
    assert claim.point is not None
    if facts.problem.uncertain:
        from nscolang.verify.robust import check_robust

        return check_robust(facts.problem, claim)
    around = Surroundings(facts.problem, claim.point)
    verdict = check_feasibility(around)
    if facts.problem.equilibrium is not None and verdict.passed:
        return check_equilibrium(facts, around, claim.duals, verdict)
    goal, value = facts.problem.objective, verdict.objective
    if goal is None or value is None or not claim.status.is_answer:
        return verdict
    # A black box may be noisy. The answer has the check's own value in any case.
    if claim.objective is not None and "extern" not in facts.problem.features:
        error = goal.sign * (value - claim.objective)
        # A search that was cut short may know only a bound on its own point's value.
        error = abs(error) if claim.status in _MINIMA else error
        is_close = error <= _AGREEMENT * max(1, abs(value))
        if not (is_close or error <= _AGREEMENT * around.scale_of_objective()):
            fault = f"the objective is {value:.9g}, and the method says {claim.objective:.9g}"
            return replace(verdict, fault=fault)
    if claim.status not in _MINIMA or not around.sizes.any():
        return verdict
    # The duals of a pair belong to one branch, so with pairs only feasible steps count.
    residual, doubt = check_stationarity(around, {} if facts.problem.pairs else claim.duals)
    return replace(verdict, doubt=doubt, measures=verdict.measures | {"stationarity": residual})
