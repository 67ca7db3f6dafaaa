import tomllib

import pytest

from da_core import InputError
from da_core.experiments.settings import parse_value, read_settings

DOTS = "a." * 20_000 + "a"


@pytest.fixture
def read(tmp_path):
    def call(text):
        (tmp_path / "a.toml").write_text(text, encoding="utf-8")
        return read_settings(tmp_path / "a.toml")

    return call


@pytest.mark.parametrize(
    "text",
    [
        f"{DOTS} = 1",
        f"[{DOTS}]",
        f"x = {{{DOTS} = 1}}",
        "\"a\" . 'b'." * 10_000 + "c = 1",
        "".join(f"k{i}{'.a' * 30} = 1\n" for i in range(2000)),
    ],
    ids=range(5),
)
def test_long_dotted_keys_never_reach_the_parser(read, monkeypatch, text):
    monkeypatch.delattr(tomllib, "loads")
    with pytest.raises(InputError, match="32 deep"):
        read(f'note = """\n"it\'s"\n"""\n{text}')


def test_dots_in_strings_comments_and_numbers_are_no_keys(read):
    text = f"a = \"\\\"{DOTS}\" # {DOTS}\nb = '''\n{DOTS}''''\nc = [{'[1.5],' * 60_000}]\nd.e.f = 1"
    assert read(text) == tomllib.loads(text)


def test_a_no_break_space_is_pointed_out(read):
    with pytest.raises(InputError, match="Line 3 has a no-break space"):
        read('# 10\xa0m\nunit = "k\xa0Pa"\nmembers\xa0= 5')
    with pytest.raises(InputError, match="zero width space"):
        parse_value("[1,\u200b2]")
