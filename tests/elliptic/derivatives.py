"""Checks of an operator's derivatives that several tests share."""

import numpy as np

from da_core.testing import check_operator


def check_derivatives(operator, scale=0.3):
    """The Jacobian against differences, and each product against it and against its adjoint."""
    rng = np.random.default_rng(0)
    states = scale * rng.standard_normal((2, operator.state_size))
    check_operator(operator, states)
    state, matrix = states[0], operator.jacobian(states[:1], 0.0)[0]
    linear = operator.linearize(state, 0.0)
    direction, weights = rng.standard_normal(len(state)), rng.standard_normal(len(matrix))

    ahead, behind = operator.observe(state + np.outer([1e-4, -1e-4], direction), 0.0)
    assert_close(linear.matvec(direction), (ahead - behind) / 2e-4, 1e-5)
    assert_close(weights @ linear.matvec(direction), linear.rmatvec(weights) @ direction, 1e-9)
    for columns in (2, 7):  # Few columns and many take different routes.
        directions = rng.standard_normal((len(state), columns))
        assert_close(linear.matmat(directions), matrix @ directions, 1e-9)
        rows = rng.standard_normal((len(matrix), columns))
        assert_close(linear.rmatmat(rows), matrix.T @ rows, 1e-9)


def assert_close(found, expected, share):
    assert np.abs(found - expected).max() <= share * np.abs(expected).max()
