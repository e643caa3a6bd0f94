"""The batch limiter: the L2-nearest bounded polynomial in each of many cells.

A first pass finds the infeasible cells, and ``active_set`` solves each. Where the Gram matrix's
conditioning would cost digits, the multipliers are refined against residuals in orthonormal
coordinates. Cells of at most ten Bernstein coefficients without elevation (to degree 6 on an
interval) first try a table that holds the solution of every active set.
"""

from bernbench.limiter.interface import Limiter, LimiterResult, SlowLimiterWarning

Outcome = LimiterResult  # Its name in 0.1.0.

__all__ = ["Limiter", "LimiterResult", "Outcome", "SlowLimiterWarning"]
