import numpy as np

from multistage._estimation.directions import moves


def quantities(theta):
    a, b = theta.T
    return np.column_stack([a, b, a - b, a * b])


def test_a_quantity_moves_only_along_directions_that_it_depends_on():
    theta = np.array([1.0, 2.0])
    assert moves(quantities, theta, np.eye(2)[:, :1]).tolist() == [True, False, True, True]
    assert moves(quantities, theta, np.eye(2)).all()
    assert not moves(quantities, theta, np.empty((2, 0)))


def test_what_is_constant_along_a_curved_ridge_does_not_move():
    tangent = np.array([[1.0], [-2.0]])  # of a * b = 2
    assert moves(quantities, np.array([1.0, 2.0]), tangent).tolist() == [True, True, True, False]


def test_each_of_a_stack_of_vectors_has_its_directions():
    found = moves(quantities, np.ones((2, 2)), np.eye(2)[..., None])
    assert found[:, :2].tolist() == [[True, False], [False, True]]
