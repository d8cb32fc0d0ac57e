"""Expressions in two arrays of unknowns, multiplied out into terms `a * u[i]^p * v[k]^q`."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import reduce

import numpy as np
import scipy.sparse as sp

from nscolang.analysis.tape import Unsupported
from nscolang.ir.algebra import Algebra
from nscolang.ir.functions import Floats, Ints
from nscolang.ir.scopes import counting

_GROWTH = 4
"""How many times its factors' terms a product may have. More is not of the form sought."""


@dataclass(frozen=True)
class Terms:
    """A vector, each of whose elements is a sum of terms. Terms are in the order of `rows`."""

    size: int
    rows: Ints
    factors: Floats
    places: Ints
    """For each term, its element of each of the two arrays; -1 where it has none."""
    powers: Floats
    is_root: bool = False
    """Whether each element is a square root of its sum, of either sign. It can only be squared."""

    @classmethod
    def constant(cls, values: Floats) -> Terms:
        rows = np.flatnonzero(values)
        shape = len(rows), 2
        return cls(len(values), rows, values[rows], np.full(shape, -1), np.zeros(shape))

    @classmethod
    def unknown(cls, size: int, which: int) -> Terms:
        terms = cls.constant(np.ones(size))
        terms.places[:, which], terms.powers[:, which] = terms.rows, 1
        return terms

    @property
    def counts(self) -> Ints:
        return np.bincount(self.rows, minlength=self.size)

    def picked(self, which: Ints, rows: Ints, size: int) -> Terms:
        parts = self.factors[which], self.places[which], self.powers[which]
        return Terms(size, rows, *parts, self.is_root)

    def moved(self, rows: Ints, size: int) -> Terms:
        order = np.argsort(rows, kind="stable")
        return self.picked(order, rows[order], size)

    def terms_of(self, rows: Ints) -> tuple[Ints, Ints]:
        """The terms of the rows, and for each its place in `rows`."""
        counts = self.counts
        owners = np.repeat(np.arange(len(rows)), counts[rows])
        return (np.cumsum(counts) - counts)[rows][owners] + counting(counts[rows]), owners


def as_terms(operand: Terms | Floats) -> Terms:
    return operand if isinstance(operand, Terms) else Terms.constant(operand)


class Monomials(Algebra[Terms]):
    """Raises `Unsupported` at the first operation that leaves the form."""

    def plain(self, operand: Terms | Floats) -> Terms:
        if (terms := as_terms(operand)).is_root:
            raise Unsupported(self.node, "uses a distance that is not squared")
        return terms

    def take(self, vector: Terms, positions: Ints) -> Terms:
        return vector.picked(*vector.terms_of(positions), len(positions))

    def join(self, parts: Sequence[Terms | Floats]) -> Terms:
        are_roots = all(isinstance(part, Terms) and part.is_root for part in parts)
        pieces = [as_terms(part) if are_roots else self.plain(part) for part in parts]
        starts = np.cumsum([0, *(piece.size for piece in pieces)])
        return Terms(
            int(starts[-1]),
            np.concatenate([piece.rows + start for piece, start in zip(pieces, starts)]),
            np.concatenate([piece.factors for piece in pieces]),
            np.concatenate([piece.places for piece in pieces]),
            np.concatenate([piece.powers for piece in pieces]),
            are_roots,
        )

    def linear(self, matrix: sp.csr_array, vector: Terms) -> Terms:
        entries = matrix.tocoo()
        scaled = self._product(self.take(vector, entries.col), Terms.constant(entries.data))
        return self.reduce("sum", scaled, entries.row, matrix.shape[0])

    def reduce(self, name: str, terms: Terms, groups: Ints, count: int) -> Terms:
        if name == "norm":
            return replace(self.reduce("sum", self._square(terms), groups, count), is_root=True)
        if name != "sum":
            raise Unsupported(self.node, f"uses `{name}`")
        return self.plain(terms).moved(groups[terms.rows], count)

    def apply(self, name: str, args: Sequence[Terms | Floats]) -> Terms:
        first, last = as_terms(args[0]), args[-1]
        if name == "add":
            rows = np.tile(np.arange(first.size), len(args))
            return self.reduce("sum", self.join(args), rows, first.size)
        if name == "neg":
            return self._product(first, Terms.constant(np.full(first.size, -1.0)))
        if name == "mul":
            return reduce(self._product, map(as_terms, args))
        if name == "abs":
            return replace(self._square(first), is_root=True)
        if name == "sqrt":
            return replace(self.plain(first), is_root=True)
        if name == "div" and isinstance(last, np.ndarray):
            return self._product(first, Terms.constant(1 / last))
        if name == "pow" and isinstance(last, np.ndarray):
            return self._power(first, last)
        what = {"div": "divides by an unknown", "pow": "has an unknown in an exponent"}
        raise Unsupported(self.node, what.get(name, f"uses `{name}`"))

    def matrix(self, name: str, args: Sequence[Terms | Floats], count: int, order: int) -> Terms:
        raise Unsupported(self.node, f"uses `{name}`")

    def choose(self, options: Terms | Floats, index: Terms, width: int) -> Terms:
        raise Unsupported(self.node, "has an unknown as an index")

    def _square(self, terms: Terms) -> Terms:
        return self._product(terms, terms)

    def _power(self, base: Terms, exponents: Floats) -> Terms:
        if (exponents == 2).all():
            return self._square(base)
        # Only the first array is known not to be negative, as a power of a power needs.
        is_single = (base.counts == 1).all() and not base.powers[:, 1].any()
        if base.is_root or not is_single or (base.factors < 0).any():
            raise Unsupported(self.node, "has a power of a distance that is not its square")
        powers = base.powers * exponents[:, None]
        return replace(base, factors=base.factors**exponents, powers=powers)

    def _product(self, left: Terms, right: Terms) -> Terms:
        if left.is_root and left is right:
            return replace(left, is_root=False)
        if left.is_root or right.is_root:
            return replace(self._product(self._square(left), self._square(right)), is_root=True)
        mixed = Unsupported(self.node, "multiplies different elements of one unknown")
        if left.counts @ right.counts > _GROWTH * (len(left.rows) + len(right.rows)):
            raise mixed
        theirs, ours = right.terms_of(left.rows)
        a, b = left.places[ours], right.places[theirs]
        if ((a != b) & (a >= 0) & (b >= 0)).any():
            raise mixed
        factors = left.factors[ours] * right.factors[theirs]
        powers = left.powers[ours] + right.powers[theirs]
        return Terms(left.size, left.rows[ours], factors, np.maximum(a, b), powers)
