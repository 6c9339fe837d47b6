"""A program written against a release keeps working. The recorded files are never regenerated."""

import json
from pathlib import Path

import pytest

import agents
from tests.released import surface

RELEASES = {path.stem: json.loads(path.read_text()) for path in sorted(Path(__file__).parent.glob("surface-*.json"))}


def each(kind):
    return [(release, name) for release, recorded in RELEASES.items() for name in recorded[kind]]


def assert_accepts_the_same_calls(old, new, path):
    positional = [[name for name, kind, _ in side if kind.startswith("POSITIONAL")] for side in (old, new)]
    assert positional[1][: len(positional[0])] == positional[0], path
    now = {name: (kind, default) for name, kind, default in new}
    for name, kind, default in old:
        assert name in now and now[name][0] in (kind, "POSITIONAL_OR_KEYWORD"), (path, name)
        assert default in (None, now[name][1]), (path, name)
        del now[name]
    assert all(default is not None or kind.startswith("VAR") for kind, default in now.values()), path


@pytest.mark.parametrize("release", RELEASES)
def test_every_name_takes_the_arguments_that_it_took(release):
    for path, old in RELEASES[release]["names"].items():
        thing = surface.resolve(path)
        if old is not None:
            assert_accepts_the_same_calls(old, surface.parameters(thing), path)
    assert set(RELEASES[release]["agents"]) <= set(agents.names())


@pytest.mark.parametrize("changed", [lambda b, a=1: 0, lambda a, b=2: 0, lambda a: 0, lambda a, b=1, *, c: 0])
def test_the_guard_notices_a_break(changed):
    with pytest.raises(AssertionError):
        assert_accepts_the_same_calls(surface.parameters(lambda a, b=1: 0), surface.parameters(changed), "")


@pytest.mark.parametrize("release, env_id", each("envs"))
def test_every_id_keeps_its_arguments_and_defaults(release, env_id):
    assert RELEASES[release]["envs"][env_id].items() <= surface.env_arguments(env_id).items()


@pytest.mark.parametrize("release, command", each("commands"))
def test_every_command_keeps_its_flags(release, command):
    assert set(RELEASES[release]["commands"][command]) <= set(surface.flags_of(command))
