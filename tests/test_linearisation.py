"""Solves with the Jacobian and with its transpose, against differences of the residual."""

from dataclasses import replace

import numpy as np
import pytest
from games import crowded_controls, market, prepared, small_game, two_crowds
from launch import ROOT
from launch import run as launch
from mfgpetsc.apps.congestion import congestion
from mfgpetsc.apps.price import price

from mfgpetsc.grid.system import Residual
from mfgpetsc.strategies.routes import find_equilibrium

PLANNER = {"mfg_planner": True}
DIRECT = {"mfg_preconditioner": "direct"}
CELLS = (9, 8)
GAMES = {
    "a ring": (small_game("periodic", "quadratic", "local", CELLS), {}),
    "a room with a kernel": (small_game("room", "congested", "convolution", CELLS), {}),
    "a window at order 2": (small_game("mixed", "cubic", "convolution", CELLS), {"mfg_order": 2}),
    "moments of velocity": (crowded_controls("wall", CELLS), {}),
    "populations": (two_crowds("room", CELLS), {}),
    "a planner": (two_crowds("wall", CELLS), PLANNER),
    "prices": (market("wall", CELLS), {}),
    "prices, factorised": (market("wall", CELLS), DIRECT),
    "prices, swept": (replace(price(), box=replace(price().box, cells=20), steps=9), {}),
    "a kernel, swept": (congestion(), {"mfg_n": 20, "mfg_nt": 5, "mfg_preconditioner": "sweep"}),
    "a target": (small_game("wall", "quadratic", "local", CELLS, terminal=0, target=1), {}),
    "stationary": (market("wall", CELLS, horizon=None), {}),
    "ergodic": (small_game("wall", "cubic", "convolution", CELLS, horizon=None, discount=0), {}),
}


def product(system, first, second):
    return system.comm.allreduce((first[0] * second[0]).sum()) + (first[1] * second[1]).sum()


def check_solves(name):
    """A known change is found from its differences, and weights give any sum of its parts."""
    game, options = GAMES[name]
    with prepared(game, **options, mfg_tol=1e-5) as run:
        state = find_equilibrium(run).solution
        system, random = state.system, np.random.default_rng(0)
        # Off the solution, whose ties between slopes are kinks.
        scalars = random.standard_normal((2, *state.scalars.shape))
        random = np.random.default_rng(system.comm.rank)
        noise, change, gradient = random.standard_normal((3, *system.shape)) * system.free
        state = replace(state, values=state.values * (1 + 1e-4 * noise))
        change = (change, scalars[0])

        def residual(step):
            moved = state.values + step * change[0], state.scalars + step * change[1]
            return system.residual(replace(state, values=moved[0], scalars=moved[1]))

        pairs = zip(residual(1e-8), residual(-1e-8), strict=True)
        difference = Residual(*((above - below) / 2e-8 for above, below in pairs))
        linearisation = run.linearised_at(state)
        found = linearisation.solve(difference, 1e-8, 200)
        assert found.values == pytest.approx(change[0], abs=1e-3)
        assert found.scalars == pytest.approx(change[1], abs=1e-3)
        right = replace(state, values=gradient, scalars=scalars[1])
        weights = linearisation.solve_transposed(right, 1e-9, 200)
        expected = product(system, (gradient, scalars[1]), change)
        assert product(system, weights, difference) == pytest.approx(expected, abs=2e-3)


@pytest.mark.parametrize("name", GAMES)
def test_solves_with_the_jacobian_and_its_transpose(name):
    check_solves(name)


def test_both_solves_on_two_ranks():
    done = launch(ROOT / "tests/test_linearisation.py", ranks=2)
    assert done.stdout.count("holds") == 2 * len(GAMES)


if __name__ == "__main__":
    for name in GAMES:
        check_solves(name)
        print(name, "holds")
