import contextlib
from pathlib import Path

import meshio
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from da_core import InputError
from da_plugins.elliptic import PointSensors, read_mesh, rectangle

SUFFIXES = [".msh", ".vtk", ".vtu", ".mesh", ".inp"]
GMSH = """$MeshFormat
2.2 0 8
$EndMeshFormat
$PhysicalNames
3
1 1 "hot"
1 2 "cold"
2 1 "plate"
$EndPhysicalNames
$Nodes
5
1 9 9 0
2 0 0 0
3 1000 0 0
4 1000 1000 0
5 0 1000 0
$EndNodes
$Elements
4
1 1 2 1 1 5 2
2 1 2 2 2 3 4
3 2 2 1 1 2 3 4
4 2 2 1 1 2 4 5
$EndElements
"""


def written(path, points=None, cells=None):
    mesh = rectangle([0, 2], [0, 1], 0.5)
    points = np.column_stack([mesh.p.T, np.zeros(15)]) if points is None else points
    content = meshio.Mesh(np.array(points, dtype=float), cells or [("triangle", mesh.t.T)])
    text = {"binary": False} if path.suffix in (".msh", ".vtk", ".vtu") else {}
    content.write(path, file_format="gmsh" if path.suffix == ".msh" else None, **text)
    return path


@pytest.mark.parametrize("suffix", SUFFIXES)
def test_a_mesh_comes_back_as_it_was_written(tmp_path, suffix):
    mesh, original = read_mesh(written(tmp_path / f"a{suffix}")), rectangle([0, 2], [0, 1], 0.5)
    assert (mesh.p == original.p).all()
    assert (mesh.t == original.t).all()


def test_physical_groups_become_boundaries_and_a_stray_node_is_dropped(tmp_path):
    (tmp_path / "a.msh").write_text(GMSH)
    mesh = read_mesh(tmp_path / "a.msh", scale=0.001)
    operator = PointSensors(mesh, [[0.25, 0.5]], fixed={"hot": 80, "cold": 20})
    assert operator.observe(np.zeros((1, 4)), 0)[0] == pytest.approx([65])


@pytest.mark.parametrize(
    ("points", "cells", "message"),
    [
        ([[0, 0, 0], [1, 0, 0], [2, 0, 0]], [("triangle", [[0, 1, 2]])], "flat or folded"),
        ([[0, 0, 0], [1, 0, 1], [0, 1, 0]], [("triangle", [[0, 1, 2]])], "surface in space"),
        ([[0, 0, 0], [1, 0, 0], [0, np.nan, 0]], [("triangle", [[0, 1, 2]])], "finite"),
        ([[0, 0, 0], [1, 0, 0], [0, 1, 0]], [("triangle", [[0, 1, 7]])], "does not list"),
        ([[0, 0, 0], [1, 0, 0]], [("line", [[0, 1]])], "kinds: line"),
    ],
)
def test_an_unusable_mesh_is_refused(tmp_path, points, cells, message):
    with pytest.raises(InputError, match=message):
        read_mesh(written(tmp_path / "a.vtu", points, cells))


def test_a_missing_file_and_an_unknown_format_are_refused(tmp_path):
    with pytest.raises(InputError, match="no such file"):
        read_mesh(tmp_path / "a.msh")
    with pytest.raises(InputError, match="meshio convert"):
        read_mesh(written(tmp_path / "a.obj"))


@pytest.fixture(scope="module")
def samples(tmp_path_factory):
    folder = tmp_path_factory.mktemp("meshes")
    files = [(suffix, written(folder / f"a{suffix}").read_bytes()) for suffix in SUFFIXES]
    return folder, [*files, (".msh", GMSH.encode())]


@settings(max_examples=300)
@given(
    which=st.integers(0, 5),
    place=st.floats(0, 1),
    lost=st.sampled_from([0, 1, 5, 10**6]),
    added=st.binary(max_size=4) | st.text("0123456789 -\n", max_size=4).map(str.encode),
)
def test_a_damaged_file_gives_a_mesh_or_an_input_error(samples, which, place, lost, added):
    folder, (suffix, content) = samples[0], samples[1][which]
    cut = int(place * len(content))
    (folder / f"b{suffix}").write_bytes(content[:cut] + added + content[cut + lost :])
    with contextlib.suppress(InputError):
        assert np.isfinite(read_mesh(folder / f"b{suffix}").p).all()


NODES = "*Node\n1, 0., 0.\n2, 1., 0.\n3, 1., 1.\n"
PART = NODES + "*Element, type=CPS3\n1, 1, 2, 3\n"
INSTANCE = "*Instance, name=A-1, part=A\n{}*End Instance\n"


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        (PART + PART, "line 7: a second part"),
        ("*Include, input=part.inp\n" + PART, "line 2: a second part"),
        (PART + INSTANCE.format("") * 2, "second instance"),
        (PART + INSTANCE.format("0., 0.5, 0.\n"), "line 8: .INSTANCE translates"),
        (PART + INSTANCE.format("0., 0., 0.\n0., 0., 0., 0., 0., 1., 90.\n"), "rotates"),
        ("*SYSTEM\n5., 0., 0.\n" + PART, "SYSTEM translates"),
        (PART.replace("*Node", "*NODE, SYSTEM=C"), "curved"),
        (PART + "*Elgen\n1, 2, 1\n", "ELGEN"),
        ("*Include, input=a.inp\n", "includes itself"),
    ],
    ids=range(9),
)
def test_an_abaqus_mesh_that_would_lose_a_part_or_its_place_is_refused(tmp_path, text, cause):
    (tmp_path / "part.inp").write_text(PART)
    (tmp_path / "a.inp").write_text(text)
    with pytest.raises(InputError, match=cause):
        read_mesh(tmp_path / "a.inp")


def test_one_abaqus_instance_in_its_parts_place_is_read(tmp_path):
    rest = INSTANCE.format("0., 0.0e-1, 0.\n** 1\n") + "*Step\n1., 1.\n*Node Output\nU\n"
    (tmp_path / "a.inp").write_text(PART + rest)
    assert read_mesh(tmp_path / "a.inp").p.tolist() == [[0, 1, 1], [0, 0, 1]]


def test_gmshs_save_all_is_named():
    with pytest.raises(InputError, match="SaveAll"):
        read_mesh(Path(__file__).with_name("save_all.msh"))
