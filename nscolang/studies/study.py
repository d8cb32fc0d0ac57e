"""What the results of `compare` and `sweep` share: tables, and the forms they are written in."""

from __future__ import annotations

import json
import os
from abc import ABC, abstractmethod
from collections.abc import Callable
from pathlib import Path
from typing import Any

from nscolang.columns import aligned
from nscolang.display import number
from nscolang.export.escaping import latex_text
from nscolang.result import SCHEMA, _strict
from nscolang.saving import as_frame, check_target, csv_bytes, write

Table = list[dict[str, Any]]
"""Rows with the same keys."""

_DIGITS = {"seconds": 3, "spread": 3, "rank": 3, "p_value": 3}


class Study(ABC):
    runs: Table
    """A row for each solve."""

    @abstractmethod
    def _sections(self) -> list[str | Table]:
        """What a reader is shown: sentences and tables."""

    @abstractmethod
    def _document(self) -> dict[str, Any]: ...

    @abstractmethod
    def _main_table(self) -> Table: ...

    @abstractmethod
    def plot(self, path: str | os.PathLike[str] | None = None) -> Any:
        """Draw the study, and give the matplotlib figure. A path ends in .png, .svg or .pdf."""

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the study as .txt, .csv, .json or .tex."""
        check_target(target := Path(path), FORMATS)
        write(target, FORMATS[target.suffix.lower()](self))

    def to_json(self) -> str:
        return json.dumps(_strict({"schema": SCHEMA, **self._document()}), allow_nan=False)

    def to_latex(self) -> str:
        """Paragraphs and `tabular`s that need no package."""
        parts = (latex_text(s) if isinstance(s, str) else _tabular(s) for s in self._sections())
        return "\n\n".join(parts) + "\n"

    def to_dataframe(self) -> Any:
        """The runs, as a pandas table."""
        return as_frame(_rows(self.runs))

    def __str__(self) -> str:
        parts = (_printable(s) if isinstance(s, str) else _columns(s) for s in self._sections())
        return "\n\n".join(parts)

    def __repr__(self) -> str:
        return str(self)


def _cell(column: str, value: Any) -> str:
    if value is None:
        return "-"
    return str(value) if isinstance(value, str | list) else number(value, _DIGITS.get(column, 7))


def _printable(text: str) -> str:
    return "".join(c if c.isprintable() or c in "\n\u200c" else " " for c in text)


def _columns(table: Table) -> str:
    rows = [list(table[0]), *([_cell(*pair) for pair in row.items()] for row in table)]
    return "\n".join(aligned([[_printable(cell) for cell in row] for row in rows]))


def _tabular(table: Table) -> str:
    def typeset(column: str, value: Any) -> str:
        if isinstance(value, bool) or not isinstance(value, int | float):
            return latex_text(_cell(column, value))
        digits, _, exponent = _cell(column, value).replace("inf", r"\infty").partition("e")
        return rf"${digits} \times 10^{{{int(exponent)}}}$" if exponent else f"${digits}$"

    def line(cells: Any) -> str:
        return " & ".join(cells) + r" \\"

    sides = "".join("l" if isinstance(value, str) else "r" for value in table[0].values())
    body = [line(typeset(*pair) for pair in row.items()) for row in table]
    head = [rf"\begin{{tabular}}{{{sides}}}", r"\hline", line(map(latex_text, table[0]))]
    return "\n".join([*head, r"\hline", *body, r"\hline", r"\end{tabular}"])


def _rows(table: Table) -> list[list[Any]]:
    return [list(table[0]), *(list(row.values()) for row in table)]


FORMATS: dict[str, Callable[[Study], bytes]] = {
    ".txt": lambda study: f"{study}\n".encode(),
    ".csv": lambda study: csv_bytes(_rows(study._main_table())),
    ".json": lambda study: f"{study.to_json()}\n".encode(),
    ".tex": lambda study: study.to_latex().encode(),
}
