"""Piecewise polynomials: splines on an interval, and fields on a mesh."""
