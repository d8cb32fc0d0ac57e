"""Why a compiled search cannot take a problem."""

from __future__ import annotations

from typing import TYPE_CHECKING

from nsco_numba.kernels.operations import MATRIX_FUNCTIONS, OPERATIONS, REDUCTIONS

if TYPE_CHECKING:
    from nscolang.analysis.facts import Facts

_MOST_COVARIED = 2000


def search_refusals(facts: Facts) -> list[str]:
    # The IR brings SymPy, which a list of the methods can do without.
    from nscolang.ir.nodes import Call, MatrixCall, Reduce
    from nscolang.ir.traversal import walk

    known = {Call: OPERATIONS, Reduce: REDUCTIONS, MatrixCall: MATRIX_FUNCTIONS}
    reasons = [
        f"its kernels cannot compute {facts.quote(node)}"
        for node in walk(facts.problem.expressions())
        if node.varies and type(node) in known and node.head not in known[type(node)]
    ]
    if name := facts.unbounded_unknown:
        reasons.append(f"it searches a box, and `{name}` is unbounded: give it `in [lo, hi]`")
    return reasons


def slope_refusals(facts: Facts) -> list[str]:
    """For a search that also needs the derivatives of the objective and the constraints."""
    from nsco_numba.slopes import obstacles

    return search_refusals(facts) or list(obstacles(facts))


def covariance_refusals(facts: Facts) -> list[str]:
    reason = f"it keeps a full covariance matrix, so it takes at most {_MOST_COVARIED:,} unknowns"
    return search_refusals(facts) + [reason] * (facts.size > _MOST_COVARIED)
