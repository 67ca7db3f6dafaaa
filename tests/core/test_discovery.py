import sys

import pytest

from da_core import InputError, discovery
from tests.core.toy import install

HEAD = "from da_core import hookimpl, StaticModel\n@hookimpl\n"


@pytest.fixture
def add(toy, tmp_path, monkeypatch):
    def plugin(name, source, **options):
        install(tmp_path / "site", name, source, **options)
        monkeypatch.syspath_prepend(tmp_path / "site")

    yield plugin
    for module in ("ellida_bad", "ellida_toy_rival", "ellida_extra"):
        sys.modules.pop(module, None)


@pytest.mark.parametrize(
    ("source", "cause"),
    [
        ("import absent_package", "absent_package"),
        ("raise SystemExit(3)", "SystemExit"),
        ("def ellida_components(): return {}", "@hookimpl"),
        (HEAD + "def ellida_component(): return {}", "unknown hook 'ellida_component'"),
        (HEAD + "def ellida_components(extra): return {}", "extra"),
        (HEAD + "def ellida_components(): return 1 / 0", "ZeroDivisionError"),
        (HEAD + "def ellida_components(): return 42", "returned 42"),
        (HEAD + "def ellida_components(): pass", "returned None"),
        (HEAD + "def ellida_components(): return {'thing': 3}", "not a class"),
        (HEAD + "def ellida_components(): return {'toy.decay': StaticModel}", "'toy.decay'"),
    ],
)
def test_a_broken_plugin_is_named_and_breaks_nothing_else(toy, add, ellida, source, cause):
    add("bad", source)
    assert ellida("run", toy)[0] == 0
    assert "ellida_bad" not in sys.modules

    status, listing, _ = ellida("plugins")
    (line,) = [line for line in listing.splitlines() if "is broken" in line]
    assert status == 0
    assert '"bad" (ellida-bad 1.2)' in line
    assert cause in line
    assert "toy.decay" in listing

    status, _, errors = ellida("run", toy, "--set", "model=bad.thing")
    assert status == 2
    assert cause in errors
    assert 'Did you mean "toy.decay"' in ellida("run", toy, "--set", "model=toy.decy")[2]


def test_a_taken_name_stays_with_its_owner(toy, add, ellida):
    source = HEAD + "def ellida_components(): return {'etkf': StaticModel}"
    add("enkf", source, distribution="a-rival", module="ellida_toy_rival")
    assert "(a-rival 1.2) is broken: its name is already taken by ellida" in ellida("plugins")[1]
    assert ellida("run", toy, "--set", "scheme=enkf.etkf")[0] == 0


def test_a_name_that_two_strangers_claim_is_refused(toy, add, ellida):
    add("toy", HEAD + "def ellida_components(): return {}", distribution="b", module="ellida_bad")
    status, _, errors = ellida("run", toy)
    assert status == 2
    assert "ellida-toy" in errors


def test_a_plugin_adds_a_command_a_reader_and_a_figure(toy, add, ellida, tmp_path):
    add(
        "extra",
        """
from da_core import Reader, Reading, Recording, hookimpl, plots

class Counts(Reader):
    def __init__(self, scale: float = 1.0):
        self.scale = scale

    def read(self, path):
        return Recording([Reading(t, [self.scale] * 3) for t in range(int(path.read_text()))])

@hookimpl
def ellida_readers():
    return {"counts": Counts}

@hookimpl
def ellida_figures():
    return {"blank": lambda result: plots.axes().set_title("the extra figure").axes}

@hookimpl
def ellida_commands():
    return {"count": len}
""",
    )
    assert ellida("count", "a", "--b", "c")[0] == 3
    (tmp_path / "five").write_text("5")
    reader = ["observations.reader=extra.counts", "observations.file=five", "observations.scale=0"]
    status, printed, _ = ellida("run", toy, *(f"--set={x}" for x in reader), "--figure=a.svg")
    assert status == 0
    assert "5 cycles" in printed
    assert "the extra figure" in (tmp_path / "a.svg").read_text()


def test_a_name_from_no_plugin_points_to_the_option_for_files():
    with pytest.raises(InputError, match=r"add --plugin rod\.py"):
        discovery.find("component", "rod.model")
    with pytest.raises(InputError, match=r"lists what is installed\.$"):
        discovery.find("component", "vortex.modle")
