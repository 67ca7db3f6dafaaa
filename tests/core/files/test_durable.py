import errno

import pytest

from da_core import EllidaError, replacing
from da_core.files.durable import exclusive


def test_a_file_is_replaced_whole_or_left_alone(tmp_path):
    path = tmp_path / "new" / "table.csv"
    with replacing(str(path)) as draft:
        assert draft.suffix == ".csv"
        draft.write_text("old")
        assert not path.exists()

    def fail(error):
        with replacing(path) as draft:
            draft.write_text("ha")
            raise error

    with pytest.raises(KeyboardInterrupt):
        fail(KeyboardInterrupt())
    with pytest.raises(EllidaError, match=r"table\.csv .* No space"):
        fail(OSError(28, "No space left on device"))
    assert [(file.name, file.read_text()) for file in path.parent.iterdir()] == [(path.name, "old")]


def test_a_disk_with_no_locks_gets_no_marker_that_a_killed_run_would_leave(tmp_path, monkeypatch):
    def flock(*arguments):
        raise OSError(errno.ENOSYS, "Function not implemented")

    monkeypatch.setattr(pytest.importorskip("fcntl"), "flock", flock)
    entered = []
    with exclusive(tmp_path), exclusive(tmp_path):  # The first stands for one that never left.
        entered.append(True)
    assert entered
