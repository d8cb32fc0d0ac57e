"""Kinks and cones as smooth rows over extra unknowns, and the domains that lowering meets."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import casadi as ca
import numpy as np
import scipy.sparse as sp

from nsco_casadi import matrices, table
from nsco_casadi.algebra import CasadiAlgebra, take
from nscolang.ir.algebra import summing_matrix
from nscolang.ir.functions import ELEMENTWISE, INF, Floats, Ints
from nscolang.ir.nodes import Node
from nscolang.ir.scopes import counting

_PLAIN = CasadiAlgebra()


@dataclass(frozen=True)
class Rows:
    """`lower <= body <= upper`, for a column `body`."""

    body: Any
    lower: Any
    upper: Any
    is_linear: bool = False
    constraint: int | None = None
    """The number of the model's constraint whose dual these rows give."""
    to_dual: sp.csr_array | None = None
    """The map from the rows' rates to that dual, where it is not the identity."""


@dataclass(frozen=True)
class Extra:
    """An unknown that the model does not have."""

    symbol: Any
    lower: Floats
    guess: Any
    """Its value from the unknowns before it; exact, where it stands in for an expression."""


class Lifting(CasadiAlgebra):
    """Lowers `abs`, `max`, `min` and `norm` to their epigraphs where the polarity allows."""

    def __init__(self, polarity: Mapping[Node, int], is_linear: Callable[[Node], bool]) -> None:
        self.rows: list[Rows] = []
        self.extras: list[Extra] = []
        self.domains: list[Rows] = []
        """Rows `body >= 0` that hold wherever the model has a value."""
        self._polarity = polarity
        self._is_linear = is_linear

    def apply(self, name: str, args: Sequence[Any]) -> Any:
        if not self.guarded:
            self._note_domain(name, args)
        if self._lifts(name) and name == "abs":
            # |a| = p + n, where a = p - n and both parts are at least 0.
            above, below = (self._extra(ca.fmax(side * args[0], 0), 0) for side in (1, -1))
            self.rows.append(Rows(args[0] - above + below, 0, 0))
            return above + below
        value = super().apply(name, args)
        return self._envelope(name, value, args, None) if self._lifts(name) else value

    def reduce(self, name: str, terms: Any, groups: Ints, count: int) -> Any:
        value = super().reduce(name, terms, groups, count)
        if not self._lifts(name):
            return value
        if name != "norm":
            return self._envelope(name, value, [terms], groups)
        length, copies = self._extra(value, 0), self._extra(terms)
        self.rows.append(Rows(terms - copies, 0, 0))
        self._bound_squares(copies, groups, length, length)
        return length

    def matrix(self, name: str, args: Sequence[Any], count: int, order: int) -> Any:
        if name == "logdet" and not self.guarded:
            self.domains.append(Rows(matrices.on_each("pivots", order, count, *args), 0, INF))
        return super().matrix(name, args, count, order)

    def _lifts(self, name: str) -> bool:
        wanted = {"abs": 1, "norm": 1, "max": 1, "min": -1}.get(name)
        return not self.guarded and self._polarity.get(self.node, 0) == wanted

    def _extra(self, guess: Any, lower: float | Floats = -INF) -> Any:
        symbol = ca.MX.sym("extra", guess.numel())
        self.extras.append(Extra(symbol, np.full(guess.numel(), lower), ca.densify(guess)))
        return symbol

    def _envelope(self, name: str, value: Any, args: Sequence[Any], groups: Ints | None) -> Any:
        """An unknown above all the terms of a `max`, or below those of a `min`."""
        side, bound = 1 if name == "max" else -1, self._extra(value)
        beside = bound if groups is None else take(bound, groups)
        for arg in args:
            if isinstance(arg, np.ndarray):
                self.rows.append(Rows(side * beside, side * arg, INF, is_linear=True))
            else:
                self.rows.append(Rows(side * (beside - arg), 0, INF))
        return bound

    def _bound_squares(self, terms: Any, groups: Ints, u: Any, v: Any) -> None:
        """sum(terms^2) <= u v, divided by u: convex, and with bounded slopes at the apex."""
        shares = terms**2 / take(u, groups)
        self.rows.append(Rows(v - _PLAIN.linear(summing_matrix(groups, u.numel()), shares), 0, INF))

    def _note_domain(self, name: str, args: Sequence[Any]) -> None:
        position = 0 if name == "pow" else -1
        arg, (least, most) = args[position], ELEMENTWISE[name].domain
        if isinstance(arg, np.ndarray):
            return
        if name == "pow" and isinstance(args[1], np.ndarray):
            arg, least = take(arg, np.flatnonzero(args[1] % 1 != 0)), 0
        is_linear = self._is_linear(self.node.args[position]) if least > -INF else False
        for end, side in ((least, 1), (most, -1)):
            if np.isfinite(end) and arg.numel():
                self.domains.append(Rows(side * (arg - end), 0, INF, is_linear))

    def vector_cone(self, cone: str, body: Any, sizes: Ints, constraint: int) -> None:
        """Ties the body to a slack in the cone. The tie's rates are the dual vector."""
        place, firsts = counting(sizes), np.cumsum(sizes) - sizes
        heads = {"soc": place == 0, "rsoc": place <= 1, "expcone": place >= 1}[cone]
        inside = ca.fmax(body, ca.DM(np.where(heads, 0.1, -INF)))
        slack = self._extra(inside, np.where(heads, 0, -INF))
        self.rows.append(Rows(body - slack, 0, 0, constraint=constraint))
        u, rest = take(slack, firsts), np.flatnonzero(~heads)
        if cone == "expcone":
            v, w = take(slack, firsts + 1), take(slack, firsts + 2)
            self.rows.append(Rows(v * ca.log(w / v) - u, 0, INF))
        elif len(rest):
            groups = np.repeat(np.arange(len(sizes)), sizes)[rest]
            v = u if cone == "soc" else 2 * take(slack, firsts + 1)
            self._bound_squares(take(slack, rest), groups, u, v)

    def psd_cone(self, body: Any, order: int, constraint: int) -> None:
        """Ties each matrix's symmetric part to L L', for a triangle L with a diagonal >= 0."""
        count = body.numel() // order**2
        i, j = np.tril_indices(order)
        picks = sp.eye_array(order**2, format="csr")
        halves = sp.kron(sp.eye_array(count), (picks[i * order + j] + picks[j * order + i]) / 2)
        symmetric = _PLAIN.linear(halves, body)
        on_diagonal = np.tile(i == j, count)
        guess = table.only(ca, ca.DM(on_diagonal * 1.0), ca.sqrt(ca.fmax(symmetric, 0.1)))
        factor = self._extra(guess, np.where(on_diagonal, 0, -INF))
        entry, k = np.repeat(np.arange(len(i)), j + 1), counting(j + 1)
        offsets = len(i) * np.arange(count)[:, None]
        left, right = (
            take(factor, (offsets + row * (row + 1) // 2 + k).ravel())
            for row in (i[entry], j[entry])
        )
        product = _PLAIN.reduce("sum", left * right, (offsets + entry).ravel(), count * len(i))
        self.rows.append(Rows(symmetric - product, 0, 0, False, constraint, halves.T.tocsr()))
