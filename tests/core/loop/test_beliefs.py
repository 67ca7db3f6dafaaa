"""A stranger's scheme that carries more than members."""

import attrs
import numpy as np
import pytest

from da_core import (
    Belief,
    BeliefScheme,
    Expectation,
    Experiment,
    GaussianNoise,
    InputError,
    MatrixOperator,
    Observation,
    StaticModel,
    assimilate,
    run,
)


@attrs.frozen
class RunningMean(BeliefScheme):
    def begin(self, ensemble, rng):
        return Belief(ensemble, carried={"count": 0, "totals": [np.zeros(ensemble.shape[1])]})

    def expect(self, belief, observation):
        return Expectation(observation.predict(belief.members)[0], np.eye(len(observation.values)))

    def condition(self, belief, observation, expected, rng):
        count, total = belief.carried["count"] + 1, belief.carried["totals"][0] + observation.values
        spread = np.full(len(total), count**-0.5)
        return Belief(belief.members, total / count, spread, {"count": count, "totals": [total]})


def test_its_own_mean_and_spread_are_the_results():
    readings = np.random.default_rng(0).standard_normal((9, 2))
    operator, noise = MatrixOperator(np.eye(2)), GaussianNoise(std=1.0)
    observations = [Observation(t, x, operator, noise) for t, x in enumerate(readings)]
    result = assimilate(StaticModel(), RunningMean(), np.eye(2), observations)
    np.testing.assert_allclose(result["mean"][-1], readings.mean(axis=0))
    np.testing.assert_allclose(result["spread"][-1], 1 / 3)


@pytest.mark.filterwarnings("ignore::da_core.EllidaWarning")
def test_what_it_carries_survives_a_checkpoint(tmp_path):
    settings = {"scheme": RunningMean(), "twin.stop": 3, "window": None}
    experiment, out = Experiment.load("lorenz.l63", settings), tmp_path / "out.nc"

    def stop(cycle):
        if cycle.index == 4:
            raise ZeroDivisionError

    with pytest.raises(ZeroDivisionError):
        run(experiment, out, on_cycle=stop)
    assert run(experiment, out, resume=True).identical(run(experiment))


def test_an_update_that_the_filter_would_not_call_is_refused():
    class Damped(RunningMean):
        def update(self, ensemble, observation, rng):
            return super().update(0.9 * ensemble, observation, rng)

    with pytest.raises(InputError, match="Damped"):
        assimilate(StaticModel(), Damped(), np.eye(2), [])
