"""What an expression can mean: an array, a set or a function."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from enum import Enum
from functools import cached_property
from typing import TYPE_CHECKING

from nscolang.diagnostics import describe_shape
from nscolang.ir import build
from nscolang.ir.nodes import ONE, Const, Gather, Loop, Node, Position, Shape
from nscolang.program import Label

if TYPE_CHECKING:
    from nscolang.semantics.frame import Frame
    from nscolang.syntax.tree import Form


class Kind(Enum):
    NUMBER = "a number"
    TRUTH = "a condition"
    LABEL = "a label"
    STATUS = "a status"

    @property
    def is_numeric(self) -> bool:
        return self in (Kind.NUMBER, Kind.TRUTH)


@dataclass(frozen=True, eq=False)
class IndexSet:
    """The whole numbers `first..last`, or, if it has keys, the keys at those places."""

    first: Node
    last: Node
    keys: Node | None = None
    kind: Kind = Kind.NUMBER
    members: Sequence[Label] | None = None
    """Known once the set is settled, as a declared set and an axis are."""
    name: str | None = None

    @classmethod
    def of_keys(cls, keys: Node, kind: Kind) -> IndexSet:
        return cls(ONE, Const(keys.shape[0]), keys, kind)

    @cached_property
    def is_all_text(self) -> bool:
        return self.kind is Kind.LABEL and all(isinstance(m, str) for m in self.members or ())

    @property
    def size(self) -> int:
        return len(self.members or ())

    def member(self, index: Node) -> Value:
        """What a loop over the set gives when its index has this value."""
        return Value(index if self.keys is None else build.item(self.keys, index), self.kind)

    def position(self, key: Node) -> Node:
        """Where a member of a settled set stands, from 1."""
        if self.keys is None:
            return key if self.first is ONE else key + (1 - self.first.head)
        if isinstance(key, Gather) and key.array is self.keys:
            return key.indices[0]
        return Position(self.keys, key)


Axes = tuple[IndexSet | None, ...]


@dataclass(frozen=True)
class Value:
    node: Node
    kind: Kind = Kind.NUMBER
    sets: Axes = ()
    """The sets of the leading axes."""
    run: tuple[Loop, ...] = ()
    """If not empty, the value is a vector with the scalar `node` for each pass of these loops.

    That is how a vector is held whose length depends on an index, such as `x[1..i]`.
    """

    @property
    def shape(self) -> Shape:
        return self.node.shape

    @property
    def axes(self) -> Axes:
        return self.sets + (None,) * (len(self.shape) - len(self.sets))

    @property
    def axis_names(self) -> tuple[str | None, ...]:
        return tuple(axis.name if axis else None for axis in self.axes)

    def describe(self) -> str:
        return "a vector of changing length" if self.run else describe_shape(self.shape)


@dataclass(frozen=True, eq=False)
class Function:
    """A `let` with parameters."""

    name: str
    parameters: tuple[str, ...]
    body: Form
    visible: int
    """How many of the model's names were declared before it."""


@dataclass(frozen=True)
class Builtin:
    apply: Callable[[Frame, Form], Value]
    """Takes the whole call, since some functions read their arguments in their own way."""
    usage: str
    least: int = 1
    most: float = 1


Meaning = Value | IndexSet | Function | Builtin
