"""MATLAB's `.mat` files."""

from __future__ import annotations

import io
import struct
import warnings
import zlib
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
import scipy.sparse as sp
from scipy.io import matlab

from nscolang.data.arrays import Unranked
from nscolang.data.text import DataError, read_bytes
from nscolang.limits import MAX_ELEMENTS

_HDF5 = b"\x89HDF"
_MATRIX, _COMPRESSED = 14, 15
_PLAIN_TYPES = {1, 2, 3, 4, 5, 6, 7, 9, 12, 13, 16, 17, 18}
_CHAR, _SPARSE, _LAST_NUMERIC = 4, 5, 15
_IS_COMPLEX = 0x800


def read_matlab(path: Path, wanted: str | None = None) -> dict[str, Any]:
    """The file's variables, or just the wanted one if it is there."""
    content = read_bytes(path)
    if content.startswith((b"MATLAB 7.3", _HDF5)) or content[512:].startswith(_HDF5):
        hint = "save it again with `save('FILE.mat', '-v7')`"
        raise DataError(f"`{path}` is in MATLAB's v7.3 format (HDF5), which is not read", hint)
    try:
        with warnings.catch_warnings(action="error"):
            if matlab.matfile_version(io.BytesIO(content))[0]:
                _check(memoryview(content)[128:], "<" if content[126:128] == b"IM" else ">")
            found = matlab.loadmat(io.BytesIO(content), spmatrix=False)
            names = [name for name in found if not name.startswith("__")]
            names = [name for name in names if name == wanted] or names
            return {name: _value(found[name], f"`{name}` in `{path}`") for name in names}
    except DataError:
        raise
    except Exception:  # SciPy has no one exception for a damaged file.
        hint = "save it with `save('FILE.mat', '-v7')`"
        raise DataError(f"`{path}` is not a MATLAB file, or is damaged", hint) from None


def _value(array: Any, what: str) -> Any:
    if sp.issparse(array):
        if max(array.shape) > MAX_ELEMENTS:
            raise DataError(f"{what} has more than {MAX_ELEMENTS:,} rows or columns")
        if array.format == "csc":
            array.check_format()
            if (np.diff(array.indptr) < 0).any():
                raise ValueError("the columns overlap")
        return Unranked(array)
    if array.dtype.kind in "biufc":
        return Unranked(array)
    if array.dtype.kind == "U":
        lines = [str(line).rstrip() for line in array.flat]
        return lines[0] if len(lines) == 1 else lines
    if array.dtype == object and array.size == max(array.shape):
        cells = list(map(np.asarray, array.flat))
        if all(cell.dtype.kind == "U" and cell.size == 1 for cell in cells):
            return [str(cell.item()) for cell in cells]
    hint = "save numeric arrays, and labels with `cellstr`; a struct's fields with `save -struct`"
    # SciPy has no name for MATLAB's objects, such as strings and tables.
    what = what.replace("`None`", "an object", 1)
    raise DataError(f"{what} is neither numbers nor labels", hint)


def _elements(content: memoryview, order: str) -> Iterator[tuple[int, memoryview]]:
    at = 0
    while at < len(content):
        kind, size = struct.unpack_from(f"{order}II", content, at)
        if kind >> 16:  # A small element lies within its tag.
            yield kind & 0xFFFF, content[at + 4 : at + 8]
            at += 8
            continue
        if at + 8 + size > len(content):
            raise ValueError("an element is cut short")
        yield kind, content[at + 8 : at + 8 + size]
        at += 8 + size + (0 if kind == _COMPRESSED else -size % 8)


def _check(content: memoryview, order: str) -> None:
    """SciPy trusts the tags of a file, and a wrong one crashes the process."""
    for kind, body in _elements(content, order):
        if kind == _COMPRESSED:
            _check(memoryview(zlib.decompress(body)), order)
        elif kind == _MATRIX and body:
            _check_matrix(body, order)
        elif kind != _MATRIX and kind not in _PLAIN_TYPES:
            raise ValueError("an element has no known type")


def _check_matrix(body: memoryview, order: str) -> None:
    parts = list(_elements(body, order))
    flags, _ = struct.unpack(f"{order}II", parts[0][1])
    family = flags & 0xFF
    if _CHAR <= family <= _LAST_NUMERIC:
        count = (6 if family == _SPARSE else 4) + bool(flags & _IS_COMPLEX)
        is_sound = len(parts) == count and len(parts[1][1]) >= 8
        if not (is_sound and all(kind in _PLAIN_TYPES for kind, _ in parts)):
            raise ValueError("an array lacks a part")
    elif parts[1][0] == 5 and np.frombuffer(parts[1][1], f"{order}u4").prod(dtype=float) > len(
        body
    ):
        raise ValueError("a container has more cells than bytes")
    _check(body, order)
