"""Each remedy is taken in its turn, and leads to the game's own solution.

Where Newton fails by itself depends on rounding. So these tests refuse it chosen attempts, and let
all others run.
"""

import re

import numpy as np
import pytest
from benchmarks.ablation import HEURISTICS
from games import solve
from test_second_order import GAMES, NU, hopf_cole

import mfgpetsc as mfg
from mfgpetsc.base.tuning import TUNING
from mfgpetsc.solvers.newton import Newton, Safeguard
from mfgpetsc.solvers.outcome import Iterate, Outcome
from mfgpetsc.strategies.fallbacks import FALLBACKS

GAME = GAMES["coupled"]
FIRST_ORDER = {"mfg_n": 40, "mfg_nt": 8, "mfg_method": "newton", "mfg_tol": 1e-9}
SECOND_ORDER = FIRST_ORDER | {"mfg_order": 2}
DAMPING, LINE_SEARCH = "damped updates", "a line search"
WEAKER_COUPLING = "continuation in the coupling strength"
# The solves start above this viscosity, and must end below it.
BARRIER = 3 * NU


@pytest.fixture
def refuse(monkeypatch):
    """Takes a test of an attempt's guess and safeguard. Attempts that meet it fail."""
    solve_truly = Newton.solve

    def install(is_refused):
        def solve_or_fail(newton, guess, *arguments):
            if is_refused(guess, newton.variant.safeguard):
                return Outcome(guess, failure="stalled", iterates=[Iterate(1.0)])
            return solve_truly(newton, guess, *arguments)

        monkeypatch.setattr(Newton, "solve", solve_or_fail)

    return install


def remedies(capsys):
    return re.findall("falling back to (.*)", capsys.readouterr().out)


def assert_same(found, expected):
    assert found.nu == NU
    assert found.u == pytest.approx(expected.u, abs=1e-7)
    assert found.m == pytest.approx(expected.m, abs=1e-7)


def has_second_order(guess):
    return guess.system.mesh.order == 2 and guess.regime.correction > 0


@pytest.mark.parametrize(
    ("cure", "tried"),
    [(Safeguard.PSEUDO_TRANSIENT, [DAMPING]), (Safeguard.LINE_SEARCH, [DAMPING, LINE_SEARCH])],
)
def test_a_safeguard_takes_the_viscosity_further_down(cure, tried, refuse, capsys):
    expected = solve(GAME, **FIRST_ORDER)
    refuse(lambda guess, safeguard: guess.regime.nu < BARRIER and safeguard != cure)
    assert_same(mfg.solve(GAME, FIRST_ORDER), expected)
    assert remedies(capsys) == tried


def test_a_weaker_coupling_leads_round_a_viscosity_that_cannot_be_passed(refuse, capsys):
    expected, strengths = solve(GAME, **FIRST_ORDER), []

    def is_refused(guess, _):
        strengths.append(guess.regime.strength)
        return guess.regime.nu < BARRIER and min(strengths) == 1

    refuse(is_refused)
    assert_same(mfg.solve(GAME, FIRST_ORDER), expected)
    assert remedies(capsys) == [DAMPING, LINE_SEARCH, WEAKER_COUPLING]


@pytest.mark.parametrize(
    ("fallbacks", "tried"), [(True, [DAMPING, LINE_SEARCH, WEAKER_COUPLING]), (False, [])]
)
def test_a_viscosity_that_no_remedy_passes_leaves_the_last_good_state(
    fallbacks, tried, refuse, capsys
):
    refuse(lambda guess, _: guess.regime.nu < BARRIER)
    with pytest.raises(mfg.ConvergenceError) as caught:
        mfg.solve(GAME, FIRST_ORDER | {"mfg_fallbacks": fallbacks})
    assert remedies(capsys) == tried
    assert not caught.value.solution.converged
    assert BARRIER <= caught.value.solution.nu < 1.1 * BARRIER


def test_damped_updates_reach_the_second_order(refuse, capsys):
    expected = solve(GAME, **SECOND_ORDER)
    refuse(lambda guess, safeguard: has_second_order(guess) and safeguard == Safeguard.NONE)
    found = mfg.solve(GAME, SECOND_ORDER)
    assert remedies(capsys) == [DAMPING]
    assert_same(found, expected)
    # At order 1 this grid has an error of 4e-2.
    assert np.abs(found.m[-1] - hopf_cole(0.5, found.x)["m"]).mean() < 4e-3


def test_a_first_order_answer_does_not_pass_for_one_of_the_second(refuse, capsys):
    refuse(lambda guess, _: has_second_order(guess))
    with pytest.raises(mfg.ConvergenceError) as caught:
        mfg.solve(GAME, SECOND_ORDER)
    assert remedies(capsys) == [DAMPING]
    assert not caught.value.solution.converged
    assert caught.value.solution.attributes["blend"] == 0


def test_a_finer_grid_that_fails_is_reached_from_a_higher_viscosity(refuse, capsys):
    options = FIRST_ORDER | {"mfg_method": "auto", "mfg_n": 60}
    expected = solve(GAME, **options)
    highest = [0.0]

    def is_refused(guess, _):
        if guess.system.mesh.cells == (60,):
            highest[0] = max(highest[0], guess.regime.nu)
            return highest[0] == NU
        return False

    refuse(is_refused)
    assert_same(mfg.solve(GAME, options), expected)
    assert remedies(capsys) == [DAMPING, "a higher viscosity"]


def test_a_finer_grid_of_order_2_is_reached_by_way_of_order_1(refuse, capsys, tmp_path):
    options = SECOND_ORDER | {"mfg_method": "auto", "mfg_restart": tmp_path / "coarse.h5"}
    solve(GAME, **SECOND_ORDER | {"mfg_n": 20, "mfg_nt": 4}).save(tmp_path / "coarse.h5")
    expected = solve(GAME, **options)
    corrections = []

    def is_refused(guess, _):
        mesh = guess.system.mesh
        if (mesh.cells, mesh.steps, mesh.order) == ((40,), 8, 2):
            corrections.append(guess.regime.correction)
            return min(corrections) == 1
        return False

    refuse(is_refused)
    assert_same(mfg.solve(GAME, options), expected)
    assert remedies(capsys) == ["order 1 first"]


def test_a_grid_that_no_remedy_solves_lets_the_next_start_afresh(refuse, capsys):
    options = FIRST_ORDER | {"mfg_method": "auto", "mfg_n": 60}
    expected = solve(GAME, **options)
    refuse(lambda guess, _: guess.system.mesh.cells == (30,))
    assert_same(mfg.solve(GAME, options), expected)
    assert remedies(capsys) == [DAMPING, "a higher viscosity", WEAKER_COUPLING]


@pytest.mark.parametrize("name", HEURISTICS)
def test_every_heuristic_can_be_turned_off_and_on(name):
    before = vars(TUNING).copy(), FALLBACKS.copy()
    heuristic = HEURISTICS[name]
    with heuristic.turned_off():
        assert heuristic.stand_ins or (vars(TUNING), FALLBACKS) != before
    assert (vars(TUNING), FALLBACKS) == before
