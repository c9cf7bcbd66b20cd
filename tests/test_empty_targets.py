"""Targets that are exactly zero in places."""

import numpy as np
import pytest
from games import solve
from test_jacobian import assert_exact

import mfgpetsc as mfg


def block(centre):
    return lambda x: np.abs(x[0] - centre) < 0.125


def transport(cells, steps, **changes):
    """A block moves by a half, which costs 1/8."""
    parts = {"hamiltonian": lambda t, x, m, p: p**2 / 2, "nu": 0, "normalize": True}
    ends = {"initial": block(0.25), "target": block(0.75)}
    return mfg.Game(mfg.Box((0, 1), cells), steps=steps, **(parts | ends | changes))


def test_a_block_is_carried_in_few_updates():
    solution = solve(transport(256, 64))
    assert solution.social_cost == pytest.approx(0.125, abs=4e-3)
    assert np.abs(solution.m[-1] - 4 * block(0.75)([solution.x[0]])).mean() < 1e-6
    assert solution.history["iterations"].sum() < 50


def test_the_last_steps_of_second_order_have_an_exact_jacobian():
    assert_exact(transport(16, 4, nu=0.01), ("aij", "stencil"), mfg_order=2)


def test_a_discounted_block_costs_what_it_should_at_second_order():
    solution = solve(transport(64, 16, discount=2), mfg_order=2)
    assert solution.social_cost == pytest.approx(0.25 / np.expm1(2), rel=5e-3)
    assert solution.history["iterations"].sum() < 120
    assert abs(solution.exploitability()) < 1e-5
