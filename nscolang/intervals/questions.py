"""`controllable`, `observable` and `cancellation_free`: of one system, or of all in a box."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from typing import Any
from weakref import WeakKeyDictionary

import numpy as np

from nscolang.intervals.algebra import INTERVALS
from nscolang.intervals.boxes import Box, Point
from nscolang.intervals.exact import decimal, is_controllable_in_floats, rationals
from nscolang.intervals.family import Family
from nscolang.intervals.rank import is_far_from_failing, passes_hautus, unproved
from nscolang.intervals.witness import Witness, find_witness
from nscolang.ir.functions import SYSTEM_QUESTIONS, Floats
from nscolang.ir.lowering import Dataset, Lowering
from nscolang.ir.nodes import (
    ONE,
    ZERO,
    Call,
    Const,
    Generator,
    Loop,
    MatrixCall,
    Node,
    Transpose,
    Unknown,
)
from nscolang.ir.traversal import find, substitute


@dataclass(frozen=True)
class Decision:
    holds: bool | None
    """None if it is undecided."""
    reason: str = ""


_decided: WeakKeyDictionary[Dataset, dict[Any, Decision]] = WeakKeyDictionary()


def _pairs(name: str, args: Sequence[Any], flip: Callable[[Any], Any]) -> Iterator[Any]:
    """Each property that is asked for, with the pair whose controllability it is."""
    if name != "observable":
        yield "controllable", args[0], args[1]
    if name != "controllable":
        yield "observable", flip(args[0]), flip(args[-1])


def of_points(name: str, args: Sequence[Floats], count: int, order: int) -> Floats:
    """`Algebra.matrix` for numbers."""
    shapes = [(order, order), (order, -1), (-1, order)]
    shapes = shapes[::2] if name == "observable" else shapes
    stacks = [arg.reshape(count, *shape) for arg, shape in zip(args, shapes)]

    def holds(*matrices: Floats) -> float:
        if not all(np.isfinite(matrix).all() for matrix in matrices):
            return np.nan
        pairs = _pairs(name, matrices, np.transpose)
        return all(is_controllable_in_floats(a, b) for _, a, b in pairs)

    return np.array(list(map(holds, *stacks)), dtype=float)


def settle(data: Dataset, node: Node, box: Box, point: Point) -> tuple[Node, list[str]]:
    """The node with each question replaced by its answer for the whole box, and the reasons.

    One that is undecided stays, and the interval algebra encloses it as `[0, 1]`.
    """
    notes: list[str] = []
    lowering = Lowering(data, INTERVALS, {})
    done: dict[tuple[Node, tuple[Loop, ...]], Node] = {}

    def answer(question: Node) -> Node:
        if not any(unknown in box for unknown in find(Unknown, [question])):
            return Const(float(data.evaluate(question, point)))
        decision = decide(data, question, box, point)
        if decision.reason and decision.reason not in notes:
            notes.append(decision.reason)
        return question if decision.holds is None else Const(decision.holds)

    def for_each_pass(question: Node, loops: tuple[Loop, ...]) -> Node:
        scope, indices = lowering.scope_of(loops), list(question.free)
        cases: list[Node] = [ZERO]
        for values in set(zip(*(scope.column(index) for index in indices))):
            here: Node = ONE
            for index, value in zip(indices, values):
                here = here * Call("eq", index, value)
            cases.append(
                here * answer(substitute(question, dict(zip(indices, map(Const, values)))))
            )
        return Call("add", ZERO, *cases)

    def visit(part: Node, loops: tuple[Loop, ...]) -> Node:
        if (part, loops) not in done:
            if isinstance(part, MatrixCall) and part.name in SYSTEM_QUESTIONS and part.varies:
                done[part, loops] = for_each_pass(part, loops) if part.free else answer(part)
            elif isinstance(part, Generator):
                done[part, loops] = part.with_args(
                    [visit(part.body, loops + part.loops), *part.loops]
                )
            else:
                done[part, loops] = part.with_args([visit(arg, loops) for arg in part.args])
        return done[part, loops]

    return visit(node, ()), notes


def decide(data: Dataset, question: Node, box: Box, point: Point) -> Decision:
    known, outcome = _decided.setdefault(data, {}), Decision(True)
    for word, a, b in _pairs(question.head, question.args, Transpose):
        given = (box[u] if u in box else [point[u]] for u in find(Unknown, [a, b]))
        key = (word, a, b, *(np.asarray(x).tobytes() for values in given for x in values))
        if key not in known:
            with np.errstate(all="ignore"):
                known[key] = _decide(Family(data, a, b, box, point), word)
        if known[key].holds is False:
            return known[key]
        outcome = outcome if known[key].holds else known[key]
    return outcome


def _decide(family: Family, word: str) -> Decision:
    if (family.whole.lower == family.whole.upper).all():
        a, b = family.at(family.whole.lower[0])
        holds = of_points("controllable", [a, b], 1, len(a))[0]
        witness = Witness(np.array(rationals(family.whole.lower[0])), True) if holds == 0 else None
        if holds == 1:
            return Decision(True)
    elif is_far_from_failing(family) or not unproved(family, 1).lower.size or passes_hautus(family):
        return Decision(True)
    elif not (witness := find_witness(family, family.whole)):
        if not (doubtful := unproved(family)).lower.size:
            return Decision(True)
        witness = find_witness(family, doubtful)
    if witness is None:
        return Decision(
            None, f"no proof was found that every member is {word}, nor one that is not"
        )
    return Decision(False, f"the member with {_spelled(family, witness)} is not {word}")


def _spelled(family: Family, witness: Witness) -> str:
    is_exact = witness.is_exact and all(
        x.denominator <= 10**6 or decimal(float(x)) == x for x in witness.member
    )

    def text(values: Any) -> str:
        if np.ndim(values):
            return f"[{', '.join(map(text, values))}]"
        if not is_exact:
            return f"{float(values):.10g}"
        is_decimal = decimal(float(values)) == values
        return repr(float(values)).removesuffix(".0") if is_decimal else str(values)

    members, sign = family.entries.members(witness.member[None]), "=" if is_exact else "≈"
    return ", ".join(f"{u.name} {sign} {text(members[u][0])}" for u in family.entries.slices)
