"""Running costs that are linear in the velocity: speed limits, |v| and trading at a price."""

import numpy as np
import pytest
from games import solve

import mfgpetsc as mfg
from mfgpetsc.checks.preparing import prepared

CELLS, STEPS, NU = 32, 10, 0.03


def street(cost, dim=1, cells=CELLS, boundary="wall", **changes):
    parts = {
        "controls": [mfg.Control(cost, -1, 1)] * dim,
        "initial": lambda x: 0.5 + x[0],
        "terminal": lambda x: ((x - 0.8) ** 2).sum(axis=0),
        "nu": NU,
        "steps": STEPS,
    }
    return mfg.Game(mfg.Box([(0, 1)] * dim, cells, boundary), **(parts | changes))


def value_by_policy_iteration(cost, m):
    """Amid this crowd, with each of the two jumps at its top speed or not at all."""
    x, u = (np.arange(CELLS) + 0.5) / CELLS, [((np.arange(CELLS) + 0.5) / CELLS - 0.8) ** 2]
    jumps = {sign: np.eye(CELLS, k=sign) * CELLS for sign in (-1, 1)}
    jumps = {sign: ways - np.diag(ways.sum(axis=1)) for sign, ways in jumps.items()}
    for crowd in m[:0:-1]:
        now, rest = u[0], cost(0, [x], crowd, 0 * x) + 0 * x
        for _ in range(50):
            generator, paid = NU * CELLS * (jumps[-1] + jumps[1]), rest
            for sign, jump in jumps.items():
                extra = cost(0, [x], crowd, sign + 0 * x) - rest
                goes = (jump @ now + extra < 0) & jump.any(axis=1)
                generator, paid = generator + goes[:, None] * jump, paid + goes * extra
            now = np.linalg.solve(np.eye(CELLS) - generator / STEPS, u[0] + paid / STEPS)
        u.insert(0, now)
    return np.array(u)


COSTS = {
    "time and crowding": lambda t, x, m, v: 1 + m,
    "distance": lambda t, x, m, v: 0.1 * np.abs(v),
    "distance and crowding": lambda t, x, m, v: 0.2 * np.abs(v) + m / 5,
    "trading": lambda t, x, m, v: x[0] * v,
}


@pytest.mark.parametrize("name", COSTS)
def test_the_value_is_that_of_agents_who_stand_or_hurry(name):
    solution = solve(street(COSTS[name]))
    assert solution.u == pytest.approx(value_by_policy_iteration(COSTS[name], solution.m), abs=3e-4)
    assert solution.mass == pytest.approx(1) and not solution.warnings
    assert abs(solution.exploitability()) < 1e-6


@pytest.mark.parametrize("order", [1, 2])
def test_the_time_to_a_door_is_the_distance_over_the_speed_limit(order):
    game = street(
        lambda t, x, m, v: 1 + 0 * v,
        cells=100,
        boundary={"x+": mfg.Exit()},
        terminal=lambda x: 1 - x[0],
        nu=0,
    )
    solution = solve(game, mfg_order=order)
    assert solution.u[0] == pytest.approx(1 - solution.x[0], abs=0.0051)


@pytest.mark.parametrize(
    ("changes", "options"),
    [
        ({"dim": 2, "cells": 12, "steps": 5}, {}),
        ({"nu": 0}, {}),
        ({}, {"mfg_order": 2}),
        ({"horizon": None, "discount": 0.5}, {}),
        ({}, {"mfg_planner": True}),
    ],
)
def test_a_speed_limit_is_the_limit_of_a_small_effort(changes, options):
    def cost_with(effort):
        game = street(lambda t, x, m, v: effort(v) + m / 2 + (x[0] - 0.6) ** 2, **changes)
        return solve(game, mfg_estimate=False, **options).social_cost

    # The effort adds at most 0.01 along each axis, and order 2 has other errors where it is smooth.
    assert cost_with(lambda v: 0) == pytest.approx(cost_with(lambda v: v**2 / 100), abs=0.01)


def test_the_unit_of_cost_does_not_change_the_smoothing():
    def cost_in(unit):
        game = street(lambda t, x, m, v: unit * m, terminal=lambda x: unit * (x[0] - 0.8) ** 2)
        return solve(game).social_cost / unit

    assert [cost_in(1e-4), cost_in(50)] == pytest.approx([cost_in(1)] * 2, rel=1e-6)


def test_a_kink_between_the_bounds_holds_the_speed():
    game = street(lambda t, x, m, v: 5 * np.maximum(np.abs(v) - 0.25, 0), cells=16, steps=4)
    assert np.abs(solve(game, mfg_estimate=False).drift).max() == pytest.approx(0.25)


def test_a_gain_without_end_is_named():
    game = street(
        COSTS["trading"], boundary="periodic", controls=mfg.Control(lambda t, x, m, v: -v)
    )
    with pytest.raises(mfg.ConvergenceError, match="ever faster"):
        solve(game)


def test_the_estimate_sees_the_cells_though_speeds_leap():
    """The density is a Laplace law of the scale ν, whose mean distance is all but ν."""
    hurry = mfg.Control(lambda t, x, m, v: abs(x[0] - 0.5) + 0 * v, -1, 1)
    solution = solve(
        mfg.Game(mfg.Box((0, 1), 40), controls=hurry, initial=1, nu=0.05, horizon=None)
    )
    assert 1 < solution.estimated_cost_error / (solution.social_cost - 0.05) < 2


def test_linear_tails_that_no_one_reaches_keep_the_second_order():
    def cost_with(effort):
        game = mfg.Game(
            mfg.Box((0, 1), 40),
            controls=mfg.Control(lambda t, x, m, v: effort(v), -10, 10),
            initial=lambda x: np.exp(-((x[0] - 0.3) ** 2) / 0.02),
            terminal=lambda x: (x[0] - 0.8) ** 2,
            nu=0.03,
            steps=20,
        )
        return solve(game, mfg_order=2).social_cost

    huber = cost_with(lambda v: np.where(abs(v) < 3, v**2 / 2, 3 * abs(v) - 4.5))
    assert huber == pytest.approx(cost_with(lambda v: v**2 / 2), rel=1e-4)


@pytest.mark.parametrize(
    "changes",
    [
        {"source": lambda t, x: 0 * x[0], "death": lambda t, x: 0 * x[0]},
        {"terminal": lambda x: x[0] / 100, "horizon": 0.1},
        {"horizon": None},
    ],
)
def test_the_smoothing_follows_from_the_running_cost_alone(changes):
    def smoothing(**changes):
        game = street(lambda t, x, m, v: 1 + m / 2 + (x[0] - 0.6) ** 2, **changes)
        return prepared(game).populations[0].traits.smoothing

    assert smoothing(**changes) == pytest.approx(smoothing())
