import pickle

import numpy as np
import pytest
import skfem
from skfem.helpers import dot, grad
from skfem.models import mass, unit_load

from da_core import InputError
from da_plugins.elliptic import WeakFormOperator, rectangle
from tests.elliptic.derivatives import check_derivatives

POINTS = np.array([[0.25, 0.5], [0.5, 0.25], [0.75, 0.75]])


def square(spacing=0.25, element=skfem.ElementTriP1):
    return skfem.Basis(rectangle([0, 1], [0, 1], spacing), element())


def errors_for_a_known_solution(element, slope):
    """u = sin πx sin πy for k = exp(slope x), at points off the nodes, on ever finer meshes."""
    points = np.random.default_rng(0).uniform(0.05, 0.95, (2, 200))

    @skfem.LinearForm
    def source(v, w):
        x, y = np.pi * w.x
        shape = 2 * np.pi**2 * np.sin(x) - slope * np.pi * np.cos(x)
        return np.exp(slope * w.x[0]) * shape * np.sin(y) * v

    errors = []
    for cells in (8, 16, 32):
        basis = square(1 / cells, element)
        operator = WeakFormOperator(
            basis, source.assemble(basis), basis.probes(points), fixed=basis.get_dofs()
        )
        found = operator.observe([slope * basis.mesh.p[0]], 0)[0]
        errors.append(np.linalg.norm(found - np.sin(np.pi * points).prod(axis=0)))
    return np.array(errors)


@pytest.mark.parametrize(
    ("element", "slope", "order"), [(skfem.ElementTriP1, 1.5, 2), (skfem.ElementTriP2, 0.0, 3)]
)
def test_converges_at_the_order_of_the_element(element, slope, order):
    errors = errors_for_a_known_solution(element, slope)
    assert np.log2(errors[:-1] / errors[1:]) == pytest.approx(order, abs=0.25)


@skfem.BilinearForm
def drift(u, v, w):
    return dot(grad(u), grad(v)) + 3 * grad(u)[0] * v


def general(unknown="conductivity", **changes):
    basis = square(element=skfem.ElementTriP2)
    settings = {
        "loads": [unit_load.assemble(basis), basis.point_source(np.array([0.6, 0.4]))],
        "probes": basis.probes(POINTS.T),
        "form": drift,
        "constant": 2 * mass.assemble(basis.boundary("top")),
        "fixed": basis.get_dofs("left"),
        "fixed_values": 0.7,
        "unknown": unknown,
        "positions": POINTS,
    }
    return WeakFormOperator(basis, **settings | changes)


def test_an_unsymmetric_problem_agrees_with_scikit_fems_own_solve():
    basis = square(element=skfem.ElementTriP2)
    matrix = np.e * drift.assemble(basis) + 2 * mass.assemble(basis.boundary("top"))
    expected = [
        basis.probes(POINTS.T)
        @ skfem.solve(
            *skfem.condense(matrix, load, x=np.full(basis.N, 0.7), D=basis.get_dofs("left"))
        )
        for load in (unit_load.assemble(basis), basis.point_source(np.array([0.6, 0.4])))
    ]
    assert general().observe(np.ones((1, 25)), 0)[0] == pytest.approx(np.ravel(expected))


@pytest.mark.parametrize("unknown", ["conductivity", "source"])
def test_derivatives(unknown):
    check_derivatives(general(unknown))


def test_a_source_in_the_state_acts_as_that_load():
    basis = square(element=skfem.ElementTriP2)
    load = skfem.LinearForm(lambda v, w: (1 + w.x[1]) * v).assemble(basis)
    as_state = general("source", loads=0 * load).observe([1 + basis.mesh.p[1]], 0)
    assert as_state == pytest.approx(general(loads=load).observe(np.zeros((1, 25)), 0))


def test_source_and_probe_can_change_places():
    basis = square(0.1)
    probes = basis.probes(POINTS.T)
    operator = WeakFormOperator(basis, probes, probes, fixed=basis.get_dofs("left"))
    state = np.random.default_rng(1).standard_normal((1, operator.state_size))
    table = operator.observe(state, 0).reshape(3, 3)
    assert table == pytest.approx(table.T, rel=1e-10)


def test_a_wild_member_reads_nan_and_spares_the_others():
    states = np.zeros((3, 25))
    states[0, 3], states[1, 5] = np.nan, 1e9
    assert np.isnan(general().observe(states, 0)).all(axis=1).tolist() == [True, True, False]


def test_it_can_be_sent_to_a_worker():
    states = np.ones((1, 25), dtype=np.float32)
    copy = pickle.loads(pickle.dumps(general()))
    assert (copy.observe(states, 0) == general().observe(states, 0)).all()


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"fixed": (), "constant": None}, "up to a constant"),
        ({"loads": np.ones(7)}, "rows of 81 entries"),
        ({"fixed": [999]}, "from 0 to 80"),
        ({"fixed_values": [1, 2]}, "one for each"),
        ({"form": lambda u, v, w: u * v}, "BilinearForm"),
        ({"unknown": "sauce"}, 'Did you mean "source"'),
        ({"names": ["a"]}, "1 names for 6"),
    ],
)
def test_bad_arguments_are_named(changes, message):
    with pytest.raises(InputError, match=message):
        general(**changes)


def test_a_state_of_another_mesh_is_refused():
    with pytest.raises(InputError, match=r"\(members, 25\)"):
        general().observe(np.zeros((25, 2)), 0)
