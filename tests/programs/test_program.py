"""What a Program takes as it stands, and what it refuses."""

import numpy as np
import pytest
from scipy import sparse

import bernbench as bb


@pytest.mark.parametrize("other", [1, 1e12, 1e300])
@pytest.mark.parametrize("unit", [1, 1e-20, 1e20])
def test_one_triangle_is_refused_whatever_the_scales(other, unit):
    units = np.diag([1, unit, 1])
    with pytest.raises(bb.InvalidProblem, match=r"both triangles. P\[1, 2\] is .* is 0.0"):
        bb.Program(units @ [[other, 0, 0], [0, 2, 1], [0, 0, 2]] @ units, [0, -3, -3])


def test_rounding_in_a_badly_scaled_product_is_averaged_out():
    random = np.random.default_rng(0)
    factor = np.linalg.qr(random.normal(size=(8, 8)))[0] * 10.0 ** random.integers(-9, 9, 8)
    gram = (factor.T * 3.7) @ factor
    assert (gram != gram.T).any()
    assert np.array_equal(bb.Program(gram, np.zeros(8)).P.toarray(), (gram + gram.T) / 2)


@pytest.mark.parametrize(
    ("kind", "entry"), [("int8", 100), ("uint8", 200), (bool, 1), ("int64", 2**62), ("f4", 2**127)]
)
def test_repeated_entries_are_added_as_floats(kind, entry):
    data = np.array([entry, entry], dtype=kind)
    for matrix in (
        sparse.coo_matrix((data, ([0, 0], [0, 0]))),
        sparse.coo_array((data, ([0, 0], [0, 0]))),
        sparse.csr_matrix((data, [0, 0], [0, 2])),
    ):
        program = bb.Program(matrix, [0], matrix, [0], bb.Cones(nonneg=1))
        assert program.P[0, 0] == program.A[0, 0] == 2.0 * entry


def test_what_lies_under_a_mask_is_not_used():
    with pytest.raises(bb.InvalidProblem, match="masked"):
        bb.Program(None, np.ma.array([1.0, 2.0], mask=[0, 1]))


def test_complex_numbers_are_not_cut_to_their_real_parts():
    for P, c in [(np.array([[1j]]), [0]), (sparse.eye(1) * 1j, [0]), (None, np.array([1j]))]:
        with pytest.raises(bb.InvalidProblem, match="complex"):
            bb.Program(P, c)
