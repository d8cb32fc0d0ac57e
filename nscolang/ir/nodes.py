"""Expression nodes: SymPy expressions that never evaluate, and that keep arrays whole.

Nodes are interned, so equal expressions are one object and a `let` is shared, not copied.
Indices count from 1. A truth value is the number 1 or 0, and an undefined value is NaN.
"""

from __future__ import annotations

import math
import threading
from collections.abc import Callable, Iterable
from typing import Any, Self
from weakref import WeakValueDictionary

import sympy

Shape = tuple[int, ...]

_interned: WeakValueDictionary[tuple[Any, ...], Any] = WeakValueDictionary()
_interning = threading.Lock()


class Node(sympy.Expr):
    head: Any
    """What tells the node from others of its class with the same arguments."""
    args: tuple[Node, ...]
    shape: Shape
    free: frozenset[Index]
    """The indices that an enclosing generator, or the time axis, must supply."""
    varies: bool
    """Whether the value depends on an unknown."""
    depth: int

    is_commutative = True
    _op_priority = 100.0

    @classmethod
    def _make(cls, head: Any, args: tuple[Node, ...], shape: Shape) -> Self:
        key = (cls, head, args, shape)
        with _interning:
            node = _interned.get(key)
            if node is None:
                node = _interned[key] = sympy.Expr.__new__(cls, *args)
                node.head, node.shape = head, shape
                node.free = node._find_free()
                node.varies = cls in (Unknown, Extern) or any(arg.varies for arg in args)
                node.depth = 1 + max((arg.depth for arg in args), default=0)
        return node

    def _find_free(self) -> frozenset[Index]:
        return frozenset().union(*(arg.free for arg in self.args))

    def with_args(self, args: Iterable[Node]) -> Self:
        """The same operation on other arguments of the same shapes."""
        return self._make(self.head, tuple(args), self.shape)

    @property
    def func(self) -> Callable[..., Node]:
        return lambda *args: self.with_args(args)

    @property
    def size(self) -> int:
        return math.prod(self.shape)

    @property
    def fixed(self) -> bool:
        """Whether the data alone gives the value."""
        return not self.varies and not self.free

    __hash__ = object.__hash__

    def __eq__(self, other: object) -> bool:
        return self is other

    def __ne__(self, other: object) -> bool:
        return self is not other

    def __repr__(self) -> str:
        parts = [] if self.head is None else [str(self.head)]
        return f"{type(self).__name__}({', '.join(parts + [repr(a) for a in self.args])})"

    __str__ = __repr__

    def __add__(self, other: Node | float) -> Node:
        return Call("add", self, other)

    def __radd__(self, other: float) -> Node:
        return Call("add", other, self)

    def __sub__(self, other: Node | float) -> Node:
        return Call("add", self, -other)

    def __rsub__(self, other: float) -> Node:
        return Call("add", other, -self)

    def __mul__(self, other: Node | float) -> Node:
        return Call("mul", self, other)

    def __rmul__(self, other: float) -> Node:
        return Call("mul", other, self)

    def __truediv__(self, other: Node | float) -> Node:
        return Call("div", self, other)

    def __rtruediv__(self, other: float) -> Node:
        return Call("div", other, self)

    def __pow__(self, other: Node | float) -> Node:
        return Call("pow", self, other)

    def __neg__(self) -> Node:
        return Call("neg", self)


def as_node(value: Node | float) -> Node:
    return value if isinstance(value, Node) else Const(value)


class Const(Node):
    """A number written in the model."""

    def __new__(cls, value: float) -> Self:
        return cls._make(float(value), (), ())

    @property
    def value(self) -> float:
        return self.head

    def __neg__(self) -> Node:
        return Const(-self.value)


class Named(Node):
    def __new__(cls, name: str, shape: Shape = ()) -> Self:
        return cls._make(name, (), shape)

    @property
    def name(self) -> str:
        return self.head


class Data(Named):
    """An array whose numbers stay outside the tree, in `Problem.data`."""


class Unknown(Named):
    """An array that a solver chooses. A state or control appears only inside `Sample`."""


class Index(Named):
    """The index of a generator, or the current time."""

    def _find_free(self) -> frozenset[Index]:
        return frozenset([self])


class Call(Node):
    """A function of `functions.ELEMENTWISE`. Each argument is a scalar or has the call's shape."""

    def __new__(cls, name: str, *args: Node | float) -> Self:
        nodes = tuple(map(as_node, args))
        return cls._make(name, nodes, max((node.shape for node in nodes), key=len))

    @property
    def name(self) -> str:
        return self.head


class MatMul(Node):
    """The matrix or dot product of two vectors or matrices."""

    def __new__(cls, left: Node, right: Node) -> Self:
        return cls._make(None, (left, right), left.shape[:-1] + right.shape[1:])


class Transpose(Node):
    def __new__(cls, matrix: Node) -> Self:
        return cls._make(None, (matrix,), matrix.shape[::-1])


class MatrixCall(Node):
    """`det` or `logdet` of a square matrix, or `linsolve` of one and a right side.

    Or one of `functions.SYSTEM_QUESTIONS`, of a square matrix and its inputs or outputs.
    Or `compliance`, of the stiffnesses of a mesh, its supports, its loads and Poisson's ratio.
    Or one of `spectra.NAMES`, of a square matrix.
    """

    def __new__(cls, name: str, *args: Node) -> Self:
        if name in ("eigenvalues", "real_parts", "imaginary_parts"):
            return cls._make(name, args, args[0].shape[:1])
        return cls._make(name, args, args[1].shape if name == "linsolve" else ())

    @property
    def name(self) -> str:
        return self.head


class Extern(Node):
    """A call of the caller's function, made only where `needed` is true. The head is a `Signature`.

    It counts as varying whatever its arguments, since the data alone does not give its value.
    """

    def __new__(cls, signature: Any, needed: Node, *arguments: Node) -> Self:
        return cls._make(signature, (needed, *arguments), ())

    @property
    def needed(self) -> Node:
        return self.args[0]

    @property
    def arguments(self) -> tuple[Node, ...]:
        return self.args[1:]


class Stack(Node):
    """The elements of the arguments, one after another by rows, in a new shape."""

    def __new__(cls, items: Iterable[Node], shape: Shape) -> Self:
        return cls._make(None, tuple(items), shape)


class Gather(Node):
    """`array[i, j]`: scalar indices on the leading axes.

    An index that varies with the unknowns makes the value undefined when out of range.
    """

    def __new__(cls, array: Node, *indices: Node) -> Self:
        return cls._make(None, (array, *indices), array.shape[len(indices) :])

    @property
    def array(self) -> Node:
        return self.args[0]

    @property
    def indices(self) -> tuple[Node, ...]:
        return self.args[1:]


class Position(Node):
    """Where a scalar stands in a fixed vector of distinct keys, from 1; 0 if it is absent."""

    def __new__(cls, keys: Node, key: Node) -> Self:
        return cls._make(None, (keys, key), ())


class Loop(Node):
    """`for index in first..last if condition`. No part depends on an unknown."""

    def __new__(
        cls, index: Index, first: Node | float, last: Node | float, condition: Node | float = 1
    ) -> Self:
        return cls._make(index, (as_node(first), as_node(last), as_node(condition)), ())

    def _find_free(self) -> frozenset[Index]:
        return self.first.free | self.last.free | (self.condition.free - {self.index})

    @property
    def index(self) -> Index:
        return self.head

    @property
    def first(self) -> Node:
        return self.args[0]

    @property
    def last(self) -> Node:
        return self.args[1]

    @property
    def condition(self) -> Node:
        return self.args[2]


def free_under(loops: Iterable[Loop], free: frozenset[Index]) -> frozenset[Index]:
    """The indices still free when `loops` are put round an expression that uses `free`."""
    for loop in reversed(list(loops)):
        free = (free - {loop.index}) | loop.free
    return free


class Generator(Node):
    """A body under nested loops, outermost first. An inner index hides an outer namesake."""

    def _find_free(self) -> frozenset[Index]:
        return free_under(self.loops, self.body.free)

    @property
    def body(self) -> Node:
        return self.args[0]

    @property
    def loops(self) -> tuple[Loop, ...]:
        return self.args[1:]  # type: ignore[return-value]


class Table(Generator):
    """The body's values in loop order, laid out in the leading axes `lengths`."""

    def __new__(cls, body: Node, loops: Iterable[Loop], lengths: Shape) -> Self:
        return cls._make(None, (body, *loops), lengths + body.shape)


class Reduce(Generator):
    """A function of `functions.REDUCTIONS` over the loops, element by element of the body."""

    def __new__(cls, name: str, body: Node, loops: Iterable[Loop]) -> Self:
        return cls._make(name, (body, *loops), body.shape)

    @property
    def name(self) -> str:
        return self.head


class Sample(Node):
    """A state or control, or a derivative of it, at a time."""

    def __new__(cls, trajectory: Unknown, when: Node, order: int = 0) -> Self:
        return cls._make(order, (trajectory, when), trajectory.shape)

    @property
    def trajectory(self) -> Unknown:
        return self.args[0]  # type: ignore[return-value]

    @property
    def when(self) -> Node:
        return self.args[1]

    @property
    def order(self) -> int:
        return self.head


class OverTime(Generator):
    """The `integral`, `max` or `min` of the body while one loop's index runs continuously."""

    def __new__(cls, name: str, body: Node, span: Loop) -> Self:
        return cls._make(name, (body, span), body.shape)

    @property
    def name(self) -> str:
        return self.head


class Field(Node):
    """A state or control over space, or a derivative of it, at a place on each of the axes."""

    def __new__(cls, unknown: Unknown, places: Iterable[Node], orders: Shape = ()) -> Self:
        places = tuple(places)
        return cls._make(orders or (0,) * len(places), (unknown, *places), unknown.shape)

    @property
    def unknown(self) -> Unknown:
        return self.args[0]  # type: ignore[return-value]

    @property
    def places(self) -> tuple[Node, ...]:
        return self.args[1:]

    @property
    def orders(self) -> tuple[int, ...]:
        return self.head


class Partial(Generator):
    """The derivative of the body by a space axis, where that axis is at `place`."""

    def __new__(cls, body: Node, index: Index, place: Node) -> Self:
        return cls._make(None, (body, Loop(index, place, place)), body.shape)

    @property
    def index(self) -> Index:
        return self.loops[0].index

    @property
    def place(self) -> Node:
        return self.loops[0].first


class Expected(Node):
    """The mean over the paths of the noise."""

    def __new__(cls, body: Node) -> Self:
        return cls._make(None, (body,), body.shape)


class Interpolate(Node):
    """A curve or its derivative at a known place, from its values along their first axis.

    The data of `basis` has a method `weights(places, order)` that gives a sparse matrix.
    Over space, the place is a vector and there is an order for each axis.
    """

    def __new__(cls, values: Node, basis: Data, place: Node, order: int | Shape = 0) -> Self:
        return cls._make(order, (values, basis, place), values.shape[1:])

    @property
    def order(self) -> int:
        return self.head


ZERO, ONE = Const(0), Const(1)
