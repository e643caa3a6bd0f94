"""The batch limiter: the L2-nearest bounded polynomial in each of many cells."""

from bernbench.limiter.interface import Limiter, LimiterResult, SlowLimiterWarning

Outcome = LimiterResult  # Its name in 0.1.0.

__all__ = ["Limiter", "LimiterResult", "Outcome", "SlowLimiterWarning"]
