"""Text in columns."""

from collections.abc import Sequence

from rich.cells import cell_len


def aligned(rows: Sequence[Sequence[str]], numeric: bool = True) -> list[str]:
    """Rows in columns. With `numeric`, all columns but the first stand to the right."""
    widths = [max(map(cell_len, column)) for column in zip(*rows)]

    def padded(column: int, cell: str) -> str:
        space = " " * (widths[column] - cell_len(cell))
        return space + cell if numeric and column else cell + space

    return ["  ".join(padded(*pair) for pair in enumerate(row)).rstrip() for row in rows]
