"""Excel workbooks, as tables."""

from __future__ import annotations

import io
import re
import warnings
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from nscolang.data.labels import folded
from nscolang.data.numerals import Stored, is_numeral
from nscolang.data.rows import Row
from nscolang.data.tables import Table, table_of
from nscolang.data.text import DataError, read_bytes
from nscolang.diagnostics import did_you_mean
from nscolang.limits import MAX_ELEMENTS

SUFFIXES = (".xlsx", ".xlsm", ".xls")


def split_sheet(file: str) -> tuple[str, str | None]:
    """The file and the sheet of `book.xlsx#Sheet`."""
    found = re.fullmatch(r"(.*?\.xls[xm]?)#([^/\\]+)", file, re.IGNORECASE)
    return (found[1], found[2]) if found else (file, None)


def read_workbook(path: Path, sheet: str | None, columns: Sequence[str] = ()) -> Table:
    sheets = _sheets(path, sheet)
    title = _only_sheet(sheets, columns, path.name) if len(sheets) > 1 else next(iter(sheets), "")
    name = f"{path.name}#{title}" if sheet or len(sheets) > 1 else path.name
    rows = sheets.get(title, [])
    width = max((len(row.cells) for row in rows), default=0)
    if width * len(rows) > MAX_ELEMENTS:
        raise DataError(f"`{name}` has more than {MAX_ELEMENTS:,} cells")
    rows = [Row(row.line, row.cells + [""] * (width - len(row.cells))) for row in rows]
    # As with tabs, nothing hints at the decimal mark of a numeral that is kept as text.
    return table_of(rows, name, "\t", columns)


def _only_sheet(sheets: dict[str, list[Row]], columns: Sequence[str], name: str) -> str:
    def fits(rows: list[Row]) -> bool:
        if columns:
            return any(set(map(folded, columns)) <= set(map(folded, row.cells)) for row in rows)
        return any(is_numeral(cell) for row in rows for cell in row.cells)

    fitting = [title for title, rows in sheets.items() if fits(rows)]
    if len(fitting) == 1:
        return fitting[0]
    titles = fitting or list(sheets)
    message = f"`{name}` has several sheets: {', '.join(titles)}"
    if columns and not fitting:
        message = f"no sheet of `{name}` has a row that names `{'`, `'.join(columns)}`"
    raise DataError(message, f"name the sheet, as in `{name}#{titles[0]}`")


def _sheets(path: Path, wanted: str | None) -> dict[str, list[Row]]:
    """The rows of the wanted sheet, or of each visible one that is not empty."""
    try:
        from openpyxl import load_workbook
    except ImportError:
        raise DataError("workbooks need openpyxl", "install it: pip install openpyxl") from None
    content = read_bytes(path)
    try:
        with warnings.catch_warnings(action="ignore"):
            formulas, values = (
                load_workbook(io.BytesIO(content), read_only=True, data_only=is_values)
                for is_values in (False, True)
            )
            titles = _titles(formulas, wanted, path.name)
            sheets = {title: _rows(formulas[title], values[title]) for title in titles}
    except DataError:
        raise
    except Exception:  # A damaged archive fails in as many ways as it has layers.
        hint = "save it from a spreadsheet as .xlsx, with no password"
        raise DataError(f"`{path.name}` is not an .xlsx workbook, or is damaged", hint) from None
    return {title: rows for title, rows in sheets.items() if rows or wanted}


def _titles(book: Any, wanted: str | None, name: str) -> list[str]:
    if wanted is None:
        return [sheet.title for sheet in book.worksheets if sheet.sheet_state == "visible"]
    titles = [sheet.title for sheet in book.worksheets]
    for same in (str, folded):
        if found := [title for title in titles if same(title) == same(wanted)]:
            return found[:1]
    hint = did_you_mean(wanted, titles) or f"its sheets are: {', '.join(titles)}"
    raise DataError(f"`{name}` has no sheet `{wanted}`", hint)


def _rows(formulas: Any, values: Any) -> list[Row]:
    # Some writers state a size that is smaller than the sheet's.
    formulas.reset_dimensions()
    values.reset_dimensions()
    rows = []
    for line, (written, saved) in enumerate(zip(formulas.iter_rows(), values.iter_rows()), 1):
        cells = list(map(_text, written, saved))
        while cells and not cells[-1]:
            cells.pop()
        if cells:
            rows.append(Row(line, cells))
    return rows


def _text(written: Any, saved: Any) -> str:
    value = saved.value
    if isinstance(value, int | float):
        return Stored(int(value) if isinstance(value, bool) else value)
    if value is not None:
        return str(value).strip().removesuffix(" 00:00:00")
    is_uncomputed = written.data_type == "f" and saved.data_type == "n"
    return str(getattr(written.value, "text", written.value)) if is_uncomputed else ""
