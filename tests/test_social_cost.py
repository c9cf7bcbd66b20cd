"""The social cost is what all agents pay, for games and planners alike."""

import numpy as np
import pytest
from games import solve

import mfgpetsc as mfg


def flat(boundary="wall", **changes):
    """m = 1 and every agent pays 1 in a unit of time, whatever anyone does."""
    parts = {"controls": mfg.Control(lambda t, x, m, v: v**2 + m, 0, 0), "initial": 1, "nu": 0.1}
    return mfg.Game(mfg.Box((0, 1), 20, boundary), **(parts | changes))


@pytest.mark.parametrize("planner", [False, True])
@pytest.mark.parametrize("turnover", [{}, {"source": 1, "death": 1}])
class TestACrowdThatStaysFlat:
    def test_each_step_has_the_discount_of_implicit_euler(self, turnover, planner):
        solution = solve(flat(discount=1, horizon=10, **turnover), mfg_planner=planner)
        assert solution.social_cost == pytest.approx(1 - 1.5**-20, abs=2e-4 if turnover else 1e-9)

    def test_second_order_has_the_continuum_cost(self, turnover, planner):
        game = flat(discount=1, horizon=2, **turnover)
        solution = solve(game, mfg_planner=planner, mfg_order=2)
        assert solution.social_cost == pytest.approx(1 - np.exp(-2), abs=1e-4)

    @pytest.mark.parametrize(("discount", "cost"), [(0.5, 2), (0, 1)])
    def test_a_stationary_game_counts_its_entrants(self, turnover, planner, discount, cost):
        solution = solve(flat(discount=discount, horizon=None, **turnover), mfg_planner=planner)
        assert solution.social_cost == pytest.approx(cost)


@pytest.mark.parametrize("planner", [False, True])
def test_those_who_enter_through_dirichlet_sides_are_counted(planner):
    game = flat(mfg.Dirichlet(0.3, 1), horizon=5)
    # At order 1 the costs are paid on the 19 points inside, and each side's point counts its u.
    assert solve(game, mfg_planner=planner).social_cost == pytest.approx(4.75 + 0.3 * 2 / 20)
    coarse, fine = (
        abs(solve(game, mfg_planner=planner, mfg_order=2, mfg_n=n).social_cost - 5)
        for n in (20, 40)
    )
    assert fine < 0.01 and fine < 0.35 * coarse


def test_a_planner_at_a_dirichlet_side_pays_less_and_not_less_than_nothing():
    game = flat(mfg.Dirichlet(0, 1), controls=None, hamiltonian=lambda t, x, m, p: p**2 / 2 - m)
    assert 0 < solve(game, mfg_planner=True).social_cost < solve(game).social_cost


@pytest.mark.parametrize("horizon", [1, None])
def test_a_planner_who_cannot_steer_leaves_each_population_its_cost(horizon):
    def standing(cost):
        return mfg.Population(controls=mfg.Control(cost, 0, 0))

    game = flat(
        populations={
            "loud": standing(lambda t, x, m, v, mean: v**2 + mean * x[0]),
            "quiet": standing(lambda t, x, m, v, loud, near: v**2 + 3 * loud * x[0] + near),
        },
        couplings={"mean": mfg.Moment(lambda x: x[0]), "near": mfg.Convolution(lambda z: 1 + z[0])},
        switching={("loud", "quiet"): 0.7, ("quiet", "loud"): lambda t, x: x[0]},
        initial=lambda x: 1 + x[0] ** 2,
        terminal=lambda x, m: m * x[0],
        discount=0.7,
        horizon=horizon,
        steps=5,
    )
    played, planned = (solve(game, mfg_planner=is_planned) for is_planned in (False, True))
    for name, own in played.populations.items():
        assert planned.populations[name].social_cost == pytest.approx(own.social_cost, rel=1e-6)
        assert planned.populations[name].cost[0] > own.cost[0] + 0.1


def test_a_tax_on_speed_leaves_the_planner_with_the_scheme_of_the_game():
    """The crowd slows no one in the game, but it would slow those who are paid to move."""

    def cost(t, x, m, v, flow):
        return np.sqrt(1 + m) * (v + 0.3 * flow) ** 2 / 2 + 2 * (x[0] - 0.38) ** 2

    game = mfg.Game(
        mfg.Box((0, 1), 11),
        controls=mfg.Control(cost),
        couplings={"flow": mfg.Moment(lambda x, v: v[0])},
        initial=lambda x: 0.2 + np.exp(-((x[0] - 0.23) ** 2) / 0.05),
        terminal=lambda x: (x[0] - 0.38) ** 2,
        nu=0.05,
        horizon=1.5,
        steps=5,
    )
    assert solve(game, mfg_planner=True).social_cost < solve(game).social_cost
