"""Seeded random games, and what must hold for each."""

import re

import numpy as np
import pytest
from games import BOUNDARIES, COUPLINGS, HAMILTONIANS, prepared, small_game, solve
from mfgpetsc.apps.doublewell import doublewell
from mfgpetsc.apps.evacuation import evacuation
from mfgpetsc.apps.trafficlight import trafficlight

import mfgpetsc as mfg
from mfgpetsc.grid.partition import Partition, rank_grid
from mfgpetsc.grid.transfer import as_source, interpolated
from mfgpetsc.linear import direct
from mfgpetsc.problem.mesh import Mesh
from mfgpetsc.runtime.petsc import PETSc


@pytest.mark.parametrize("seed", range(30))
def test_mass_positivity_and_no_gain_from_deviating(seed):
    random = np.random.default_rng(seed)
    parts = [str(random.choice(list(kinds))) for kinds in (BOUNDARIES, HAMILTONIANS, COUPLINGS)]
    dim = 1 + seed % 3
    cells = tuple(random.integers(5, (60, 20, 9)[dim - 1], dim))
    nu = 0 if seed % 5 == 0 else 10 ** random.uniform(-3, 0, dim)
    solution = solve(small_game(*parts, cells, nu=nu, steps=random.integers(1, 9)), mfg_tol=1e-9)
    assert solution.residual < 1e-9 and solution.m.min() >= 0
    assert solution.attributes["mass_error"] < 1e-9
    if parts[0] in ("periodic", "wall"):
        assert solution.mass == pytest.approx(1, abs=1e-9)
    assert abs(solution.exploitability()) < 1e-9


def test_exploitability_exposes_a_state_that_is_no_equilibrium():
    gains = []
    for iterations in (1, 3):
        early = {"mfg_method": "picard", "mfg_picard_max_it": iterations, "mfg_theta_min": 1}
        with pytest.raises(mfg.ConvergenceError) as caught:
            solve(doublewell, mfg_n=16, **early)
        gains.append(caught.value.solution.exploitability())
    assert gains[0] > 1e-2 and 0 < gains[1] < gains[0] / 3


def test_the_room_keeps_its_books():
    solution = solve(evacuation, mfg_n=37, mfg_nt=12)
    assert solution.obstacle.sum() > 20 and not solution.m[:, solution.obstacle].any()
    assert solution.mass + solution.outflow == pytest.approx(1, abs=1e-6)
    assert solution.outflow[-1] > 0.9 and (np.diff(solution.outflow) > 0).all()


def test_a_closed_partition_lets_no_one_through():
    game = mfg.Game(
        mfg.Box([(0, 1), (0, 1)], 21, obstacle=lambda x: np.abs(x[0] - 0.5) < 0.01),
        hamiltonian=lambda t, x, m, p: p**2 / 2 - m,
        initial=lambda x: x[0] < 0.4,
        terminal=lambda x: -3 * x[0],
        nu=0.1,
    )
    assert solve(game, mfg_tol=1e-10).m[:, 11:].max() < 1e-10


def test_swapping_the_axes_transposes_the_solution():
    def game(a, b):
        order = np.argsort([a, b])
        return mfg.Game(
            mfg.Box(
                np.array([(0, 1), (-1, 2)])[order], np.array([11, 14])[order], {"xy"[a]: "periodic"}
            ),
            hamiltonian=lambda t, x, m, p: p**3 / 3 - m - x[b] ** 2,
            initial=lambda x: 1.1 + np.sin(2 * np.pi * x[a]) * np.cos(x[b]),
            nu=np.array([0.02, 0.3])[order],
            steps=5,
        )

    first, second = solve(game(0, 1), mfg_tol=1e-10), solve(game(1, 0), mfg_tol=1e-10)
    assert first.m == pytest.approx(second.m.transpose(0, 2, 1), abs=1e-9)
    assert first.attributes["nu_per_axis"].tolist() == [0.02, 0.3]


@pytest.mark.parametrize("steps", [10, 100, 230, 1000])
@pytest.mark.parametrize("horizon", [1, 0.7, 3])
def test_the_light_is_red_at_both_ends(steps, horizon):
    game = trafficlight(horizon=horizon)
    times = Mesh.of(game.box, [10], steps, horizon).times
    red = np.nonzero(game.hamiltonian(times, np.array([0.5]), 0, 0))[0]
    assert (red[0], red[-1]) == (3 * steps // 10, 7 * steps // 10)


@pytest.mark.parametrize("boundary", ["periodic", "wall", "dirichlet"])
def test_a_convolution_equals_its_defining_sum(boundary):
    game = small_game(boundary, "quadratic", "convolution", (7, 9))
    with prepared(game) as run:
        system = run.target
        m = np.asfortranarray(np.random.default_rng(0).random((2, *system.layout.shape)))
        found = system.convolutions["felt"].apply(m)
        z = system.x[:, :, :, None, None] - system.x[:, None, None]
        if boundary == "periodic":
            lengths = np.reshape([1, 1.2], (2, 1, 1, 1, 1))
            z = z - lengths * np.rint(z / lengths)
        weights = game.couplings["felt"].kernel(z) * system.mesh.cell_volume
        assert found == pytest.approx(np.einsum("ijkl,nkl->nij", weights, m), abs=1e-14)


@pytest.mark.parametrize("order", [1, 2])
@pytest.mark.parametrize("cells", [(20,), (21,), (8, 6)])
def test_an_odd_kernel_does_not_push_a_uniform_ring(cells, order):
    game = mfg.Game(
        mfg.Box([(0, 1)] * len(cells), cells, "periodic"),
        couplings={"pull": mfg.Convolution(lambda z: -z.sum(axis=0))},
        hamiltonian=lambda t, x, m, p: p**2 / 2,
        drift=lambda t, x, pull: [pull] * len(cells),
        initial=1,
        nu=0.05,
        steps=2,
    )
    assert np.abs(solve(game, mfg_order=order).drift).max() < 1e-12


@pytest.mark.parametrize(
    ("data", "warning"),
    [
        ({"initial": 1}, "25% of the initial density"),
        ({"source": lambda t, x: 4.0 * (x[0] > 0.5)}, "50% of the source"),
        ({"target": 1}, "25% of the target density"),
    ],
)
def test_a_density_that_lies_in_an_obstacle_is_warned_of(data, warning):
    game = mfg.Game(
        mfg.Box((0, 1), 32, obstacle=lambda x: x[0] > 0.75),
        hamiltonian=lambda t, x, m, p: p**2 / 2,
        normalize=True,
        nu=0.05,
        steps=4,
        **({"initial": lambda x: x[0] < 0.5} | data),
    )
    assert solve(game).warnings == [f"{warning} lies inside obstacles, and is left out."]


@pytest.mark.parametrize("seed", range(20))
def test_points_are_numbered_rank_by_rank(seed):
    random = np.random.default_rng(seed)
    shape = random.integers(12, 30, 1 + seed % 3)
    size = int(random.choice([1, 2, 3, 4, 6]))
    partition = Partition.even(shape, rank_grid(shape, size, [None] * len(shape)))
    numbers = partition.numbers([np.arange(n) for n in shape])
    in_order = np.concatenate([numbers[partition.block(rank)].ravel("F") for rank in range(size)])
    assert in_order.tolist() == list(range(shape.prod()))


@pytest.mark.parametrize("seed", range(5))
def test_interpolation_is_exact_for_linear_fields(seed):
    random = np.random.default_rng(seed)

    def linear(t, x):
        return 3 + t + x[0] - 2 * x[1]

    box = mfg.Box([(0, 1), (0, 1)], random.integers(3, 20, 2), mfg.Dirichlet(linear, linear))
    game = mfg.Game(
        box,
        hamiltonian=lambda t, x, m, p: p**2,
        initial=lambda x: linear(0, x),
        terminal=lambda x: linear(1, x),
        nu=1,
        steps=random.integers(1, 9),
    )
    with prepared(game) as run:
        other = run.system(Mesh.of(box, random.integers(3, 20, 2), random.integers(1, 9), 1.0))
        fields = [linear(s.mesh.times[:, None, None], s.x) for s in (run.target, other)]
        state = run.target.state(run.regime, fields[0][:-1], fields[0][1:])
        u, m = interpolated(as_source(state), other).values
    assert u == pytest.approx(fields[1][:-1], abs=1e-12)
    assert m == pytest.approx(fields[1][1:], abs=1e-12)


@pytest.mark.parametrize("method", ["auto", "picard"])
@pytest.mark.parametrize(("length", "time", "money"), [(1e4, 86400 * 30, 1), (1, 1, 1e-7)])
def test_the_units_do_not_change_the_equilibrium(length, time, money, method):
    def game(length, time, money):
        return mfg.Game(
            mfg.Box((0, length), 24),
            hamiltonian=lambda t, x, m, p: (
                ((length * p) ** 2 / (2 * money) - money * length * m / 5) / time
            ),
            initial=lambda x: np.exp(-((x[0] / length - 0.2) ** 2) / 0.02),
            terminal=lambda x: money * (x[0] / length - 0.8) ** 2,
            nu=0.05 * length**2 / time,
            horizon=time,
            steps=8,
            normalize=True,
        )

    plain, scaled = solve(game(1, 1, 1)), solve(game(length, time, money), mfg_method=method)
    assert scaled.m * length == pytest.approx(plain.m, abs=1e-3)
    assert scaled.cost[0] / money == pytest.approx(plain.cost[0], rel=1e-4)


@pytest.mark.parametrize("report", ["zero pivot", "library error"])
def test_a_singular_factorisation_is_a_failed_attempt_and_no_crash(report, monkeypatch, capsys):
    factorise, calls = direct._factorised, []

    def singular_at_first(*arguments):
        calls.append(arguments)
        if len(calls) == 1 and report == "library error":
            raise PETSc.Error(76)  # As from MUMPS.
        return None if len(calls) == 1 else factorise(*arguments)

    monkeypatch.setattr(direct, "_factorised", singular_at_first)
    solution = mfg.solve(doublewell, {"mfg_n": 8, "mfg_nt": 3, **direct.PIVOTING_LU})
    assert solution.converged and not solution.history["converged"][0]
    assert re.search("FAILED: the (linear solve failed|direct solver)", capsys.readouterr().out)


def test_a_stationary_game_without_viscosity_meets_its_closed_form():
    game = mfg.Game(
        mfg.Box((0, 1), 24),
        hamiltonian=lambda t, x, m, p: p**2 / 2 - m - np.sin(2 * np.pi * x[0]),
        initial=lambda x: np.exp(-((x[0] - 0.2) ** 2) / 0.02),
        normalize=True,
        nu=0,
        horizon=None,
    )
    solution = solve(game)
    assert solution.m == pytest.approx(1 - np.sin(2 * np.pi * solution.x[0]), abs=1e-3)
