"""What the check found."""

from __future__ import annotations

from dataclasses import dataclass, field

FEASIBILITY = 1e-6
"""The largest violation that passes, relative to the constraint's own scale."""


@dataclass(frozen=True)
class Verdict:
    fault: str | None
    """Why the point is no answer, in the user's terms; None if it passed."""
    violation: float
    """The worst violation of a bound or constraint, relative to its own scale."""
    objective: float | None = None
    """The model's own value at the point."""
    doubt: str | None = None
    """Why a feasible point is not shown to be a minimum; its status falls to `feasible`."""
    measures: dict[str, float] = field(default_factory=dict)
    """Further figures for the result, such as `stationarity`."""

    @property
    def passed(self) -> bool:
        return self.fault is None
