"""A whole problem: unknowns, a goal, constraints and data."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, Self

import numpy as np

from nscolang.diagnostics import Span
from nscolang.ir import build
from nscolang.ir.functions import Floats
from nscolang.ir.logic import cone_shortfall
from nscolang.ir.lowering import Dataset
from nscolang.ir.nodes import Extern, Index, Loop, Node, Shape, Unknown, free_under
from nscolang.ir.space import Axis
from nscolang.ir.spectrum import Spectrum
from nscolang.ir.traversal import calls_of, find

Point = dict[Unknown, Floats]
"""A value for each unknown."""


@dataclass(frozen=True, eq=False)
class Variable:
    """An unknown array. Its bounds and start have its shape."""

    node: Unknown
    lower: Floats
    upper: Floats
    integer: bool = False
    start: Floats | None = None
    span: Span | None = None


@dataclass(frozen=True, eq=False)
class Trajectory:
    """A state or control: an unknown array at every time."""

    node: Unknown
    lower: Floats
    upper: Floats
    is_state: bool
    integer: bool = False
    start: Node | None = None
    """A guess, as an expression of time."""
    history: Node | None = None
    """The values before the horizon, as an expression of time."""
    span: Span | None = None


@dataclass(frozen=True)
class Horizon:
    index: Index
    first: Node
    last: Node
    discrete: bool
    span: Span | None = None
    discount: float | None = None
    """The rate of an infinite horizon, whose `last` is where the discount has died away."""


@dataclass(frozen=True)
class Epochs:
    """The model changes with `index` after `every` evaluations. See `ir.epochs`."""

    index: Index
    first: int
    last: int
    every: int
    span: Span | None = None

    @property
    def name(self) -> str:
        return self.index.name

    @property
    def size(self) -> int:
        return self.last - self.first + 1

    @property
    def loop(self) -> Loop:
        return Loop(self.index, self.first, self.last)

    def table(self, result: Node) -> Unknown:
        """Stands, in reports and expectations, for an unknown's values in all the epochs."""
        return Unknown(f"#{result.head} by epoch", (self.size, *result.shape))


@dataclass(frozen=True)
class Objective:
    node: Node
    sign: int
    """1 to minimise, -1 to maximise."""
    span: Span | None = None


@dataclass(frozen=True)
class Fixpoint:
    """The goal that the one trajectory, the two ends of an interval, equals `image`."""

    image: Node
    span: Span | None = None


@dataclass(frozen=True)
class Count:
    """The goal of counting the feasible points: for each value of `by`, or all together."""

    by: Node | None
    span: Span | None = None


@dataclass(frozen=True, eq=False)
class Constraint:
    """Holds for each pass of `loops`, and at all times if it mentions the current time."""

    body: Node
    loops: tuple[Loop, ...] = field(default=(), kw_only=True)
    name: str | None = field(default=None, kw_only=True)
    span: Span | None = field(default=None, kw_only=True)
    indices: tuple[tuple[str, Node], ...] = field(default=(), kw_only=True)
    """The names that its `for` binds, each with its value in a pass, for messages."""

    @property
    def sides(self) -> tuple[Node, ...]:
        return (self.body,)

    @property
    def shape(self) -> Shape:
        """The shape for one pass of the loops."""
        return max((side.shape for side in self.sides), key=len)

    @property
    def size(self) -> int:
        return int(np.prod(self.shape))

    @property
    def free(self) -> frozenset[Index]:
        return free_under(self.loops, frozenset().union(*(side.free for side in self.sides)))

    def map(self, change: Callable[[Node], Node]) -> Self:
        """The constraint with each side changed."""
        return replace(self, body=change(self.body))

    def describe(self) -> str:
        if self.name:
            return f"constraint `{self.name}`"
        return f"the constraint on line {self.span.line}" if self.span else "a constraint"


@dataclass(frozen=True, eq=False)
class Comparison(Constraint):
    """`lower <= body <= upper`, element by element. In an equation, `lower is upper`."""

    lower: Node | None
    upper: Node | None

    @property
    def is_equation(self) -> bool:
        return self.lower is self.upper

    @property
    def sides(self) -> tuple[Node, ...]:
        return tuple(side for side in (self.body, self.lower, self.upper) if side is not None)

    def map(self, change: Callable[[Node], Node]) -> Self:
        lower, upper = (None if side is None else change(side) for side in (self.lower, self.upper))
        return replace(self, body=change(self.body), lower=lower, upper=upper)


@dataclass(frozen=True, eq=False)
class Membership(Constraint):
    """The body is in a cone: `soc`, `rsoc`, `expcone` or `psd`.

    A vector is cut into consecutive `blocks`, each in its own cone. `psd` speaks of a matrix's
    symmetric part and has one block; a separate equation makes the matrix symmetric.
    """

    cone: str
    blocks: tuple[int, ...]

    def shortfalls(self) -> Node:
        """A vector that is at most 0 where the constraint holds. Not for `psd`."""
        if len(set(self.blocks)) == 1:
            rows = build.reshape(self.body, (len(self.blocks), self.blocks[0]))
            return build.tabulate(
                rows.shape[:1], lambda i: cone_shortfall(self.cone, build.item(rows, i)), rows
            )
        firsts = np.cumsum((1, *self.blocks))
        return build.concatenate(
            cone_shortfall(self.cone, build.segment(self.body, int(first), length))
            for first, length in zip(firsts, self.blocks)
        )


@dataclass(frozen=True, eq=False)
class Condition(Constraint):
    """The body, a scalar truth value, is true."""


@dataclass(frozen=True, eq=False)
class Complementarity:
    """`partner` is a multiplier of `constraint`, with its shape and under its loops.

    For a comparison it is at least 0 at the lower end, at most 0 at the upper, and 0 between. For
    a cone it is in the same cone, and orthogonal to the body.
    """

    constraint: Constraint
    partner: Node
    mirror: Constraint | None
    """The partner's sign or cone, where the model states it. Both are among the constraints."""


@dataclass(frozen=True, eq=False)
class Problem:
    variables: tuple[Variable, ...]
    objective: Objective | None
    constraints: tuple[Constraint, ...]
    data: Dataset
    horizon: Horizon | None = None
    trajectories: tuple[Trajectory, ...] = ()
    spans: Mapping[Node, Span] = field(default_factory=dict)
    """Where the text first gave each expression."""
    count: Count | None = field(default=None, kw_only=True)
    fixpoint: Fixpoint | None = field(default=None, kw_only=True)
    epochs: Epochs | None = field(default=None, kw_only=True)
    equilibrium: Node | None = field(default=None, kw_only=True)
    """The map `F` of a variational inequality, with an element for each flat unknown."""
    pairs: tuple[Complementarity, ...] = field(default=(), kw_only=True)
    uncertain: tuple[Variable, ...] = field(default=(), kw_only=True)
    """Interval data: unknowns that no solver chooses, and so are not in `layout`."""
    spectrum: Spectrum | None = field(default=None, kw_only=True)
    space: tuple[Axis, ...] = field(default=(), kw_only=True)
    """The axes of the trajectories, which appear inside `Field`. Time is one, and no `horizon`."""
    is_sampled: bool = field(default=False, kw_only=True)
    """Whether its numbers sample functions, so that tiny ones say nothing of an unknown's size."""
    noises: tuple[Unknown, ...] = field(default=(), kw_only=True)
    """Brownian motions. Like a state, each appears only inside `Sample`."""

    def expressions(self) -> Iterator[Node]:
        if self.equilibrium is not None:
            yield self.equilibrium
        yield from (pair.partner for pair in self.pairs)
        if self.objective:
            yield self.objective.node
        if self.fixpoint:
            yield self.fixpoint.image
        if self.count and self.count.by is not None:
            yield self.count.by
        for constraint in self.constraints:
            yield from constraint.sides
            yield from constraint.loops

    @cached_property
    def features(self) -> frozenset[str]:
        """The words of the declarations that a method must say it honours, or else refuse."""
        uses: dict[str, Any] = {"count": self.count, "complements": self.pairs}
        uses["fixpoint"] = self.fixpoint
        uses["compliance"] = any(c.varies for c in calls_of("compliance", self.expressions()))
        uses["epoch"] = self.epochs
        uses["inf"] = self.horizon and self.horizon.discount
        uses["eigenvalue"] = self.spectrum
        uses["space"] = self.space
        uses["noise"] = self.noises
        uses["equilibrium"] = self.equilibrium is not None
        uses["uncertain"] = self.uncertain
        given = [node for t in self.trajectories for node in (t.start, t.history) if node]
        uses["extern"] = self.data.externs.declared and find(Extern, [*self.expressions(), *given])
        return frozenset(word for word, is_used in uses.items() if is_used)

    @property
    def is_simulation(self) -> bool:
        """Whether it has states, and no goal or control."""
        states = [trajectory.is_state for trajectory in self.trajectories]
        return bool(states) and all(states) and not (self.objective or self.fixpoint)

    @cached_property
    def layout(self) -> Layout:
        return Layout(self.variables)


class Layout:
    """All the variables' elements as one vector, in order of declaration."""

    def __init__(self, variables: tuple[Variable, ...]) -> None:
        self.slices: dict[Unknown, slice] = {}
        self.size = 0
        for variable in variables:
            self.slices[variable.node] = slice(self.size, self.size + variable.node.size)
            self.size += variable.node.size
        self.lower = self._join([v.lower for v in variables])
        self.upper = self._join([v.upper for v in variables])
        self.integer: Any = self._join([np.full(v.node.size, v.integer) for v in variables]) > 0
        self.start = self._join(
            [np.full(v.node.size, np.nan) if v.start is None else v.start for v in variables]
        )
        """NaN where the model gives none."""

    @staticmethod
    def _join(parts: list[Any]) -> Floats:
        return np.concatenate([np.empty(0), *map(np.ravel, parts)])

    def pack(self, point: Mapping[Unknown, Floats]) -> Floats:
        return self._join([point[node] for node in self.slices])

    def unpack(self, vector: Floats) -> Point:
        return {node: vector[where].reshape(node.shape) for node, where in self.slices.items()}

    def name_of(self, position: int) -> str:
        """The element at a position, as a model would write it: `x[2, 1]`."""
        node, where = next(pair for pair in self.slices.items() if position < pair[1].stop)
        if not node.shape:
            return node.name
        indices = np.unravel_index(position - where.start, node.shape)
        return f"{node.name}[{', '.join(str(i + 1) for i in indices)}]"
