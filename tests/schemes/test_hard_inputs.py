"""What every scheme must do with the inputs that hurt users of other toolkits."""

import contextlib
import pickle
import tracemalloc

import attrs
import numpy as np
import pytest

from da_core import (
    AdaptiveInflation,
    EllidaError,
    EllidaWarning,
    GaussianNoise,
    InputError,
    Observation,
    RelaxToPriorSpread,
    StaticModel,
    assimilate,
)
from da_plugins.enkf import ESMDA, ETKF, LETKF, DEnKF, EnKFN, StochasticEnKF
from da_plugins.lowrank import HybridEnKF, LREnKF
from tests.schemes.problems import Bent, problem, through, update

SCHEMES = {
    "stochastic": StochasticEnKF(),
    "sampled": StochasticEnKF("sampled", inflation=1.1),
    "tapered": StochasticEnKF(localization=0.4),
    "etkf": ETKF(),
    "rotated": ETKF(inflation=RelaxToPriorSpread(), rotate=True),
    "adaptive": ETKF(inflation=AdaptiveInflation()),
    "denkf": DEnKF(),
    "letkf": LETKF(localization=0.4),
    "enkfn": EnKFN(),
    "esmda": ESMDA(),
    "lrenkf": LREnKF(),
    "lrenkf-sampled": LREnKF(noise_covariance="sampled"),
    "lrenkf-ensemble": LREnKF(whitening="ensemble", square_root=True, noise_threshold=0.1),
    "lrenkf-free": LREnKF(matrix_free=True, jacobian_members=3),
    "hybrid": HybridEnKF(),
    "hybrid-fixed": HybridEnKF(weight=0.5),
    "hybrid-iterated": HybridEnKF(iterations=3),
    "hybrid-free": HybridEnKF(matrix_free=True),
}
pytestmark = [
    pytest.mark.parametrize("scheme", SCHEMES.values(), ids=SCHEMES),
    pytest.mark.filterwarnings("error::RuntimeWarning"),
]
sizes = pytest.mark.parametrize("sizes", [(12, 5, 4), (6, 7, 8)], ids=["tall", "wide"])


def final(scheme, ensemble, *observations):
    """The members after these observations, each given twice so that a scheme's memory counts."""
    return assimilate(StaticModel(), scheme, ensemble, observations * 2)["ensemble"].values


@attrs.frozen(eq=False)
class Chosen(Bent):
    """Some of the sensors of a `Bent`, which keep their places."""

    kept: tuple = ()

    def observe(self, ensemble, time):
        return super().observe(ensemble, time)[:, self.kept]

    def jacobian(self, ensemble, time):
        return super().jacobian(ensemble, time)[:, self.kept]

    def state_distances(self, ensemble, time):
        return super().state_distances(ensemble, time)[:, self.kept]

    def sensor_distances(self, ensemble, time):
        return super().sensor_distances(ensemble, time)[np.ix_(self.kept, self.kept)]


@pytest.mark.parametrize("correlated", [False, True])
def test_a_missing_reading_is_a_removed_sensor(scheme, correlated):
    ensemble, whole = problem(12, 5, 4, bend=0.3, correlated=correlated)
    kept = [0, 2, 3]
    gappy = Observation(0.0, whole.values * [1, np.nan, 1, 1], whole.operator, whole.noise)
    operator = Chosen(whole.operator.matrix, kept=kept)
    fewer = Observation(0.0, whole.values[kept], operator, whole.noise.select(np.array(kept)))
    np.testing.assert_allclose(final(scheme, ensemble, gappy), final(scheme, ensemble, fewer))


def test_sensors_may_come_and_go(scheme):
    ensemble, whole = problem(12, 5, 3)
    matrix, noise = whole.operator.matrix, GaussianNoise(std=0.5)
    observations = [
        Observation(time, whole.values[:count], Bent(matrix[:count]), noise)
        for time, count in enumerate([3, 1, 0, 2])
    ]
    mean = assimilate(StaticModel(), scheme, ensemble, observations)["mean"].values
    moved = np.abs(np.diff(mean, axis=0)).max(axis=1)
    assert moved[0] > 0 == moved[1] < moved[2]


@sizes
@pytest.mark.parametrize("huge", [1e9, 1e19, 1e99, 1e200])
@pytest.mark.parametrize("sensors", [slice(None), 1], ids=["all", "one"])
def test_a_huge_prediction_gives_a_finite_analysis_or_a_named_error(scheme, sizes, huge, sensors):
    ensemble, observation = problem(*sizes)

    class Wild(Bent):
        def observe(self, members, time):
            predicted = super().observe(members, time)
            predicted[-1, sensors] = huge
            return predicted

    with contextlib.suppress(EllidaError):
        wild = through(Wild(observation.operator.matrix), observation)
        assert np.isfinite(update(scheme, ensemble, wild)).all()


@sizes
def test_a_huge_member_gives_a_finite_analysis_or_a_named_error(scheme, sizes):
    ensemble, observation = problem(*sizes)
    ensemble[3] *= 1e19
    with contextlib.suppress(EllidaError):
        assert np.isfinite(update(scheme, ensemble, observation)).all()


@sizes
def test_a_component_with_no_spread_is_unchanged(scheme, sizes):
    ensemble, observation = problem(*sizes, bend=0.3)
    ensemble[:, 2] = 0.1
    analysis = final(scheme, ensemble, observation)
    assert (analysis[:, 2] == 0.1).all()
    assert np.isfinite(analysis).all()
    assert np.abs(analysis - ensemble).max() > 0.01


@sizes
def test_identical_members_are_unchanged_with_a_warning(scheme, sizes):
    ensemble, observation = problem(*sizes, bend=0.3)
    ensemble[:] = ensemble[0]
    with pytest.warns(EllidaWarning, match="identical"):
        np.testing.assert_array_equal(final(scheme, ensemble, observation), ensemble)


def test_a_direct_call_refuses_one_member_and_a_missing_reading(scheme):
    ensemble, observation = problem(12, 5, 4)
    with pytest.raises(InputError, match="at least 2 members"):
        update(scheme, ensemble[:1], observation)
    gappy = Observation(0.0, [1, np.nan, 1, 1], observation.operator, observation.noise)
    with pytest.raises(InputError, match="not finite"):
        update(scheme, ensemble, gappy)


def test_the_form_of_the_noise_does_not_matter(scheme):
    ensemble, o = problem(12, 5, 4, bend=0.3)
    forms = [{"std": 0.5}, {"std": [0.5] * 4}, {"cov": 0.25 * np.eye(4)}]
    scalar, *others = (
        final(scheme, ensemble, Observation(0.0, o.values, o.operator, GaussianNoise(**form)))
        for form in forms
    )
    np.testing.assert_allclose(others, [scalar, scalar], atol=1e-12)


@pytest.mark.parametrize("kind", [np.float32, np.int64])
def test_other_number_types_are_their_values(scheme, kind):
    ensemble, observation = problem(12, 5, 4, bend=0.3)
    given = (3 * ensemble).astype(kind)
    expected = update(scheme, given.astype(float), observation)
    np.testing.assert_array_equal(update(scheme, given, observation), expected)


@sizes
@pytest.mark.parametrize("unit", [1e6, 1e-6])
def test_units_do_not_matter(scheme, sizes, unit):
    ensemble, o = problem(*sizes, bend=0.3)
    expected = final(scheme, ensemble, o)
    units = np.where(np.arange(sizes[1]) % 2, unit, 1.0)
    in_state_units = through(Bent(o.operator.matrix / units), o)
    got = final(scheme, ensemble * units, in_state_units) / units
    np.testing.assert_allclose(got, expected, atol=1e-7)
    operator = Bent(o.operator.matrix, reading_unit=unit)
    scaled = Observation(0.0, o.values * unit, operator, GaussianNoise(std=o.noise.std * unit))
    np.testing.assert_allclose(final(scheme, ensemble, scaled), expected, atol=1e-7)


def test_arguments_are_unchanged_and_a_pickled_copy_agrees(scheme):
    ensemble, observation = problem(12, 5, 4, bend=0.3)
    ensemble.flags.writeable = observation.values.flags.writeable = False
    copy = pickle.loads(pickle.dumps(scheme))
    first = update(scheme, ensemble, observation)
    np.testing.assert_array_equal(update(copy, ensemble, observation), first)
    np.testing.assert_array_equal(update(scheme, ensemble, observation), first)


def test_many_sensors_need_no_square_matrix_or_are_refused(scheme):
    ensemble, observation = problem(5, 4, 50_000)
    tracemalloc.start()
    try:
        outcome = update(scheme, ensemble, observation)
    except EllidaError as error:
        outcome = str(error)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 5e8  # A square matrix would take 2e10 bytes.
    if isinstance(outcome, str):
        assert "enkf.etkf" in outcome or '"exact"' in outcome
    else:
        assert np.isfinite(outcome).all()
