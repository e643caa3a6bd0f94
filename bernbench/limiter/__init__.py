"""The batch limiter: the L2-nearest bounded polynomial in each of many cells."""

from bernbench.limiter.interface import Limiter, Outcome, SlowLimiterWarning

__all__ = ["Limiter", "Outcome", "SlowLimiterWarning"]
