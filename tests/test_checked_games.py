"""Games and analyses that would give a wrong answer without a word."""

from dataclasses import replace

import numpy as np
import pytest
from games import solve
from mfgpetsc.apps.doublewell import doublewell

import mfgpetsc as mfg

CROWD = mfg.Game(
    mfg.Box((0, 1), 40),
    hamiltonian=lambda t, x, m, p: p**2 / 2 - m / 5,
    initial=lambda x: np.exp(-((x[0] - 0.3) ** 2) / 0.02),
    normalize=True,
    terminal=lambda x: 2 * (x[0] - 0.7) ** 2,
    nu=0.02,
    steps=10,
)


@pytest.mark.parametrize(
    "hamiltonian",
    [
        lambda t, x, m, p: p**2 / 2 - np.roll(m, 1, axis=-1),
        lambda t, x, m, p: p**2 / 2 - m * np.roll(x[0], 1, axis=-1),
        lambda t, x, m, p: p**2 / 2 - m * np.mean(x[0], axis=-1, keepdims=True),
        lambda t, x, m, p: (1 - m) * p**2 / 2,
    ],
)
def test_a_hamiltonian_that_mixes_points_or_falls_in_p_is_refused(hamiltonian):
    with pytest.raises(mfg.InputError, match=r"point|nondecreasing|convex"):
        solve(replace(CROWD, hamiltonian=hamiltonian))


def test_a_hamiltonian_that_is_quadratic_only_in_a_thin_crowd_solves_its_own_equation():
    def hamiltonian(t, x, m, p):
        return p**2 / 2 + np.maximum(m - 1, 0) * p**4 / 20 - m

    solution = solve(replace(CROWD, hamiltonian=hamiltonian), mfg_tol=1e-9)
    u, m = solution.u, solution.m
    padded = np.pad(u[:-1], ((0, 0), (1, 1)), mode="edge")
    drops = 40 * np.array([u[:-1] - padded[:, :-2], u[:-1] - padded[:, 2:]])
    p = np.sqrt((np.maximum(drops, 0) ** 2).sum(axis=0))
    residual = 10 * (u[:-1] - u[1:]) + 0.02 * 40 * drops.sum(axis=0) + hamiltonian(0, 0, m[1:], p)
    assert m.max() > 2 and np.abs(residual).max() < 1e-8


def test_a_stored_exploitability_is_not_returned_for_another_game():
    solve(CROWD, mfg_exploitability=True, mfg_output="r.h5")
    other = replace(CROWD, terminal=lambda x: 2 * (x[0] - 0.1) ** 2)
    assert mfg.load("r.h5", CROWD).exploitability() < 1e-8
    assert mfg.load("r.h5", other).exploitability() > 0.01


@pytest.mark.parametrize(("nu", "is_split"), [(1e-3, True), (0.2, False)])
def test_a_stationary_crowd_in_separate_wells_gets_a_warning(nu, is_split):
    solution = solve(doublewell, mfg_stationary=True, mfg_dim=1, mfg_nu=nu)
    assert any("into groups" in warning for warning in solution.warnings) == is_split
