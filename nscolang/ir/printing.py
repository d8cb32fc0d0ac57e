"""Expressions and constraints in the language's own notation."""

from __future__ import annotations

import contextlib
import itertools
import math
from collections.abc import Iterable, Iterator, Mapping, Sequence
from enum import IntEnum
from typing import NamedTuple

import numpy as np

from nscolang.ir import build, nodes
from nscolang.ir.nodes import ONE, ZERO, Call, Const, Index, Loop, Node
from nscolang.ir.problem import Comparison, Constraint, Membership, Problem
from nscolang.ir.traversal import find


class Binding(IntEnum):
    """How tightly a form holds together, loosest first."""

    CHOICE = 0
    OR = 1
    AND = 2
    NOT = 3
    RELATION = 4
    SUM = 5
    PRODUCT = 6
    SIGN = 7
    POWER = 8
    ATOM = 9


class Phrase(NamedTuple):
    text: str
    binding: Binding = Binding.ATOM

    def within(self, least: int) -> str:
        return self.text if self.binding >= least else f"({self.text})"


_OPERATORS = {
    "mul": ("*", Binding.PRODUCT),
    "div": ("/", Binding.PRODUCT),
    "lt": ("<", Binding.RELATION),
    "le": ("<=", Binding.RELATION),
    "eq": ("==", Binding.RELATION),
    "ne": ("!=", Binding.RELATION),
    "and": ("and", Binding.AND),
    "or": ("or", Binding.OR),
}
_CONSTANTS = {math.pi: "pi", math.inf: "inf"}


def number(value: float) -> str:
    """The shortest text that gives the number back."""
    if value < 0:
        return "-" + number(-value)
    return _CONSTANTS.get(value) or repr(value + 0.0).removesuffix(".0")


class Printer:
    """Prints the expressions of one problem. One that is in `names` is printed as its name."""

    def __init__(self, problem: Problem, names: Mapping[Node, str] | None = None) -> None:
        self._problem, self._names = problem, names or {}
        self._now = problem.horizon.index if problem.horizon else None
        self._is_discrete = bool(problem.horizon and problem.horizon.discrete)
        declared = [*problem.data.values, *(v.node for v in problem.variables)]
        declared += [trajectory.node for trajectory in problem.trajectories]
        self._taken = {node.name for node in declared} | set(self._names.values())
        self._indices: dict[Index, str] = {self._now: self._now.name} if self._now else {}

    def __call__(self, node: Node) -> str:
        return self.phrase(node).text

    def definition(self, node: Node) -> str:
        """The expression written out, even if it has a name."""
        return self._spelled(node).text

    def constraint(self, constraint: Constraint) -> str:
        with self._inside(constraint.loops) as clauses:
            return f"{self._claim(constraint)} {clauses}".rstrip()

    def _claim(self, claim: Constraint) -> str:
        if isinstance(claim, Membership):
            blocks = f"({', '.join(map(str, claim.blocks))})" if len(claim.blocks) > 1 else ""
            return f"{self._at(claim.body, Binding.SUM)} in {claim.cone}{blocks}"
        if not isinstance(claim, Comparison):
            return self(claim.body)
        body, first, *second = (self._at(side, Binding.SUM) for side in claim.sides)
        if claim.is_equation:
            return f"{body} == {first}"
        if second:
            return f"{first} <= {body} <= {second[0]}"
        return f"{body} {'>=' if claim.upper is None else '<='} {first}"

    def phrase(self, node: Node) -> Phrase:
        return Phrase(self._names[node]) if node in self._names else self._spelled(node)

    def _at(self, node: Node, least: int) -> str:
        return self.phrase(node).within(least)

    def _spelled(self, node: Node) -> Phrase:
        match node:
            case Const():
                return Phrase(number(node.value), Binding.SIGN if node.value < 0 else Binding.ATOM)
            case Index():
                return Phrase(self._indices.get(node) or node.name.partition("#")[0])
            case nodes.Data() if not node.name.isidentifier():
                values = self._problem.data.evaluate(node)
                return self._spelled(nodes.Stack(map(Const, values.ravel()), node.shape))
            case nodes.Named():
                return Phrase(node.name)
            case Call():
                return self._call(node)
            case nodes.MatMul():
                return self._infix("@", Binding.PRODUCT, node.args)
            case nodes.Transpose():
                return Phrase(f"{self._at(node.args[0], Binding.ATOM)}.T")
            case nodes.MatrixCall():
                return self._function(node.name, node.args)
            case nodes.Extern():
                return self._function(node.head.name, node.arguments)
            case nodes.Stack():
                return self._stack(node)
            case nodes.Gather():
                return self._element(node)
            case nodes.Position() if node.fixed:
                return Phrase(number(float(self._problem.data.evaluate(node))))
            case nodes.Position():
                return self.phrase(node.args[1])
            case nodes.Table():
                return self._table(node)
            case nodes.Reduce():
                return self._reduction(node)
            case nodes.Sample():
                return self._sample(node, "")
            case nodes.OverTime():
                return self._over_time(node)
        return self._function(type(node).__name__.lower(), node.args)

    def _function(self, name: str, args: Iterable[Node]) -> Phrase:
        return Phrase(f"{name}({', '.join(map(self, args))})")

    def _infix(self, symbol: str, binding: Binding, args: Sequence[Node]) -> Phrase:
        left = self._at(args[0], binding + (binding is Binding.RELATION))
        return Phrase(f"{left} {symbol} {self._at(args[1], binding + 1)}", binding)

    def _call(self, node: Call) -> Phrase:
        name, args = node.name, node.args
        if name == "mul" and len(node.shape) > 1 and args[0].shape == args[1].shape:
            return self._infix(".*", Binding.PRODUCT, args)
        if name in _OPERATORS:
            return self._infix(*_OPERATORS[name], args)
        if name == "add":
            text = self._at(args[0], Binding.SUM) + "".join(map(self._further_term, args[1:]))
            return Phrase(text, Binding.SUM)
        if name == "neg":
            inner = self.phrase(args[0])
            binding = Binding.PRODUCT if inner.binding is Binding.PRODUCT else Binding.SIGN
            return Phrase(f"-{inner.within(Binding.PRODUCT)}", binding)
        if name == "pow":
            base, power = self._at(args[0], Binding.ATOM), self._at(args[1], Binding.POWER)
            return Phrase(f"{base}^{power}", Binding.POWER)
        if name == "not":
            return Phrase(f"not {self._at(args[0], Binding.NOT)}", Binding.NOT)
        if name == "where":
            test, then = (self._at(arg, Binding.OR) for arg in args[:2])
            return Phrase(f"if {test} then {then} else {self(args[2])}", Binding.CHOICE)
        return self._function(name, args)

    def _further_term(self, term: Node) -> str:
        text = self._at(term, Binding.PRODUCT)
        return f" - {text[1:]}" if text.startswith("-") else f" + {text}"

    def _stack(self, node: nodes.Stack) -> Phrase:
        depth = len(node.shape) - len(node.args[0].shape) if node.args else 0
        shapes = {item.shape for item in node.args}
        if depth >= 0 and shapes == {node.shape[depth:]}:
            if depth == 0:
                return self.phrase(node.args[0])
            items = np.array(list(map(self, node.args)), object).reshape(node.shape[:depth])
            return Phrase(_nested(items.tolist()))
        if len(node.args) == 1:
            return _reshaped(self(node.args[0]), node.shape)
        flat = (build.reshape(a, (a.size,)) if len(a.shape) > 1 else a for a in node.args)
        joined = self._function("concat", flat) if node.args else Phrase("[]")
        return joined if len(node.shape) == 1 else _reshaped(joined.text, node.shape)

    def _element(self, node: nodes.Gather) -> Phrase:
        subscript = f"[{', '.join(map(self, node.indices))}]"
        if isinstance(node.array, nodes.Sample) and node.array not in self._names:
            return self._sample(node.array, subscript)
        return Phrase(self._at(node.array, Binding.ATOM) + subscript)

    def _sample(self, node: nodes.Sample, subscript: str) -> Phrase:
        is_now = node.when is self._now and not self._is_discrete
        when = "" if is_now else f"({self(node.when)})"
        return Phrase(node.trajectory.name + subscript + "'" * node.order + when)

    def _table(self, node: nodes.Table) -> Phrase:
        body, loops = node.body, node.loops
        if not body.shape and body.free.isdisjoint(loop.index for loop in loops):
            array = self._function("zeros" if body is ZERO else "ones", map(Const, node.shape))
            if body in (ZERO, ONE):
                return array
            return Phrase(f"{self._at(body, Binding.PRODUCT)} * {array.text}", Binding.PRODUCT)
        lengths = node.shape[: len(node.shape) - len(body.shape)]
        if len(loops) == len(lengths) > 1:
            inner = nodes.Table(body, loops[1:], lengths[1:])
            body, loops, lengths = inner, loops[:1], lengths[:1]
        with self._inside(loops) as clauses:
            text = f"[{self._at(body, Binding.OR)} {clauses}]"
        return Phrase(text) if len(lengths) == 1 else _reshaped(text, node.shape)

    def _reduction(self, node: nodes.Reduce) -> Phrase:
        if (array := whole_array(node)) is not None:
            return self._function(node.name, [array])
        with self._inside(node.loops) as clauses:
            terms = f"{self._at(node.body, Binding.OR)} {clauses}"
        takes_array = node.name == "norm"
        return Phrase(f"{node.name}([{terms}])" if takes_array else f"{node.name}({terms})")

    def _over_time(self, node: nodes.OverTime) -> Phrase:
        (span,), horizon = node.loops, self._problem.horizon
        is_whole = horizon and span is Loop(horizon.index, horizon.first, horizon.last)
        if is_whole and node.name == "integral":
            return self._function(node.name, [node.body])
        ends = f"[{self(span.first)}, {self(span.last)}]"
        with self._naming(span.index) as name:
            return Phrase(f"{node.name}({self._at(node.body, Binding.OR)} for {name} in {ends})")

    @contextlib.contextmanager
    def _inside(self, loops: Sequence[Loop]) -> Iterator[str]:
        """Gives the loops as a `for` clause, and names their indices meanwhile."""
        with contextlib.ExitStack() as stack:
            ranges, tests = [], []
            for loop in loops:
                ends = "..".join(self._at(end, Binding.SUM) for end in loop.args[:2])
                ranges.append(f"{stack.enter_context(self._naming(loop.index))} in {ends}")
                if loop.condition is not ONE:
                    tests.append(self._at(loop.condition, Binding.AND))
            condition = f" if {' and '.join(tests)}" if tests else ""
            yield f"for {', '.join(ranges)}{condition}" if loops else ""

    @contextlib.contextmanager
    def _naming(self, index: Index) -> Iterator[str]:
        before = self._indices
        used = self._taken | {name for other, name in before.items() if other is not index}
        numbered = (f"i{n}" for n in itertools.count(1))
        choices = itertools.chain([index.name.partition("#")[0]], "ijlm", numbered)
        self._indices = before | {index: next(c for c in choices if c and c not in used)}
        try:
            yield self._indices[index]
        finally:
            self._indices = before

    def names_in(self, roots: Iterable[Node]) -> list[Node]:
        """The named expressions that the roots use, in the order of `names`."""
        used = set(find(Node, roots))
        return [node for node in self._names if node in used]


def whole_array(node: nodes.Reduce) -> Node | None:
    """The array, if the reduction runs over all the elements of one, as `sum(x)` does."""
    body, (loop, *more) = node.body, node.loops
    if more or body.shape or not isinstance(body, nodes.Gather) or body.indices != (loop.index,):
        return None
    array = body.array
    if loop is not Loop(loop.index, 1, array.size) or loop.index in array.free:
        return None
    return array.args[0] if isinstance(array, nodes.Stack) and len(array.args) == 1 else array


def _nested(items: list | str) -> str:
    return items if isinstance(items, str) else f"[{', '.join(map(_nested, items))}]"


def _reshaped(text: str, shape: nodes.Shape) -> Phrase:
    return Phrase(f"reshape({text}, {', '.join(map(str, shape))})" if shape else f"sum({text})")
