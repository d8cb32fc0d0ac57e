"""All that the statements read so far have declared."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from nscolang.diagnostics import Diagnostic, Span, error
from nscolang.ir.algebra import NUMPY
from nscolang.ir.functions import Floats, Ints
from nscolang.ir.lowering import Dataset, Lowering
from nscolang.ir.nodes import Data, Index, Node, Unknown
from nscolang.ir.problem import (
    Complementarity,
    Constraint,
    Count,
    Epochs,
    Fixpoint,
    Horizon,
    Objective,
    Trajectory,
    Variable,
)
from nscolang.ir.space import Axis
from nscolang.ir.spectrum import Spectrum
from nscolang.limits import MAX_UNKNOWNS
from nscolang.program import Choice, DualOutput, Expectation, Label, Output
from nscolang.semantics.values import IndexSet, Meaning, Value
from nscolang.syntax.tree import Form, Script

if TYPE_CHECKING:
    from nscolang.semantics.frame import Frame

# The codes of texts lie far from any number that a set may hold beside them, and far apart.
_FIRST_CODE, _CODE_STEP = 2.0**62, 2.0**32


class Skipped(Exception):
    """The statement rests on one that failed, or on data that is not given yet."""


@dataclass(frozen=True)
class Symbol:
    meaning: Meaning
    span: Span
    rank: int


@dataclass(frozen=True)
class Block:
    """One `equilibrium`: its map, and the flat position of the unknown for each element."""

    operator: Node
    positions: Ints
    span: Span


@dataclass
class Model:
    script: Script
    given: Mapping[str, Any]
    folder: Path | None
    """Where the paths of tables start. None forbids reading files."""
    rules: Mapping[str, Callable[[Frame, Form], Meaning]]
    builtins: Mapping[str, Meaning]
    missing_ok: bool = False
    counts: Floats | None = field(default=None, kw_only=True)
    """The result of `count`, in the reading that follows the answer."""

    symbols: dict[str, Symbol] = field(default_factory=dict)
    failed: set[str] = field(default_factory=set)
    """Names whose declaration failed: their uses are not further errors."""
    data: Dataset = field(default_factory=Dataset)
    codes: dict[str, float] = field(default_factory=dict)
    sets: dict[str, IndexSet] = field(default_factory=dict)
    bound_sizes: dict[str, Span] = field(default_factory=dict)
    inlined: dict[Any, Meaning] = field(default_factory=dict)

    variables: list[Variable] = field(default_factory=list)
    unknown_count: int = 0
    trajectories: dict[str, Trajectory] = field(default_factory=dict)
    uncertain: list[Variable] = field(default_factory=list)
    noises: list[Unknown] = field(default_factory=list)
    integers: set[Unknown] = field(default_factory=set)
    objective: Objective | None = None
    count: Count | None = None
    fixpoint: Fixpoint | None = None
    epochs: Epochs | None = None
    awaited: set[str] = field(default_factory=set)
    """`counts` while it is not known, and the reports that rest on it."""
    constraints: list[Constraint] = field(default_factory=list)
    pairs: list[Complementarity] = field(default_factory=list)
    blocks: list[Block] = field(default_factory=list)
    constraint_names: dict[str, Span] = field(default_factory=dict)
    horizon: Horizon | None = None
    space: list[Axis] = field(default_factory=list)
    spectrum: Spectrum | None = None
    axis_failed: bool = False
    instants: set[Index] = field(default_factory=set)
    """The indices that run continuously."""

    values: list[Output] = field(default_factory=list)
    reports: dict[str, Symbol] = field(default_factory=dict)
    outputs: list[Output] = field(default_factory=list)
    duals: dict[str, DualOutput] = field(default_factory=dict)
    expectations: list[Expectation] = field(default_factory=list)
    choice: Choice = field(default_factory=Choice)

    spans: dict[Node, Span] = field(default_factory=dict)
    recent_spans: dict[Node, Span] = field(default_factory=dict)
    """As `spans`, for the current statement alone."""
    warnings: list[Diagnostic] = field(default_factory=list)

    def require_new(self, name: Form) -> None:
        if earlier := self.symbols.get(name.word):
            message = f"`{name.word}` is already declared, on line {earlier.span.line}"
            raise error(message, name.span, "choose another name")

    def declare(self, name: Form, meaning: Meaning) -> None:
        self.require_new(name)
        self.symbols[name.word] = Symbol(meaning, name.span, len(self.symbols))
        if isinstance(meaning, Value):
            self.note(meaning.node, name.span)

    def note(self, node: Node, span: Span) -> None:
        self.spans.setdefault(node, span)
        self.recent_spans.setdefault(node, span)

    def warn(self, message: str, span: Span | None, hint: str | None = None) -> None:
        self.warnings.append(Diagnostic(message, span, hint, "warning"))

    def count_unknowns(self, more: int, span: Span) -> None:
        if (count := self.unknown_count + more) > MAX_UNKNOWNS:
            raise error(f"this makes {count:,} unknowns, and the limit is {MAX_UNKNOWNS:,}", span)
        self.unknown_count = count

    def store(self, name: str, numbers: Any) -> Data:
        node = Data(name, tuple(map(int, numbers.shape)))
        self.data.values[node] = numbers
        return node

    def lowering(self, point: Mapping[Unknown, Floats]) -> Lowering[Floats]:
        return Lowering(self.data, NUMPY, point)

    def encode(self, labels: Iterable[Label]) -> Floats:
        return np.array([self._code(x) if isinstance(x, str) else x for x in labels], dtype=float)

    def _code(self, text: str) -> float:
        code = self.codes.setdefault(text, _FIRST_CODE + _CODE_STEP * len(self.codes))
        self.data.labels[code] = text
        return code

    def decode(self, numbers: Floats) -> list[Label]:
        texts = self.data.labels
        return [texts.get(x, int(x) if x.is_integer() else x) for x in numbers.ravel().tolist()]

    def require_horizon(self, what: str, span: Span) -> Horizon:
        if self.horizon is not None:
            return self.horizon
        if self.axis_failed:
            raise Skipped
        raise error(f"{what} needs a time axis", span, "declare one before it: `time t in [0, T]`")
