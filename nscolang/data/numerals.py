"""Numbers as spreadsheets write them."""

from __future__ import annotations

import re
from collections.abc import Iterable

from nscolang.data.text import DataError

# A separator of thousands that cannot be a decimal mark becomes `_`.
_PLAIN = str.maketrans(
    {"−": "-", "–": "-", "٫": ".", "٬": "_", "'": "_", "’": "_", " ": "_"}
    | dict.fromkeys("\u00a0\u2009\u202f", "_")
    | dict.fromkeys("\u200e\u200f\u061c\u200b\ufeff\u202a\u202b\u202c")
)
_NUMERAL = re.compile(r"[-+]?(?:[.,]?\d[\d.,_]*(?:e[-+]?\d+)?|inf(?:inity)?)", re.IGNORECASE)


def _pattern(decimal: str, grouping: str) -> re.Pattern[str]:
    whole = rf"(?:\d*|[^\D0]\d{{0,2}}(?:[{grouping}_]\d{{3}})+)"
    return re.compile(rf"[-+]?(?:{whole}(?:[{decimal}]\d*)?(?:e[-+]?\d+)?|inf(?:inity)?)", re.I)


_WRITTEN_WITH = {".": _pattern(".", ","), ",": _pattern(",", ".")}


def is_numeral(cell: str) -> bool:
    return _NUMERAL.fullmatch(cell.translate(_PLAIN)) is not None


def decimal_mark(cells: Iterable[str], delimiter: str) -> str:
    """The mark that reads every numeral of a table."""
    numerals = [cell.translate(_PLAIN) for cell in cells if is_numeral(cell)]
    with_comma = next((numeral for numeral in numerals if "," in numeral), None)
    if with_comma is None:
        return "."
    fits = {
        mark: sum(pattern.fullmatch(numeral) is not None for numeral in numerals)
        for mark, pattern in _WRITTEN_WITH.items()
    }
    if fits["."] != fits[","]:
        return max(fits, key=fits.__getitem__)
    if delimiter not in ",;":
        hint = "write numbers with a decimal point and no separator of thousands"
        raise DataError(f"the comma in `{with_comma}` may mark decimals or thousands", hint)
    return "," if delimiter == ";" else "."


def read_numeral(cell: str, mark: str) -> float | None:
    text = cell.translate(_PLAIN)
    if not (_NUMERAL.fullmatch(text) and _WRITTEN_WITH[mark].fullmatch(text)):
        return None
    digits = text.replace("_", "").replace("," if mark == "." else ".", "")
    return float(digits.replace(",", "."))
