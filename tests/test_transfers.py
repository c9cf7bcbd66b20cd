"""The transfers behind the error estimate, against polynomials and against their transposes."""

from dataclasses import replace

import numpy as np
import pytest
from games import BOUNDARIES, prepared, random_state, small_game

import mfgpetsc as mfg
from mfgpetsc.grid.cubic_transfer import CubicTransfer
from mfgpetsc.grid.halved_steps import halved, joined, with_halved_steps
from mfgpetsc.grid.system import Residual
from mfgpetsc.problem.mesh import Mesh
from mfgpetsc.problem.staircase import fitted_cells, has_leaping_terminal_cost


def on_cells(run, cells):
    own = run.problem.mesh
    return run.system(Mesh.of(run.problem.game.box, cells, own.steps, own.horizon, own.order))


@pytest.mark.parametrize("cells", [(24, 11), (12, 22), (15, 17)])
def test_cubics_are_carried_exactly_inside_and_planes_everywhere(cells):
    with prepared(small_game("room", "quadratic", "local", (12, 11)), mfg_order=2) as run:
        other = on_cells(run, cells)
        transfer = CubicTransfer(run.target, other)
        far_inside = ((other.x > 0.2) & (other.x < 0.4)).all(axis=0)
        for function, where in [
            (lambda x: 1 + x[0] - x[1] / 2, other.free),
            (lambda x: 1 + x[0] ** 3 * x[1] + x[1] ** 3, far_inside),
        ]:
            values = function(run.target.x)
            found = transfer.carried(run.target.state(run.regime, values, values)).values
            assert where.any()
            assert np.abs(found - function(other.x))[..., where].max() < 1e-12


@pytest.mark.parametrize("boundary", BOUNDARIES)
@pytest.mark.parametrize("cells", [(18, 8), (9, 17), (11, 13)])
def test_a_residual_goes_back_by_the_transpose(boundary, cells):
    with prepared(small_game(boundary, "quadratic", "local", (9, 8)), mfg_order=2) as run:
        own, other = run.target, on_cells(run, cells)
        transfer = CubicTransfer(own, other)
        state = random_state(run)
        rows = np.asfortranarray(np.random.default_rng(3).standard_normal(other.shape))
        rows *= other.free & transfer.is_known
        there = (transfer.carried(state).u * rows[::2]).sum() * other.mesh.cell_volume
        back = transfer.carried_back(Residual(rows, np.zeros(0))).rows
        assert (state.u * back[::2]).sum() * own.mesh.cell_volume == pytest.approx(there)


def test_halved_steps_keep_straight_lines_and_the_sums_of_a_residual():
    game = replace(small_game("wall", "quadratic", "local", (9,)), terminal=0, initial=1)
    with prepared(game, mfg_order=2) as run:
        own = run.target
        finer = run.system(with_halved_steps(own.mesh))
        line, finer_line = (1 + each.mesh.time.value_times[:, None] for each in (own, finer))
        state = own.state(run.regime, line, line)
        assert np.abs(halved(state, finer).values - finer_line).max() < 1e-8
        rows = np.asfortranarray(np.random.default_rng(4).standard_normal(finer.shape))
        back, left_over = joined(Residual(rows, np.zeros((0, 16))), state, finer)
        # A parabola is a weight that the steps of HJB must sum exactly.
        found = (back.rows[0] * line**2).sum(axis=0) / own.mesh.inverse_dt - left_over[0]
        expected = (rows[0] * finer_line**2).sum(axis=0) / finer.mesh.inverse_dt
        assert found == pytest.approx(expected, abs=1e-7)


def plain(**parts):
    box = mfg.Box([(0, 1)] * 2, 21, parts.pop("boundary", "wall"), parts.pop("obstacle", None))
    parts = {"hamiltonian": lambda t, x, m, p: p**2 / 2 - np.sin(9 * x[1])} | parts
    return mfg.Game(box, initial=lambda x: x[0] < 0.1, nu=0.1, **parts)


@pytest.mark.parametrize(
    "parts",
    [
        {"obstacle": lambda x: (x[0] > 0.5) & (x[1] > 0.28)},
        {"terminal": lambda x: np.exp(3 * x[1]) + (x[1] > 0.28)},
        {"boundary": {"x+": mfg.Exit(lambda x: x[1] > 0.28)}},
        {"hamiltonian": lambda t, x, m, p: p**2 / 2 - m * (x[1] > 0.28)},
    ],
)
def test_cells_are_fitted_to_an_edge(parts):
    with prepared(plain(**parts)) as run:
        assert [fitted_cells(run.problem, 1, fewest) for fewest in (21, 25, 44)] == [25, 25, 50]
        assert has_leaping_terminal_cost(run.problem) == ("terminal" in parts)


def test_a_kink_or_a_steep_slope_is_no_edge():
    with prepared(plain(terminal=lambda x: abs(x[1] - 0.28) + np.tanh(90 * x[1] - 60))) as run:
        assert fitted_cells(run.problem, 1, 21) == 21
