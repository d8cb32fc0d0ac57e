"""Tables. Which row is a header and which column holds labels depends on the axes to fill."""

from __future__ import annotations

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from nscolang.data.labels import Members, folded, order_by_label, same_labels
from nscolang.data.numerals import decimal_mark, is_numeral, read_numeral
from nscolang.data.rows import Row, is_word, rectangle, split
from nscolang.data.text import DataError, read_text, require_legible
from nscolang.diagnostics import did_you_mean

_TOTALS = ("total", "totals", "grand total", "sum", "summe", "جمع", "مجموع")


@dataclass(frozen=True)
class Table:
    name: str
    rows: list[Row]
    """Of one width, from the header on."""
    places: list[int]
    """The number of each column in the file."""
    delimiter: str
    columns: tuple[str, ...]
    """The columns asked for by name; none for the whole table."""
    target: str | None = None
    """The name in `--data NAME=FILE`, which picks the column of that name for a vector or set."""

    def labels(self) -> list[str]:
        """The cells of the first column, as the members of a set."""
        if self._names_target():
            return replace(self, columns=(str(self.target),)).labels()
        column = self._column(self.columns[0]) if self.columns else 0
        has_header = self._has_header(None, None)
        for row in self.rows[has_header:]:
            place = self._place(row, column, has_header)
            require_legible(row.cells[column], place)
            if row.cells[column].casefold() in ("", "nan"):
                raise DataError(f"{place} is {'NaN' if row.cells[column] else 'empty'}")
        return [row.cells[column] for row in self.rows[has_header:]]

    def numbers(self, axes: Sequence[Members | None] | None) -> NDArray[np.float64]:
        """The table's values, with rows and columns in the order of the axes' sets."""
        down, across = (*(axes or ()), None, None)[:2]
        rank = len(axes or ())
        if rank < 2 and self._names_target() and folded(self.target) not in map(folded, down or ()):
            return replace(self, columns=(str(self.target),)).numbers(axes)
        has_header = self._has_header(down, across)
        body = self.rows[has_header:]
        if not body:
            raise DataError(f"`{self.name}` has a header and no rows")
        chosen = [self._column(name) for name in self.columns]
        labelled = self._label_column(body, chosen, down)
        if labelled is None and 0 not in chosen and self._has_labels(body, axes, has_header):
            labelled = 0
        chosen = chosen or [column for column in range(len(self.places)) if column != labelled]
        values = self._parse(body, chosen, has_header)
        self._refuse_totals(values)
        if rank == 1 and not self.columns and has_header and min(values.shape) > 1:
            message = f"`{self.name}` has {len(chosen)} columns of values, where one is needed"
            raise DataError(message, self._how_to_choose())
        if labelled is not None and down is not None:
            labels = [row.cells[labelled] for row in body]
            values = values[order_by_label(labels, down)] if _are_labels(labels, down) else values
        header = [self.rows[0].cells[column] for column in chosen] if has_header else []
        if rank == 1 and len(values) == 1:
            values, across = values[0], down if len(chosen) > 1 else None
        if header and across is not None:
            is_binding = not self.columns and _are_labels(header, across)
            if is_binding or same_labels(header, across):
                values = values[..., order_by_label(header, across)]
        is_vector = values.shape[1:] == (1,) and rank < 2
        return values[:, 0] if is_vector else values

    def _names_target(self) -> bool:
        header = map(folded, self.rows[0].cells)
        return self.target is not None and not self.columns and folded(self.target) in header

    def _has_header(self, down: Members | None, across: Members | None) -> bool:
        first = self.rows[0].cells
        if self.columns:
            return True
        if any(map(is_word, first[1:])):
            if self._is_record(down):
                return False
            # One word among numbers is a slip in the first row of values.
            is_mostly_words = 2 * sum(map(is_word, first)) > len(first)
            return not is_numeral(first[0]) or is_mostly_words or same_labels(first, across or ())
        if len(self.rows) == 1 or not (is_word(first[0]) or first[0] == ""):
            return False
        if is_numeral(self.rows[1].cells[0]):
            return first[0] != "" or len(first) > 1 and self._is_counted(across)
        # The first row is a label and numerals: values, or numerals that label the columns.
        if down is not None:
            return folded(first[0]) not in map(folded, down) and len(self.rows) > len(down)
        return first[0] == "" or across is not None and same_labels(first[1:], across)

    def _is_record(self, down: Members | None) -> bool:
        """Whether the first row is one of those that the set's members label."""
        if down is None or len(self.rows) != len(down):
            return False
        return any(same_labels(cells, down) for cells in zip(*(row.cells for row in self.rows)))

    def _label_column(self, body: list[Row], chosen: list[int], down: Members | None) -> int | None:
        """The column that names most members of the set, wherever it stands."""
        if down is None or len(self.places) == 1:
            return None
        others = [column for column in range(len(self.places)) if column not in chosen]
        words = {folded(member) for member in down if isinstance(member, str) and is_word(member)}
        if not words:
            # Numerals may match by chance, so they count only beside a column that is named.
            for column in others if chosen else ():
                if same_labels([row.cells[column] for row in body], down):
                    return column if column == 0 or not isinstance(down, range) else None
            return None
        worded = [column for column in others if any(is_word(r.cells[column]) for r in body[:5])]
        shared = {c: len(words & {folded(row.cells[c]) for row in body}) for c in worded}
        return max(shared, key=shared.__getitem__) if any(shared.values()) else None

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
        if not name.isascii():
            require_legible("".join(header), f"the header of `{self.name}`")
        hint = did_you_mean(name, header) or f"its first row is: {', '.join(header[:12])}"
        raise DataError(f"`{self.name}` has no column `{name}`", hint)

    def _parse(self, body: list[Row], chosen: list[int], has_header: bool) -> NDArray[np.float64]:
        cells = [row.cells[column] for row in body for column in chosen]
        values = None
        # Beside semicolons, a point may separate thousands.
        if self.delimiter != ";":
            with suppress(ValueError):
                values = np.array(cells, dtype=float)
        if values is None:
            everything = (cell for row in body for cell in row.cells)
            try:
                mark = decimal_mark(cells, self.delimiter, everything)
            except DataError as fault:
                raise DataError(f"in `{self.name}`, {fault}", fault.hint) from None
            values = np.array([read_numeral(cell, mark) for cell in cells], dtype=float)
        if np.isnan(values).any():
            at = int(np.argmax(np.isnan(values)))
            row, column = body[at // len(chosen)], chosen[at % len(chosen)]
            what = f"holds `{cells[at]:.60}`, not a number" if cells[at] else "is empty"
            hint = None
            if cells[at].startswith("="):
                hint = "a formula has no value until a spreadsheet has saved the file"
            elif not self.columns and not any(is_numeral(row.cells[column]) for row in body):
                hint = self._how_to_choose()
            raise DataError(f"{self._place(row, column, has_header)} {what}", hint)
        return values.reshape(len(body), len(chosen))

    def _place(self, row: Row, column: int, has_header: bool) -> str:
        title = self.rows[0].cells[column] if has_header else ""
        where = f"`{title}`" if title else self.places[column]
        return f"`{self.name}`, row {row.line}, column {where}"

    def _how_to_choose(self) -> str:
        if self.target is None:
            return 'name the columns to read after the file: `"X", "Y"`'
        return f"remove the other columns, or for a vector head its column `{self.target}`"

    def _refuse_totals(self, values: NDArray[np.float64]) -> None:
        last = self.rows[-1]
        if len(values) < 3 or not any(str(folded(c)).rstrip(":") in _TOTALS for c in last.cells):
            return
        with np.errstate(all="ignore"):
            is_sum = np.isclose(values[:-1].sum(axis=0), values[-1], rtol=1e-3).any()
        if is_sum:
            message = f"`{self.name}`, row {last.line} is the total of the rows above it"
            raise DataError(message, "remove the row, or if it is data, give it another label")


def _are_labels(cells: list[str], members: Members) -> bool:
    """Whether the cells must be the members. Words may just describe the steps of a range."""
    return any(isinstance(member, str) for member in members) or same_labels(cells, members)


def table_of(rows: list[Row], name: str, delimiter: str, columns: Sequence[str]) -> Table:
    if not rows:
        raise DataError(f"`{name}` is empty")
    return Table(name, *rectangle(rows, name, columns), delimiter, tuple(columns))


def read_table(path: Path, columns: Sequence[str] = ()) -> Table:
    if path.suffix.lower() in (".xlsx", ".xlsm"):
        raise DataError(f"`{path.name}` is a workbook, not a CSV file", "read it with `xlsx`")
    rows, delimiter = split(read_text(path), path.name)
    return table_of(rows, path.name, delimiter, columns)
