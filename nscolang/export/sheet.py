"""The names and the data of a script that is being written."""

from __future__ import annotations

import builtins
import keyword
import re
import textwrap
from collections.abc import Hashable
from typing import Any

import numpy as np
import scipy.sparse as sp

from nscolang.diagnostics import Span
from nscolang.export.naming import Names, identifier, one_line

_OWN = (
    "np sp ca cp numba inf nan objective constraints violation problem status solution z row "
    "lower upper integer start unknowns model"
)


class UnwritableError(Exception):
    """The form that was tried cannot state the model. The text is the reason."""


class Sheet:
    def __init__(self, runtime: str) -> None:
        defined = re.findall(r"^(?:def )?(\w+)(?:\(| =)", runtime, re.M)
        self.names = Names([*keyword.kwlist, *dir(builtins), *_OWN.split(), *defined])
        self.data: list[str] = []
        self.counters: set[str] = set()
        """The names of loops, which other loops may use again."""
        self._known: dict[Hashable, str] = {}

    def name(self, key: Hashable, wish: str) -> str:
        if key not in self._known:
            self._known[key] = self.names.claim(identifier(wish))
        return self._known[key]

    def hold(self, key: Hashable, wish: str, value: Any) -> str:
        """The name of some numbers, which are written once, ahead of the model."""
        if key not in self._known:
            self.data.append(_filled(f"{self.name(key, wish)} = {literal(value)}"))
        return self._known[key]

    def brief(self, wish: str, values: Any) -> str:
        """One number if all are equal, and a name for an array that is long."""
        values = np.asarray(values)
        if len(np.unique(values)) == 1:
            return literal(values.flat[0])
        return literal(values) if values.size < 5 else self.hold(object(), wish, values)


def number(value: float) -> str:
    text = repr(float(value) + 0.0)
    # Numba's integers overflow in silence, so large numbers stay floats.
    return text.removesuffix(".0") if abs(value) < 1e4 else text


def literal(value: Any) -> str:
    if sp.issparse(value):
        rows = sp.coo_array(value)
        places = f"({rows.row.tolist()}, {rows.col.tolist()})"
        return f"sp.csr_array(({rows.data.tolist()}, {places}), {rows.shape}, float)"
    value = np.asarray(value)
    if not value.shape:
        return repr(value.item())
    return f"np.array({value.tolist()})" if value.size else f"np.zeros({value.shape})"


def _filled(statement: str) -> str:
    return (
        textwrap.fill(
            statement, 100, subsequent_indent="    ", break_long_words=False, break_on_hyphens=False
        )
        if "(" in statement[:95]
        else statement
    )


def comment(span: Span | None) -> list[str]:
    return [f"# line {span.line}: {one_line(span.text)}"] if span else []
