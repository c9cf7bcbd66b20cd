"""Programs written against a release keep working, and give the same answers."""

import json

import pytest
from games import solve
from launch import ROOT
from released_cases import CASES, answers, named, signatures

import mfgpetsc as mfg

RELEASE = json.loads((ROOT / "tests/data/release-0.1.json").read_text())


def test_every_public_name_is_still_there():
    assert set(RELEASE["names"]) <= set(mfg.__all__)
    assert set(RELEASE["solution"]) <= set(dir(mfg.Solution))


@pytest.mark.parametrize("name", RELEASE["signatures"])
def test_every_call_still_binds(name):
    then, now = RELEASE["signatures"][name], signatures()[name]
    by_position = [p[0] for p in then if p[1] != "KEYWORD_ONLY"]
    assert [p[0] for p in now][: len(by_position)] == by_position
    defaults = {p[0]: p[2] for p in now}
    for argument, _, default in then:
        assert default in (None, defaults.pop(argument))
    assert None not in defaults.values(), "a new argument needs a default"


def test_every_option_keeps_its_default():
    options = json.loads(solve(named("u", "field")).attributes["options"])
    assert {name: options[name] for name in RELEASE["options"]} == RELEASE["options"]


@pytest.mark.parametrize("name", CASES)
def test_the_answers_are_those_of_the_release(name):
    then, now = RELEASE["answers"][name], answers(name)
    for key, values in then["numbers"].items():
        assert now["numbers"][key] == pytest.approx(values, rel=1e-6, abs=1e-7), key
    assert (now["shapes"], now["last attempt"]) == (then["shapes"], then["last attempt"])
    assert set(then["attributes"]) <= set(now["attributes"])
    assert now["columns"][: len(then["columns"])] == then["columns"]
