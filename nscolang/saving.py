"""A result as a file: JSON, CSV or `.npz`."""

from __future__ import annotations

import csv
import io
import zipfile
from collections.abc import Callable, Collection, Iterator
from pathlib import Path
from typing import Any

import numpy as np

from nscolang.cache import write_atomically
from nscolang.diagnostics import error
from nscolang.result import Result
from nscolang.series import elements, grid_axes, grids_of, labels_of, title_of

_GROUPS = ("values", "reports", "duals", "costates")


def check_target(path: Path, suffixes: Collection[str]) -> None:
    """Refuse a file that cannot be written, so that a caller can do so before a long solve."""
    if path.suffix.lower() not in suffixes:
        *others, last = suffixes
        raise error(f"`{path}` must end in {', '.join(others)} or {last}")
    if not path.absolute().parent.is_dir():
        raise error(f"cannot write `{path}`: there is no folder `{path.parent}`")
    if path.is_dir():
        raise error(f"cannot write `{path}`: it is a folder")


def write(path: Path, content: bytes) -> None:
    try:
        write_atomically(path, content)
    except OSError as fault:
        raise error(f"cannot write `{path}`: {fault.strerror}") from None


def save(result: Result, path: Path) -> None:
    write(path, FORMATS[path.suffix.lower()](result))


def _arrays(result: Result) -> Iterator[tuple[str, str]]:
    for group in _GROUPS:
        yield from ((group, n) for n, v in getattr(result, group).items() if v is not None)


def table_of(result: Result) -> list[list[Any]]:
    """A header, and a row for each point of the grid or else for each element."""
    return _by_point(result) if grids_of(result) else _by_element(result)


def as_frame(rows: list[list[Any]]) -> Any:
    try:
        import pandas
    except ImportError:
        raise error("a data frame needs pandas", hint="install it: pip install pandas") from None
    return pandas.DataFrame(rows[1:], columns=rows[0])


def csv_bytes(rows: list[list[Any]]) -> bytes:
    text = io.StringIO()
    csv.writer(text, lineterminator="\n").writerows([map(_inert, row) for row in rows])
    # Spreadsheets take a file with no byte-order mark to be in the local code page.
    return text.getvalue().encode("utf-8" if text.getvalue().isascii() else "utf-8-sig")


def _inert(cell: Any) -> Any:
    """Text that a spreadsheet would run as a formula gets the mark that keeps it text."""
    is_risky = isinstance(cell, str) and cell.lstrip().startswith(("=", "+", "-", "@"))
    return f"'{cell}" if is_risky else cell


def _by_point(result: Result) -> list[list[Any]]:
    grids = grids_of(result)
    columns = list(zip(grids, np.meshgrid(*grids.values(), indexing="ij")))
    if np.ndim(result.objective):
        columns.append(("objective", result.objective))
    for key in _arrays(result):
        own = grid_axes(result, *key)
        shape = [len(grid) if name in own else 1 for name, grid in grids.items()]
        columns += [(title, np.reshape(values, shape)) for title, values in elements(result, *key)]
    filled = [np.broadcast_to(v, columns[0][1].shape).ravel().tolist() for _, v in columns]
    return [[title for title, _ in columns], *map(list, zip(*filled))]


def _by_element(result: Result) -> list[list[Any]]:
    arrays = {key: np.asarray(getattr(result, key[0])[key[1]]) for key in _arrays(result)}
    depth = max((values.ndim for values in arrays.values()), default=0)
    rows: list[list[Any]] = [["name", *(f"index{k + 1}" for k in range(depth)), "value"]]
    if result.objective is not None:
        rows.append(["objective", *[""] * depth, result.objective])
    for key, values in arrays.items():
        labels, padding = labels_of(result, *key), [""] * (depth - values.ndim)
        rows += [
            [title_of(*key), *(axis[i] for axis, i in zip(labels, place)), *padding, value]
            for place, value in np.ndenumerate(values.astype(object))
        ]
    return rows


def _as_npz(result: Result) -> bytes:
    arrays: dict[str, Any] = {"status": result.status}
    arrays |= {} if result.objective is None else {"objective": result.objective}
    arrays |= result.axes
    # Where a report has the name of an unknown, the unknown wins, as in `result[name]`.
    for group, name in reversed(list(_arrays(result))):
        arrays[title_of(group, name)] = getattr(result, group)[name]
    content = io.BytesIO()
    # `np.savez` would take an unknown named `file` for its own argument.
    with zipfile.ZipFile(content, "w") as archive:
        for name, values in arrays.items():
            with archive.open(f"{name}.npy", "w", force_zip64=True) as member:
                array = np.asarray(values)
                # Truth values among which some are "undecided" are stored as words.
                array = np.char.lower(array.astype(str)) if array.dtype == object else array
                np.lib.format.write_array(member, array, allow_pickle=False)
    return content.getvalue()


FORMATS: dict[str, Callable[[Result], bytes]] = {
    ".json": lambda result: result.to_json().encode() + b"\n",
    ".csv": lambda result: csv_bytes(table_of(result)),
    ".npz": _as_npz,
}
