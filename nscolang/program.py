"""What the front end makes of a model: a problem to solve, and what to do with its answer."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

from nscolang.diagnostics import Diagnostic, Span
from nscolang.ir.nodes import Node, Unknown
from nscolang.ir.problem import Constraint, Problem

Label = str | int | float

OBJECTIVE = Unknown("#objective")
"""Stands for the answer's objective in reports and expectations."""

LYAPUNOV = Unknown("#lyapunov_exponent")
"""Stands for the largest Lyapunov exponent of a simulation."""

RUNNING_BEST = Unknown("#running_best")
"""Stands for the mean, over an epoch's evaluations, of the best objective so far in it."""

STATUS = Unknown("#status")
"""Stands for the answer's status, as its position in `list(Status)`, from 0."""

COUNTS = "counts"
"""The name of the result of `count`."""


@dataclass(frozen=True)
class Output:
    """A named array of the result. If it mentions the current time, it is a trajectory."""

    name: str
    node: Node
    axes: tuple[str | None, ...]
    """For each axis of the node, the name of its set, if it has one."""
    is_truth: bool = False
    span: Span | None = None


def summary_of(report: Output) -> Unknown:
    """Stands for a report over all of its uncertain data: a range, or one of three truth values."""
    return Unknown(
        f"#over_data:{report.name}", report.node.shape + (() if report.is_truth else (2,))
    )


@dataclass(frozen=True)
class DualOutput:
    """The dual of a named constraint."""

    constraint: Constraint
    node: Unknown
    """Stands for it in reports and expectations. Its shape leaves out the axis of time."""
    axes: tuple[str | None, ...]


@dataclass(frozen=True)
class Expectation:
    condition: Node
    """A scalar truth value, with the tolerance already in it."""
    shown: tuple[Output, ...]
    """The sides of its comparisons, named by their text, to print when it fails."""
    span: Span


@dataclass(frozen=True)
class Choice:
    """A `solve with` statement. A method of None is `auto`."""

    method: str | None = None
    options: Mapping[str, Any] = field(default_factory=dict)
    span: Span | None = None
    option_spans: Mapping[str, Span] = field(default_factory=dict)


@dataclass(frozen=True)
class Program:
    problem: Problem
    values: tuple[Output, ...]
    """The unknowns, as the user declared them."""
    reports: tuple[Output, ...]
    duals: Mapping[str, DualOutput]
    expectations: tuple[Expectation, ...]
    sets: Mapping[str, tuple[Label, ...]]
    """The members of each set that an output names as an axis."""
    choice: Choice
    warnings: tuple[Diagnostic, ...]
    names: Mapping[Node, str] = field(default_factory=dict)
    """The expressions that a `let` names, in the order of the text."""
