"""Methods for an objective with `complements`. Each problem on the way goes to another method."""

from __future__ import annotations

from typing import TYPE_CHECKING

from nscolang.method import ITERATIONS, SEARCH, SEED, TIME_LIMIT, TOLERANCE, Method

if TYPE_CHECKING:
    from nscolang.analysis.facts import Facts

_NO_PAIRS = "the model has no `complements`"
_SMALL = 200


def _cones(facts: Facts) -> set[str]:
    return {getattr(pair.constraint, "cone", "") for pair in facts.problem.pairs} - {""}


def _relaxation_refusals(facts: Facts) -> list[str]:
    reasons = [_NO_PAIRS] * (not facts.problem.pairs)
    reasons += ["it takes no integer unknowns"] * facts.has_integers
    return reasons + ["it takes no pair of `psd` cones"] * ("psd" in _cones(facts))


def _relaxation_rank(facts: Facts) -> float | None:
    is_wanted = facts.problem.objective is not None or facts.size < _SMALL
    return 25 if facts.problem.pairs and is_wanted else None


RELAXATION = Method(
    name="pair_relaxation",
    backend="mpec",
    summary="lets the products of pairs shrink to zero, then solves on the branch that they reach",
    takes="continuous models with `complements` over ranges, `soc` and `rsoc`",
    runner="nscolang.mpec.relaxation:run",
    refusals=_relaxation_refusals,
    rank=_relaxation_rank,
    options=(SEARCH, SEED, TIME_LIMIT, TOLERANCE, ITERATIONS),
    search="local",
    honours=frozenset({"complements"}),
)


def _branching_refusals(facts: Facts) -> list[str]:
    from dataclasses import replace

    from nscolang.analysis.facts import Facts

    if not facts.problem.pairs:
        return [_NO_PAIRS]
    if _cones(facts):
        return ["it takes no pair of cones"]
    for pair in facts.problem.pairs:
        if any(facts.degrees[side] > 1 for side in (pair.partner, *pair.constraint.sides)):
            return [f"a side of {pair.constraint.describe()} is not linear"]
    rest = Facts(replace(facts.problem, pairs=()))
    return [] if rest.conic else [str(rest.why_not_convex)]


def _branching_rank(facts: Facts) -> float | None:
    is_wanted = facts.problem.objective is not None or facts.has_integers
    return 50 if facts.problem.pairs and is_wanted else None


BRANCHING = Method(
    name="pair_branching",
    backend="mpec",
    summary="branch and bound on which side of each pair is tight",
    takes="models with linear `complements` that are otherwise convex, integers allowed",
    runner="nscolang.mpec.branching:run",
    refusals=_branching_refusals,
    rank=_branching_rank,
    options=(SEED, TIME_LIMIT, TOLERANCE, ITERATIONS),
    honours=frozenset({"complements"}),
)

METHODS = (BRANCHING, RELAXATION)
