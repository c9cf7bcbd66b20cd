"""The answer depends neither on the units nor on a constant in u."""

import numpy as np
import pytest
from games import solve

import mfgpetsc as mfg


def in_units(time=1.0, length=1.0, cost=1.0, mass=1.0, level=0.0, toll=0.0):
    def hamiltonian(t, x, m, p):
        return cost / time * ((p * length / cost) ** 2 / 2 - m * length / mass - toll)

    return mfg.Game(
        mfg.Box((0, length), 30),
        hamiltonian=hamiltonian,
        initial=lambda x: mass / length * (1 + np.cos(np.pi * x[0] / length) / 2),
        terminal=lambda x: cost * ((x[0] / length - 0.8) ** 2 + level),
        nu=0.05 * length**2 / time,
        horizon=time,
        steps=10,
    )


@pytest.mark.parametrize("method", ["auto", "newton", "picard", "hybrid"])
@pytest.mark.parametrize("seed", range(4))
def test_seeded_units_and_constants_give_the_same_density(method, seed):
    random = np.random.default_rng(seed)
    time, length, cost, mass = 10 ** random.uniform([-2, -2, -4, -4], [8, 3, 3, 3])
    level, toll = random.uniform(-1, 1, 2) * 10 ** random.uniform(0, 4, 2)
    solution = solve(in_units(time, length, cost, mass, level, toll), mfg_method=method)
    assert solution.m * length / mass == pytest.approx(solve(in_units()).m, abs=1e-4)


@pytest.mark.parametrize("method", ["auto", "newton", "picard", "hybrid"])
def test_a_year_in_seconds_with_a_large_constant(method):
    def game(year, constant):
        return mfg.Game(
            mfg.Box((0, 1), 50),
            hamiltonian=lambda t, x, m, p: (p**2 / 2 - 2 * (x[0] - 0.8) ** 2 - m / 2) / year,
            initial=1,
            terminal=constant,
            nu=0.02 / year,
            horizon=year,
            steps=16,
        )

    found = solve(game(3.15e7, 1e5), mfg_method=method)
    assert found.m == pytest.approx(solve(game(1, 0)).m, abs=1e-4)
