import pytest

from da_core.cli import main
from tests.core import toy as toys


@pytest.fixture(scope="session")
def toy_site(tmp_path_factory):
    folder = tmp_path_factory.mktemp("site")
    toys.install_toy(folder)
    return folder


@pytest.fixture
def toy(toy_site, tmp_path, monkeypatch):
    """A working directory with `toy.toml` in it, and the toy plugin installed."""
    monkeypatch.syspath_prepend(toy_site)
    monkeypatch.setenv("PYTHONPATH", toys.search_path(toy_site))
    monkeypatch.chdir(tmp_path)
    (tmp_path / "toy.toml").write_text(toys.EXPERIMENT)
    (tmp_path / "gauges.csv").write_text(toys.GAUGES)
    return "toy.toml"


@pytest.fixture
def ellida(capsys):
    """Runs the command in this process, and gives its exit status, output and errors."""

    def call(*words):
        status = main(list(map(str, words)))
        captured = capsys.readouterr()
        return status, captured.out, captured.err

    return call
