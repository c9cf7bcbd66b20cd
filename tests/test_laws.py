"""A sample of the seeded games obeys the laws, and the laws notice a doctored answer."""

import sys
from dataclasses import replace

import numpy as np
import pytest
from launch import ROOT, execute
from laws import Frame, Recipe, drawing, formulas
from laws.answers import answer_to
from laws.catalogue import LAWS
from laws.refining import require_vanishing
from laws.solving import Solver
from laws.trial import Finding, Trial, try_game
from laws.verdicts import Failed, Wrong

# No test may depend on the speed of the machine.
SOLVER = Solver(limit=600)
STREET = Recipe(
    cells=(16,),
    sides=(("wall", "wall"),),
    nu=(0.05,),
    start=(0.3,),
    goal=(0.7,),
    crowding="jam",
    moment="velocity",
    by_controls=True,
    terminal="fixed",
)
TOWN = replace(STREET, horizon=None, discount=0.5, crowding="linear", terminal="")


@pytest.mark.parametrize("number", range(24))
def test_a_seeded_game_obeys_the_laws(number):
    trial = try_game(1, number, solver=SOLVER)
    assert not trial.faults, "\n".join(map(trial.report, trial.faults))


def test_the_generator_reaches_every_feature():
    recipes = [drawing.draw(0, number) for number in range(1000)]
    wanted = {name: set(choices) for name, choices in drawing.FEATURES.items()} | {
        "dim": {1, 2, 3},
        "order": {1, 2},
        "obstacle": {"", "pillar", "partition"},
        "last_axis": {"controlled", "uncontrolled", "type"},
        "terminal": {"", "fixed", "fine", "crowded", "target"},
        "edge_density": {0.0, 0.3, 0.6},
        "death_cost": {0.0, 0.4},
        "switching": {(), (0.5, 1.0), (0.8, 0.3), (0.6, 0.0)},
    }
    for name, choices in wanted.items():
        assert {getattr(recipe, name) for recipe in recipes} == choices, name
    assert {(r.motion, r.by_controls) for r in recipes} == set(drawing.MOTIONS)
    sides = {pair for recipe in recipes for pair in recipe.sides}
    assert sides == {*drawing.CLOSED_SIDES, *drawing.OPEN_SIDES, *drawing.DOORS}
    assert len({(r.is_stationary, r.discount > 0, r.order) for r in recipes}) == 8
    assert any(len(set(recipe.nu)) > 1 for recipe in recipes)
    assert any(not any(recipe.nu) for recipe in recipes)
    stationary = [recipe for recipe in recipes if recipe.is_stationary]
    assert {recipe.source for recipe in stationary} == wanted["source"]
    assert {recipe.obstacle for recipe in stationary} == wanted["obstacle"]
    assert {recipe.last_axis for recipe in stationary} == wanted["last_axis"]


def test_a_recipe_is_its_own_literal():
    for number in range(20):
        recipe = drawing.draw(3, number).framed(mirrored=(0,), length=1e-6)
        assert eval(repr(recipe), {"Recipe": Recipe, "Frame": Frame}) == recipe


def test_a_report_is_a_script_that_repeats_the_law():
    finding = Finding("mirrored", "WRONG", "m differs")
    script = Trial(0, 0, STREET, [finding], 0.0).report(finding)
    done = execute([sys.executable, "-c", script], cwd=ROOT / "scripts")
    assert "Frame(mirrored=(0,))" in done.stdout
    assert "The law mirrored holds." in done.stdout


def shifted(answer):
    return replace(answer, m=answer.m + 1e-3 * np.cos(np.pi * answer.solution.x[0]))


def leaking(answer):
    return replace(answer, m=answer.m * 0.999, mass=answer.mass * (1 - 1e-3 * answer.t))


def dearer(answer):
    return replace(answer, social_cost=1.001 * answer.social_cost)


DOCTORED = [
    ("not_negative", STREET, lambda a: replace(a, m=a.m - a.m.min() - 1e-4)),
    ("below_pole", STREET, lambda a: replace(a, m=a.m + formulas.JAM_DENSITY)),
    ("mass_balance", STREET, leaking),
    ("kept_masses", TOWN, leaking),
    ("stock_balance", STREET, lambda a: replace(a, series={"flow": 1.01 * a.series["flow"]})),
    ("moved", STREET, dearer),
    ("mirrored", STREET, shifted),
    ("split", STREET, lambda a: replace(a, u=a.u + 1e-3)),
    ("idle_axis", STREET, shifted),
    ("zero_terms", STREET, shifted),
    ("cost_unit", STREET, dearer),
    ("stands_still", TOWN, shifted),
    ("stationary_cost", TOWN, dearer),
    ("long_horizon", TOWN, shifted),
    ("planner_pays_less", STREET, lambda a: replace(a, social_cost=0.9 * a.social_cost)),
]


@pytest.mark.parametrize(("law", "recipe", "doctor"), DOCTORED, ids=[row[0] for row in DOCTORED])
def test_a_law_tells_a_doctored_answer_from_the_true_one(law, recipe, doctor):
    answer = answer_to(recipe, SOLVER)
    LAWS[law](answer, SOLVER)
    with pytest.raises(Wrong):
        LAWS[law](doctor(answer), SOLVER)


def test_a_gap_that_stays_on_finer_grids_is_wrong():
    require_vanishing(STREET, lambda factor: 0.02 / factor, "it differs")
    with pytest.raises(Wrong, match="ever finer grids"):
        require_vanishing(STREET, lambda factor: 0.02 + 0.01 / factor, "it differs")


def test_raw_warnings_and_crashes_are_wrong_answers():
    with pytest.raises(Wrong, match="raw RuntimeWarning"), SOLVER.watching():
        np.log(np.zeros(1))
    with pytest.raises(Wrong, match="crash with ZeroDivisionError"), SOLVER.watching():
        divmod(1, 0)


def test_a_slow_solve_is_a_failure():
    with pytest.raises(Failed, match="no answer within"), Solver(limit=0.05).watching():
        while True:
            pass
