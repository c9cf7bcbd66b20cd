"""Iteration counts that do not grow with the grid, for every kind of game."""

import numpy as np
import pytest
from games import prepared, random_state, small_game, solve
from mfgpetsc.apps.congestion import congestion
from mfgpetsc.apps.discounted import discounted
from mfgpetsc.apps.doublewell import doublewell
from mfgpetsc.apps.evacuation import evacuation
from mfgpetsc.apps.trafficlight import trafficlight

import mfgpetsc as mfg
from mfgpetsc.solvers.newton import Newton, Variant


def iterations_per_update(solution):
    assert solution.history["converged"].all()
    return solution.history["linear_iterations"][-1] / solution.history["iterations"][-1]


@pytest.mark.parametrize("kind", ["stencil", "baij"])
@pytest.mark.parametrize(
    ("model", "options"),
    [
        (doublewell, {"mfg_n": 67, "mfg_nu": 1e-4}),
        (doublewell, {"mfg_n": "97,13", "mfg_nu": 1}),
        (doublewell, {"mfg_n": 23, "mfg_nt": 60, "mfg_nu": 0}),
        (doublewell, {"mfg_dim": 3, "mfg_n": "13,11,17", "mfg_nt": 5}),
        (trafficlight, {"mfg_n": 211}),
        (congestion, {"mfg_dim": 2, "mfg_n": 37, "mfg_nt": 10}),
        (discounted, {"mfg_dim": 2, "mfg_n": 31, "mfg_nt": 10, "mfg_nu": 1.5}),
        (evacuation, {"mfg_n": 41, "mfg_nt": 10}),
        (small_game("mixed", "cubic", "local", (41, 37)), {}),
    ],
)
def test_few_iterations(model, options, kind):
    assert iterations_per_update(solve(model, **options, mat_type=kind)) <= 12


@pytest.mark.parametrize("boundary", ["periodic", "dirichlet", "room"])
@pytest.mark.parametrize("cells", [(37,), (13, 22), (5, 7, 6)])
def test_compiled_coarse_operators_equal_those_of_numpy(boundary, cells):
    from mfgpetsc.runtime import database

    coarse = []
    with prepared(small_game(boundary, "quadratic", "local", cells)) as run:
        for kind in ("stencil", "baij"):
            with database.overriding({"mat_type": kind}):
                newton = Newton(run.target, run.settings, Variant("multigrid"))
                newton.jacobian.update(random_state(run), newton.linearisation.preconditioner)
            levels = newton.linearisation.preconditioner.levels
            matrix = (levels.matrix if kind == "stencil" else levels.matrices[-1]).mat
            coarse.append(matrix.getValues(*[range(matrix.getSize()[0])] * 2))
            newton.destroy()
    assert np.abs(coarse[0] - coarse[1]).max() < 1e-6 * np.abs(coarse[1]).max()


def test_a_stationary_logarithmic_cost_needs_no_direct_solver(capsys):
    def hamiltonian(t, x, m, p):
        return p**2 + np.sin(2 * np.pi * x).sum(axis=0) + np.cos(4 * np.pi * x[0]) + np.log(m)

    box = mfg.Box([(0, 1)] * 2, 100, "periodic")
    game = mfg.Game(box, hamiltonian=hamiltonian, initial=1, nu=0.1, horizon=None)
    solution = mfg.solve(game)
    assert not {"stronger", "direct"} & set(capsys.readouterr().out.split())
    assert solution.m.min() < 1e-6 * solution.m.max()


@pytest.mark.parametrize("options", [{}, {"pc_type": "mg"}])
def test_prices_are_eliminated_when_the_last_coarse_point_holds_only_data(options):
    game = mfg.Game(
        mfg.Box((0, 1), 32, mfg.Dirichlet(0, 1)),
        hamiltonian=lambda t, x, m, p, rent: p**2 / 2 - rent * x[0] - m,
        couplings={"centre": mfg.Moment(lambda x: x[0])},
        prices={"rent": mfg.Price(lambda centre, rent: centre - 0.5 - rent / 100, 0.1)},
        initial=1,
        nu=0.05,
        steps=12,
    )
    direct = solve(game, mfg_preconditioner="direct").prices["rent"]
    assert solve(game, **options).prices["rent"] == pytest.approx(direct, abs=1e-4)
