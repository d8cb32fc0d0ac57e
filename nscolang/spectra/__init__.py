"""Eigenvalue models: their normal form, their eigenfunctions and how results are read."""
