"""The answer depends neither on the units nor on a constant in u."""

from dataclasses import replace

import numpy as np
import pytest
from games import solve

import mfgpetsc as mfg
from mfgpetsc.checks.preparing import prepared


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


@pytest.mark.parametrize("unit", [1e-6, 3600, 3.15e7])
@pytest.mark.parametrize("by_controls", [False, True])
def test_an_ergodic_game_in_any_unit_of_time(unit, by_controls):
    def game(unit):
        def cost(x, m):
            return 2 * (x[0] - 0.8) ** 2 + m / 2

        motion = {"hamiltonian": lambda t, x, m, p: (p**2 / 2 - cost(x, m)) / unit}
        if by_controls:
            control = mfg.Control(lambda t, x, m, v: ((v * unit) ** 2 / 2 + cost(x, m)) / unit)
            motion = {"controls": control}
        return mfg.Game(mfg.Box((0, 1), 100), initial=1, nu=0.02 / unit, horizon=None, **motion)

    found, plain = solve(game(unit)), solve(game(1))
    assert found.m == pytest.approx(plain.m, abs=1e-5)
    assert found.ergodic_constant * unit == pytest.approx(0.81105, abs=1e-5 + 5e-3 * by_controls)


@pytest.mark.parametrize(
    ("length", "time", "nu", "cost"), [(1e4, 1, 0, 0.0829503), (1e-4, 10, 0.01, 0.1038467)]
)
def test_a_transport_over_kilometres_or_microns(length, time, nu, cost):
    def bump(centre):
        return lambda x: np.exp(-((x[0] / length - centre) ** 2) / (2 * 0.05**2))

    game = mfg.Game(
        mfg.Box((0, length), 128),
        hamiltonian=lambda t, x, m, p: p**2 / 2,
        initial=bump(0.3),
        target=bump(0.7),
        normalize=True,
        nu=nu * length**2 / time,
        horizon=time,
        steps=32,
    )
    assert solve(game).social_cost * time / length**2 == pytest.approx(cost, rel=1e-5)


def test_a_tiny_discount_does_not_slow_the_agents():
    """As the discount vanishes, the crowd becomes that of the ergodic game."""
    control = mfg.Control(lambda t, x, m, v: v**2 / 2 + 2 * (x[0] - 0.8) ** 2 + m / 2)
    ergodic = mfg.Game(mfg.Box((0, 1), 50), controls=control, initial=1, nu=0.02, horizon=None)
    assert solve(replace(ergodic, discount=1e-7)).m == pytest.approx(solve(ergodic).m, abs=1e-4)


@pytest.mark.parametrize("seed", range(4))
def test_the_scales_change_as_the_units_do(seed):
    time, length, cost, mass = 10 ** np.random.default_rng(seed).uniform(-6, 7, 4)
    plain = prepared(in_units()).scales
    found = prepared(in_units(time, length, cost, mass)).scales
    wanted = (length, time * plain.time, cost * plain.value, mass / length * plain.density)
    assert (found.length, found.time, found.value, found.density) == pytest.approx(wanted, rel=0.02)
