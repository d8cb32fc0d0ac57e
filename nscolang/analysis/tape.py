"""The columns of a traced problem: its unknowns, then one for each nonlinear atom."""

from __future__ import annotations

from typing import Any

import numpy as np

from nscolang.analysis.forms import Forms, Mask, any_in, owners_of, starts_of
from nscolang.analysis.intervals import atom_range
from nscolang.analysis.region import Range, Region, range_of, widened
from nscolang.ir.functions import ELEMENTWISE, INF, Ints
from nscolang.ir.nodes import Node
from nscolang.ir.problem import Layout
from nscolang.ir.scopes import counting

# No formula defines a `free` column, and an `alias` equals its operand. The operand of `le` is
# compared with 0; the first operand of `norm` is its order, and that of `choose` the index.
_OWN_KINDS = "free alias square squares norm logsumexp relative_entropy logdet prod any choose"
KINDS = (*_OWN_KINDS.split(), *ELEMENTWISE)
_CODES = {kind: code for code, kind in enumerate(KINDS)}
_ALWAYS_WHOLE = ("le", "eq", "any", "floor")
_KEEP_WHOLE = ("abs", "square", "mul", "pow", "prod", "max", "where", "choose")

_COLUMN = {
    "kind": np.int8,
    "first": np.intp,
    "count": np.intp,
    "depth": np.int32,
    "origin": np.int32,
    "guarded": bool,
    "lower": float,
    "upper": float,
    "whole": bool,
    "integer": bool,
    "above": np.int8,
    "below": np.int8,
    "indicators": np.intp,
}


class Unsupported(Exception):
    """The problem has no conic form. `reason` follows a quotation of the node, if there is one."""

    def __init__(self, node: Node | None, reason: str) -> None:
        super().__init__(reason)
        self.node, self.reason = node, reason


class _Table:
    """Named arrays of one length, to which rows are cheaply appended."""

    def __init__(self, fields: dict[str, Any]) -> None:
        self.size = self._room = 0
        self._arrays = {name: np.zeros(0, dtype) for name, dtype in fields.items()}

    def __getitem__(self, name: str) -> Any:
        return self._arrays[name][: self.size]

    def append(self, length: int, /, **values: Any) -> Ints:
        end = self.size + length
        if end > self._room:
            self._room = 4 * end
            for name, old in self._arrays.items():
                self._arrays[name] = np.zeros(self._room, old.dtype)
                self._arrays[name][: self.size] = old[: self.size]
        for name, value in values.items():
            self._arrays[name][self.size : end] = value
        self.size = end
        return np.arange(end - length, end)


class Tape:
    """An atom is a function of forms over earlier columns. Its range is that of its true value."""

    def __init__(self, layout: Layout) -> None:
        self.layout = layout
        self.columns = _Table(_COLUMN)
        self.region = Region((layout.lower, layout.upper), layout.integer, Forms.constant([]))
        self.node: Node | None = None
        """The expression that new atoms stand for, and whether a condition guards it."""
        self.guarded = False
        self._origins: list[Node | None] = []
        self._rows = _Table({"end": np.intp, "offset": float})
        self._entries = _Table({"column": np.intp, "weight": float})
        self._rows.append(1)
        self._ranged = 0
        self.free(layout.size, integer=layout.integer)

    def restrict(self, region: Region) -> None:
        self.region, self._ranged = region, 0

    def free(self, count: int, lower: Any = -INF, upper: Any = INF, integer: Any = False) -> Forms:
        return Forms.of(
            self._append(count, lower=lower, upper=upper, whole=integer, integer=integer)
        )

    def atom(self, kind: str, *operands: Forms) -> Forms:
        """One atom for each row of the operands."""
        counts = np.full(len(operands[0]), len(operands))
        return self._atoms(kind, Forms.interleave(*operands), counts)

    def reduction(self, kind: str, count: int, *parts: tuple[Forms, Ints]) -> Forms:
        """One atom for each group of terms."""
        terms, groups = Forms.grouped(*parts)
        return self._atoms(kind, terms, np.bincount(groups, minlength=count))

    def redefine(self, columns: Ints, forms: Forms) -> None:
        """Make atoms aliases of forms that have the same values."""
        self.update_ranges()
        table = self.columns
        table["kind"][columns], table["count"][columns] = _CODES["alias"], 1
        table["first"][columns] = self._store(forms) + np.arange(len(forms))

    def _store(self, operands: Forms) -> int:
        first = self._rows.size - 1
        ends = self._entries.size + operands.starts[1:]
        self._rows.append(len(operands), end=ends, offset=operands.offset)
        self._entries.append(
            len(operands.columns), column=operands.columns, weight=operands.weights
        )
        return first

    def _atoms(self, kind: str, operands: Forms, counts: Ints) -> Forms:
        first = self._store(operands) + starts_of(counts)[:-1]
        depth = 1 + self.columns["depth"][operands.columns].max(initial=0)
        fields = {"kind": _CODES[kind], "first": first, "count": counts, "depth": depth}
        return Forms.of(self._append(len(counts), guarded=self.guarded, **fields))

    def _append(self, length: int, /, **fields: Any) -> Ints:
        self._origins.append(self.node)
        return self.columns.append(length, origin=len(self._origins) - 1, **fields)

    def origin(self, column: int) -> Node | None:
        return self._origins[self.columns["origin"][column]]

    def _pooled(self, rows: Ints) -> Forms:
        entries = self._entries
        pool = Forms(
            self._rows["end"], entries["column"], entries["weight"], self._rows["offset"][1:]
        )
        return pool[rows]

    def operand(self, columns: Ints, place: Any = 0) -> Forms:
        return self._pooled(self.columns["first"][columns] + place)

    def operands(self, columns: Ints, skip: int = 0) -> tuple[Forms, Ints]:
        """The atoms' operands after the first `skip`, and the atom that each belongs to."""
        counts = self.columns["count"][columns] - skip
        groups = owners_of(counts)
        return self.operand(columns[groups], skip + counting(counts)), groups

    def is_kind(self, columns: Ints, *kinds: str) -> Mask:
        wanted = np.zeros(len(KINDS), bool)
        wanted[[_CODES[kind] for kind in kinds]] = True
        return wanted[self.columns["kind"][columns]]

    def all_of(self, *kinds: str) -> Ints:
        atoms = np.arange(self.layout.size, self.columns.size)
        return atoms[self.is_kind(atoms, *kinds)]

    def by_kind(self, columns: Ints) -> list[tuple[str, Ints]]:
        codes = self.columns["kind"][columns]
        return [(KINDS[c], columns[codes == c]) for c in np.flatnonzero(np.bincount(codes))]

    def is_affine(self, forms: Forms) -> Mask:
        return ~forms.has(forms.columns >= self.layout.size)

    def is_multiple(self, forms: Forms, *kinds: str) -> Mask:
        """Which rows are a multiple of one atom of these kinds, and nothing more."""
        columns, weights = forms.sole_terms()
        return (weights != 0) & (forms.offset == 0) & self.is_kind(columns, *kinds)

    def range(self, forms: Forms) -> Range:
        self.update_ranges(forms.width)
        return self._range(forms)

    def is_whole(self, forms: Forms) -> Mask:
        self.update_ranges(forms.width)
        return self._is_whole(forms)

    def _range(self, forms: Forms) -> Range:
        lower, upper = range_of(forms, self.columns["lower"], self.columns["upper"])
        if self.region.has_long_rows and (long := forms.counts > 1).any():
            lower[long] = np.maximum(lower[long], self.region.floor_of(forms[long]))
            upper[long] = np.minimum(upper[long], -self.region.floor_of(-forms[long]))
        return lower, upper

    def _is_whole(self, forms: Forms) -> Mask:
        broken = ~self.columns["whole"][forms.columns] | (forms.weights != np.rint(forms.weights))
        return ~forms.has(broken) & (forms.offset == np.rint(forms.offset))

    def update_ranges(self, width: int | None = None) -> None:
        """Of the first `width` columns, or of all."""
        table, size = self.columns, self.layout.size
        end = table.size if width is None else min(max(width, self._ranged, size), table.size)
        if self._ranged == 0:
            table["lower"][:size], table["upper"][:size] = self.region.box
        fresh = np.arange(max(self._ranged, size), end)
        depths = table["depth"][fresh]
        for depth in np.flatnonzero(np.bincount(depths)):
            for kind, columns in self.by_kind(fresh[depths == depth]) if depth else ():
                self._find_range(kind, columns)
        self._ranged = end

    def _find_range(self, kind: str, columns: Ints) -> None:
        table, count = self.columns, len(columns)
        operands, groups = self.operands(columns)
        found = atom_range(kind, self._range(operands), groups, count)
        table["lower"][columns], table["upper"][columns] = widened(*found)
        whole: Any = kind in _ALWAYS_WHOLE
        if kind in _KEEP_WHOLE:
            whole = ~any_in(~self._is_whole(operands), groups, count)
        if kind == "pow":
            whole &= operands.offset[1::2] >= 0
        table["whole"][columns] = whole

    def widest_unknown(self, forms: Forms) -> str | None:
        """The name of the unknown with the widest range among those that the forms depend on."""
        found, columns = np.zeros(self.columns.size, bool), forms.columns
        while len(columns := np.unique(columns[~found[columns]])):
            found[columns] = True
            columns = self.operands(columns)[0].columns
        unknowns = np.flatnonzero(found[: self.layout.size])
        widths = (self.columns["upper"] - self.columns["lower"])[unknowns]
        return self.layout.name_of(unknowns[np.argmax(widths)]) if len(unknowns) else None
