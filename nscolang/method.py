"""The contract between the compiler and a method. Importing it loads no solver."""

from __future__ import annotations

import math
import threading
import time
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from enum import StrEnum
from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from nscolang.analysis.facts import Facts
    from nscolang.ir.curves import Curves
    from nscolang.ir.fields import Fields
    from nscolang.ir.functions import Floats
    from nscolang.ir.problem import Constraint, Problem
    from nscolang.noise.paths import Paths, Policy
    from nscolang.spectra.modes import Modes
    from nscolang.verify.verdict import Verdict


class Status(StrEnum):
    OPTIMAL = "optimal"
    LOCALLY_OPTIMAL = "locally_optimal"
    SOLVED = "solved"
    FEASIBLE = "feasible"
    INFEASIBLE = "infeasible"
    UNBOUNDED = "unbounded"
    NOT_FOUND = "not_found"
    FAILED = "failed"

    @property
    def is_answer(self) -> bool:
        return self in (Status.OPTIMAL, Status.LOCALLY_OPTIMAL, Status.SOLVED, Status.FEASIBLE)


@dataclass(frozen=True)
class Option:
    """A setting of a method. A default of None leaves the choice to the method."""

    name: str
    kind: type
    """`int`, `float`, `bool` or `str`."""
    default: Any
    help: str
    least: float = -math.inf
    most: float = math.inf
    choices: tuple[str, ...] = ()


SEED = Option("seed", int, 0, "seed of every random choice", least=0, most=2**63 - 1)
TIME_LIMIT = Option("time_limit", float, None, "seconds before the run stops", least=1e-6)
TOLERANCE = Option("tolerance", float, None, "relative accuracy to aim for", 1e-15, 0.5)
ITERATIONS = Option("iterations", int, None, "most iterations", 1, 2**31 - 1)
EVALUATIONS = Option("evaluations", int, None, "most evaluations of the model", 1, 2**62)
GRID = Option("grid", int, None, "time intervals; by default refined to the tolerance", 1, 10**7)
PATHS = Option("paths", int, None, "sample paths of the noise", least=1)
SEARCH = Option("search", str, None, "how far to look", choices=("local", "global"))

COMMON_OPTIONS = (SEED, TIME_LIMIT, TOLERANCE, ITERATIONS, EVALUATIONS, GRID, PATHS, SEARCH)


@dataclass(frozen=True)
class Method:
    """What a method takes, as data. A backend lists these under `nscolang.methods`."""

    name: str
    backend: str
    summary: str
    takes: str
    """The problems that it accepts, in words."""
    runner: str
    """`module:function` of a function from `Task` to `Answer`, imported when first run."""
    refusals: Callable[[Facts], list[str]]
    """Its reasons not to take a problem; none if it does."""
    rank: Callable[[Facts], float | None] = lambda facts: None
    """The planner tries the highest first. None: only when the user names the method.

    It is asked before `refusals`, so it must be cheap and must not assume that there are none.
    """
    options: tuple[Option, ...] = ()
    """Its own options, and those of `COMMON_OPTIONS` that it honours."""
    search: str | None = None
    """`local` or `global`, where that matters to a non-convex model."""
    over_time: bool = False
    """True if it takes models with a time axis, and False if it takes those without."""
    honours: frozenset[str] = frozenset()
    """The `Problem.features` that it takes. The planner refuses any other for it."""

    def run(self, task: Task) -> Answer:
        module, _, function = self.runner.partition(":")
        return getattr(import_module(module), function)(task)


@dataclass(frozen=True)
class Task:
    """One run of one method."""

    facts: Facts
    options: Mapping[str, Any]
    """A checked value, or the default, for every option of the method and every common one."""
    delegate: Callable[..., Answer]
    """`delegate(problem, method=None, **options)`: the checked answer of another method.

    It is the one way from a backend to another. `method` is a name, or None for the planner's
    choice. A method that refuses the problem gives the status `failed`.
    """
    deadline: float = math.inf
    """When to stop, on the clock of `time.monotonic`."""
    verbose: bool = False
    progress: Callable[[str], None] = lambda text: None
    memory: dict[Any, Any] = field(default_factory=dict)
    """Kept between solves of one compiled model, for what is worth building only once."""
    pressed: threading.Event = field(default_factory=threading.Event)
    """Set by Ctrl-C, which leaves no `seconds_left`."""

    @property
    def problem(self) -> Problem:
        return self.facts.problem

    @property
    def seconds_left(self) -> float:
        return 0.0 if self.pressed.is_set() else max(self.deadline - time.monotonic(), 0.0)


@dataclass(frozen=True)
class Trace:
    """The way that a method went, for a picture."""

    clock: str
    """What `at` counts, such as `evaluations` or `time`."""
    at: Floats
    points: Floats
    """A row of the flat unknowns for each of `at`."""


@dataclass(frozen=True)
class Snapshot:
    """A tracker's state at the end of an epoch, for a picture. Rows are flat unknowns."""

    epoch: int
    free: Floats
    """The points that search the whole box."""
    focused: Floats
    """The points that belong to a zone."""
    centres: Floats
    radii: Floats
    """For each zone's centre, a row of its half-widths along the axes."""


@dataclass(frozen=True)
class Tracking:
    """What a tracker found, with a row for each epoch. Objectives have the model's own sign."""

    points: Floats
    """The best point evaluated in the epoch."""
    objectives: Floats
    running_best: Floats
    """The mean over the epoch's evaluations of the best feasible objective so far in it."""
    snapshots: tuple[Snapshot, ...] = ()


@dataclass
class Answer:
    """What a method claims. The check can lower the status, and never takes it on trust."""

    status: Status
    point: Floats | None = None
    """The unknowns, in the order of `Problem.layout`. With `not_found`, the nearest miss."""
    objective: float | None = None
    """The method's own value of the objective, which the check compares with the model's."""
    duals: dict[Constraint, Floats] = field(default_factory=dict)
    """Flat rates of change of the objective; for a cone, a vector of the dual cone."""
    message: str | None = None
    iterations: int | None = None
    evaluations: int | None = None
    solver_seconds: float = 0.0
    history: list[tuple[int, float]] = field(default_factory=list)
    """Pairs of evaluations used and the best feasible objective by then."""
    traces: list[Trace] = field(default_factory=list)
    stats: dict[str, Any] = field(default_factory=dict)
    """Anything else worth reporting, such as a polish."""
    interrupted: bool = False
    is_salvaged: bool = False
    """The run failed, but its best point so far is to be shown."""
    curves: Curves | None = None
    """The states and controls. A dual over time has their grid as its first axis."""
    method: Method | None = None
    """Set by the caller of the method, as is `verdict`."""
    verdict: Verdict | None = None
    backend: str | None = None
    """The backend that did the work, where that is not the method's own."""
    fields: Fields | None = None
    """Over space, in place of `curves`."""
    tracking: Tracking | None = None
    """For a model with `epoch`, in place of `point` and `objective`."""
    policy: Policy | None = None
    """Under noise, in place of `curves`: the controls, and how to simulate them."""
    paths: Paths | None = None
    """A simulation's own paths. For a control model the check sets them, from fresh noise."""
    modes: Modes | None = None
    """For `eigenvalue`, in place of `point`."""
    feedback: dict[str, Any] | None = None
    """A value function and its law on a grid of states, as `Result.feedback` holds them."""
    counts: Floats | None = None
    """For `count`: rows of a value and how many points have it. `count all` has the value 0."""
    witnesses: list[Floats] = field(default_factory=list)
    """A point for each row of `counts`."""
