"""The states and controls of an answer over space."""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import Any

from nscolang.ir.functions import Floats
from nscolang.ir.nodes import Unknown
from nscolang.ir.problem import Constraint


@dataclass(frozen=True)
class Fields:
    """Arrays on a uniform grid that includes the boundary, with the model's axes first."""

    cells: tuple[int, ...]
    values: dict[Unknown, Floats]
    costates: dict[Unknown, Floats] = field(default_factory=dict)
    error: float | None = None
    """The estimated error of discretisation, relative to the size of the answer."""
    bases: dict[Unknown, tuple[Any, Floats]] = field(default_factory=dict)
    """For a field that is a series: a basis as `Interpolate` takes it, and its coefficients."""
    imbalances: dict[Constraint, float] = field(default_factory=dict)
    """The uniform source that an equation needs on this grid. See `fields.floating`."""
