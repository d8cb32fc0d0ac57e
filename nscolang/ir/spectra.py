"""Eigenvalues as numbers, for reports and expectations. No method differentiates these."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np

from nscolang.ir.functions import Floats

LISTS = ("eigenvalues", "real_parts", "imaginary_parts")
"""Each is a `MatrixCall` with an element for each eigenvalue. The first is NaN at a complex one."""

NAMES = (*LISTS, "pole_gap")

_ROUNDING = 1e-13
_LARGEST_CLUSTER = 8


def spectrum(matrix: Floats) -> Any:
    """The complex eigenvalues, by rising real part and then imaginary part."""
    if not np.isfinite(matrix).all():
        return np.full(len(matrix), complex(np.nan, np.nan))
    if np.abs(matrix - matrix.T).max() <= 1e-15 * np.abs(matrix).max():
        return np.linalg.eigvalsh(matrix).astype(complex)
    return np.sort_complex(
        _rejoined(np.linalg.eigvals(matrix).astype(complex), np.abs(matrix).max())
    )


def _rejoined(values: Any, size: float) -> Any:
    """Rounding splits a k-fold eigenvalue into a ring of its k-th root; the mean is sound."""
    joined = values.copy()
    for value in values:
        nearest = np.argsort(np.abs(values - value))
        for count in range(min(len(values), _LARGEST_CLUSTER), 1, -1):
            ring = values[nearest[:count]]
            centre = ring.mean()
            unit = abs(centre) or 1.0
            noise = min(4e-15 * (size / unit) ** 2, 1e-9)
            if np.abs(np.poly((ring - centre) / unit)[1:]).max() <= noise:
                is_real = abs(centre.imag) <= _ROUNDING * abs(centre)
                joined[nearest[:count]] = centre.real if is_real else centre
                break
    return joined


def pole_gap(matrix: Floats, poles: Any) -> float:
    """How far the eigenvalues are from the poles when best paired; 0 if only by rounding.

    At a repeated pole it is the largest coefficient of the polynomial of the differences, which
    grows in step with an error in the matrix, as the differences themselves do not.
    """
    from scipy.optimize import linear_sum_assignment

    if not (np.isfinite(matrix).all() and np.isfinite(poles).all()):
        return np.nan
    differences = np.linalg.eigvals(matrix) - poles[:, None]
    paired = differences[linear_sum_assignment(np.abs(differences))]
    gap = max(np.abs(np.poly(paired[poles == pole])[1:]).max() for pole in poles)
    return float(gap) if gap > _ROUNDING * np.abs(matrix).max() else 0.0


def values_of(name: str, args: Sequence[Floats], count: int, order: int) -> Floats:
    matrices = args[0].reshape(count, order, order)
    if name == "pole_gap":
        poles = args[1].reshape(count, order, 2) @ np.array([1, 1j])
        return np.array([pole_gap(*pair) for pair in zip(matrices, poles)])
    values = np.concatenate([spectrum(matrix) for matrix in matrices])
    if name == "eigenvalues":
        return np.where(values.imag == 0, values.real, np.nan)
    return np.array(values.real if name == "real_parts" else values.imag)
