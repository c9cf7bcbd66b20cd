"""Speeds that depend on the density, and costs with a pole."""

import numpy as np
import pytest
from games import solve

import mfgpetsc as mfg


def platoon(x):
    return 0.05 + 0.9 * np.exp(-((x - 0.5) ** 2) / 0.02)


def entropy_solution(speed, cells=1200):
    """By Godunov's explicit scheme for a flux with one peak, at t = 1."""

    def flux(m):
        return m * speed(m)

    densities, m = np.linspace(0, 1, 10001), platoon(np.arange(cells) / cells)
    top = densities[flux(densities).argmax()]
    for _ in range(3 * cells):
        through = np.minimum(flux(np.minimum(m, top)), flux(np.maximum(np.roll(m, -1), top)))
        m = m - (through - np.roll(through, 1)) / 3
    return m


SPEEDS = {
    "falling": lambda m: (1 - m) * (1 + 0.9 * m),
    "humped": lambda m: (1 - m) * (1 + 1.2 * m),
    "very humped": lambda m: (1 - m) * (0.3 + 2 * m),
    "rising": lambda m: 0.2 + m / 2,
}
STATEMENTS = {
    "drift": lambda speed: {
        "hamiltonian": lambda t, x, m, p: p**2 / 2,
        "drift": lambda t, x, m: speed(m),
    },
    "cost": lambda speed: {"controls": mfg.Control(lambda t, x, m, v: (v - speed(m)) ** 2 / 2)},
    "bound": lambda speed: {
        "controls": mfg.Control(
            lambda t, x, m, v: (v - speed(m) - 1) ** 2 - 1, -1, lambda t, x, m: speed(m)
        )
    },
}


@pytest.mark.parametrize("statement", STATEMENTS)
@pytest.mark.parametrize("name", SPEEDS)
def test_traffic_approaches_the_entropy_solution(name, statement):
    exact, errors = entropy_solution(SPEEDS[name]), []
    for cells in (30, 120):
        game = mfg.Game(
            mfg.Box((0, 1), cells, "periodic"),
            initial=lambda x: platoon(x[0]),
            nu=0,
            steps=cells,
            **STATEMENTS[statement](SPEEDS[name]),
        )
        final = solve(game, mfg_estimate=False).m[-1]
        errors.append(np.abs(final - exact[:: 1200 // cells]).mean())
    assert errors[1] < 0.04 and errors[1] < 0.55 * errors[0]


def test_rounding_does_not_choose_the_flux():
    def cost_in(unit):
        def effort(t, x, m, v):
            return unit * ((v - 0.3) ** 2 / 2 * (1 + m) ** 0.5)

        game = mfg.Game(
            mfg.Box((0, 1), 32),
            controls=mfg.Control(effort),
            initial=lambda x: np.exp(-((x[0] - 0.3) ** 2) / 0.02),
            normalize=True,
            terminal=lambda x: unit * (x[0] - 0.8) ** 2,
            nu=0.03,
            steps=10,
        )
        return solve(game).social_cost / unit

    assert [cost_in(unit) for unit in (1, 3, 7, 60, 100)] == pytest.approx([0.068631] * 5, abs=1e-6)


def corridor(barrier, **changes):
    parts = {
        "hamiltonian": lambda t, x, m, p: p**2 / 2 - barrier(m),
        "initial": lambda x: 1.0 * (x[0] < 0.3),
        "terminal": lambda x: 5 * (x[0] - 0.7) ** 2,
        "nu": 0.01,
        "steps": 40,
    }
    return mfg.Game(mfg.Box((0, 1), 100), **(parts | changes))


def test_a_jam_barrier_gives_the_equilibrium_below_its_pole():
    solution = solve(corridor(lambda m: 0.05 * m / (1.5 - m)))
    assert solution.social_cost == pytest.approx(0.0756832, abs=1e-6)
    assert solution.m.max() == pytest.approx(1.41074, abs=1e-4)


BARRIERS = {
    "weak": corridor(lambda m: 1e-3 * m / (1.5 - m)),
    "even": corridor(lambda m: 1e-3 / (1.5 - m) ** 2),
    "power": corridor(lambda m: 0.01 * (1.5 - m) ** -1),
    "absolute": corridor(lambda m: 0.01 / np.abs(1.5 - m)),
    "logarithm": corridor(lambda m: -0.1 * np.log(1.5 - m)),
    "tangent": corridor(lambda m: 0.02 * np.tan(np.pi * m / 3)),
    "terminal": corridor(
        lambda m: 0, terminal=lambda x, m: 5 * (x[0] - 0.7) ** 2 + 0.01 * m / (1.5 - m)
    ),
    "control": corridor(
        None, hamiltonian=None, controls=mfg.Control(lambda t, x, m, v: v**2 + 0.05 / (1.5 - m))
    ),
    "stationary": corridor(
        lambda m: 0,
        horizon=None,
        discount=0.5,
        terminal=0,
        initial=0.5,
        hamiltonian=lambda t, x, m, p: p**2 / 2 - 5 * (x[0] - 0.7) ** 2 - 0.02 * m / (1.5 - m),
    ),
    "populations": corridor(
        lambda m: 0,
        populations={"a": mfg.Population(mass=0.1), "b": mfg.Population(mass=0.2)},
        hamiltonian=lambda t, x, m, p, a, b: p**2 / 2 - 0.05 / (1.5 - a - b) - m / 20,
    ),
}


@pytest.mark.parametrize("name", BARRIERS)
def test_no_kind_of_barrier_is_passed(name):
    assert 1.2 < solve(BARRIERS[name], mfg_n=50, mfg_estimate=False).m.max() < 1.5


@pytest.mark.parametrize("options", [{"mfg_order": 2, "mfg_nt": 10}, {"mfg_planner": True}])
def test_a_barrier_holds_at_second_order_and_for_a_planner(options):
    assert solve(corridor(lambda m: 0.05 * m / (1.5 - m)), mfg_n=50, **options).m.max() < 1.5


def test_a_barrier_in_a_convolution_is_not_passed():
    game = corridor(
        None,
        couplings={"near": mfg.Convolution(lambda z: np.exp(-(z[0] ** 2) / 0.005), normalize=True)},
        hamiltonian=lambda t, x, m, p, near: p**2 / 2 - 0.02 / (1.2 - near) - m / 50,
    )
    assert 1 < solve(game, mfg_n=50, mfg_estimate=False).couplings["near"].max() < 1.2


def test_a_divisor_that_vanishes_harmlessly_is_no_barrier():
    def guarded(m):
        return 0.05 * np.where(m > 3, 7.5 / (m - 0.5), m)

    assert solve(corridor(guarded)).m == pytest.approx(
        solve(corridor(lambda m: 0.05 * m)).m, abs=1e-5
    )


def test_a_crowd_that_cannot_fit_below_the_pole_is_no_equilibrium():
    game = corridor(lambda m: 0.05 * m / (1.5 - m), initial=lambda x: 4 * x[0], steps=4)
    with pytest.raises(mfg.ConvergenceError):
        solve(game, mfg_n=12)


def test_a_neck_that_m0_overfills_is_emptied_to_below_its_pole():
    def cap(x):
        return 1.5 - 1.1 * np.exp(-((x[0] - 0.5) ** 2) / 0.01)

    def hamiltonian(t, x, m, p):
        return p**2 / 2 - 0.05 * m / (cap(x) - m)

    game = mfg.Game(
        mfg.Box((0, 1), 40), hamiltonian=hamiltonian, initial=0.6, nu=0.05, horizon=None
    )
    solution = solve(game)
    assert (solution.m / cap(solution.x)).max() == pytest.approx(0.87156, abs=1e-4)
    assert solution.social_cost == pytest.approx(0.0338496, abs=1e-6)


def test_a_pole_that_falls_below_m0_drives_the_crowd_out():
    def cap(t, x):
        return 1.5 - 0.97 * t * (x[0] < 0.3)

    def hamiltonian(t, x, m, p):
        return p**2 / 2 - 0.05 * m / (cap(t, x) - m)

    game = mfg.Game(mfg.Box((0, 1), 40), hamiltonian=hamiltonian, initial=1, nu=0.02, steps=20)
    solution = solve(game)
    assert (solution.m[-1] < cap(0.95, solution.x)).all()


def test_a_pole_below_all_of_m0_is_a_floor_and_is_warned_of():
    game = corridor(lambda m: m + 0.01 / (m - 0.5), initial=1, terminal=lambda x: 0.2 * x[0])
    solution = solve(game, mfg_n=20)
    assert 0.5 < solution.m.min() < 0.95
    assert any("everywhere above a pole" in warning for warning in solution.warnings)


def test_the_flux_does_not_jump_when_a_wind_changes_sign_under_congestion():
    def cost_in(wind):
        effort = mfg.Control(lambda t, x, m, v: (v - wind) ** 2 / 2 * (1 + m))
        game = corridor(None, hamiltonian=None, controls=effort, steps=8)
        return solve(game, mfg_n=20).social_cost

    assert [cost_in(-1e-6), cost_in(1e-6)] == pytest.approx([cost_in(0)] * 2, rel=1e-4)
