"""Sturm-Liouville problems. Importing this loads no solver."""

from __future__ import annotations

from typing import TYPE_CHECKING

from nscolang.method import TIME_LIMIT, Method, Option

if TYPE_CHECKING:
    from nscolang.analysis.facts import Facts

_TAKES = "an `eigenvalue` model: one linear equation of second order on an interval"
_HONOURS = frozenset({"eigenvalue", "space"})


def _refusals(facts: Facts) -> list[str]:
    return [] if facts.problem.spectrum else ["the model has no `eigenvalue`"]


METHODS = (
    Method(
        name="prufer",
        backend="scipy",
        summary="eigenvalues by shooting from both ends, numbered by counting zeros",
        takes=_TAKES,
        runner="nsco_scipy.spectra.driver:run_prufer",
        refusals=_refusals,
        rank=lambda facts: 90 if facts.problem.spectrum else None,
        options=(TIME_LIMIT,),
        honours=_HONOURS,
    ),
    Method(
        name="adomian",
        backend="scipy",
        summary="eigenvalues as roots of Adomian's series, in extended arithmetic",
        takes=_TAKES,
        runner="nsco_scipy.spectra.driver:run_adomian",
        refusals=_refusals,
        options=(
            Option("terms", int, None, "terms of the series; by default until it settles", 2, 400),
            TIME_LIMIT,
        ),
        honours=_HONOURS,
    ),
)
