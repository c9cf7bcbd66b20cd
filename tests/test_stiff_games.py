"""Games with thin densities, vast penalties or no noise, which must not defeat multigrid."""

import numpy as np
import pytest
from games import prepared, solve
from mfgpetsc.apps.congestion import congestion
from mfgpetsc.apps.ergodic import ergodic
from mfgpetsc.apps.planning import planning

import mfgpetsc as mfg


def krylov_pace(solution):
    """Iterations an update on the target grid, after checking that no attempt failed."""
    history = solution.history
    assert history["converged"].all()
    last = history[history["nx"] == history["nx"][-1]]
    return last["linear_iterations"].sum() / last["iterations"].sum()


def bell(x, y0, wide=0.3, tall=0.3):
    exponent = -(x[0] ** 2) / (2 * wide) - (x[1] - y0) ** 2 / (2 * tall)
    return np.exp(exponent) / (2 * np.pi * np.sqrt(wide * tall))


def test_an_entropy_cost_over_eight_decades_of_density():
    game = mfg.Game(
        mfg.Box([(-3, 3), (-4.5, 4.5)], 56),
        hamiltonian=lambda t, x, m, p: p**2 / 2 - 50 * bell(x, 0, 1, 0.5) - 0.01 * np.log(m),
        terminal=lambda x, m: 5 * np.log(m / np.maximum(bell(x, -3), 1e-7)),
        initial=lambda x: np.maximum(bell(x, 3), 1e-7),
        nu=0,
        steps=28,
    )
    solution = solve(game, mfg_estimate=False)
    assert solution.m.min() < 1e-7 * solution.m.max() and krylov_pace(solution) < 10


@pytest.mark.parametrize("nu", [0.1, 0])
def test_planning_between_gaussians_in_the_plane(nu):
    solution = solve(planning, mfg_dim=2, mfg_n=40, mfg_nt=12, mfg_nu=nu, mfg_estimate=False)
    assert solution.attributes["target_miss"] < 1e-6 and krylov_pace(solution) < 10
    # The mean moves at a constant speed, whatever the noise, to within half a cell.
    means = (solution.m * solution.x[0][:, None]).sum(axis=(1, 2)) * solution.cell_volume
    assert means == pytest.approx(np.linspace(-1, 1, 13), abs=0.07)


def test_a_penalty_gives_the_answer_of_the_target():
    def hill(centre):
        return lambda x: 1 + 0.9 * np.cos(2 * np.pi * (x[0] - centre)) * np.cos(2 * np.pi * x[1])

    box, hamiltonian = mfg.Box([(0, 1)] * 2, 32, "periodic"), lambda t, x, m, p: p**2 - m**2
    common = {"hamiltonian": hamiltonian, "initial": hill(0), "nu": 0.05, "steps": 16}
    penalised = solve(mfg.Game(box, terminal=lambda x, m: 1e6 * (m - hill(0.3)(x)), **common))
    planned = solve(mfg.Game(box, target=hill(0.3), **common))
    assert penalised.attributes["slack"] == 1 and krylov_pace(penalised) < 6
    assert penalised.m == pytest.approx(planned.m, abs=1e-4)


def test_a_penalty_on_the_mean_acts_like_a_price():
    def wanted(t):
        return 0.5 + (1 - np.cos(10 * t)) / 10

    game = mfg.Game(
        mfg.Box((-0.5, 1.5), 100),
        couplings={"z": mfg.Moment(lambda x: x[0])},
        hamiltonian=lambda t, x, m, p, z: p**2 / 2 - 1e5 * (z - wanted(t + 1 / 50)) * x[0],
        terminal=lambda x, z: 5 * x[0] ** 2 + 1e5 * (z - wanted(1)) * x[0],
        initial=lambda x: abs(x[0] - 0.5) < 0.5,
        nu=0,
        steps=50,
    )
    solution = solve(game, mfg_estimate=False)
    assert solution.history["converged"].all()
    means = solution.m @ solution.x[0] * solution.cell_volume
    assert means == pytest.approx(wanted(solution.t), abs=1e-3)


def test_the_torus_without_noise():
    """There u is flat on the crowd, so m² = (landscape + λ)₊, and the mass fixes λ."""

    def landscape(x):
        return np.cos(4 * np.pi * x[0]) + np.sin(2 * np.pi * x).sum(axis=0)

    game = mfg.Game(
        mfg.Box([(0, 1)] * 2, 96, "periodic"),
        hamiltonian=lambda t, x, m, p: p**2 + landscape(x) - m**2,
        initial=1,
        nu=0,
        horizon=None,
    )
    solution = solve(game, mfg_estimate=False)
    heights = landscape(np.array(np.meshgrid(*solution.x, indexing="ij")))
    squares = np.maximum(heights + solution.ergodic_constant, 0)
    assert solution.m**2 == pytest.approx(squares, abs=1e-4)
    assert solution.m.mean() == pytest.approx(1)


@pytest.mark.parametrize(
    "options", [{"mfg_nu": 0.2}, {"mfg_nu": 0.1}, {"mfg_nu": 0.1, "mfg_dim": 2}]
)
def test_dirichlet_sides_that_no_one_reaches_are_refused(options):
    with pytest.raises(mfg.InputError, match="lost in rounding.*level of u"):
        solve(ergodic, **options)


def test_a_level_of_u_that_the_grid_gets_wrong_is_warned_of():
    solution = solve(ergodic, mfg_nu=0.25)
    assert solution.errors["u"] > 5
    assert ["sets the level of u" in text for text in solution.warnings] == [True]
    assert not solve(ergodic, mfg_nu=0.3).warnings


def test_congestion_is_not_taken_for_a_cost_that_is_steep_at_zero():
    with prepared(congestion(dim=2)) as run:
        assert not run.problem.steep_at_zero


def test_a_bridge_at_second_order_has_the_continuum_values():
    solution = solve(planning, mfg_nt=20, mfg_order=2, mfg_estimate=False)
    x, shares = solution.x[0], solution.m * solution.cell_volume
    variance = np.interp(0.5, solution.t, shares @ x**2 - (shares @ x) ** 2)
    assert (solution.social_cost, variance) == pytest.approx((2.007985, 0.16160), abs=1e-4)
