"""The free MPS format and the CPLEX LP format."""

from __future__ import annotations

import math
from collections.abc import Iterable, Iterator

import scipy.sparse as sp

from nscolang.export.linear_form import LinearForm

_ROW_KINDS = {"=": "E", ">=": "G", "<=": "L"}
_WIDTH = 100


def _number(value: float) -> str:
    return repr(float(value) + 0.0).removesuffix(".0")


def _entries(matrix: sp.csr_array, row: int, names: list[str]) -> list[tuple[float, str]]:
    part = slice(*matrix.indptr[row : row + 2])
    return [(value, names[k]) for value, k in zip(matrix.data[part], matrix.indices[part])]


def _products(form: LinearForm) -> list[tuple[str, str, float]]:
    """One triangle of the Hessian."""
    half = sp.triu(form.hessian, format="csr").tocoo()
    return [(form.columns[i], form.columns[j], v) for i, j, v in zip(half.row, half.col, half.data)]


def mps(form: LinearForm) -> str:
    lines = [*(f"* {note}" for note in form.notes), f"NAME {form.title}"]
    lines += ["OBJSENSE", "    MAX"] if form.maximises else []
    lines += ["ROWS", " N  objective"]
    lines += [f" {_ROW_KINDS[kind]}  {row}" for kind, row in zip(form.relations, form.rows)]
    lines += ["COLUMNS", *_mps_columns(form), "RHS"]
    sides = [("objective", -form.constant), *zip(form.rows, form.sides)]
    lines += [f"    RHS  {row}  {_number(side)}" for row, side in sides if side]
    lines += ["BOUNDS", *_mps_bounds(form)]
    if products := _products(form):
        lines += ["QUADOBJ", *(f"    {a}  {b}  {_number(value)}" for a, b, value in products)]
    return "\n".join([*lines, "ENDATA"])


def _mps_columns(form: LinearForm) -> Iterator[str]:
    by_column, is_marked = form.matrix.T.tocsr(), False
    for k, column in enumerate(form.columns):
        if form.integer[k] != is_marked:
            is_marked = not is_marked
            yield f"    MARKER  'MARKER'  '{'INTORG' if is_marked else 'INTEND'}'"
        entries = _entries(by_column, k, form.rows)
        if form.cost[k] or not entries:
            entries.insert(0, (form.cost[k], "objective"))
        yield from (f"    {column}  {row}  {_number(value)}" for value, row in entries)
    if is_marked:
        yield "    MARKER  'MARKER'  'INTEND'"


def _mps_bounds(form: LinearForm) -> Iterator[str]:
    """Both ends are always given, since readers differ in their defaults for integers."""
    for column, lower, upper in zip(form.columns, form.lower, form.upper):
        if (lower, upper) == (-math.inf, math.inf):
            yield f" FR BND  {column}"
            continue
        yield f" MI BND  {column}" if lower == -math.inf else f" LO BND  {column}  {_number(lower)}"
        yield f" PL BND  {column}" if upper == math.inf else f" UP BND  {column}  {_number(upper)}"


def lp(form: LinearForm) -> str:
    lines = [f"\\ {note}" for note in (form.title, *form.notes)]
    # A reader numbers the columns as it meets them, so the objective names every one.
    terms = _terms(zip(form.cost, form.columns))
    terms += _terms([(form.constant, "")] if form.constant else [])
    if products := _products(form):
        squares = ((v, f"{a}^2") if a == b else (2 * v, f"{a} * {b}") for a, b, v in products)
        terms += ["+ [", *_terms(squares), "] / 2"]
    lines += ["Maximize" if form.maximises else "Minimize", *_wrapped("objective", terms)]
    lines.append("Subject To")
    for k, row in enumerate(form.rows):
        terms = _terms(_entries(form.matrix, k, form.columns) or [(0, form.columns[0])])
        lines += _wrapped(row, [*terms, f"{form.relations[k]} {_number(form.sides[k])}"])
    lines.append("Bounds")
    for column, lower, upper in zip(form.columns, form.lower, form.upper):
        if upper != math.inf:
            lines.append(f" {_number(lower)} <= {column} <= {_number(upper)}")
        elif lower:
            lines.append(f" {column} {'free' if lower == -math.inf else f'>= {_number(lower)}'}")
    if form.integer.any():
        lines += ["General", *(f" {c}" for c, whole in zip(form.columns, form.integer) if whole)]
    return "\n".join([*lines, "End"])


def _terms(entries: Iterable[tuple[float, str]]) -> list[str]:
    terms = []
    for value, name in entries:
        size = "" if abs(value) == 1 and name else _number(abs(value))
        terms.append(" ".join(filter(None, ["-" if value < 0 else "+", size, name])))
    return terms


def _wrapped(name: str, terms: list[str]) -> list[str]:
    lines = [f" {name}: {terms[0].removeprefix('+ ')}"]
    for term in terms[1:]:
        if len(lines[-1]) + len(term) >= _WIDTH:
            lines.append("  ")
        lines[-1] += f" {term}"
    return lines
