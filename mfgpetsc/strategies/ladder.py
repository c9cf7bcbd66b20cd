"""The coarser meshes on which a game is solved before its own."""

from __future__ import annotations

import math
from collections.abc import Sequence

from ..base.tuning import TUNING
from ..grid.partition import fits
from ..problem.mesh import Mesh
from ..problem.plan import Plan
from ..runtime.parallel import collectively
from .workspace import Workspace


def _halved(count: int, fewest: int) -> int:
    half = math.ceil(count / 2)
    return half if half >= fewest else count


def _mesh(run: Workspace, cells: Sequence[int], steps: int, order: int = 1) -> Mesh:
    return Mesh.of(run.problem.game.box, cells, steps, run.problem.mesh.horizon, order)


def _fits(run: Workspace, mesh: Mesh) -> bool:
    return fits(mesh.shape, run.ranks, mesh.halo)


def _shows_the_plan(run: Workspace, cells: Sequence[int]) -> bool:
    """A solution that walks through a wall, or misses a passage, is worse than no guess."""
    problem = run.problem
    if not (problem.obstacle and problem.plan):
        return True
    with collectively(run.journal.comm):
        return problem.plan.is_shown_by(Plan.of(problem.obstacle, _mesh(run, cells, 1)))


def _halved_cells(cells: Sequence[int]) -> list[int]:
    return [_halved(count, TUNING.fewest_cells[len(cells) - 1]) for count in cells]


def barely_shows_the_plan(run: Workspace, cells: Sequence[int]) -> bool:
    """Whether walls or passages are so thin on these cells that half as many would lose them."""
    return not _shows_the_plan(run, _halved_cells(cells))


def _coarser_cells(run: Workspace, cells: Sequence[int]) -> Sequence[int]:
    return cells if barely_shows_the_plan(run, cells) else _halved_cells(cells)


def meshes_below(run: Workspace, top: Mesh) -> list[Mesh]:
    """First-order meshes from the coarsest up, each about half as fine as the one after it."""
    meshes = [top]
    # Policy iteration needs no guess, and on a small grid a coarser one costs it no less.
    is_by_policies = top.stationary and run.problem.starts_at_own_viscosity
    while True:
        fine = meshes[0]
        if is_by_policies and math.prod(fine.shape) <= TUNING.few_points:
            return meshes[:-1]
        steps = _halved(fine.steps, TUNING.fewest_steps)
        coarse = _mesh(run, _coarser_cells(run, fine.cells), steps)
        if coarse.unknowns > TUNING.worthwhile_coarsening * fine.unknowns or not _fits(run, coarse):
            return meshes[:-1]
        meshes.insert(0, coarse)


def placing_mesh(run: Workspace, halvings: int) -> Mesh:
    """The first-order mesh whose solution places the time steps of order 2."""
    target = run.problem.mesh
    cells: Sequence[int] = target.cells
    for _ in range(halvings):
        coarser = _coarser_cells(run, cells)
        if _fits(run, _mesh(run, coarser, 1)):
            cells = coarser
    fewest, most = TUNING.placing_steps
    return _mesh(run, cells, min(max(target.steps, fewest), most))


def sees_every_crowd(run: Workspace, mesh: Mesh) -> bool:
    """A narrow crowd may fall between the points of a coarse mesh."""
    system = run.system(mesh if mesh.order == 1 else _mesh(run, mesh.cells, 1, mesh.order))
    pairs = zip(run.target.masses, system.masses, strict=True)
    return all(found or not wanted for wanted, found in pairs)
