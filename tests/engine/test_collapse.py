import numpy as np
from numpy.testing import assert_array_equal

from multistage._engine.collapse import number_combinations


def test_combinations_are_numbered_in_lexicographic_order():
    # So many columns of small integers would overflow any product of their ranges.
    distinct = np.random.default_rng(0).integers(0, 128, size=(30, 50)).astype(np.int8)
    codes = distinct[:, np.random.default_rng(1).integers(0, 50, size=200)]
    expected = np.unique(codes, axis=1, return_inverse=True)[1].ravel()
    assert_array_equal(number_combinations(codes, 200), expected)


def test_without_codes_all_rows_are_alike():
    assert_array_equal(number_combinations([], 3), [0, 0, 0])
