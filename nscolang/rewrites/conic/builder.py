"""Collects cones, and keeps track of the side from which each atom must be bounded.

An atom's column need not equal its true value. Where only a large value can hurt, it is enough
that the column is at least the true value: the atom is bounded from `ABOVE`.
"""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Any, NoReturn

import numpy as np

from nscolang.analysis.forms import Forms
from nscolang.analysis.quadratics import convex_quadratics, product_entries
from nscolang.analysis.tape import Unsupported
from nscolang.analysis.tracing import Tracer, by_rows
from nscolang.ir.functions import Floats, Ints
from nscolang.ir.nodes import Node

ABOVE, BELOW = 1, -1
_SIDES = {BELOW: "below", ABOVE: "above"}
_WANTED, _DONE = 1, 2

FACTORED = "quadratic forms proven convex by factoring"


@dataclass
class Rows:
    """What has been collected for one kind of cone."""

    forms: list[Forms] = field(default_factory=list)
    sizes: list[Ints] = field(default_factory=list)
    exponents: list[Floats] = field(default_factory=list)
    count: int = 0


class Builder:
    def __init__(self, tracer: Tracer, is_linear: bool) -> None:
        self.is_linear = is_linear
        self.tape, self.call = tracer.tape, tracer.call
        self.rows: defaultdict[str, Rows] = defaultdict(Rows)
        self.rewrites: dict[str, None] = {}
        self.combinatorial: list[Node | None] = []

    def note(self, phrase: str) -> None:
        self.rewrites[phrase] = None

    def note_cases(self, phrase: str, columns: Ints) -> None:
        """Record a rewrite that is exact only at whole numbers."""
        self.note(phrase)
        self.combinatorial.append(self.tape.origin(columns[0]))

    def refuse(self, columns: Ints, reason: str) -> NoReturn:
        raise Unsupported(self.tape.origin(columns[0]), reason)

    def add(self, kind: str, forms: Forms, sizes: Any = 1, exponents: Any = ()) -> int:
        """Put forms into cones as they stand. Gives the number of the first row."""
        rows = self.rows[kind]
        rows.forms.append(forms)
        rows.sizes.append(sizes if np.ndim(sizes) else np.full(len(forms) // sizes, sizes))
        rows.exponents.append(np.asarray(exponents, float))
        rows.count += len(forms)
        return rows.count - len(forms)

    def add_triples(self, kind: str, x: Forms, y: Forms, w: Forms, exponents: Any = ()) -> None:
        self.add(kind, Forms.interleave(x, y, w), 3, exponents)

    def add_groups(self, kind: str, heads: list[Forms], terms: Forms, groups: Ints) -> None:
        """A cone for each row of the heads, which goes on with its group of terms."""
        each = np.arange(len(heads[0]))
        forms, owners = Forms.grouped(*((head, each) for head in heads), (terms, groups))
        self.add(kind, forms, np.bincount(owners))

    def nonneg(self, forms: Forms) -> int:
        return self.add("nonneg", self.below(forms))

    def zero(self, forms: Forms) -> int:
        return self.add("zero", self.exact(forms))

    def want(self, columns: Ints, side: int) -> None:
        state = self.tape.columns[_SIDES[side]]
        atoms = columns[columns >= self.tape.layout.size]
        state[atoms[state[atoms] == 0]] = _WANTED

    def wanted(self) -> Iterator[tuple[str, Ints, int]]:
        """Atoms of one kind that still need a bound from one side, until none do."""
        is_idle = False
        while not is_idle:
            is_idle = True
            for side, name in _SIDES.items():
                columns = np.flatnonzero(self.tape.columns[name] == _WANTED)
                self.tape.columns[name][columns] = _DONE
                for kind, batch in self.tape.by_kind(columns):
                    is_idle, self.tape.node = False, self.tape.origin(batch[0])
                    yield kind, batch, side

    def above(self, forms: Forms) -> Forms:
        """Forms that are never less than the true values of these, and can equal them."""
        if (forms.columns >= self.tape.layout.size).any():
            forms = forms if self.is_linear else self._with_squares_gathered(forms)
            self.want(forms.columns[forms.weights > 0], ABOVE)
            self.want(forms.columns[forms.weights < 0], BELOW)
        return forms

    def below(self, forms: Forms) -> Forms:
        return -self.above(-forms)

    def exact(self, forms: Forms) -> Forms:
        self.want(forms.columns, ABOVE)
        self.want(forms.columns, BELOW)
        return forms

    def magnitude(self, forms: Forms) -> Forms:
        """Forms whose absolute values are never less than those of these."""
        if self.tape.is_affine(forms).all():
            return forms
        lower, upper = self.tape.range(forms)
        forms = forms * np.where(upper <= 0, -1, 1)
        return by_rows((lower >= 0) | (upper <= 0), self.above, self.exact, forms)

    def bound(self, columns: Ints, forms: Forms, side: int) -> None:
        """Keep atoms' columns on one side of the true values of these forms."""
        self.add("nonneg", Forms.of(columns) * side - self.above(forms * side))

    def define(self, columns: Ints, forms: Forms, side: int) -> None:
        """Bound atoms through forms that have the same true values, and so from either side."""
        self.tape.redefine(columns, forms)
        self.bound(columns, forms, side)

    def _with_squares_gathered(self, forms: Forms) -> Forms:
        """Each row's convex quadratic part as one atom, which needs just one cone."""
        parts = []
        if (factored := convex_quadratics(self.tape, forms)) and factored.found.any():
            self.note(FACTORED)
            forms = factored.rest
            parts.append((factored.terms, factored.groups))
        is_square = self.tape.is_kind(forms.columns, "square") & (forms.weights > 0)
        if not (parts or is_square.any()):
            return forms
        is_square &= product_entries(self.tape, forms) & (forms.total(is_square) > 1)[forms.rows]
        squares = forms.keeping(is_square)
        parts.append((self.tape.operand(squares.columns) * np.sqrt(squares.weights), squares.rows))
        terms, owners = Forms.grouped(*parts)
        rows, groups = np.unique(owners, return_inverse=True)
        gathered = self.tape.reduction("squares", len(rows), (terms, groups))
        return forms.keeping(~is_square) + gathered.sums(rows, len(forms))
