"""Long sums as unknowns of their own: a function of one would otherwise have dense slopes."""

from __future__ import annotations

from typing import Any

import casadi as ca
import scipy.sparse as sp

from nsco_casadi import table
from nsco_casadi.algebra import CasadiAlgebra
from nscolang.ir.functions import Ints

_LONG = 200
_FEW = 16


class NamingSums(CasadiAlgebra):
    def __init__(self) -> None:
        self.named: list[tuple[Any, Any]] = []
        """Pairs of a new symbol and the value that it stands for, inner ones first."""

    def linear(self, matrix: sp.csr_array, vector: Any) -> Any:
        value = super().linear(matrix, vector)
        return self._name(value) if self._are_long(matrix.nnz, matrix.shape[0]) else value

    def reduce(self, name: str, terms: Any, groups: Ints, count: int) -> Any:
        if name not in ("sum", "norm") or not self._are_long(len(groups), count):
            return super().reduce(name, terms, groups, count)
        total = CasadiAlgebra().reduce("sum", terms if name == "sum" else terms**2, groups, count)
        return self._name(total) if name == "sum" else table.root(ca, self._name(total))

    def _are_long(self, terms: int, count: int) -> bool:
        return not self.guarded and 0 < count <= _FEW and terms >= _LONG * count

    def _name(self, value: Any) -> Any:
        self.named.append((ca.MX.sym("sum", value.numel()), value))
        return self.named[-1][0]
