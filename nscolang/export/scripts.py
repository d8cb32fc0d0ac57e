"""Which backend a stand-alone script is for."""

from __future__ import annotations

from nscolang.export import for_casadi, for_cvxpy, for_numba
from nscolang.export.sheet import UnwritableError
from nscolang.export.subject import Subject
from nscolang.planning import plan

_BACKENDS = ("cvxpy", "casadi", "numba")


def script(subject: Subject) -> str:
    """For the method that was named, or the first of the planner's whose backend can state it."""
    reasons: dict[str, str] = {}
    for method in plan(subject.facts, subject.request):
        if method.backend not in _BACKENDS:
            reasons[method.name] = "scripts are for the backends cvxpy, casadi and numba"
            continue
        try:
            if method.backend == "cvxpy":
                return for_cvxpy.script(subject, method.name)
            return (for_casadi if method.backend == "casadi" else for_numba).script(subject)
        except UnwritableError as fault:
            reasons.setdefault(method.backend, str(fault))
    raise subject.refusal("; ".join(f"for `{name}`, {why}" for name, why in reasons.items()))
