"""Numbers as spreadsheets write them."""

from __future__ import annotations

import re
from collections.abc import Iterable

from nscolang.data.text import DataError

# A separator of thousands that cannot be a decimal mark becomes `_`.
_PLAIN = str.maketrans(
    {"−": "-", "–": "-", "٫": ".", "٬": "_", "'": "_", "’": "_", " ": "_"}
    | dict(zip("．，－＋", ".,-+"))
    | dict.fromkeys("\u00a0\u2009\u202f", "_")
    | dict.fromkeys("\u200e\u200f\u061c\u200b\ufeff\u202a\u202b\u202c")
)
_NUMERAL = re.compile(r"[-+]?(?:[.,]?\d[\d.,_]*(?:e[-+]?\d+)?|inf(?:inity)?)", re.IGNORECASE)


def _pattern(decimal: str, grouping: str) -> re.Pattern[str]:
    whole = rf"(?:\d*|[^\D0]\d{{0,2}}(?:[{grouping}_]\d{{3}})+)"
    return re.compile(rf"[-+]?(?:{whole}(?:[{decimal}]\d*)?(?:e[-+]?\d+)?|inf(?:inity)?)", re.I)


_WRITTEN_WITH = {".": _pattern(".", ","), ",": _pattern(",", ".")}


class Stored(str):
    """A cell that its file keeps as a number, so that no decimal mark applies to it."""


def is_numeral(cell: str) -> bool:
    return _NUMERAL.fullmatch(cell.translate(_PLAIN)) is not None


def decimal_mark(cells: Iterable[str], delimiter: str, others: Iterable[str] = ()) -> str:
    """The mark that reads every numeral of the cells. The rest of their table settles a tie."""
    numerals = _marked(cells)
    if not numerals:
        return "."
    if mark := _better_mark(numerals):
        return mark
    with_comma = next((numeral for numeral in numerals if "," in numeral), None)
    if not any(
        _WRITTEN_WITH["."].fullmatch(n) and _WRITTEN_WITH[","].fullmatch(n) for n in numerals
    ):
        return "," if with_comma and delimiter == ";" else "."
    if mark := _better_mark(_marked(others)):
        return mark
    if delimiter == "," or (with_comma is None and delimiter != ";"):
        return "."
    if with_comma and delimiter == ";":
        return ","
    what = f"comma in `{with_comma}`" if with_comma else f"point in `{numerals[0]}`"
    hint = "drop the separators of thousands, or add a 0 after the decimals"
    raise DataError(f"the {what} may mark decimals or thousands", hint)


def _marked(cells: Iterable[str]) -> list[str]:
    written = (cell for cell in cells if ("." in cell or "," in cell) and type(cell) is not Stored)
    return [cell.translate(_PLAIN) for cell in written if is_numeral(cell)]


def _better_mark(numerals: list[str]) -> str | None:
    point, comma = (sum(map(bool, map(_WRITTEN_WITH[m].fullmatch, numerals))) for m in ".,")
    return None if point == comma else "." if point > comma else ","


def read_numeral(cell: str, mark: str) -> float | None:
    if isinstance(cell, Stored):
        return float(cell)
    text, mark = cell.translate(_PLAIN), "." if "٫" in cell else mark
    if not (_NUMERAL.fullmatch(text) and _WRITTEN_WITH[mark].fullmatch(text)):
        return None
    digits = text.replace("_", "").replace("," if mark == "." else ".", "")
    return float(digits.replace(",", "."))
