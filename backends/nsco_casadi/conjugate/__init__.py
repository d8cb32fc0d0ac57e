"""Conjugate gradients for large unconstrained models: exact gradients, and a few vectors."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from nscolang.ir.functions import Smoothness
from nscolang.method import (
    EVALUATIONS,
    ITERATIONS,
    SEED,
    TIME_LIMIT,
    TOLERANCE,
    Method,
    Option,
)

if TYPE_CHECKING:
    from nscolang.analysis.facts import Facts


def _refusals(facts: Facts) -> list[str]:
    problem, layout = facts.problem, facts.problem.layout
    is_bounded = np.isfinite(layout.lower) | np.isfinite(layout.upper)
    if problem.objective is None:
        return ["the model has no objective"]
    if facts.has_integers:
        return ["it takes no integer unknowns"]
    if problem.constraints:
        return ["it takes no constraints"]
    if is_bounded.any():
        return [f"it takes no bounds, and `{layout.name_of(int(np.argmax(is_bounded)))}` has one"]
    if facts.smoothness is not Smoothness.SMOOTH:
        return [f"it needs a gradient everywhere, and {facts.quote(facts.roughest)} lacks one"]
    return []


def _method(name: str, summary: str, *options: Option, rank: float | None = None) -> Method:
    return Method(
        name=name,
        backend="casadi",
        summary=summary,
        takes="smooth objectives of any size, with no constraints or bounds",
        runner=f"nsco_casadi.conjugate.driver:{name}",
        refusals=_refusals,
        rank=lambda facts: rank,
        options=(*options, SEED, TIME_LIMIT, TOLERANCE, ITERATIONS, EVALUATIONS),
        search="local",
    )


METHODS = (
    _method(
        "eprp",
        "extended Polak-Ribiere-Polyak conjugate gradients",
        Option("t", float, 0.1, "weight of the last step in the new direction", least=0),
    ),
    _method("ttprp", "three-term Polak-Ribiere-Polyak conjugate gradients", rank=10),
    _method("tteprp", "three-term extended Polak-Ribiere-Polyak conjugate gradients"),
    _method("pshs", "spectral Hestenes-Stiefel conjugate gradients"),
)
