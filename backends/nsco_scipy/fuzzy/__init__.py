"""Fuzzy c-means, plain and with noise set aside. Importing this loads no solver."""

from __future__ import annotations

from typing import TYPE_CHECKING

from nscolang.method import ITERATIONS, SEED, TIME_LIMIT, TOLERANCE, Method, Option

if TYPE_CHECKING:
    from nscolang.analysis.facts import Facts

_TAKES = "fuzzy clustering: memberships that sum to 1, and centres"
_COMMON = (SEED, TIME_LIMIT, TOLERANCE, ITERATIONS)


def _refusals(facts: Facts) -> list[str]:
    from nscolang.analysis.clusters import clustering_of

    found = clustering_of(facts)
    return [found] if isinstance(found, str) else []


METHODS = (
    Method(
        name="fcm",
        backend="scipy",
        summary="fuzzy c-means: memberships and centres in turn, from several starts",
        takes=_TAKES,
        runner="nsco_scipy.fuzzy.driver:fcm",
        refusals=_refusals,
        rank=lambda facts: 95 if len(facts.problem.variables) == 2 else None,
        options=(Option("starts", int, None, "sets of first centres to try", 1, 10**6), *_COMMON),
        search="local",
    ),
    Method(
        name="modfcm",
        backend="scipy",
        summary="fuzzy c-means on the points and clusters that DBSCAN finds among noise",
        takes=_TAKES,
        runner="nsco_scipy.fuzzy.driver:modfcm",
        refusals=_refusals,
        options=(
            Option("radius", float, None, "how far DBSCAN looks round a point", least=1e-300),
            Option("neighbours", int, None, "points within the radius that make it dense", 2),
            *_COMMON,
        ),
        search="local",
    ),
)
