"""The compliance of a plane-stress mesh of square, bilinear elements.

Arrays run along x, then along y, then over the two directions. The size of a square element
drops out of its stiffness matrix, so the mesh has no length of its own.
"""

from __future__ import annotations

import itertools
import math
from collections.abc import Callable, Sequence
from functools import lru_cache, partial
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse as sp
from scipy.linalg import cho_solve_banded, cholesky_banded
from scipy.sparse.linalg import splu

from nscolang.ir.functions import Floats

_VOID = 1e-9
"""The share of the greatest stiffness that is added to every element, so that voids can be."""

_MOST_IN_VOID = 0.1
"""With more of the strain energy than this in `_VOID`, nothing real carries the load."""

_WIDEST_BAND = 400
"""Past this, a general sparse factor takes less memory than the band."""

_CORNERS = np.array([(0, 0), (1, 0), (1, 1), (0, 1)])


def element_matrix(poisson: float) -> Floats:
    """Of unit stiffness, by the 2×2 Gauss rule, which is exact here."""
    law = np.array([[1, poisson, 0], [poisson, 1, 0], [0, 0, (1 - poisson) / 2]]) / (1 - poisson**2)
    side_x, side_y = 2 * _CORNERS.T - 1
    matrix = np.zeros((8, 8))
    for x, y in itertools.product((-(3**-0.5), 3**-0.5), repeat=2):
        strain = np.zeros((3, 8))
        strain[0, 0::2] = strain[2, 1::2] = side_x * (1 + side_y * y) / 2
        strain[1, 1::2] = strain[2, 0::2] = side_y * (1 + side_x * x) / 2
        matrix += strain.T @ law @ strain / 4
    return matrix


def free_motion(held: Any) -> str | None:
    """A rigid motion that the supports allow, in words."""
    along_x, along_y = np.argwhere(held[..., 0]), np.argwhere(held[..., 1])
    if not held.any():
        return "it has no support"
    if not (len(along_x) and len(along_y)):
        return f"it can slide along {'y' if len(along_x) else 'x'}"
    if np.ptp(along_x[:, 1]) == 0 and np.ptp(along_y[:, 0]) == 0:
        return f"it can turn about the node at x = {along_y[0, 0]}, y = {along_x[0, 1]}"
    return None


class Mesh:
    """The equations of the directions that are not held, numbered for the narrowest band."""

    def __init__(self, held: Any, poisson: float) -> None:
        nx, ny = held.shape[0] - 1, held.shape[1] - 1
        places = np.arange(held.size).reshape(held.shape)
        corners = [places[i : i + nx, j : j + ny] for i, j in _CORNERS]
        self._element = element_matrix(poisson)
        self._places = np.concatenate(corners, axis=2).reshape(-1, 8)
        in_order = (places if ny <= nx else places.swapaxes(0, 1)).ravel()
        self.free = in_order[~held.ravel()[in_order]]
        """For each equation, its place in a flat array over the nodes."""
        numbers = np.full(held.size, -1)
        numbers[self.free] = np.arange(len(self.free))
        local = numbers[self._places]
        is_lower = (local[:, :, None] >= local[:, None, :]) & (local[:, None, :] >= 0)
        self._owners, down, across = np.nonzero(is_lower)
        self._entries = self._element[down, across]
        self._rows, self._columns = local[self._owners, down], local[self._owners, across]
        self._band = int((self._rows - self._columns).max(initial=0)) + 1
        self._in_band = self._columns * self._band + self._rows - self._columns

    def matrix(self, stiffness: Floats) -> sp.csc_array:
        entries, order = self._entries * stiffness[self._owners], len(self.free)
        lower = sp.csc_array((entries, (self._rows, self._columns)), (order, order))
        return sp.csc_array(lower + sp.tril(lower, -1).T)

    def solver(self, stiffness: Floats) -> Callable[[Floats], Floats]:
        if self._band > _WIDEST_BAND:
            matrix, symmetric = self.matrix(stiffness), {"SymmetricMode": True}
            return splu(matrix, "MMD_AT_PLUS_A", diag_pivot_thresh=0, options=symmetric).solve
        entries = self._entries * stiffness[self._owners]
        band = np.bincount(self._in_band, entries, len(self.free) * self._band)
        factor = cholesky_banded(
            band.reshape(-1, self._band).T, overwrite_ab=True, lower=True, check_finite=False
        )
        return partial(cho_solve_banded, (factor, True), check_finite=False)

    def energies(self, displacements: Floats) -> Floats:
        """Twice each element's strain energy, at unit stiffness."""
        corners = displacements[self._places]
        # A shift strains nothing, and would cost digits.
        corners -= np.tile(corners[:, :2], 4)
        return np.einsum("ij,ij->i", corners @ self._element, corners)


@lru_cache(maxsize=4)
def _mesh(held: bytes, nx: int, poisson: float) -> Mesh | None:
    supports = np.frombuffer(held, bool).reshape(nx + 1, -1, 2)
    return None if free_motion(supports) else Mesh(supports, poisson)


class Response(NamedTuple):
    """A compliance, NaN where it is undefined, and its derivatives."""

    value: float
    by_stiffness: Floats
    by_load: Floats


def responses(args: Sequence[Floats], count: int, nx: int) -> list[Response]:
    """Of `count` calls with flat arguments. Load cases of one structure share its factor."""
    found, factored = [], None
    for stiffness, held, load, poisson in zip(*(arg.reshape(count, -1) for arg in args)):
        found.append(Response(math.nan, np.zeros(len(stiffness)), np.zeros(len(load))))
        void = _VOID * stiffness.max()
        mesh = _mesh((held != 0).tobytes(), nx, float(poisson[0]))
        if not (mesh and 0 < void < math.inf and stiffness.min() >= 0 and np.isfinite(load).all()):
            continue
        if factored != (structure := (mesh, stiffness.tobytes())):
            try:
                factored, solve = structure, mesh.solver(stiffness + void)
            except np.linalg.LinAlgError:
                continue
        displacements = np.zeros(len(load))
        displacements[mesh.free] = solve(load[mesh.free])
        value, slopes = float(load @ displacements), -mesh.energies(displacements)
        if -void * slopes.sum() <= _MOST_IN_VOID * value:
            slopes[stiffness.argmax()] += _VOID * slopes.sum()
            found[-1] = Response(value, slopes, 2 * displacements)
    return found
