"""Sampled agents reproduce the density and the cost. They share no code with the scheme."""

import ast
from dataclasses import replace

import numpy as np
import pytest
from games import solve
from launch import ROOT
from mfgpetsc.apps.evacuation import evacuation
from PIL import Image

import mfgpetsc as mfg

COUNT = 4000


def bump(x):
    return np.exp(-((x - 0.3) ** 2).sum(axis=0) / 0.03)


def line(boundary="wall", cells=48, **changes):
    stated = {
        "hamiltonian": lambda t, x, m, p: p**2 / 2 - 0.2 * m,
        "initial": bump,
        "normalize": True,
        "terminal": lambda x: 2 * (x[0] - 0.8) ** 2,
        "nu": 0.05,
        "steps": 12,
    }
    return mfg.Game(mfg.Box((0, 1), cells, boundary), **stated | changes)


def ring():
    """A Hamiltonian that is not quadratic, with all that it can see."""
    return line(
        "periodic",
        hamiltonian=lambda t, x, m, p, near, toll: p**3 / (3 + near) - 0.2 * m - toll,
        couplings={"near": mfg.Convolution(lambda z: np.exp(-(z[0] ** 2) / 0.02), normalize=True)},
        fields={"toll": lambda t, x: t * np.sin(np.pi * x[0]) ** 2},
        drift=lambda t, x: -0.5 * t,
        terminal=lambda x: 0.3 * np.sin(2 * np.pi * x[0]),
        discount=0.5,
    )


def room():
    return mfg.Game(
        mfg.Box(
            [(0, 1), (0, 1)],
            40,
            {"x+": mfg.Exit(lambda x: np.abs(x[1] - 0.5) < 0.3, cost=lambda t, x: 0.3 * t)},
            obstacle=lambda x: (np.abs(x[0] - 0.725) < 0.025) & (x[1] < 0.4),
        ),
        hamiltonian=lambda t, x, m, p: p**2 / 2 - 0.5 - 0.02 * m,
        initial=bump,
        normalize=True,
        terminal=0.5,
        nu=(0.1, 0.05),
        steps=24,
    )


def market():
    """Bounded controls, a price, state constraints, and noise that dies out at them."""
    return line(
        "constraint",
        hamiltonian=None,
        controls=mfg.Control(lambda t, x, m, v, price: v**2 / 2 + price * v + 0.5, -0.2, 0.4),
        couplings={"demand": mfg.Moment(lambda x, v: v[0])},
        prices={"price": mfg.Price(lambda t, demand: demand - 0.3 * t, guess=0.5)},
        nu=lambda t, x: 0.1 * (1 + t) * x[0] * (1 - x[0]),
    )


def jobs():
    return line(
        populations={
            "working": mfg.Population(mass=0.8, discount=0.5),
            "idle": mfg.Population(mass=0.2, terminal=1.0, death=0.6, death_cost=2.0),
        },
        switching={("working", "idle"): lambda t, x: 2 * x[0], ("idle", "working"): 0.5},
    )


def window():
    return line(mfg.Dirichlet(u=lambda t, x: 0.2 + t * x[0]), terminal=lambda x: 0.2 + x[0])


def gap_between_histogram_and_density(solution, paths, level):
    """The largest difference of the distribution functions, along any axis, of any population."""
    gaps, start = [], solution.mass[0]
    for k, own in enumerate(list(solution.populations.values()) or [solution]):
        m = own.m if level is None else own.m[level]
        moment = -1 if level is None else np.abs(paths.t - solution.t[level]).argmin()
        x = paths.x[:, moment, paths.population[moment] == k]
        for axis, points in enumerate(solution.x):
            marginal = np.moveaxis(m, axis, 0).reshape(len(points), -1).sum(axis=1)
            # The first cell of a periodic axis reaches round to its far end.
            cells = np.rint((x[axis] - points[0]) / (points[1] - points[0])).astype(int)
            share = np.bincount(cells % len(points), minlength=len(points)) / len(paths.cost)
            gaps.append(np.cumsum(share - marginal * own.cell_volume / start))
    return max(np.abs(gap).max() for gap in gaps)


CASES = {
    "ring": (ring, {}),
    "room": (room, {"mfg_order": 1}),
    "market": (market, {}),
    "jobs": (jobs, {}),
    "window": (window, {}),
    "planner": (lambda: line(terminal=lambda x, m: x[0] + 0.1 * m), {"mfg_planner": True}),
    "target": (lambda: line(terminal=0.0, target=lambda x: 0.2 + bump(1 - x)), {}),
}


@pytest.mark.parametrize("name", CASES)
def test_the_histogram_is_the_density_and_the_mean_cost_is_the_games(name):
    game, options = CASES[name]
    solution = solve(game(), **{"mfg_order": 2, "mfg_estimate": False} | options)
    paths = solution.paths(COUNT, substeps=5)
    assert paths.t[::5] == pytest.approx(solution.t)
    for level in (0, len(solution.t) // 2, -1):
        assert gap_between_histogram_and_density(solution, paths, level) < 0.035
    cost = solution.social_cost / solution.mass[0]
    assert abs(paths.cost.mean() - cost) < 3 * paths.cost.std() / COUNT**0.5 + 0.02 * abs(cost)
    gone = paths.t[:, None] >= paths.exit_time
    assert np.array_equal(gone, np.isnan(paths.x[0])) and np.array_equal(gone, paths.population < 0)


def test_the_gap_closes_as_a_first_order_grid_is_refined():
    gaps = []
    for cells in (8, 64):
        solution = solve(line(cells=cells, steps=cells // 2), mfg_estimate=False)
        paths = solution.paths(COUNT, substeps=4)
        density = gap_between_histogram_and_density(solution, paths, cells // 8)
        gaps.append([density, abs(paths.cost.mean() - solution.social_cost)])
    assert (np.multiply(gaps[1], 2) < gaps[0]).all()


def test_stationary_agents_keep_the_density_and_pay_the_ergodic_constant():
    costs = {"hamiltonian": lambda t, x, m, p: p**2 / 2 - 0.2 * m - x[0], "terminal": 0.0}
    solution = solve(line(horizon=None, drift=lambda t, x: -0.1, **costs), mfg_order=2)
    paths = solution.paths(COUNT, duration=2, substeps=2)
    assert gap_between_histogram_and_density(solution, paths, None) < 0.035
    assert paths.cost.mean() / 2 == pytest.approx(solution.ergodic_constant, rel=0.02)
    assert "paths" in [axes.get_title() for axes in solution.plot(paths=paths).axes]
    with pytest.raises(mfg.InputError, match="needs a `duration`"):
        solution.paths(1)


def test_long_substeps_do_not_jump_a_thin_wall_in_3d():
    box = mfg.Box([(0, 1)] * 3, (4, 4, 9), obstacle=lambda x: np.abs(x[2] - 0.5) < 0.01)
    game = replace(line(), box=box, initial=lambda x: x[2] < 0.4, nu=1.0, steps=2)
    x = solve(game, mfg_estimate=False).paths(300, substeps=1).x
    assert x.min() >= 0 and x.max() <= 1 and 0.4 < x[2].max() <= 4 / 9


@pytest.fixture(scope="module")
def small():
    return solve(line("periodic", cells=12, steps=3), mfg_estimate=False)


def test_the_seed_decides_the_paths_and_a_file_gives_the_same(small):
    small.save("r.h5")
    first, loaded = small.paths(5, seed=3), mfg.load("r.h5", small.game).paths(5, seed=3)
    assert np.array_equal(first.x, loaded.x) and np.array_equal(first.cost, loaded.cost)
    assert not np.array_equal(first.x, small.paths(5, seed=4).x)
    with pytest.raises(mfg.InputError, match="needs the game"):
        mfg.load("r.h5").paths(5)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"count": 0}, "count must be"),
        ({"count": 1, "seed": -1}, "seed must be"),
        ({"count": 1, "substeps": 0.5}, "substeps must be"),
        ({"count": 1, "duration": 1}, "for stationary games"),
    ],
)
def test_bad_arguments_are_named(small, arguments, message):
    with pytest.raises(mfg.InputError, match=message):
        small.paths(**arguments)


def test_a_result_of_the_first_release_has_paths_and_they_are_drawn(small):
    game = evacuation()
    with pytest.raises(mfg.InputError, match="has not converged"):
        mfg.load(ROOT / "tests/data/format1-checkpoint.h5", game).paths(1)
    solution = mfg.load(ROOT / "tests/data/format1-result.h5", game)
    paths = solution.paths(7)
    trails, agents = solution.plot(paths=paths).axes[1].lines
    np.testing.assert_array_equal(agents.get_xydata().T, paths.x[:, 10])
    np.testing.assert_array_equal(trails.get_xydata()[1:12].T, paths.x[:, :11, 0])
    solution.plot("film.gif", paths=paths)
    with Image.open("film.gif") as film:
        assert film.n_frames == 4
    with pytest.raises(mfg.InputError, match="other axes"):
        small.plot(paths=paths)
    with pytest.raises(mfg.InputError, match=r"solution\.paths"):
        small.plot(paths=7)


def test_no_line_is_drawn_across_a_periodic_box(small):
    paths = small.paths(40)
    assert np.abs(np.diff(paths.x[0], axis=0)).max() > 0.5
    (trails,) = small.plot(paths=paths).axes[0].lines
    assert np.nanmax(np.abs(np.diff(trails.get_xdata()))) < 0.5


@pytest.mark.parametrize("name", ["paths", "conditions", "terrain"])
def test_the_sampler_imports_nothing_of_the_scheme(name):
    tree = ast.parse((ROOT / f"mfgpetsc/results/{name}.py").read_text("utf-8"))
    imports = [node for node in ast.walk(tree) if isinstance(node, ast.ImportFrom)]
    assert {n.module.split(".")[0] for n in imports if n.level == 2} <= {"base", "problem", "files"}
