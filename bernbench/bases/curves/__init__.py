"""Polynomials and piecewise polynomials as users hold them: evaluated, converted and saved."""
