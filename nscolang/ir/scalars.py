"""A small expression as Python code on plain numbers, which is quicker than NumPy on a few."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
import scipy.sparse as sp

from nscolang.ir.algebra import Algebra
from nscolang.ir.functions import ELEMENTWISE, Floats, Ints
from nscolang.ir.lowering import Dataset, Lowering
from nscolang.ir.nodes import Node, Unknown

Names = list[str]
"""For each element, a local variable or a number. No text of the model reaches the code."""

_IN_MATH = "sqrt exp log log10 sin cos tan asin acos atan atan2 sinh cosh tanh pow floor ceil"
_FORMS = {
    **{name: f"{name}({{all}})" for name in [*_IN_MATH.split(), "abs", "min", "max"]},
    "neg": "-{0}",
    "mul": "{0} * {1}",
    "div": "{0} / {1}",
    "mod": "{0} % {1}",
    "lt": "1.0 * ({0} < {1})",
    "le": "1.0 * ({0} <= {1})",
    "where": "{1} if {0} else {2}",
}
_TERMS_A_LINE = 50


class _TooLong(Exception):
    """NumPy would be quicker, or the operation has no form here."""


def _names(operand: Names | Floats) -> Names:
    return operand if isinstance(operand, list) else [repr(x) for x in operand.tolist()]


class _Code(Algebra[Names]):
    def __init__(self, budget: int) -> None:
        self.lines: dict[str, str] = {}
        """The variable that holds each distinct expression."""
        self.tables: dict[str, Any] = {}
        self._budget = budget

    def _let(self, text: str) -> str:
        if len(self.lines) > self._budget:
            raise _TooLong
        return self.lines.setdefault(text, f"v{len(self.lines)}")

    def _call(self, name: str, *args: str) -> str:
        if name == "add":
            terms = [term for term in args if term != "0.0"] or ["0.0"]
            while len(terms) > 1:
                terms[:_TERMS_A_LINE] = [self._let(" + ".join(terms[:_TERMS_A_LINE]))]
            return terms[0]
        if name == "mul" and "1.0" in args:
            return args[1] if args[0] == "1.0" else args[0]
        if name == "pow" and args[1] == "2.0":
            return self._call("mul", args[0], args[0])
        form = _FORMS.get(name, f"float(table[{name!r}].value({{all}}))")
        return self._let(form.format(*args, all=", ".join(args)))

    def take(self, vector: Names, positions: Ints) -> Names:
        return [vector[at] for at in positions.tolist()]

    def join(self, parts: Sequence[Names | Floats]) -> Names:
        return [name for part in parts for name in _names(part)]

    def linear(self, matrix: sp.csr_array, vector: Names) -> Names:
        if matrix.nnz > self._budget:
            raise _TooLong
        terms = [
            self._call("mul", a, vector[j]) for a, j in zip(_names(matrix.data), matrix.indices)
        ]
        return [self._call("add", *terms[a:b]) for a, b in zip(matrix.indptr, matrix.indptr[1:])]

    def apply(self, name: str, args: Sequence[Names | Floats]) -> Names:
        return [self._call(name, *row) for row in zip(*map(_names, args))]

    def reduce(self, name: str, terms: Names, groups: Ints, count: int) -> Names:
        members: list[Names] = [[] for _ in range(count)]
        for term, group in zip(terms, groups.tolist()):
            members[group].append(term)
        if name == "sum":
            return [self._call("add", *own) for own in members]
        form = {"norm": "hypot({})", "prod": "prod([{}])", "min": "min([{}])", "max": "max([{}])"}
        if name not in form:
            raise _TooLong
        return [self._let(form[name].format(", ".join(own))) for own in members]

    def matrix(self, name: str, args: Sequence[Names | Floats], count: int, order: int) -> Names:
        if name != "linsolve" or count > 1:
            raise _TooLong
        left, right = (f"array([{', '.join(_names(a))}]).reshape({order}, -1)" for a in args)
        solution = self._let(f"solve({left}, {right}).ravel().tolist()")
        return [f"{solution}[{at}]" for at in range(len(args[1]))]

    def choose(self, options: Names | Floats, index: Names, width: int) -> Names:
        if isinstance(options, list):
            raise _TooLong
        chosen = []
        for row, at in zip(options.reshape(-1, width).tolist(), index):
            self.tables[name := f"data{len(self.tables)}"] = dict(enumerate(row, 1))
            chosen.append(self._let(f"{name}.get({at}, nan)"))
        return chosen


def scalar_function(
    data: Dataset,
    inputs: Sequence[Unknown],
    output: Node,
    general: Callable[..., Any],
    budget: int,
) -> Callable[..., Any] | None:
    """None if it needs more operations than `budget`. Where Python raises, it calls `general`."""
    if sum(node.size for node in inputs) > 10 * budget:
        return None
    code = _Code(budget)
    names = {node: [f"a{i}_{j}" for j in range(node.size)] for i, node in enumerate(inputs)}
    try:
        results = _names(Lowering(data, code, names).lower(output))
    except _TooLong:
        return None
    body = [
        f"[{', '.join(names[node])}] = a{i}.tolist()" if node.shape else f"a{i}_0 = float(a{i})"
        for i, node in enumerate(inputs)
        if node.size
    ]
    body += [f"{name} = {text}" for text, name in code.lines.items()]
    body.append(f"return [{', '.join(results)}]")
    arguments = ", ".join(f"a{i}" for i in range(len(inputs)))
    lines = [f"def function({arguments}):", "  try:", *(f"    {line}" for line in body)]
    lines += ["  except (ArithmeticError, ValueError):", f"    return general({arguments})"]
    scope: dict[str, Any] = vars(math) | code.tables | {"table": ELEMENTWISE, "general": general}
    scope |= {"array": np.array, "solve": np.linalg.solve}
    exec("\n".join(lines), scope)
    return scope["function"]
