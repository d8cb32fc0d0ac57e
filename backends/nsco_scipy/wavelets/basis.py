"""Chebyshev wavelets on 0..1: the polynomials `T_m` on each of `2^k` equal pieces."""

from __future__ import annotations

import numpy as np
from numpy.polynomial import Chebyshev, Polynomial, chebyshev
from scipy.special import comb

from nscolang.ir.functions import Floats


class Wavelets:
    """Orthonormal under Chebyshev's weight. Coefficients run by piece, then by degree."""

    def __init__(self, level: int, terms: int) -> None:
        self.pieces, self.terms = 2**level, terms
        self.size = self.pieces * terms
        self.breaks = np.linspace(0, 1, self.pieces + 1)
        degrees = np.arange(terms)
        self._norms = np.sqrt(self.pieces * np.where(degrees, 2, 1))
        powers = np.zeros((terms, terms))
        for degree in degrees:
            own = Chebyshev.basis(degree, [0, 1]).convert(kind=Polynomial).coef
            powers[: degree + 1, degree] = self._norms[degree] * own
        bernstein = comb(degrees[:, None], degrees) / comb(terms - 1, degrees)
        self.hull = np.kron(np.eye(self.pieces), bernstein @ powers)
        """Gives the Bernstein coefficients. A piece never leaves the convex hull of its own."""
        along = (chebyshev.chebpts1(terms) + 1) / 2
        self.nodes = (self.breaks[:-1, None] + along / self.pieces).ravel()
        """Places whose values fix the coefficients."""

    def at(self, places: Floats) -> Floats:
        """A row of every wavelet's value for each place. At a break, the later piece counts."""
        piece = np.searchsorted(self.breaks[1:-1], places + 1e-12)
        values = np.zeros((len(places), self.pieces, self.terms))
        along = 2 * (places * self.pieces - piece) - 1
        values[np.arange(len(places)), piece] = chebyshev.chebvander(along, self.terms - 1)
        return (values * self._norms).reshape(len(places), self.size)
