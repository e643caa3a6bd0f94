"""Polynomials: bases, simplices, quadrature and projection."""
