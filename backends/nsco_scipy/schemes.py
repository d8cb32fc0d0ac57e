"""One step of each named integrator. The rates `f(t, x)` are an array."""

from __future__ import annotations

import math
from collections.abc import Callable

import numpy as np
from numpy.polynomial import legendre, polynomial
from scipy.special import bernoulli

from nsco_scipy.newton import Follower
from nscolang.ir.functions import Floats

Rates = Callable[[float, Floats], Floats]


def rk4(f: Rates, t: float, x: Floats, h: float, slope: Floats) -> Floats:
    second = f(t + h / 2, x + h / 2 * slope)
    third = f(t + h / 2, x + h / 2 * second)
    return x + h / 6 * (slope + 2 * (second + third) + f(t + h, x + h * third))


def _is_near_origin(x: Floats, h: float, slope: Floats) -> bool:
    """Both group steps divide by ‖x‖, and mean nothing where a step is as long as that."""
    return not x @ x > h * h * (slope @ slope)


def gps(f: Rates, t: float, x: Floats, h: float, slope: Floats) -> Floats:
    """`x + θf`, with `θ = ((cosh q − 1) f·x + sinh q ‖x‖‖f‖)/‖f‖²` and `q = h‖f‖/‖x‖`.

    Near the origin it is Euler's step, which has the same order.
    """
    length, speed = math.sqrt(x @ x), math.sqrt(slope @ slope)
    if speed == 0 or _is_near_origin(x, h, slope):
        return x + h * slope
    q = h * speed / length
    rise = 2 * math.sinh(q / 2) ** 2
    return x + (rise * (slope @ x) + math.sinh(q) * length * speed) / speed**2 * slope


def dso(f: Rates, t: float, x: Floats, h: float, slope: Floats) -> Floats:
    """`exp(h(S + W))x`, with `S = (f·m/‖m‖²)I` and `W = (f mᵀ − m fᵀ)/‖m‖²` at the midpoint `m`.

    The midpoint is found by iteration. Near the origin it is the explicit midpoint rule.
    """
    if _is_near_origin(x, 2 * h, slope):
        return x + h * f(t + h / 2, x + h / 2 * slope)
    after = x + h * slope
    for _ in range(50):
        middle = (x + after) / 2
        before, after = after, _turned(x, middle, h * f(t + h / 2, middle))
        if not np.abs(after - before).max() > 1e-14 * np.abs(after).max():
            break
    return after


def _turned(x: Floats, middle: Floats, move: Floats) -> Floats:
    """`W` turns the plane of `middle` and `move`, and leaves the rest of `x` alone."""
    length = np.sqrt(middle @ middle)
    along = middle / length
    growth = move @ along
    across = move - growth * along
    if (sideways := np.sqrt(across @ across)) > 0:
        across, angle = across / sideways, sideways / length
        a, b = x @ along, x @ across
        x = x + (np.cos(angle) - 1) * (a * along + b * across)
        x = x + np.sin(angle) * (a * across - b * along)
    return np.exp(growth / length) * x


def genocchi_basis(terms: int) -> Floats:
    """Column `n − 1` holds `G_n(s) = Σ C(n, k) g_k s^(n − k)` by rising power of `s`."""
    numbers = 2 * (1 - 2.0 ** np.arange(terms + 1)) * bernoulli(terms)
    basis = np.zeros((terms, terms))
    for n in range(1, terms + 1):
        for k in range(1, n + 1):
            basis[n - k, n - 1] = math.comb(n, k) * numbers[k]
    return basis


class Genocchi:
    """`x = Σ c_n G_n(s)` on each step, with `s` from 0 to 1, and `G_n' = n G_(n−1)`.

    It starts at the last step's end, and meets the equations at `terms − 1` Gauss points.
    """

    def __init__(self, terms: int, size: int) -> None:
        self._basis = genocchi_basis(terms)
        self._points = (legendre.leggauss(terms - 1)[0] + 1) / 2
        self._values = polynomial.polyvander(self._points, terms - 1) @ self._basis
        derivative = np.diag(np.arange(2.0, terms + 1), 1)
        # The coefficients follow from the start and the slopes, which make better unknowns.
        self._from_slopes = np.linalg.inv(np.vstack([self._basis[0], self._values @ derivative]))
        shift = [polynomial.polypow([1, 1], n) for n in range(terms)]
        self._about_end = np.array([np.pad(row, (0, terms - len(row))) for row in shift]).T
        self._follower = Follower(np.zeros((terms - 1) * size))

    def step(self, f: Rates, t: float, x: Floats, h: float) -> Floats:
        """The polynomial by state and rising power of `s − 1`."""

        def coefficients(slopes: Floats) -> Floats:
            return self._from_slopes[:, 1:] @ (h * slopes.reshape(-1, len(x)))

        def gaps(slopes: Floats) -> Floats:
            states = x + self._values @ coefficients(slopes)
            return slopes - np.ravel([f(t + h * s, y) for s, y in zip(self._points, states)])

        terms = self._about_end @ self._basis @ coefficients(self._follower.solve(gaps))
        terms[0] += x
        return terms.T
