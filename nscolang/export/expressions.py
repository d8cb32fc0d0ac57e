"""Expressions as Python, one element at a time, with generators as comprehensions."""

from __future__ import annotations

import contextlib
import itertools
from collections.abc import Iterator, Mapping, Sequence

from nscolang.export.naming import Names, identifier
from nscolang.export.places import At, Place, flattened, unflattened
from nscolang.export.sheet import Sheet, UnwritableError, number
from nscolang.export.subject import Subject
from nscolang.ir import nodes
from nscolang.ir.lowering import EvaluationError
from nscolang.ir.nodes import ONE, Call, Const, Index, Loop, Node
from nscolang.ir.printing import Binding, Phrase, whole_array

TESTS = {"lt": "<", "le": "<=", "eq": "==", "ne": "!="}
_SAME = "abs sqrt exp log log10 sin cos tan sinh cosh tanh sign floor ceil mod"
NUMPY_NAMES = {
    **{name: f"np.{name}" for name in _SAME.split()},
    **{f"a{name}": f"np.arc{name}" for name in ("sin", "cos", "tan", "tan2")},
    **{name: name for name in ("xlogy", "det", "logdet", "linsolve")},
    **{f"{name} of": name for name in ("sum", "norm", "logsumexp")},
    **{f"{name} of": f"{name}_of" for name in ("min", "max", "any", "all")},
    "min": "np.minimum",
    "max": "np.maximum",
    "undefined": "np.isnan",
    "round": "rounded",
    "prod of": "product",
}
"""What stands for each function on plain numbers; a reduction is `NAME of`."""

_LONGEST, _MOST_NUMBERS = 200_000, 1_000_000


class Writer:
    """Writes for plain numbers. A subclass changes what depends on an unknown."""

    functions: Mapping[str, str] = NUMPY_NAMES
    is_symbolic = False

    def __init__(self, subject: Subject, sheet: Sheet, lets: Mapping[Node, str]) -> None:
        self.subject, self.sheet, self.lets = subject, sheet, lets
        self.lines: list[str] = []
        """The statements so far. A `let` joins them when it is first used."""
        self.defined: dict[Node, str] = {}
        self._indices: dict[Index, Place] = {}
        self._bound: list[str] = []
        for node, name in lets.items():
            sheet.name(node, name)
        self._declared = {
            identifier(node.name)
            for node in [*subject.problem.data.values, *subject.problem.layout.slices]
        }

    def refusal(self, node: Node) -> UnwritableError:
        return UnwritableError(f"{self.subject.facts.quote(node)} has no counterpart there")

    def element(self, node: Node, at: At = ()) -> Phrase:
        at = at if node.shape else ()
        if isinstance(node, Const):
            return Phrase(number(node.value), Binding.SIGN if node.value < 0 else Binding.ATOM)
        if isinstance(node, nodes.Unknown):
            return subscripted(self.sheet.name(node, node.name), at)
        if node.fixed and not self.is_spelled(node):
            with contextlib.suppress(EvaluationError):
                return self._constant(node, at)
        # Without a name, each element of a chain of products would compute the chain again.
        is_shared = node in self.lets or (isinstance(node, nodes.MatMul) and node.shape)
        if is_shared and node.varies and not node.free and node.size:
            return self.let(node, at)
        phrase = self.spelled(node, at)
        if len(phrase.text) > _LONGEST:
            raise UnwritableError("an expression is too long when it is written out")
        return phrase

    def is_spelled(self, node: Node) -> bool:
        """Whether something that the data fixes is written as an operation, and not as numbers."""
        if node in self.lets:
            return False
        if isinstance(node, Call):
            return not node.shape or node.name == "neg"
        return isinstance(node, nodes.Transpose)

    def held(self, node: Node) -> str:
        if node.size > _MOST_NUMBERS:
            raise UnwritableError(f"it has an array of {node.size:,} numbers to write out")
        wish = node.name if isinstance(node, nodes.Data) and node.name.isidentifier() else "table"
        return self.sheet.hold(node, wish, self.subject.problem.data.evaluate(node).astype(float))

    def _constant(self, node: Node, at: At) -> Phrase:
        is_named = node in self.lets or (isinstance(node, nodes.Data) and node.name.isidentifier())
        if not is_named and not node.shape:
            return self.element(Const(float(self.subject.problem.data.evaluate(node))))
        return subscripted(self.held(node), at)

    def let(self, node: Node, at: At) -> Phrase:
        if node not in self.defined:
            with self.axes(node.shape) as (inner, clauses):
                text = nested(self.spelled(node, inner).text, clauses)
            self.define(node, text)
        return Phrase(self.defined[node] + "".join(f"[{place}]" for place in at))

    def define(self, node: Node, text: str) -> None:
        self.defined[node] = self.sheet.name(node, self.lets.get(node, "term"))
        self.lines.append(f"{self.defined[node]} = {text}")

    def spelled(self, node: Node, at: At) -> Phrase:
        match node:
            case Index():
                return self._indices[node].phrase()
            case Call():
                return self._call(node, at)
            case nodes.Transpose():
                return self.element(node.args[0], at[::-1])
            case nodes.Gather():
                return self._gather(node, at)
            case nodes.Position() if not (node.varies and self.is_symbolic):
                return Phrase(f"position({self.held(node.args[0])}, {self.text(node.args[1])})")
            case nodes.Stack():
                return self._stack(node, at)
            case nodes.Table():
                return self._table(node, at)
            case nodes.Reduce():
                return self._reduce(node, at)
            case nodes.MatMul():
                return self._product(node, at)
            case nodes.MatrixCall():
                name, lists = self.function(node, node.name), map(self.listed, node.args)
                call = f"{name}({', '.join(lists)}, {node.args[0].shape[0]})"
                return subscripted(call, (flattened(at, node.shape),) if at else ())
        raise self.refusal(node)

    def text(self, node: Node, at: At = ()) -> str:
        return self.element(node, at).text

    def listed(self, node: Node) -> str:
        with self.axes(node.shape) as (at, clauses):
            return f"[{' '.join([self.text(node, at), *clauses])}]"

    def function(self, node: Node, name: str) -> str:
        functions = self.functions if node.varies else NUMPY_NAMES
        if name not in functions:
            raise self.refusal(node)
        return functions[name]

    def test(self, node: Node, at: At = ()) -> Phrase:
        """As a condition of Python's own."""
        if node.varies and self.is_symbolic:
            raise self.refusal(node)
        name = node.name if isinstance(node, Call) else None
        if name in TESTS:
            left, right = (self.element(arg, at).within(Binding.SUM) for arg in node.args)
            return Phrase(f"{left} {TESTS[str(name)]} {right}", Binding.RELATION)
        if name in ("and", "or"):
            left, right = (self.test(arg, at).within(Binding.NOT) for arg in node.args)
            return Phrase(f"{left} {name} {right}", Binding.OR)
        if name == "not":
            return Phrase(f"not {self.test(node.args[0], at).within(Binding.NOT)}", Binding.NOT)
        return Phrase(f"{self.element(node, at).within(Binding.SUM)} != 0", Binding.RELATION)

    def _call(self, node: Call, at: At) -> Phrase:
        if node.name == "where":
            test = self.test(node.args[0], at).text
            then, otherwise = (self.element(arg, at).within(Binding.OR) for arg in node.args[1:])
            return Phrase(f"{then} if {test} else {otherwise}", Binding.CHOICE)
        if node.name in (*TESTS, "and", "or", "not"):
            return Phrase(f"1.0 if {self.test(node, at).text} else 0.0", Binding.CHOICE)
        return self.applied(node, [self.element(arg, at) for arg in node.args])

    def applied(self, node: Call, args: Sequence[Phrase]) -> Phrase:
        if node.name == "add":
            terms = [arg.within(Binding.PRODUCT) for arg in args[1:]]
            more = "".join(f" - {t[1:]}" if t.startswith("-") else f" + {t}" for t in terms)
            return Phrase(args[0].within(Binding.SUM) + more, Binding.SUM)
        if node.name == "neg":
            return Phrase(f"-{args[0].within(Binding.POWER)}", Binding.SIGN)
        if node.name in ("mul", "div"):
            return infix(args[0], "*" if node.name == "mul" else "/", args[1])
        if node.name == "pow":
            # Numba's power of two integers is an integer, even where the exponent is negative.
            is_real = node.args[0].varies or node.args[1] is Const(2)
            base = args[0].within(Binding.ATOM) if is_real else f"float({args[0].text})"
            return Phrase(f"{base} ** {args[1].within(Binding.SIGN)}", Binding.POWER)
        return Phrase(f"{self.function(node, node.name)}({', '.join(a.text for a in args)})")

    def _gather(self, node: nodes.Gather, at: At) -> Phrase:
        places = []
        for index, length in zip(node.indices, node.array.shape):
            if not index.varies:
                places.append(self._place(index).plus(-1))
            elif self.is_symbolic:
                raise self.refusal(node)
            else:
                places.append(Place(f"checked({self.text(index)}, {length})", -1))
        return self.element(node.array, (*places, *at))

    def _place(self, node: Node) -> Place:
        if isinstance(node, Index):
            return self._indices[node]
        if node.fixed:
            return Place("", round(float(self.subject.problem.data.evaluate(node))))
        if isinstance(node, Call) and node.name == "add" and all(map(_counts, node.args)):
            parts = [self._place(arg) for arg in node.args]
            return Place(" + ".join(p.code for p in parts if p.code), sum(p.offset for p in parts))
        text = self.element(node).within(Binding.SUM)
        return Place(text if isinstance(node, nodes.Position) else f"round({text})")

    def _stack(self, node: nodes.Stack, at: At) -> Phrase:
        items = [item for item in node.args if item.size]
        if not items:
            return Phrase("nan")
        if all(item.shape == node.shape[1:] for item in items) and at:
            if not at[0].code:
                return self.element(items[min(at[0].offset, len(items) - 1)], at[1:])
            return Phrase(f"[{', '.join(self.text(item, at[1:]) for item in items)}][{at[0]}]")
        flat, choices = flattened(at, node.shape), []
        for item, end in zip(items, itertools.accumulate(item.size for item in items)):
            part = self.element(item, unflattened(flat.plus(item.size - end), item.shape))
            if len(items) == 1 or (not flat.code and flat.offset < end):
                return part
            choices.append((part.within(Binding.OR), end))
        chain = "".join(f"{text} if {flat} < {end} else " for text, end in choices[:-1])
        return Phrase(chain + choices[-1][0], Binding.CHOICE)

    def _table(self, node: nodes.Table, at: At) -> Phrase:
        depth, loops = len(node.shape) - len(node.body.shape), node.loops
        is_box = all(
            loop.condition is ONE and loop.first.fixed and loop.last.fixed for loop in loops
        )
        if is_box:
            firsts = [self._place(loop.first).offset for loop in loops]
            lengths = tuple(self._place(p.last).offset - a + 1 for p, a in zip(loops, firsts))
            places = at[:depth]
            if lengths != node.shape[:depth]:
                places = unflattened(flattened(places, node.shape[:depth]), lengths)
            with self._scope():
                self._indices |= {p.index: k.plus(a) for p, k, a in zip(loops, places, firsts)}
                return self.element(node.body, at[depth:])
        with self.inside(loops) as clauses:
            items = " ".join([self.element(node.body, at[depth:]).within(Binding.OR), *clauses])
        return Phrase(f"[{items}][{flattened(at[:depth], node.shape[:depth])}]")

    def _reduce(self, node: nodes.Reduce, at: At) -> Phrase:
        name = self.function(node, f"{node.name} of")
        if (array := whole_array(node)) is not None:
            return Phrase(f"{name}({self.listed(array)})")
        with self.inside(node.loops) as clauses:
            term = self.element(node.body, at).within(Binding.OR)
        return Phrase(f"{name}([{' '.join([term, *clauses])}])")

    def _product(self, node: nodes.MatMul, at: At) -> Phrase:
        left, right = node.args
        cut = len(left.shape) - 1
        with self.axes(right.shape[:1]) as (inner, (clause,)):
            term = infix(
                self.element(left, at[:cut] + inner), "*", self.element(right, inner + at[cut:])
            )
        return Phrase(f"{self.function(node, 'sum of')}([{term.text} {clause}])")

    @contextlib.contextmanager
    def _scope(self) -> Iterator[None]:
        before = self._indices, self._bound
        self._indices, self._bound = dict(self._indices), list(self._bound)
        try:
            yield
        finally:
            self._indices, self._bound = before

    def _counter(self, wish: str) -> str:
        """A name for a loop, which hides nothing, not even what gets its name later."""
        names = Names(
            self.sheet.names.taken - self.sheet.counters | self._declared | {*self._bound}
        )
        wishes = [identifier(wish)] if wish else "ijklmn"
        name = names.claim(next((w for w in wishes if w not in names.taken), wishes[0]))
        self.sheet.names.taken.add(name)
        self.sheet.counters.add(name)
        self._bound.append(name)
        return name

    @contextlib.contextmanager
    def axes(self, shape: nodes.Shape) -> Iterator[tuple[At, list[str]]]:
        """An element of an array, and the `for` clauses that take it through all of them."""
        with self._scope():
            names = [self._counter("") for _ in shape]
            clauses = [f"for {name} in range({length})" for name, length in zip(names, shape)]
            yield tuple(map(Place, names)), clauses

    @contextlib.contextmanager
    def inside(self, loops: Sequence[Loop]) -> Iterator[list[str]]:
        """The loops as clauses. One that starts at 1 counts from 0, as Python's arrays do."""
        with self._scope():
            clauses = []
            for loop in loops:
                first, last = self._place(loop.first), self._place(loop.last)
                name, shift = (
                    self._counter(loop.index.name.partition("#")[0]),
                    first == Place("", 1),
                )
                ends = last if shift else f"{first}, {last.plus(1)}"
                clauses.append(f"for {name} in range({ends})")
                self._indices[loop.index] = Place(name, int(shift))
                if loop.condition is not ONE:
                    clauses.append(f"if {self.test(loop.condition).text}")
            yield clauses


def _counts(node: Node) -> bool:
    return isinstance(node, Index) or (isinstance(node, Const) and node.value.is_integer())


def infix(left: Phrase, symbol: str, right: Phrase) -> Phrase:
    text = f"{left.within(Binding.PRODUCT)} {symbol} {right.within(Binding.SIGN)}"
    return Phrase(text, Binding.PRODUCT)


def subscripted(name: str, at: At) -> Phrase:
    return Phrase(f"{name}[{', '.join(map(str, at))}]" if at else name)


def nested(text: str, clauses: list[str]) -> str:
    for clause in reversed(clauses):
        text = f"[{text} {clause}]"
    return text
