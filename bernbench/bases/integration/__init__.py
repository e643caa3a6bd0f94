"""Quadrature, and the projection of a function or of data onto polynomials."""
