"""Programs written against a release keep working, and give the same answers."""

import json

import pytest
from games import solve
from launch import ROOT
from released_cases import CASES, SAVED, answers, named, numbers_of, saved_files, signatures

import mfgpetsc as mfg

DATA = ROOT / "tests/data"
RELEASES = {
    version: json.loads((DATA / f"release-{version}.json").read_text()) for version in CASES
}


def each(table):
    return [(version, name) for version, names in table.items() for name in names]


@pytest.mark.parametrize("version", RELEASES)
def test_every_public_name_is_still_there(version):
    assert set(RELEASES[version]["names"]) <= set(mfg.__all__)
    assert set(RELEASES[version]["solution"]) <= set(dir(mfg.Solution))


@pytest.mark.parametrize(
    ("version", "name"), each({version: own["signatures"] for version, own in RELEASES.items()})
)
def test_every_call_still_binds(version, name):
    then, now = RELEASES[version]["signatures"][name], signatures()[name]
    by_position = [p[0] for p in then if p[1] != "KEYWORD_ONLY"]
    assert [p[0] for p in now][: len(by_position)] == by_position
    defaults = {p[0]: p[2] for p in now}
    for argument, _, default in then:
        assert default in (None, defaults.pop(argument))
    assert None not in defaults.values(), "a new argument needs a default"


@pytest.mark.parametrize("version", RELEASES)
def test_every_option_keeps_its_default(version):
    options = json.loads(solve(named("u", "field")).attributes["options"])
    then = RELEASES[version]["options"]
    # Unset, the first viscosity follows the game's scales, and is 1 on a box and horizon of 1.
    assert {name: options[name] for name in then} == then | {"mfg_nu_start": None}


def tolerance_of(name):
    """The solver chooses the steps of order 2, and a target's penalty, by the game's scales."""
    return 1e-4 if name == "planning" or name.startswith("second order") else 1e-7


def assert_same_numbers(now, then, tolerance):
    for key, values in (then | {"errors": sorted(then["errors"])}).items():
        assert now[key] == pytest.approx(values, rel=10 * tolerance, abs=tolerance), key


@pytest.mark.parametrize(("version", "name"), each(CASES))
def test_the_answers_are_those_of_the_release(version, name):
    then, now = RELEASES[version]["answers"][name], answers(*CASES[version][name])
    # Beside a target, u in the emptiest places shows only how stiff the penalty is.
    left_out = ("u", "drift") if name == "planning" else ()
    numbers = {key: values for key, values in then["numbers"].items() if key not in left_out}
    assert_same_numbers(now["numbers"], numbers, tolerance_of(name))
    assert (now["shapes"], now["last attempt"]) == (then["shapes"], then["last attempt"])
    assert set(then["attributes"]) <= set(now["attributes"])
    assert now["columns"][: len(then["columns"])] == then["columns"]


@pytest.mark.parametrize(("version", "name"), each(SAVED))
def test_the_files_of_a_release_open_whole_and_restart(version, name):
    result, checkpoint = saved_files(DATA, version, name)
    then = RELEASES[version]["answers"][name]["numbers"]
    assert_same_numbers(numbers_of(mfg.load(result)), then, 1e-12)
    model, options = CASES[version][name]
    # At order 2 a run keeps the steps of its checkpoint, which moves the answer a little.
    for path, tolerance in ((result, tolerance_of(name)), (checkpoint, 1e-4)):
        resumed = solve(model, **options, mfg_tol=1e-9, mfg_restart=path)
        assert_same_numbers(numbers_of(resumed), then, tolerance)
