"""Crowds whose flow falls as a place fills."""

from dataclasses import replace

import numpy as np
import pytest
from benchmarks.seeded_crowds import jammed_room
from games import prepared, small_game, solve
from test_jacobian import assert_exact

import mfgpetsc as mfg
from mfgpetsc.checks.jams import jam_densities

EXITS = {"x-": mfg.Exit(), "x+": mfg.Exit()}


def hughes(t, x, m, p):
    return (1 - m) ** 2 * p**2 / 2 - 0.5


def corridor(cells=40, **changes):
    parts = {
        "hamiltonian": hughes,
        "initial": lambda x: np.where(x[0] < 0, 0.9, 0.45),
        "terminal": lambda x: 1 - abs(x[0]),
        "nu": 0.003,
        "horizon": 3,
        "steps": cells // 2,
    }
    return mfg.Game(mfg.Box((-1, 1), cells, EXITS), **(parts | changes))


def updates(solution):
    return solution.history["iterations"].sum()


@pytest.mark.parametrize("nu", [0.003, 0])
def test_a_corridor_near_the_jam_density_empties(nu):
    solution = solve(corridor(nu=nu))
    assert solution.m.max() <= 0.9 + 1e-6
    assert updates(solution) < 30


def test_the_cost_is_near_that_of_the_papers_scheme_where_that_converges():
    assert solve(corridor(200, nu=0.01)).social_cost == pytest.approx(1.3537, abs=0.003)


def test_a_queue_at_a_door_stays_below_the_jam_density():
    options = {"mfg_dim": 2, "mfg_n": 20, "mfg_nt": 10, "model_spread": 0.002}
    solution = solve(jammed_room, model_fullness=0.45, **options)
    assert 0.6 < solution.m.max() < 1


@pytest.mark.parametrize(
    "mobility, critical, jam",
    [
        (lambda x, m: (1 - m / 5.4) ** 2, 2.7, 5.4),
        (lambda x, m: 1 - m, 2 / 3, 1),
        (lambda x, m: np.exp(-m / 40), 80, None),
        (lambda x, m: np.minimum(1, (3 - m) / (2 * m)) ** 2, 1, 3),
        (lambda x, m: (2 + x[0] - m) ** 2, [0.75, 1.25], [1.5, 2.5]),
    ],
)
def test_the_critical_and_jam_densities_do_not_depend_on_the_crowd(mobility, critical, jam):
    for initial in (0.013, 0.4):
        game = corridor(hamiltonian=lambda t, x, m, p: mobility(x, m) * p**2 - m, initial=initial)
        with prepared(game) as run:
            [own] = run.problem.populations[0].traits.jamming_mobilities
            found = jam_densities(run.problem, own, ["m"], np.zeros(1), np.array([[-0.5, 0.5]]))
        assert found.critical[0] == pytest.approx(critical, rel=1e-8)
        assert jam is None or found.jam[0] == pytest.approx(jam, rel=1e-8)


@pytest.mark.parametrize("beta, jams", [(0.5, False), (2, False), (2.1, True)])
def test_congestion_keeps_the_papers_scheme_while_it_is_monotone(beta, jams):
    with prepared(corridor(hamiltonian=lambda t, x, m, p: p**2 / (1 + 4 * m) ** beta)) as run:
        assert bool(run.problem.populations[0].traits.jamming_mobilities) == jams


def test_a_crowd_below_the_critical_density_keeps_the_papers_scheme():
    def never_jams(t, x, m, p):
        return hughes(t, x, np.minimum(m, 0.49), p)

    thin = corridor(initial=0.2, nu=0.02)
    assert solve(thin).m == pytest.approx(solve(replace(thin, hamiltonian=never_jams)).m, abs=1e-6)


def test_the_statement_of_a_jam_does_not_matter():
    def given(t, x, m, p):
        room = 1 - m
        return {"p": room**2 * p, "pp": room**2, "m": -room * p**2, "pm": -2 * room * p}

    walking = mfg.Control(lambda t, x, m, v: v**2 / (2 * (1 - m) ** 2) + 0.5)
    halves = {"a": mfg.Population(mass=0.35), "b": mfg.Population(mass=1.0)}
    statements = [
        corridor(derivatives=given),
        corridor(hamiltonian=None, controls=walking),
        corridor(hamiltonian=lambda t, x, m, p, b, a: hughes(t, x, a + b, p), populations=halves),
    ]
    cost = solve(corridor()).social_cost
    assert [solve(game).social_cost for game in statements] == pytest.approx([cost] * 3, abs=1e-5)


def test_a_planner_and_second_order_stay_below_the_jam_density():
    game = corridor(nu=0.01)
    planned = solve(game, mfg_planner=True)
    accurate = solve(game, mfg_order=2)
    assert planned.social_cost < solve(game).social_cost
    assert accurate.social_cost == pytest.approx(1.356, abs=0.01)
    assert max(planned.m.max(), accurate.m.max()) < 1


def jam_ahead(x, load, near):
    """The random states of the Jacobian's test lie on all sides of its two densities."""
    return (1.2 + x[0] / 9 - load) ** 2 / (1 + near**2)


@pytest.mark.parametrize("planner", [False, True])
@pytest.mark.parametrize("order", [1, 2])
@pytest.mark.parametrize("boundary", ["periodic", "room", "mixed"])
def test_the_jacobian_is_exact(boundary, order, planner):
    def hamiltonian(t, x, m, p, felt, b):
        return jam_ahead(x, (m + b / 2) / 1.5, felt) * p**2 - m**2

    def cost(t, x, m, v, felt):
        return v**2 * (1 + m**4 + felt) + m

    populations = {
        "a": mfg.Population(hamiltonian=hamiltonian),
        "b": mfg.Population(controls=[mfg.Control(cost, -0.1, 0.2)] * 2, drift=lambda t, x: [0, 0]),
    }
    game = small_game(boundary, "quadratic", "convolution", populations=populations)
    with prepared(game) as run:
        assert all(agents.traits.jamming_mobilities for agents in run.problem.populations)
    assert_exact(game, ("aij", "stencil"), mfg_order=order, mfg_planner=planner)
