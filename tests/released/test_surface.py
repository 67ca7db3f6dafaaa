"""Whatever a release offered is still there, and takes the calls that it took.

A JSON file that is named after a commit records what that release added. Never edit one.
unreleased.json records what the next will add, and a release gives it its commit's name. Since a
name cannot be taken back, add one on purpose:

    python -m tests.released.surface > tests/released/unreleased.json
"""

import json

import pytest

from tests.released.surface import UNRELEASED, releases, surface, unreleased


def takes_the_same_calls(old, new):
    def optional(word):
        return "=" in word or "…" in word

    def kept(before, now):
        now = now if "=" in before else now.partition("=")[0]
        return before == now or before == f"*{now}"

    ordered = [word for word in old if not word.startswith("*")]
    if len(new) < len(ordered) or not all(map(kept, ordered, new)):
        return False
    rest = new[len(ordered) :]
    named = old[len(ordered) :]
    added = [word for word in rest if not any(kept(before, word) for before in named)]
    return len(rest) - len(added) == len(named) and all(map(optional, added))


def test_nothing_became_public_by_accident():
    assert unreleased() == json.loads(UNRELEASED.read_text(encoding="utf-8"))


@pytest.mark.parametrize("commit", releases())
def test_a_release_is_still_offered(commit):
    released, now = releases()[commit], surface()
    assert sorted(released.keys() - now.keys()) == []
    assert {k: now[k] for k, v in released.items() if not takes_the_same_calls(v, now[k])} == {}


@pytest.mark.parametrize(
    ("new", "compatible"),
    [
        (["a", "b=1", "*c=2"], True),
        (["a=0", "b=1", "d=4", "c=2", "*e=5"], True),
        (["a", "d=4", "b=1", "*c=2"], False),
        (["a", "b=2", "*c=2"], False),
        (["a", "*b=1", "*c=2"], False),
        (["a", "b=1"], False),
        (["a", "b=1", "*c=2", "*d"], False),
    ],
)
def test_a_changed_signature_is_noticed(new, compatible):
    assert takes_the_same_calls(["a", "b=1", "*c=2"], new) == compatible
