"""Finding a table among the rows of a file."""

from __future__ import annotations

import csv
import io
import re
from collections import Counter
from collections.abc import Sequence
from typing import NamedTuple

from nscolang.data.labels import folded
from nscolang.data.numerals import is_numeral
from nscolang.data.text import DataError

_NO_VALUE = ("", "nan", "na", "n/a", "#n/a", "null", "none", "-", "?")
_FAILED_FORMULA = re.compile(r"=.+|#[A-Z/0]+[!?]")
_MOST_TITLES = 50


class Row(NamedTuple):
    line: int
    cells: list[str]


def is_word(cell: str) -> bool:
    """Whether it may be a name: it is no number, nor the mark of a missing one."""
    return not (is_numeral(cell) or cell.casefold() in _NO_VALUE or _FAILED_FORMULA.fullmatch(cell))


def split(text: str, name: str) -> tuple[list[Row], str]:
    """The rows of a CSV file that are not empty, and its delimiter."""
    if declared := re.match(r"sep=(.)\n", text):
        text, delimiter = "\n" + text[declared.end() :], declared[1]
    else:
        delimiter = _delimiter(text)
    try:
        reader = csv.reader(io.StringIO(text), delimiter=delimiter, skipinitialspace=True)
        rows = (Row(reader.line_num, [cell.strip() for cell in cells]) for cells in reader)
        return [row for row in rows if any(row.cells)], delimiter
    except (csv.Error, ValueError) as fault:
        raise DataError(f"`{name}` is not a CSV file: {fault}") from None


def _delimiter(text: str) -> str:
    """The first mark that most lines have, outside quotes. A comma may be a decimal mark."""
    lines = [line for line in re.sub(r'"[^"]*"', '"', text[:20000]).split("\n") if line.strip()]
    for mark in "\t;,|،":
        if 2 * sum(mark in line.strip() for line in lines) > len(lines):
            return mark
    return next((mark for mark in "\t;" if lines and mark in lines[-1].strip()), ",")


def rectangle(rows: list[Row], name: str, columns: Sequence[str]) -> tuple[list[Row], list[int]]:
    """The rows without titles above them or empty columns, and the number of each column left."""
    rows = rows[_count_titles(rows, columns) :]
    used = sorted({place for row in rows for place, cell in enumerate(row.cells) if cell})
    for row in rows:
        if len(row.cells) <= used[-1]:
            longest = max(rows, key=lambda other: len(other.cells))
            raise DataError(
                f"`{name}`, row {row.line} has {len(row.cells)} cells, "
                f"and row {longest.line} has {len(longest.cells)}"
            )
    # Between columns of bare numbers, an empty one is missing values and no spacer.
    if not any(map(is_word, rows[0].cells[used[0] + 1 :])):
        used = list(range(used[0], used[-1] + 1))
    if any(len(row.cells) != len(used) for row in rows):
        rows = [Row(row.line, [row.cells[place] for place in used]) for row in rows]
    return rows, [place + 1 for place in used]


def _count_titles(rows: list[Row], columns: Sequence[str]) -> int:
    filled = [sum(map(bool, row.cells)) for row in rows]
    usual = Counter(reversed(filled)).most_common(1)[0][0]
    wanted = set(map(folded, columns))
    for count, row in enumerate(rows[:_MOST_TITLES] if wanted else ()):
        if wanted <= set(map(folded, row.cells)) and filled[count] >= usual - 1:
            return count
    # Notes such as `Exported, 2024` are narrower than the header of words that follows them.
    for count, row in enumerate(rows[: min(_MOST_TITLES, len(rows) - 1)]):
        if filled[count] >= filled[-1] or not is_word(next(filter(None, row.cells))):
            if count and sum(map(is_word, row.cells)) >= filled[-1] > 1:
                return count
            break
    if max(filled) == 1 and not any(map(is_numeral, rows[-1].cells)):
        return 0  # A list of labels.
    count = 0
    while count < len(rows) - 2 and _is_title(rows[count], rows[count + 1], usual):
        count += 1
    return count


def _is_title(row: Row, below: Row, usual: int) -> bool:
    cells = [cell for cell in row.cells if cell]
    if cells[0].startswith("#") and len(cells) != usual:
        return True
    # Over a label and its value, a word and an empty cell are a label with none.
    is_close = below.line == row.line + 1 and len(row.cells) == len(below.cells) == 2
    if is_close and row.cells[0] and is_numeral(below.cells[1]):
        return False
    # One word over a row of numbers is a header, if a short one.
    return len(cells) == 1 and is_word(cells[0]) and any(map(is_word, below.cells))
