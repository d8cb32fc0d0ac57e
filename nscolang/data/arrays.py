"""Whatever a caller gives as data, as an array of floats in the order of its axes."""

from __future__ import annotations

import numbers
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import scipy.sparse as sp

from nscolang.data.labels import Members, folded, order_by_label, same_labels
from nscolang.data.numerals import read_numeral
from nscolang.data.tables import Table
from nscolang.data.text import DataError, require_legible

__all__ = ["DataError", "arrange", "members"]

Axes = Sequence[Members | None]


@dataclass(frozen=True)
class Unranked:
    """An array from MATLAB, where a scalar and a vector are matrices too."""

    array: Any

    def with_rank(self, rank: int | None) -> Any:
        """With axes of length 1 dropped or added to reach the rank, or else all dropped."""
        shape = list(self.array.shape)
        if shape == [0, 0] and rank != 2:
            return np.zeros(0)
        while len(shape) > (rank or 0) and 1 in shape:
            shape.remove(1)
        shape += [1] * ((rank or 0) - len(shape))
        if sp.issparse(self.array):
            return self.array if len(shape) == 2 else self.array.toarray().reshape(shape)
        return self.array.reshape(shape)

    def __array__(self, dtype: Any = None, copy: bool | None = None) -> Any:
        return np.array(self.with_rank(None), dtype)


def arrange(value: Any, labels: Axes | None) -> Any:
    """A NumPy array of its own, or a sparse matrix. `labels` has each axis's set, if any."""
    if isinstance(value, Unranked):
        value = value.with_rank(None if labels is None else len(labels))
    if sp.issparse(value) and value.ndim == 2:
        matrix = sp.csr_array(value, copy=True)
        for entry in np.flatnonzero(matrix.data != matrix.data)[:1]:
            row = np.searchsorted(matrix.indptr, entry, side="right")
            raise DataError(f"element [{row}, {matrix.indices[entry] + 1}] is NaN")
        matrix.data = _floats(matrix.data)
        return matrix
    if sp.issparse(value):
        return _floats(value.toarray())
    if isinstance(value, Table):
        return value.numbers(labels)
    if isinstance(value, Mapping):
        return _from_mapping(value, labels or ())
    if hasattr(value, "axes") and hasattr(value, "to_numpy"):
        return _from_pandas(value, labels or ())
    if isinstance(value, list | tuple) and any(isinstance(row, Mapping) for row in value):
        return _floats([arrange(row, (labels or ())[1:]) for row in value])
    return _floats(value)


def _floats(value: Any) -> Any:
    if np.ma.is_masked(value):
        raise DataError("it has masked elements, which have no value")
    try:
        array = np.asarray(value)
    except ValueError:
        raise DataError("its rows differ in length") from None
    if array.dtype.kind not in "biuf":
        for element in np.asarray(value, dtype=object).flat:
            if isinstance(element, str | bytes | complex) or not hasattr(element, "__float__"):
                raise DataError(f"{element!r:.40} is not a real number")
    try:
        array = np.array(array, dtype=float, order="C")
    except (TypeError, ValueError, OverflowError):
        raise DataError(f"{value!r:.40} is not an array of real numbers") from None
    if np.isnan(array).any():
        place = ", ".join(str(i + 1) for i in np.argwhere(np.isnan(np.atleast_1d(array)))[0])
        raise DataError(f"element [{place}] is NaN" if array.ndim else "it is NaN")
    return array


def _from_mapping(value: Mapping[Any, Any], axes: Axes) -> Any:
    if not axes:
        raise DataError("it is given by label, but has no axis for the labels")
    if value and all(isinstance(key, tuple) and len(key) > 1 for key in value):
        nested: dict[Any, dict[Any, Any]] = {}
        for (first, *rest), element in value.items():
            nested.setdefault(first, {})[tuple(rest) if len(rest) > 1 else rest[0]] = element
        value = nested
    parts = list(value.values())
    order = order_by_label(list(value), range(1, len(parts) + 1) if axes[0] is None else axes[0])
    arranged = []
    for place in order:
        try:
            arranged.append(arrange(parts[place], axes[1:]))
        except DataError as fault:
            raise DataError(f"under `{list(value)[place]}`, {fault}", fault.hint) from None
    return _floats(arranged)


def _from_pandas(value: Any, axes: Axes) -> Any:
    if value.index.nlevels > 1 and value.ndim == 1:
        return _from_mapping(value.to_dict(), axes)
    if value.ndim == 2 and axes and axes[0] is not None and _is_unlabelled(value.index):
        first = value.columns[0]
        if value[first].dtype.kind not in "biuf":
            value = value.set_index(first)
    if value.ndim == 2 and len(axes) == 1 and value.shape[1] == 1:
        value = value.iloc[:, 0]
    array = _floats(value.to_numpy())
    for axis, (index, wanted) in enumerate(zip(value.axes, axes)):
        if wanted is None or _is_unlabelled(index) and not same_labels(index, wanted):
            continue
        if any(isinstance(member, str) for member in wanted) or same_labels(index, wanted):
            array = array.take(order_by_label(list(index), wanted), axis)
    return array


def _is_unlabelled(index: Any) -> bool:
    return list(index) == list(range(len(index)))


def members(value: Any) -> list[str | int | float]:
    """The members of a set that is given as data."""
    if isinstance(value, Unranked):
        value = value.with_rank(1)
    if isinstance(value, Table):
        cells = value.labels()
        numerals = [read_numeral(cell, ".") for cell in cells]
        value = cells if None in numerals else numerals
    if isinstance(value, str | bytes) or not isinstance(value, Iterable) or _is_scalar(value):
        raise DataError(f"a set is a list of labels or numbers, not {value!r:.40}")
    found = list(map(_member, value))
    if isinstance(value, set | frozenset):
        found.sort(key=lambda member: (isinstance(member, str), member))
    seen: set[Any] = set()
    for member in found:
        if member in seen:
            raise DataError(f"the member `{member}` appears twice")
        seen.add(member)
    return found


def _is_scalar(value: Any) -> bool:
    return isinstance(value, np.ndarray) and value.ndim == 0


def _member(value: Any) -> str | int | float:
    if isinstance(value, str):
        require_legible(value, "a member")
        return str(value)
    if isinstance(value, numbers.Real) and value != value:
        raise DataError("a member is NaN")
    if not isinstance(value, numbers.Real) or isinstance(folded(value), str):
        raise DataError(f"{value!r:.40} is neither a label nor a number")
    number = float(_floats(value))
    return int(number) if number.is_integer() else number
