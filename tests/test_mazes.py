"""Plans that a coarse grid misreads, and doors at which an interpolated value is poor."""

import numpy as np
import pytest
from benchmarks.seeded_crowds import maze
from games import solve
from mfgpetsc.apps.evacuation import evacuation

import mfgpetsc as mfg
from mfgpetsc.problem.mesh import Mesh
from mfgpetsc.problem.plan import Plan


def wall(x, at=0.5, half_width=0.01):
    return np.abs(x[0] - at) < half_width


OBSTACLES = {
    "thick wall": (lambda x: wall(x, half_width=0.08) & (x[1] < 0.8), True),
    "round pillar": (lambda x: ((x - 0.47) ** 2).sum(axis=0) < 0.21**2, True),
    "thin post": (lambda x: wall(x) & (np.abs(x[1] - 0.5) < 0.03), True),
    "thin wall": (lambda x: wall(x) & (x[1] < 0.8), False),
    "narrow door": (lambda x: wall(x, half_width=0.08) & ~wall(x[::-1]), False),
}


def is_shown(obstacle, sides="wall"):
    box = mfg.Box([(0, 1), (0, 1)], 45, sides)
    fine, coarse = (Plan.of(obstacle, Mesh.of(box, (n, n), 1, 1.0)) for n in (45, 22))
    assert fine.blocked.any()
    return fine.is_shown_by(coarse)


@pytest.mark.parametrize("name", OBSTACLES)
def test_a_coarse_mesh_must_keep_walls_and_passages(name):
    obstacle, expected = OBSTACLES[name]
    assert is_shown(obstacle) == expected


def test_a_wall_beside_the_seam_of_a_ring_counts():
    assert not is_shown(lambda x: wall(x, at=44 / 45), {"x": "periodic"})


def test_a_maze_with_thin_walls_needs_no_fallback():
    solution = solve(maze)
    assert solution.history["converged"].all()
    assert solution.history["iterations"].sum() < 35
    assert solution.social_cost == pytest.approx(solve(maze, mfg_method="newton").social_cost)


def test_a_room_with_doors_and_no_noise_needs_no_fallback():
    solution = solve(evacuation, mfg_nu=0)
    assert solution.history["converged"].all()
    assert solution.history["iterations"].sum() < 30
    assert solution.social_cost == pytest.approx(1.675661, abs=1e-6)
