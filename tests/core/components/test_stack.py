import attrs
import numpy as np
import pytest

from da_core import (
    FunctionOperator,
    GaussianNoise,
    InputError,
    MatrixOperator,
    Observation,
    ObservationOperator,
    StackedOperator,
    StaticModel,
    assimilate,
)
from da_plugins.enkf import ETKF, LETKF

ENSEMBLE = np.random.default_rng(0).normal(size=(7, 6))


@attrs.frozen
class Gauges(ObservationOperator):
    """Reads cells of a line."""

    cells: list
    extra: dict = attrs.field(factory=dict)

    def observe(self, ensemble, time):
        return ensemble[:, self.cells]

    def state_distances(self, ensemble, time):
        return np.abs(np.subtract.outer(np.arange(6.0), self.cells))

    def sensor_distances(self, ensemble, time):
        return self.state_distances(ensemble, time)[self.cells]

    def metadata(self):
        return {"cell": (("sensor",), self.cells), **self.extra}


def filtered(operator, scheme):
    values = np.ones(operator.observe(ENSEMBLE, 0.0).shape[1])
    observation = Observation(1.0, values, operator, GaussianNoise(std=0.5))
    return assimilate(StaticModel(), scheme, ENSEMBLE, [observation])


def test_a_stack_of_matrices_is_the_stacked_matrix():
    matrix = np.random.default_rng(1).normal(size=(5, 6))
    stack = StackedOperator([MatrixOperator(matrix[:2]), MatrixOperator(matrix[2:])])
    assert stack.state_size == 6
    np.testing.assert_allclose(stack.observe(ENSEMBLE, 0.0), ENSEMBLE @ matrix.T)
    assert (stack.jacobian(ENSEMBLE, 0.0) == matrix).all()
    linear = stack.linearize(ENSEMBLE[0], 0.0)
    np.testing.assert_allclose(linear @ np.eye(6), matrix)
    np.testing.assert_allclose(linear.T @ np.eye(5), matrix.T)
    np.testing.assert_allclose(linear.rmatvec(np.ones(5)), matrix.sum(axis=0))


def test_a_stack_localizes_like_one_operator_with_all_the_sensors():
    stack, whole = StackedOperator([Gauges([0, 4]), Gauges([4, 1, 5])]), Gauges([0, 4, 4, 1, 5])
    assert (stack.sensor_distances(ENSEMBLE, 0.0) == whole.sensor_distances(ENSEMBLE, 0.0)).all()
    assert filtered(stack, LETKF(localization=1.5)).equals(filtered(whole, LETKF(localization=1.5)))


def test_names_stay_unique_and_units_stay_aligned():
    first = FunctionOperator(lambda x: x[:2], sensor_names=["a", "a_2"], sensor_units=["m", "s"])
    second = FunctionOperator(lambda x: x[:2], sensor_names=["A", "b"])
    stack = StackedOperator([first, second])
    assert stack.sensor_names == ["a", "a_2", "A_2_2", "b"]
    assert stack.sensor_units == ["m", "s", "", ""]
    assert StackedOperator([first, FunctionOperator(np.sin)]).sensor_names is None


def test_metadata_that_clashes_is_kept_apart():
    first = Gauges([0], {"depth": 2.0, "grid": (("node",), [0, 1]), "gain": 1.0})
    second = Gauges([1, 2], {"depth": 2.0, "grid": (("node",), [0, 1, 2]), "gain": 3.0})
    result = filtered(StackedOperator([first, second, FunctionOperator(np.sum)]), ETKF())
    assert result["cell"].values.tolist() == [0]
    assert result["cell_2"].values.tolist() == [1, 2]
    assert result["grid_2"].dims == ("node_2",)
    assert (result["gain"], result["gain_2"], result["depth"]) == (1, 3, 2)
    assert "depth_2" not in result


@pytest.mark.parametrize(
    ("operators", "message"),
    [
        ([], "one or more"),
        (Gauges([0]), "a list"),
        ([np.sin], "FunctionOperator"),
        ([MatrixOperator([[1]]), MatrixOperator([[1, 2]])], r"sizes \[1, 2\]"),
    ],
)
def test_mistakes_are_explained(operators, message):
    with pytest.raises(InputError, match=message):
        StackedOperator(operators)
