"""The order and the size of errors against exact solutions."""

from dataclasses import replace

import numpy as np
import pytest
from games import solve
from mfgpetsc.apps.congestion import congestion
from mfgpetsc.apps.discounted import discounted
from mfgpetsc.apps.ergodic import ergodic
from mfgpetsc.apps.lq import lq

import mfgpetsc as mfg

NU, K = 0.1, 2 * np.pi


def assert_first_order(solutions, largest):
    for name, bound in largest.items():
        errors = np.array([solution.errors[name] for solution in solutions])
        orders = np.log2(errors[:-1] / errors[1:])
        assert orders[-1] == pytest.approx(1, abs=0.15), (name, errors)
        assert errors[-1] < bound, (name, errors)


def refined(model, sizes, **options):
    return [solve(model, mfg_n=n, mfg_nt=n // 2, **options) for n in sizes]


def test_riccati():
    assert_first_order(refined(lq, (100, 200, 400)), {"u": 0.005, "m": 0.06})


def test_riccati_with_other_parameters():
    options = {
        "model_pull": 0.5,
        "model_weight": 2,
        "model_target": 0.3,
        "mfg_nu": 0.1,
        "mfg_horizon": 2,
    }
    assert_first_order(refined(lq, (100, 200, 400), **options), {"u": 0.02, "m": 0.02})


def manufactured(power, wind):
    """A travelling wave. Its velocity follows from Fokker-Planck, and u from the velocity.

    With ξ = x − ct and m = f(ξ), the flux m v − ν m′ must be c m + j, so v = c + (j + ν f′)/f.
    The running cost is whatever then makes HJB hold.
    """
    c, j = 0.3, 0.8
    fine = np.linspace(0, 1, 20001)

    def density(t, x):
        return 1 + 0.4 * np.sin(K * (x[0] - c * t))

    def slope(t, x):
        velocity = c + (j + NU * 0.4 * K * np.cos(K * (x[0] - c * t))) / density(t, x)
        return -((velocity - drift(t, x)) ** (1 / (power - 1)))

    def drift(t, x):
        return wind * np.cos(K * (x[0] - c * t))

    profile = np.append(0, np.cumsum(slope(0, [(fine[1:] + fine[:-1]) / 2])) * fine[1])

    def value(t, x):
        turns, place = np.divmod(x[0] - c * t, 1)
        return turns * profile[-1] + np.interp(place, fine, profile)

    def cost(t, x):
        curvature = (slope(t, x + 1e-6) - slope(t, x - 1e-6)) / 2e-6
        moving = (c - drift(t, x)) * slope(t, x)
        return moving - NU * curvature + np.abs(slope(t, x)) ** power / power - density(t, x)

    return mfg.Game(
        mfg.Box((0, 1), 50, mfg.Dirichlet(value, density)),
        hamiltonian=lambda t, x, m, p: p**power / power - m - cost(t, x),
        drift=drift if wind else None,
        initial=lambda x: density(0, x),
        terminal=lambda x: value(1, x),
        exact=lambda t, x: {"u": value(t, x), "m": density(t, x)},
        nu=NU,
    )


@pytest.mark.parametrize(("power", "wind"), [(3, 0), (1.5, 0), (2, 0.4), (4, 0.4)])
def test_manufactured(power, wind):
    assert_first_order(refined(manufactured(power, wind), (64, 128, 256)), {"u": 0.01, "m": 0.02})


def test_lax_friedrichs_is_first_order_too():
    scheme = {"mfg_hamiltonian": "lax_friedrichs", "mfg_lax_friedrichs_speed": 2.5}
    assert_first_order(
        refined(manufactured(3, 0.4), (64, 128, 256), **scheme), {"u": 0.02, "m": 0.03}
    )


@pytest.mark.parametrize(("dim", "sizes"), [(1, (100, 200, 400)), (2, (24, 48, 96))])
def test_stationary_windows(dim, sizes):
    solutions = [solve(ergodic, mfg_dim=dim, mfg_n=n, mfg_nu=1) for n in sizes]
    assert_first_order(solutions, {"m": 0.002, "ergodic_constant": 6 / sizes[-1]})
    options = {"mfg_dim": dim, "mfg_stationary": True, "mfg_nu": 1.5, "model_rho": 0.2}
    solutions = [solve(discounted, mfg_n=n, **options) for n in sizes]
    assert_first_order(solutions, {"u": 6 / sizes[-1], "m": 0.002})


def test_a_solution_over_time_is_no_measure_for_the_stationary_game():
    assert not solve(lq, mfg_stationary=True, mfg_nu=0.5, mfg_n=40).errors


def test_a_guess_chooses_among_equilibria():
    game = discounted()
    drained = replace(game, guess=lambda t, x: {"u": 5.0, "m": 1e-3})
    near, far = (solve(g, mfg_stationary=True) for g in (game, drained))
    assert near.errors["m"] < 0.07 and far.mass[0] < 0.05


def gibbs(dim, boundary, discount):
    """With m ∝ exp(−u/ν) the flux vanishes; the running cost makes HJB hold, with λ = 0.7."""
    nu, amplitude = 0.5, 0.2

    def u(x):
        return amplitude * np.cos(K * x).sum(axis=0)

    def m(x):
        return np.exp(-u(x) / nu) / np.i0(amplitude / nu) ** dim

    def cost(x):
        kinetic = ((amplitude * K * np.sin(K * x)) ** 2).sum(axis=0) / 2
        return (discount * u(x) if discount else 0.7) + nu * K**2 * u(x) + kinetic - m(x)

    return mfg.Game(
        mfg.Box([(0, 1)] * dim, 8, boundary),
        hamiltonian=lambda t, x, m, p: p**2 / 2 - m - cost(x),
        initial=1.0,
        nu=nu,
        discount=discount,
        horizon=None,
        exact=lambda t, x: {"u": u(x), "m": m(x)} | ({} if discount else {"ergodic_constant": 0.7}),
    )


@pytest.mark.parametrize("dim", [1, 2])
@pytest.mark.parametrize("boundary", ["periodic", "wall"])
@pytest.mark.parametrize("discount", [0, 0.8])
def test_stationary_closed_domains(dim, boundary, discount):
    solutions = [solve(gibbs(dim, boundary, discount), mfg_n=n) for n in (24, 48, 96)]
    assert_first_order(solutions, {"centred_u": 0.01 * dim, "m": 0.02 * dim**2})
    assert solutions[-1].mass == pytest.approx([1], abs=1e-9)
    if not discount:
        assert solutions[-1].u.mean() == pytest.approx(0, abs=1e-9)
        assert solutions[-1].ergodic_constant == pytest.approx(0.7, abs=0.01)


def test_a_shrinking_radius_approaches_the_local_solution():
    local, *blurred = (
        solve(congestion, mfg_n=100, mfg_nt=20, model_radius=r).m
        for r in (0, 0.04, 0.02, 0.01, 0.001)
    )
    gaps = [np.abs(m - local).mean() for m in blurred]
    assert gaps[0] > 1.5 * gaps[1] > 1.5**2 * gaps[2] > 0
    assert gaps[3] < 1e-6


def test_an_exit_drains_at_the_rate_of_the_heat_equation():
    game = mfg.Game(
        mfg.Box((0, 1), 200, {"x+": mfg.Exit()}),
        hamiltonian=lambda t, x, m, p: p**2 / 2,
        initial=lambda x: np.cos(np.pi * x[0] / 2),
        nu=0.3,
        steps=200,
        normalize=True,
    )
    solution = solve(game)
    assert solution.mass == pytest.approx(np.exp(-0.3 * np.pi**2 / 4 * solution.t), rel=0.007)
    assert solution.outflow == pytest.approx(1 - solution.mass, abs=1e-6)


def test_the_drift_carries_agents_along_and_adds_to_their_control():
    game = mfg.Game(
        mfg.Box([(-2, 2), (-2, 2)], 40),
        hamiltonian=lambda t, x, m, p: p**2 / 2,
        drift=lambda t, x: (0.5, 0),
        terminal=lambda x: 0.3 * x[1],
        initial=lambda x: np.exp(-(x**2).sum(axis=0) / 0.05),
        nu=0.01,
        normalize=True,
    )
    solution = solve(game)
    assert solution.drift[5, :, 20, 20] == pytest.approx([0.5, -0.3], abs=1e-5)
    means = [(solution.m[-1].sum(axis=1 - k) * solution.x[k]).sum() * 0.01 for k in (0, 1)]
    assert means == pytest.approx([0.5, -0.3], abs=1e-4)
