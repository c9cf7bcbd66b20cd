"""Solves that look stalled and are not, and what a run says of one that is."""

import numpy as np
import pytest
from benchmarks.seeded_crowds import maze
from games import prepared, solve
from mfgpetsc.apps.congestion import congestion

import mfgpetsc as mfg
from mfgpetsc.base.tuning import TUNING
from mfgpetsc.checks.jams import density_of_unseen_jam


def test_a_crowd_crosses_a_maze_to_a_thin_target():
    game = maze(chambers=4, width=10, seed=407, aim="target", crowding=0.1)
    solution = solve(game, mfg_nt=13, mfg_nu=0.001)
    assert solution.history["linear_iterations"].sum() < 1000
    assert solution.attributes["target_miss"] < 1e-5


def test_a_planner_who_is_not_convex_descends_after_stronger_smoothing():
    game = congestion(dim=2, beta=1.8, zeta=0.586, radius=0)
    solution = solve(game, mfg_n="44,34", mfg_nt=17, mfg_nu=0.0063, mfg_planner=True)
    assert solution.history["linear_iterations"].sum() < 3000


def corridor(speed, power):
    """At a given effort, agents walk at a multiple of `speed`, whatever the power."""
    return mfg.Game(
        mfg.Box((0, 1), 50, {"x+": mfg.Exit()}),
        hamiltonian=lambda t, x, m, p: (speed(m) * p) ** power / power - 0.5,
        initial=lambda x: 0.8 * (np.abs(x[0] - 0.45) < 0.3),
        terminal=lambda x: 2 - x[0],
        nu=1e-3,
        horizon=3,
        steps=15,
    )


@pytest.mark.parametrize(
    ("speed", "power", "critical"),
    [
        (lambda m: np.abs(1 - m), 3, 0.5),
        (lambda m: np.exp(-3 * m), 1.5, 1 / 3),
        (lambda m: 1 / (1 + m), 3, np.inf),
        (lambda m: 1, 3, np.inf),
        # The flux of demand and supply covers this one.
        (lambda m: 1 - m, 2, np.inf),
    ],
)
def test_the_density_of_a_jam_that_the_scheme_does_not_see(speed, power, critical):
    with prepared(corridor(speed, power)) as run:
        found = density_of_unseen_jam(run.problem, run.problem.populations[0])
    assert critical <= found <= 1.2 * critical


def test_a_run_names_a_jam_that_the_scheme_does_not_see(monkeypatch, capsys):
    monkeypatch.setitem(vars(TUNING), "work_before_stopping", 1)
    with pytest.raises(mfg.ConvergenceError, match="not quadratic in p"):
        solve(corridor(lambda m: np.abs(1 - m), 3))
    assert "warning: The crowd jams" in capsys.readouterr().err
