import io
import struct
import zipfile
import zlib

import h5py
import numpy as np
import pytest
import scipy.io
import scipy.sparse

from da_core import FileReader, InputError, read_arrays
from da_core.files import limits
from tests.core.files.samples import VALUES, WRITERS, save_matlab_73


@pytest.mark.parametrize("packed", [False, True])
def test_matlab_arrays_are_what_scipy_wrote(tmp_path, packed):
    arrays = {
        "cube": np.arange(24.0).reshape(2, 3, 4),
        "small": np.array([[-3]], np.int8),
        "single": np.array([[0.1, 2]], np.float32),
        "waves": np.array([[1 + 2j], [3j]]),
        "flags": np.array([[True, False]]),
        "nothing": np.empty((0, 0)),
    }
    sparse = np.array([[0, 2.0, 0], [3, 0, 0]])
    more = {"sparse": scipy.sparse.csc_array(sparse), "a": {"b": {"c": VALUES}}, "word": "µPa"}
    scipy.io.savemat(tmp_path / "a.mat", arrays | more, do_compression=packed)
    found = read_arrays(tmp_path / "a.mat")
    expected = arrays | {"sparse": sparse, "a.b.c": VALUES, "word": np.array(["µPa"])}
    assert found.keys() == expected.keys()
    for name, values in expected.items():
        np.testing.assert_array_equal(found[name], values, strict=True)


def test_files_from_matlab_itself_are_what_scipy_reads(data):
    for path in data("ktc2023").glob("*.mat"):
        expected = {k: v for k, v in scipy.io.loadmat(path).items() if not k.startswith("_")}
        np.testing.assert_equal(read_arrays(path), expected)


def test_matlab_73_arrays_keep_matlabs_axes(tmp_path):
    save_matlab_73(tmp_path / "a.mat", p=VALUES, word="Pa")
    np.testing.assert_equal(read_arrays(tmp_path / "a.mat"), {"p": VALUES, "word": ["Pa"]})


@pytest.mark.parametrize("dense", [np.array([[0, 2.0, 0], [3, 0, 0]]), np.zeros((2, 3))])
def test_a_sparse_matrix_of_matlab_73_is_made_dense(tmp_path, dense):
    save_matlab_73(tmp_path / "a.mat")
    matrix = scipy.sparse.csc_array(dense)
    with h5py.File(tmp_path / "a.mat", "a") as file:
        file["s/jc"] = matrix.indptr.astype("u8")
        file["s"].attrs["MATLAB_sparse"] = len(dense)
        if matrix.nnz:  # MATLAB leaves these out of a matrix of zeros.
            file["s/data"], file["s/ir"] = matrix.data, matrix.indices.astype("u8")
    np.testing.assert_array_equal(read_arrays(tmp_path / "a.mat")["s"], dense, strict=True)


@pytest.mark.parametrize("name", ["a.nc", "classic.nc", "packed.nc"])
def test_netcdf_variables_are_decoded(tmp_path, name):
    WRITERS[name](tmp_path / name)
    found = read_arrays(tmp_path / name, ["p", "tap"])
    np.testing.assert_equal(found, {"p": VALUES, "tap": np.array(["left", "p2"])})


class Trap:
    def __init__(self, path):
        self.path = path

    def __reduce__(self):
        return self.path.touch, ()


@pytest.mark.parametrize(("save", "name"), [(np.save, "a.npy"), (np.savez, "a.npz")])
def test_objects_are_never_unpickled(tmp_path, save, name):
    save(tmp_path / name, np.array([Trap(tmp_path / "sprung")]))
    with pytest.raises(InputError, match="pickle"):
        read_arrays(tmp_path / name)
    assert not (tmp_path / "sprung").exists()


def test_a_workbook_is_told_from_a_numpy_archive(tmp_path):
    with zipfile.ZipFile(tmp_path / "log.xlsx", "w") as book:
        book.writestr("xl/workbook.xml", "<workbook/>")
    with pytest.raises(InputError, match="Save the sheet as CSV"):
        FileReader().read(tmp_path / "log.xlsx")


def test_text_is_not_taken_for_arrays(tmp_path):
    (tmp_path / "a.mat").write_text("1,2\n")
    with pytest.raises(InputError, match="is not a NumPy"):
        read_arrays(tmp_path / "a.mat")


@pytest.mark.parametrize("name", WRITERS)
def test_a_file_that_was_cut_off_is_refused(tmp_path, name):
    WRITERS[name](path := tmp_path / name)
    path.write_bytes(path.read_bytes()[:-20])
    with pytest.raises(InputError, match="damaged or cut off"):
        read_arrays(path)


def test_a_damaged_heap_of_strings_does_not_hang_the_reader(tmp_path):
    WRITERS["a.nc"](path := tmp_path / "a.nc")
    content = bytearray(path.read_bytes())
    first_object = content.index(b"GCOL") + 16
    content[first_object : first_object + 16] = bytes(16)
    path.write_bytes(content)
    with pytest.raises(InputError, match="damaged"):
        read_arrays(path)


def test_a_header_cannot_ask_for_more_than_the_file_holds(tmp_path):
    header = io.BytesIO()
    claim = {"descr": "<f8", "fortran_order": False, "shape": (10**6, 10**6)}
    np.lib.format.write_array_header_1_0(header, claim)
    (tmp_path / "a.npy").write_bytes(header.getvalue())
    with pytest.raises(InputError, match="cut off"):
        read_arrays(tmp_path / "a.npy")


def test_a_small_archive_that_unpacks_past_the_limit_is_refused(tmp_path, monkeypatch):
    np.savez_compressed(tmp_path / "a.npz", small=[1], large=np.zeros(2**18))
    monkeypatch.setattr(limits, "ARRAY_BYTES", 2**20)
    with pytest.raises(InputError, match="takes 2 MiB, and the limit is 1 MiB"):
        read_arrays(tmp_path / "a.npz")
    assert read_arrays(tmp_path / "a.npz", ["small"])["small"] == [1]


def test_a_small_matlab_file_that_claims_gigabytes_is_refused(tmp_path):
    packed = zlib.compress(struct.pack("<II", 14, 3 * 2**30))
    header = b"MATLAB 5.0".ljust(124) + b"\x00\x01IM"
    (tmp_path / "a.mat").write_bytes(header + struct.pack("<II", 15, len(packed)) + packed)
    with pytest.raises(InputError, match="takes 3 GiB"):
        read_arrays(tmp_path / "a.mat")


def test_a_small_hdf5_file_that_stands_for_terabytes_is_refused(tmp_path):
    with h5py.File(tmp_path / "a.nc", "w") as file:
        file.create_dataset("time", (10**9,), "f8", chunks=(1000,))
        file.create_dataset("p", (10**9, 1000), "f8", chunks=(10, 1000))
    for read in (read_arrays, FileReader().read):
        with pytest.raises(InputError, match="TiB, and the limit is"):
            read(tmp_path / "a.nc")


def test_nesting_has_a_limit(tmp_path):
    nested = {"leaf": 1}
    for _ in range(20):
        nested = {"a": nested}
    scipy.io.savemat(tmp_path / "a.mat", nested)
    with h5py.File(tmp_path / "a.nc", "w") as file:
        file["group/self"] = file.create_group("group")
    for path in tmp_path.iterdir():
        with pytest.raises(InputError, match="more than 16 levels"):
            read_arrays(path)


def test_an_hdf5_file_cannot_reach_into_other_files(tmp_path):
    (tmp_path / "private").write_bytes(b"12345678")
    WRITERS["a.nc"](tmp_path / "other.nc")
    with h5py.File(tmp_path / "a.nc", "w") as file:
        file["linked"] = h5py.ExternalLink(str(tmp_path / "other.nc"), "p")
    assert read_arrays(tmp_path / "a.nc") == {}
    with h5py.File(tmp_path / "a.nc", "w") as file:
        file.create_dataset("p", (8,), "u1", external=[(str(tmp_path / "private"), 0, 8)])
    with pytest.raises(InputError, match="other files"):
        read_arrays(tmp_path / "a.nc")
