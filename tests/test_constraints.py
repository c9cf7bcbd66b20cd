"""State constraints: half cells, stocks, and solutions that serve as input."""

from dataclasses import replace

import numpy as np
import pytest
from games import solve
from mfgpetsc.apps.aiyagari import aiyagari
from mfgpetsc.apps.huggett import huggett

import mfgpetsc as mfg


@pytest.mark.parametrize("order", [1, 2])
def test_aiyagari_stands_still_from_its_stationary_state(order):
    options = {"mfg_n": "40,8", "mfg_order": order, "mfg_estimate": False}
    before = solve(aiyagari(), **options)
    np.save("m.npy", before.m)
    game = replace(aiyagari(), initial="m.npy", terminal=before.u, horizon=100, steps=4)
    after = solve(game, **options)
    assert after.prices["rate"] == pytest.approx(before.prices["rate"][0], abs=1e-6)
    assert after.m[-1] == pytest.approx(before.m, abs=1e-5)


@pytest.mark.parametrize("order", [1, 2])
def test_huggett_stands_still_from_its_stationary_state(order):
    options = {"mfg_n": 100, "mfg_order": order, "mfg_estimate": False}
    before = solve(huggett(), **options)
    crowds = {
        name: replace(huggett().populations[name], mass=None, initial=own.m, terminal=own.u)
        for name, own in before.populations.items()
    }
    after = solve(replace(huggett(), populations=crowds, horizon=10, steps=4), **options)
    assert after.prices["rate"] == pytest.approx(before.prices["rate"][0], abs=1e-5)


@pytest.mark.parametrize(("order", "tolerance"), [(1, 1e-6), (2, 2e-4)])
@pytest.mark.parametrize("side", ["constraint", "wall"])
@pytest.mark.parametrize("sign", [-1, 1])
def test_what_is_moved_is_the_change_of_the_stock(sign, side, order, tolerance):
    """Agents leave one side, and gather on the other."""
    game = mfg.Game(
        mfg.Box((0, 1), 60, side),
        couplings={"flow": mfg.Moment(lambda x, v: v[0])},
        controls=mfg.Control(lambda t, x, m, v, flow: v**2 / 2 + (flow / 2 - 0.5 * sign) * v),
        initial=lambda x: 1 + x[0] * (1 - x[0]),
        nu=0,
        steps=10,
    )
    solution = solve(game, mfg_order=order, mfg_estimate=False)
    stock = solution.mean(lambda x: x[0]) * solution.mass
    moved = solution.couplings["flow"] @ np.diff(solution.t)
    assert moved == pytest.approx(stock[-1] - stock[0], rel=10 * tolerance)


def test_reserves_that_run_out_balance_at_second_order():
    game = mfg.Game(
        mfg.Box((0, 20), 100, "constraint"),
        couplings={"supply": mfg.Moment(lambda x, v: -v[0])},
        controls=mfg.Control(lambda t, x, m, v, supply: v**2 / 2 + (1 - supply) * v, upper=0),
        initial=lambda x: 0.075 * x[0] * (1 - x[0] / 20) ** 4,
        discount=0.05,
        nu=0,
        horizon=20,
        steps=10,
    )
    solution = solve(game, mfg_order=2, mfg_estimate=False)
    stock = solution.mean(lambda x: x[0]) * solution.mass
    pumped = solution.couplings["supply"] @ np.diff(solution.t)
    assert pumped == pytest.approx(stock[0] - stock[-1], rel=2e-4)


def test_noise_between_constraints_is_of_second_order():
    """A cosine decays, and costs its square. The cost sees the density, also on a half cell."""
    nu, errors = 0.1, []
    game = mfg.Game(
        mfg.Box((0, 1), 8, "constraint"),
        controls=mfg.Control(lambda t, x, m, v: v**2 + m, 0, 0),
        initial=lambda x: 1 + np.cos(np.pi * x[0]) / 2,
        nu=nu,
    )
    rate = 2 * nu * np.pi**2
    for cells in (16, 32):
        solution = solve(game, mfg_order=2, mfg_n=cells, mfg_estimate=False)
        assert solution.mass == pytest.approx(1)
        errors.append(abs(solution.social_cost - 1 - (1 - np.exp(-rate)) / (8 * rate)))
    assert errors[1] < 1e-4 and errors[1] < 0.3 * errors[0]


def test_a_source_feeds_half_a_cell_on_a_constraint():
    game = mfg.Game(
        mfg.Box((0, 1), 10, "constraint"),
        hamiltonian=lambda t, x, m, p: p**2 / 2 - m,
        initial=0,
        source=1,
        nu=0.1,
    )
    assert solve(game, mfg_order=2).mass[-1] == pytest.approx(1)


def test_a_crowd_that_piles_up_on_the_top_of_the_grid_is_warned_of():
    options = {"mfg_n": "60,8", "mfg_estimate": False}
    (warning,) = solve(aiyagari(technology=3), **options).warnings
    assert "piles up on the upper limit of wealth, 30" in warning
    widened = solve(aiyagari(technology=3, top=200), **options)
    assert widened.prices["rate"] < 0.05 and not widened.warnings
    assert not solve(aiyagari(), **options).warnings


def slope_to_a_constraint():
    return mfg.Game(
        mfg.Box((0, 1), 40, "constraint"),
        controls=mfg.Control(lambda t, x, m, v: v**2 / 2 + 2 * x[0] + 0.1 * m),
        initial=1,
        nu=0.05,
        discount=0.3,
        horizon=None,
    )


@pytest.mark.parametrize("planner", [False, True])
def test_a_crowd_that_is_on_its_target_stands_still_between_constraints(planner):
    effort = mfg.Control(lambda t, x, m, v: v**2 / 2)
    game = replace(slope_to_a_constraint(), controls=effort, target=1, horizon=1, steps=8)
    solution = solve(game, mfg_order=2, mfg_planner=planner)
    assert solution.social_cost == pytest.approx(0, abs=1e-6)
    assert solution.m[-1] == pytest.approx(solution.m[0], abs=1e-5)


def test_a_solution_is_a_valid_target():
    game = slope_to_a_constraint()
    m = solve(game, mfg_order=2).m
    solution = solve(replace(game, initial=m, target=m, horizon=2, steps=8), mfg_order=2)
    assert solution.m[-1] == pytest.approx(m, abs=1e-4)


def test_resampling_warns_of_a_solutions_half_cells_and_not_of_a_smooth_density():
    game = slope_to_a_constraint()

    def warnings_for(density):
        initial = mfg.Data(density, resample=True)
        return solve(replace(game, initial=initial, horizon=1, steps=4), mfg_n=60).warnings

    assert any("double them" in text for text in warnings_for(solve(game, mfg_order=2).m))
    assert not warnings_for(np.exp(-np.linspace(0, 3, 41)))


def test_a_terminal_cost_that_only_leaps_at_a_door_does_not_change_the_long_run():
    game = mfg.Game(
        mfg.Box((0, 1), 19, mfg.Exit(cost=0.1)),
        controls=mfg.Control(lambda t, x, m, v: (v - 0.2) ** 2 / 2 + m),
        initial=1,
        source=0.3,
        nu=0.05,
        discount=1,
        horizon=400,
        steps=40,
    )
    stationary = solve(game, mfg_stationary=True)
    assert solve(game).m[20] == pytest.approx(stationary.m, abs=1e-5)
