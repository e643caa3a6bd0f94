"""What is known about a cell, in one byte."""

import numpy as np
from numpy.typing import NDArray

from bernbench.numerics.arithmetic import EPS

States = NDArray[np.uint8]
Indices = NDArray[np.intp]

FEASIBLE = 0
SUSPECT = 1  # may need limiting
LIMITED = 2
GENERAL = 3  # for the general solver
# Faults: the cell has no answer.
NOT_FINITE = 4
MEAN_OUTSIDE = 5
BAD_BOUNDS = 6

MEAN_ROUNDING = 256 * EPS
"""How far from a bound a mean counts as on it, relative to the cell's largest number.

That leaves room for the sums of the time step that produced the cell.
"""
