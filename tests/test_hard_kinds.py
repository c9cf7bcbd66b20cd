"""Stiff moments, nearly linear costs, aversion and rippling kernels, by their counts of work."""

from dataclasses import replace
from types import SimpleNamespace

import numpy as np
import pytest
from games import prepared, solve
from mfgpetsc.apps.segregation import segregation

import mfgpetsc as mfg
from mfgpetsc.base.tuning import TUNING
from mfgpetsc.grid.rooms import find_rooms
from mfgpetsc.linear.attraction import attraction
from mfgpetsc.scheme.stencil import Entry
from mfgpetsc.strategies import setbacks


def test_a_stiff_moment_needs_no_more_iterations_on_a_finer_grid():
    def target(t):
        return 0.5 + (1 - np.cos(10 * t)) / 10

    game = mfg.Game(
        mfg.Box((-0.5, 1.5), 200),
        couplings={"z": mfg.Moment(lambda x: x[0])},
        hamiltonian=lambda t, x, m, p, z: p**2 / 2 - 1e5 * (z - target(t + 0.01)) * x[0],
        terminal=lambda x, z: 5 * x[0] ** 2 + 1e5 * (z - target(1)) * x[0],
        initial=lambda x: abs(x[0] - 0.5) < 0.5,
        nu=0,
        steps=100,
    )
    solution = solve(game)
    assert solution.mean(lambda x: x[0]) == pytest.approx(target(solution.t), abs=2e-3)
    assert (solution.history["linear_iterations"] <= 4 * solution.history["iterations"]).all()


def charging(wear):
    def cost(t, x, m, v, load):
        return (1 + 0.8 * np.cos(2 * np.pi * t) + load) * v + wear * v**2 / 2

    return mfg.Game(
        mfg.Box((0, 1), 50, "constraint"),
        couplings={"load": mfg.Moment(lambda x, v: v[0])},
        controls=mfg.Control(cost, lower=0, upper=1.2),
        initial=lambda x: np.exp(-((x[0] - 0.3) ** 2) / 0.01),
        normalize=True,
        terminal=lambda x: 5 * (1 - x[0]) ** 2,
        nu=0,
        steps=24,
    )


@pytest.mark.parametrize("wear", [0.05, 0.003])
def test_a_nearly_linear_cost_is_eased_only_on_the_way(wear):
    solution = solve(charging(wear), mfg_tol=1e-9)
    assert solution.history["iterations"].sum() < 100
    # Between the bounds, the marginal cost of the game as it was stated is the slope of −u.
    speed = solution.drift[:, 0, :-1]
    slope = -np.diff(solution.u[:-1]) * 50
    price = 1 + 0.8 * np.cos(2 * np.pi * solution.t[:-1]) + solution.couplings["load"]
    assert ((speed > 0.01) & (speed < 1.19)).any()
    assert speed == pytest.approx(np.clip((slope - price[:, None]) / wear, 0, 1.2), abs=1e-5)


@pytest.mark.parametrize("count", [1, 2, 3])
def test_attraction_is_the_positive_part_of_the_symmetric_slopes(count):
    slopes = np.random.default_rng(count).standard_normal((count, count, 3, 4))
    slopes[..., 0] = 0
    stencil = {Entry(2 * k, 2 * j + 1, (0, 0)): slopes[k, j] for k, j in np.ndindex(count, count)}
    stencil[Entry(0, 0, (0, 0))] = np.ones((3, 4))
    slab = SimpleNamespace(patch=SimpleNamespace(centre=(0, 0), edges=range(count)))
    found = np.reshape([*attraction(stencil, slab).values()], slopes.shape)
    for point in np.ndindex(3, 4):
        own = slopes[..., *point]
        values, vectors = np.linalg.eigh((own + own.T) / 2)
        assert found[..., *point] == pytest.approx((vectors * values.clip(0)) @ vectors.T)


AVERSION = {"mfg_n": "22,20", "mfg_nt": 8, "mfg_nu": 0.006, "model_own": 0.3, "model_cross": 1.2}


def test_rivals_are_solved_by_descent_with_an_estimate(capsys):
    solution = mfg.solve(segregation, AVERSION)
    printed = capsys.readouterr().out
    assert printed.count("falling back") == 1 and "leave out attraction" in printed
    assert solution.residual < 1e-6 and solution.estimated_cost_error
    assert solution.history["iterations"].sum() < 100


def test_a_rippling_kernel_is_named_and_failures_end(monkeypatch, capsys):
    limits = {"work_before_warning": 100, "work_before_stopping": 1000}
    monkeypatch.setattr(setbacks, "TUNING", replace(TUNING, **limits))
    game = mfg.Game(
        mfg.Box((0, 1), 160),
        couplings={"near": mfg.Convolution(lambda z: abs(z[0]) < 0.05, normalize=True)},
        hamiltonian=lambda t, x, m, p, near: p**2 / 2 - 5 * near - np.sin(6 * x[0]),
        initial=lambda x: 4 * np.exp(-((x[0] - 0.3) ** 2) / 0.02),
        terminal=lambda x: 5 * (x[0] - 0.7) ** 2,
        nu=1e-4,
        horizon=2,
        steps=30,
    )
    # The least value of sin(k)/k is −0.217.
    with pytest.raises(
        mfg.ConvergenceError, match=r"'near' has negative Fourier .* -0\.22 "
    ) as end:
        solve(game)
    assert "negative Fourier" in capsys.readouterr().err
    assert len(end.value.solution.history) < 10
    assert not solve(game, mfg_nu=0.1).attributes["warnings"].strip("[]")


@pytest.mark.parametrize("ease", [lambda m: 1 + 0 * m, lambda m: 1 / (1 + m**2) ** 2])
@pytest.mark.parametrize("order", [1, 2])
def test_agents_who_could_walk_anywhere_share_one_room_even_on_a_flat_value(ease, order):
    game = mfg.Game(
        mfg.Box((0, 1), 12, "wall"),
        hamiltonian=lambda t, x, m, p: ease(m) * p**2 / 2 - m,
        initial=lambda x: 1 + x[0],
        nu=0,
        horizon=None,
    )
    with prepared(game, mfg_order=order) as run:
        rooms = find_rooms([run.target.plain_guess(run.regime)])
    assert len(rooms.is_left) == len(rooms.room_of_trap) == 1
