"""Populations, entry and death, the planner and planning."""

from dataclasses import replace

import numpy as np
import pytest
from games import solve, two_crowds
from mfgpetsc.apps.congestion import congestion
from mfgpetsc.apps.planning import planning
from mfgpetsc.apps.segregation import segregation

import mfgpetsc as mfg


def corridor(**changes):
    parts = {
        "hamiltonian": lambda t, x, m, p: p**2 / 2 - m,
        "initial": lambda x: 1 + np.cos(np.pi * x[0]) / 2,
        "terminal": lambda x: (x[0] - 0.7) ** 2,
        "nu": 0.05,
        "steps": 8,
    }
    return mfg.Game(mfg.Box((0, 1), 20), **(parts | changes))


@pytest.mark.parametrize(
    "options", [{}, {"mfg_order": 2}, {"mfg_method": "picard"}, {"mfg_method": "hybrid"}]
)
def test_two_identical_populations_give_the_answer_of_one(options):
    half = mfg.Population(hamiltonian=lambda t, x, m, p, a, b: p**2 / 2 - a - b, mass=0.5)
    one = solve(corridor(normalize=True), mfg_tol=1e-9, **options)
    two = solve(corridor(populations={"a": half, "b": half}), mfg_tol=1e-9, **options)
    for own in two.populations.values():
        assert 2 * own.m == pytest.approx(one.m, abs=1e-6)
        assert own.u == pytest.approx(one.u, abs=1e-6)


def test_switching_follows_its_rates():
    crowds = {"a": mfg.Population(mass=1), "b": mfg.Population(mass=1)}
    solution = solve(corridor(populations=crowds, switching={("a", "b"): 2.0}))
    assert solution.populations["a"].mass == pytest.approx(1.25 ** -np.arange(9), abs=1e-6)
    assert solution.mass == pytest.approx(2, abs=1e-6)


def test_entry_and_death_balance_in_a_stationary_game():
    game = corridor(
        hamiltonian=lambda t, x, m, p: p**2 / 2 - m, source=3, death=2, death_cost=1, horizon=None
    )
    solution = solve(game)
    # Each pays m = 3/2 for a life of 1/2, and then 1.
    assert solution.m == pytest.approx(1.5, abs=1e-6)
    assert solution.u == pytest.approx(1.75, abs=1e-6)


def test_a_stationary_room_lets_out_what_its_source_lets_in():
    room = mfg.Box([(0, 1)] * 2, 16, {"x+": mfg.Exit(where=lambda x: x[1] < 0.5)})
    game = replace(corridor(source=lambda t, x: 2 * x[0]), box=room, horizon=None)
    assert solve(game).outflow == pytest.approx(1, abs=1e-5)


@pytest.mark.parametrize(
    ("options", "cost"),
    [
        ({"mfg_dim": 1}, 1.0970968),
        ({"mfg_dim": 2}, 1.3390399),
        ({"mfg_dim": 1, "model_cross": 1.5}, 1.4945404),
        (
            {
                "mfg_dim": 1,
                "mfg_continue_in": "cross",
                "mfg_continue_values": "0.3,0.6,0.9,1.2,1.35,1.5",
            },
            1.8101039,
        ),
    ],
)
def test_segregation_has_its_reference_costs(options, cost):
    costs = [own.cost[0] for own in solve(segregation, **options).populations.values()]
    assert costs == pytest.approx([cost, cost], abs=2e-6)


def test_populations_cannot_be_exploited_and_restart_at_once():
    game = two_crowds("room", (9, 8))
    solution = solve(game, mfg_tol=1e-9, mfg_output="r.h5")
    assert abs(solution.exploitability()) < 1e-7
    again = solve(game, mfg_tol=1e-8, mfg_restart="r.h5")
    assert len(again.history) == 1 and again.m == pytest.approx(solution.m, abs=1e-9)


@pytest.mark.parametrize(
    ("radius", "planned", "played", "integral"),
    [(0, 1.8842763, 1.9408242, 3.646155), (0.2, 1.5464115, 1.5718438, 3.018784)],
)
def test_the_planner_has_its_reference_costs(radius, planned, played, integral):
    planner = solve(congestion, model_radius=radius, mfg_planner=True)
    assert (planner.social_cost, planner.cost[0]) == pytest.approx((planned, integral), abs=3e-6)
    assert solve(congestion, model_radius=radius).social_cost == pytest.approx(played, abs=2e-6)


def test_no_seeded_change_of_the_controls_beats_the_planner():
    n, steps, nu = 20, 8, 0.05
    x = (np.arange(n) + 0.5) / n

    def kernel(z):
        return 3 * np.exp(-((z[0] - 0.15) ** 2) / 0.02)

    game = corridor(
        hamiltonian=lambda t, x, m, p, near: p**2 / 2 - near,
        couplings={"near": mfg.Convolution(kernel)},
    )
    felt = kernel([x[:, None] - x[None, :]]) / n

    def total_cost(right, left):
        """Of the Markov chain that crosses each face at these speeds."""
        m, total = 1 + np.cos(np.pi * x) / 2, 0.0
        for forth, back in zip(right, left, strict=True):
            rates = np.diag(n * forth + nu * n**2, 1) + np.diag(n * back + nu * n**2, -1)
            m = np.linalg.solve(np.eye(n) + (np.diag(rates.sum(axis=1)) - rates.T) / steps, m)
            effort = np.append(forth, 0) ** 2 / 2 + np.append(0, back) ** 2 / 2
            total += m @ (effort + felt @ m) / n / steps
        return total + m @ (x - 0.7) ** 2 / n

    planner = solve(game, mfg_planner=True, mfg_tol=1e-10)
    slopes = n * np.diff(planner.u[:-1])
    speeds = np.maximum([-slopes, slopes], 0)
    least = total_cost(*speeds)
    assert planner.social_cost == pytest.approx(least, abs=1e-8)
    assert least < solve(game).social_cost - 1e-3
    for change in np.random.default_rng(0).normal(0, 1e-3, (10, *speeds.shape)):
        for sign in (1, -1):
            assert total_cost(*speeds * (1 + sign * change)) > least


@pytest.mark.parametrize(
    ("nu", "cost", "variance"), [(0.1, 2.042727, 0.18495), (0, 2.001369, 0.154)]
)
def test_planning_has_its_reference_values(nu, cost, variance):
    solution = solve(planning, mfg_nu=nu)
    assert solution.social_cost == pytest.approx(cost, abs=2e-5)
    mean, square = (solution.m[25] @ solution.x[0] ** k * 0.03 for k in (1, 2))
    assert square - mean**2 == pytest.approx(variance, abs=2e-5)


@pytest.mark.parametrize("order", [1, 2])
def test_a_planner_with_a_target_plays_the_game_of_marginal_costs(order):
    grid = {"mfg_n": 60, "mfg_nt": 8, "mfg_order": order}
    planner = solve(planning, model_crowding=0.5, mfg_planner=True, **grid)
    assert planner.m == pytest.approx(solve(planning, model_crowding=1, **grid).m, abs=1e-4)
    saved = solve(planning, model_crowding=0.5, **grid).social_cost - planner.social_cost
    assert 0 < saved < 0.05


def test_a_target_of_another_mass_is_refused_with_both_masses():
    with pytest.raises(mfg.InputError, match=r"2.*3|3.*2"):
        solve(corridor(initial=2, terminal=0.0, target=3))
