"""CSV files. Which row is a header and which column holds labels depends on the axes to fill."""

from __future__ import annotations

import csv
import io
import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from nscolang.data.labels import Members, folded, order_by_label, same_labels
from nscolang.data.numerals import decimal_mark, is_numeral, read_numeral
from nscolang.data.text import DataError, read_text
from nscolang.diagnostics import did_you_mean

_NO_VALUE = ("", "nan", "na", "n/a", "#n/a", "null", "none", "-", "?")


class Row(NamedTuple):
    line: int
    cells: list[str]


@dataclass(frozen=True)
class Table:
    name: str
    rows: list[Row]
    """Of one width, from the header on."""
    delimiter: str
    columns: tuple[str, ...]
    """The columns asked for by name; none for the whole table."""

    def labels(self) -> list[str]:
        """The cells of the first column, as the members of a set."""
        if self.columns:
            return [row.cells[self._column(self.columns[0])] for row in self.rows[1:]]
        return [row.cells[0] for row in self.rows[self._has_header(None, None) :]]

    def numbers(self, axes: Sequence[Members | None] | None) -> NDArray[np.float64]:
        """The table's values, with rows and columns in the order of the axes' sets."""
        down, across = (*(axes or ()), None, None)[:2]
        has_header = self._has_header(down, across)
        body = self.rows[has_header:]
        if not body:
            raise DataError(f"`{self.name}` has a header and no rows")
        chosen = [self._column(name) for name in self.columns]
        has_labels = 0 not in chosen and self._has_labels(body, axes, has_header)
        chosen = chosen or list(range(has_labels, len(body[0].cells)))
        values = self._parse(body, chosen, has_header)
        if has_labels and down is not None and _are_labels([row.cells[0] for row in body], down):
            values = values[order_by_label([row.cells[0] for row in body], down)]
        header = [self.rows[0].cells[column] for column in chosen] if has_header else []
        if axes is not None and len(axes) == 1 and len(values) == 1:
            values, across = values[0], down if len(chosen) > 1 else None
        if header and across is not None:
            is_binding = not self.columns and _are_labels(header, across)
            if is_binding or same_labels(header, across):
                values = values[..., order_by_label(header, across)]
        is_vector = values.shape[1:] == (1,) and len(axes or ()) < 2
        return values[:, 0] if is_vector else values

    def _has_header(self, down: Members | None, across: Members | None) -> bool:
        first = self.rows[0].cells
        if self.columns or any(map(_is_word, first[1:])):
            return True
        if len(self.rows) == 1 or not (_is_word(first[0]) or first[0] == ""):
            return False
        if is_numeral(self.rows[1].cells[0]):
            return first[0] != "" or len(first) > 1 and self._is_counted(across)
        # The first row is a label and numerals: values, or numerals that label the columns.
        if down is not None:
            return folded(first[0]) not in map(folded, down) and len(self.rows) > len(down)
        return first[0] == "" or across is not None and same_labels(first[1:], across)

    def _is_counted(self, across: Members | None) -> bool:
        """Whether the first row, after an empty corner, only numbers or labels the columns."""
        rest = self.rows[0].cells[1:]
        return any(same_labels(rest, labels) for labels in (across or (), range(len(rest))))

    def _has_labels(
        self, body: list[Row], axes: Sequence[Members | None] | None, has_header: bool
    ) -> bool:
        first, width = [row.cells[0] for row in body], len(body[0].cells)
        if width == 1:
            return False
        if not any(map(is_numeral, first)) or has_header and self.rows[0].cells[0] == "":
            return True
        if not axes or axes[0] is None or not same_labels(first, axes[0]):
            return False
        # Numerals that match the set are labels only if the values do not need their column.
        if self.columns or not all(map(is_numeral, first)):
            return True
        return width == 2 if len(axes) == 1 else axes[1] is not None and width == len(axes[1]) + 1

    def _column(self, name: str) -> int:
        header = self.rows[0].cells
        for same in (str, folded):
            found = [place for place, cell in enumerate(header) if same(cell) == same(name)]
            if len(found) == 1:
                return found[0]
            if found:
                raise DataError(f"`{self.name}` has two columns named `{name}`")
        hint = did_you_mean(name, header) or f"its first row is: {', '.join(header[:12])}"
        raise DataError(f"`{self.name}` has no column `{name}`", hint)

    def _parse(self, body: list[Row], chosen: list[int], has_header: bool) -> NDArray[np.float64]:
        cells = [row.cells[column] for row in body for column in chosen]
        try:
            values = np.array(cells, dtype=float)
        except ValueError:
            mark = decimal_mark(cells, self.delimiter)
            values = np.array([read_numeral(cell, mark) for cell in cells], dtype=float)
        if np.isnan(values).any():
            place = int(np.argmax(np.isnan(values)))
            row, column = body[place // len(chosen)], chosen[place % len(chosen)]
            title = f"`{self.rows[0].cells[column]}`" if has_header else column + 1
            what = f"holds `{cells[place]}`, not a number" if cells[place] else "is empty"
            hint = None if self.columns else 'name the columns to read: `csv("file", "X", "Y")`'
            raise DataError(f"`{self.name}`, row {row.line}, column {title} {what}", hint)
        return values.reshape(len(body), len(chosen))


def _is_word(cell: str) -> bool:
    return not is_numeral(cell) and cell.casefold() not in _NO_VALUE


def _are_labels(cells: list[str], members: Members) -> bool:
    """Whether the cells must be the members. Words may just describe the steps of a range."""
    return any(isinstance(member, str) for member in members) or same_labels(cells, members)


def read_table(path: Path, columns: Sequence[str] = ()) -> Table:
    text = read_text(path)
    if declared := re.match(r"sep=(.)\n", text):
        text, delimiter = "\n" + text[declared.end() :], declared[1]
    else:
        delimiter = _delimiter(text)
    try:
        rows = _split(text, delimiter)
    except csv.Error as fault:
        raise DataError(f"`{path.name}` is not a CSV file: {fault}") from None
    if not rows:
        raise DataError(f"`{path.name}` is empty")
    return Table(path.name, _rectangle(rows, path.name), delimiter, tuple(columns))


def _split(text: str, delimiter: str) -> list[Row]:
    reader = csv.reader(io.StringIO(text), delimiter=delimiter, skipinitialspace=True)
    rows = (Row(reader.line_num, [cell.strip() for cell in cells]) for cells in reader)
    return [row for row in rows if any(row.cells)]


def _delimiter(text: str) -> str:
    """The first mark that most lines have, outside quotes. A comma may be a decimal mark."""
    lines = [line for line in re.sub(r'"[^"]*"', '"', text[:20000]).split("\n") if line.strip()]
    for mark in "\t;,|،":
        if 2 * sum(mark in line.strip() for line in lines) > len(lines):
            return mark
    return ","


def _rectangle(rows: list[Row], name: str) -> list[Row]:
    """The rows without a title above them or empty columns beside them."""
    filled = [sum(map(bool, row.cells)) for row in rows]
    usual = Counter(filled).most_common(1)[0][0]
    titles = 0
    while titles < len(rows) - 2 and _is_title(rows[titles], rows[titles + 1], usual):
        titles += 1
    rows = rows[titles:]
    used = {place for row in rows for place, cell in enumerate(row.cells) if cell}
    first, end = min(used), max(used) + 1
    for row in rows:
        if len(row.cells) < end:
            longest = max(rows, key=lambda other: len(other.cells))
            raise DataError(
                f"`{name}`, row {row.line} has {len(row.cells)} cells, "
                f"and row {longest.line} has {len(longest.cells)}"
            )
    return [Row(row.line, row.cells[first:end]) for row in rows]


def _is_title(row: Row, below: Row, usual: int) -> bool:
    cells = [cell for cell in row.cells if cell]
    if cells[0].startswith("#") and len(cells) != usual:
        return True
    # One word over a row of numbers is a header, if a short one.
    return len(cells) == 1 and _is_word(cells[0]) and any(map(_is_word, below.cells))
