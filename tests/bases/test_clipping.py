"""Cutting a simplex along planes loses no volume, and leaves no piece on both sides of one."""

import numpy as np
import pytest

from bernbench.bases.integration.creases import cut_simplex
from bernbench.numerics.arithmetic import FLOAT64


@pytest.mark.parametrize("dimension", range(2, 8))
def test_the_pieces_fill_the_simplex_and_each_keeps_to_one_side(dimension):
    switches = [lambda x: x[0] - 0.3, lambda x: x[-1] - x[1] / 2 - 0.2]
    pieces = np.array(cut_simplex(dimension, switches, FLOAT64))
    shares = np.abs(np.linalg.det(pieces[:, 1:] - pieces[:, :1]))
    assert abs(shares.sum() - 1) < 1e-14
    for switch in switches:
        heights = switch(pieces.transpose(2, 0, 1))
        assert ((heights.min(axis=1) > -1e-14) | (heights.max(axis=1) < 1e-14)).all()
    is_beyond = pieces[:, :, 0].mean(axis=1) > 0.3
    assert abs(shares[is_beyond].sum() - 0.7**dimension) < 1e-14
