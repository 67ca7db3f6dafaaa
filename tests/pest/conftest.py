import os

import pytest


@pytest.fixture(autouse=True)
def in_a_folder_of_its_own(tmp_path, monkeypatch):
    if os.name != "posix":
        pytest.skip("the models are shell commands")
    pytest.importorskip("pyemu", reason="the extra `pest` is not installed")
    (tmp_path / "case").mkdir()
    monkeypatch.chdir(tmp_path / "case")
