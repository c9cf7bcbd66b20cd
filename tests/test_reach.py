"""Problems of the kinds that need a fallback, small enough to be quick."""

from dataclasses import replace

import numpy as np
import pytest
from benchmarks.reach import problems
from games import prepared, small_game, solve
from mfgpetsc.apps.congestion import congestion
from mfgpetsc.apps.doublewell import doublewell
from mfgpetsc.apps.trafficlight import trafficlight
from parallel_cases import STRONG_KERNEL

import mfgpetsc as mfg
from mfgpetsc.linear.sweep_preconditioner import sweeps_suit
from mfgpetsc.runtime import database

NAMES = ("mfg_dim", "mfg_n", "mfg_nt", "mfg_nu", "mfg_horizon")


@pytest.mark.parametrize(
    ("model", "grid", "parameters"),
    [
        # Sharp fronts and long steps defeat the coarse grids of multigrid.
        (trafficlight, (2, "79,21", 11, 0, 2.57), {"kappa": 1.83, "alpha": 2.94}),
        (trafficlight, (2, "31,25", 29, 0, 3.74), {"kappa": 6.14, "alpha": 1.06}),
        (trafficlight, (1, 307, 73, 3.8e-5, 3.73), {"kappa": 9.27, "alpha": 2.94}),
        (doublewell, (2, "77,63", 21, 5.1e-5, 3.45), {"kappa": 7.15, "alpha": 1.33}),
        # A strong kernel takes GMRES far beyond the usual restart.
        (congestion, (1, 115, 81, 0, 1.88), {"zeta": 1.5, "radius": 0.08, "beta": 0.9}),
        (congestion, (1, 175, 87, 0, 3.73), {"zeta": 1.76, "radius": 0.1, "beta": 1.73}),
        # A wide kernel lets the crowd form spikes, and full Newton updates never settle.
        (congestion, (1, 57, 73, 0, 2.16), {"zeta": 8.74, "radius": 0.23, "beta": 0.94}),
        (congestion, (1, 37, 30, 0, 4.19), {"zeta": 4.96, "radius": 0.26, "beta": 0.87}),
    ],
)
def test_hard_problems(model, grid, parameters):
    options = dict(zip(NAMES, grid, strict=True)) | {f"model_{k}": v for k, v in parameters.items()}
    solution = solve(model, **options)
    assert solution.residual < 1e-6 and solution.m.min() >= 0


def test_sweeps_take_over_where_a_wide_kernel_slows_multigrid(capsys):
    swept = mfg.solve(congestion, STRONG_KERNEL)
    assert "falling back to the sweep preconditioner" in capsys.readouterr().out
    plain = solve(congestion, **STRONG_KERNEL, mfg_fallbacks=False)
    assert swept.cost[0] == pytest.approx(plain.cost[0], abs=1e-5)
    assert swept.history["linear_iterations"][-1] < 0.6 * plain.history["linear_iterations"][-1]


@pytest.mark.parametrize(
    ("game", "suits"),
    [
        (congestion(), True),
        (congestion(radius=0.01), True),
        (congestion(radius=0), False),
        (replace(congestion(), drift=lambda t, x, m: np.maximum(m - 30, 0)), False),
        (replace(congestion(), terminal=lambda x, m: m), False),
        (small_game("wall", "quadratic", "moment"), False),
    ],
)
def test_sweeps_suit_games_that_feel_only_couplings(game, suits):
    with prepared(game, mfg_nt=3) as run:
        assert sweeps_suit(run.problem) == suits


def test_a_failed_sweep_is_a_failed_linear_solve(capsys):
    options = {"mfg_preconditioner": "sweep", "mfg_picard_solver": "ilu", "fp_ksp_max_it": 1}
    assert mfg.solve(doublewell, options | {"mfg_n": 12}).converged
    assert "falling back to a direct solver" in capsys.readouterr().out


@pytest.mark.parametrize(("model", "options"), list(problems(seed=0, count=12)))
def test_the_start_of_the_sweep(model, options):
    assert solve(model, **options).residual < 1e-6


@pytest.mark.parametrize(
    ("power", "dim", "cells", "nu"),
    [(1.3, 1, 200, 0.01), (1.3, 1, 197, 0.01), (1.4, 1, 196, 0.01), (1.5, 2, 30, 0)],
)
def test_powers_below_two_need_few_updates(power, dim, cells, nu, capsys):
    game = mfg.Game(
        mfg.Box([(0, 1)] * dim, cells),
        hamiltonian=lambda t, x, m, p: p**power / power - m,
        initial=lambda x: np.exp(-((x[0] - 0.2) ** 2) / 0.02),
        terminal=lambda x: ((x - 0.8) ** 2).sum(axis=0),
        normalize=True,
        nu=nu,
        steps=8,
    )
    solution = mfg.solve(game)
    assert solution.history["iterations"].sum() < 60
    assert solution.residual < 1e-6
    assert "falling back" not in capsys.readouterr().out


@pytest.mark.parametrize(
    ("power", "dim", "cells", "nu"),
    [(1.3, 1, 100, 0.05), (1.5, 1, 100, 0.05), (1.6, 1, 100, 0.05), (1.4, 2, 30, 0.01)],
)
def test_neighbours_that_symmetry_makes_equal(power, dim, cells, nu):
    def distance(x):
        return ((x - 0.5) ** 2).sum(axis=0)

    game = mfg.Game(
        mfg.Box([(0, 1)] * dim, cells),
        hamiltonian=lambda t, x, m, p: p**power / power - m / 2 - 4 * distance(x),
        initial=lambda x: np.exp(-distance(x) / 0.05),
        normalize=True,
        nu=nu,
        steps=10,
        horizon=2,
    )
    solution = solve(game)
    assert solution.residual < 1e-6
    assert solution.history["rule"][-1] == b"residual"
    assert solution.m == pytest.approx(solution.m[:, ::-1], abs=1e-7)


def indifferent_crowd(power, **changes):
    parts = {"hamiltonian": lambda t, x, m, p: p**power / power, "initial": 1, "nu": 0, "steps": 2}
    return mfg.Game(mfg.Box((0, 1), 100), **(parts | changes))


@pytest.mark.parametrize("power", [1.3, 1.5])
def test_the_last_digit_of_a_flat_value_moves_no_one(power):
    with prepared(indifferent_crowd(power, terminal=1)) as run:
        m = np.ones((1, 2, 100))
        u = 1 + np.spacing(1.0) * np.random.default_rng(0).integers(0, 2, m.shape)
        assert run.target.residual_norm(run.target.state(run.regime, u, m)) < 1e-7


@pytest.mark.parametrize(("constant", "horizon"), [(0, 1), (1e4, 1), (0, 1e-3)])
def test_a_gentle_slope_keeps_its_speed(constant, horizon):
    """Neither a large constant in u nor a short horizon makes a true slope count as rounding."""
    slope = 1e-4
    game = indifferent_crowd(1.5, terminal=lambda x: constant + slope * x[0], horizon=horizon)
    assert solve(game).drift[:, 0, 50] == pytest.approx(-np.sqrt(slope), rel=1e-4)


def test_the_speed_is_the_slope_of_the_hamiltonian_however_flat_the_value():
    """Otherwise the crowd would not follow the control whose cost HJB counts."""
    with prepared(indifferent_crowd(1.3, terminal=1)) as run:
        system, m = run.target, np.ones((1, 2, 100))

        def rows(slope):
            u = m + slope * (system.x[0] - system.x[0, 0])
            return system.residual(system.state(run.regime, u, m)).rows

        for slope in (1e-7, 1e-6, 1e-5):
            change = rows(1.01 * slope) - rows(0.99 * slope)
            slope_of_hamiltonian = change[0, 0, 50] / (0.02 * slope)
            # Agents walk away from the upper wall, and no one takes their place.
            speed = rows(slope)[1, 1, -1] * system.mesh.cell_volume
            assert speed > 0
            assert slope_of_hamiltonian == pytest.approx(speed, rel=1e-2)


@pytest.mark.parametrize("cost", [np.log, np.sqrt, lambda m: m**0.2])
@pytest.mark.parametrize("in_terminal", [False, True])
def test_costs_that_are_steep_at_zero_need_no_fallback(cost, in_terminal, capsys):
    game = mfg.Game(
        mfg.Box([(0, 2), (0, 1)], (21, 17)),
        hamiltonian=lambda t, x, m, p: p**2 / 2 - (m if in_terminal else cost(m)),
        initial=lambda x: np.exp(-((x - 0.3) ** 2).sum(axis=0) / 0.05),
        terminal=lambda x, m: x[0] + cost(m) if in_terminal else x[0],
        normalize=True,
        nu=0.05,
        steps=8,
    )
    history = mfg.solve(game).history
    assert "falling back" not in capsys.readouterr().out
    assert history["converged"].all() and history["iterations"].sum() < 25


@pytest.mark.parametrize(
    ("cells", "power", "expected"),
    [
        (12, 2, ["strong", "direct"]),
        (100, 2, ["strong", "sweep", "direct"]),
        # The exact Jacobian is wider, and its factors would take minutes and gigabytes.
        (100, 3, ["strong", "sweep"]),
    ],
)
def test_the_order_of_linear_solvers(cells, power, expected):
    game = replace(doublewell(), hamiltonian=lambda t, x, m, p: p**power - m, derivatives=None)
    with prepared(game, mfg_n=cells) as run:
        tried = []
        while run.linear.strengthen(run.target):
            tried.append(run.linear.on(run.target))
    assert tried == expected


def test_a_fallback_keeps_the_users_preconditioner(capsys):
    solution = mfg.solve(congestion, STRONG_KERNEL | {"pc_type": "mg"})
    assert "sweep" not in capsys.readouterr().out
    assert solution.cost[0] == pytest.approx(solve(congestion, **STRONG_KERNEL).cost[0], abs=1e-5)
    with database.overriding({"pc_type": "mg"}), prepared(doublewell, mfg_n=12) as run:
        assert [run.linear.strengthen(run.target) for _ in range(2)] == [True, False]
        assert run.linear.name == "strong"


def test_a_crowd_that_coarse_grids_cannot_see():
    game = replace(trafficlight(), initial=lambda x: abs(x[0] - 0.1025) < 1e-3)
    assert solve(game, mfg_nt=10).mass == pytest.approx(1, abs=1e-6)
