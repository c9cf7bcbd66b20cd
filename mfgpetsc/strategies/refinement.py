"""The `auto` method: continuation on a coarse grid, then refinement at the target viscosity."""

from __future__ import annotations

import math

from ..grid.partition import fits
from ..grid.system import State
from ..grid.transfer import as_source
from ..problem.mesh import Mesh
from .guesses import first_guess
from .journal import Stopped
from .start import Start
from .viscosity import first_viscosity, reach_target
from .workspace import Workspace

# Coarser grids than these, by dimension, say too little about the next one.
FEWEST_CELLS = {1: 24, 2: 14, 3: 8}
FEWEST_STEPS = 8


def ladder(run: Workspace) -> list[Mesh]:
    """The meshes from coarsest to target, each about twice as fine as the one before."""
    meshes = [run.problem.mesh]
    while True:
        mesh = meshes[0]
        cells = [_halved(n, FEWEST_CELLS[mesh.dim]) for n in mesh.cells]
        coarse = Mesh.of(
            run.problem.game.box, cells, _halved(mesh.steps, FEWEST_STEPS), mesh.horizon
        )
        if coarse.unknowns > 0.6 * mesh.unknowns or not fits(coarse.shape, run.ranks):
            return meshes
        meshes.insert(0, coarse)


def _halved(count: int, fewest: int) -> int:
    half = math.ceil(count / 2)
    return half if half >= fewest else count


def auto_route(run: Workspace, start: Start | None) -> State:
    meshes = ladder(run)
    if start:
        meshes = [m for m in meshes[:-1] if m.unknowns >= start.source.mesh.unknowns] + meshes[-1:]
    state = None
    for mesh in meshes:
        system = run.system(mesh)
        is_fine = system is run.target
        if not is_fine and not system.mass > 0:
            continue  # This grid is too coarse to see the crowd.
        with run.phase("Target grid" if is_fine else "Refinement" if state else "Coarse grid"):
            if start:
                guess, is_solved = start.on(system, run)
            else:
                guess, is_solved = first_guess(run, system, first_viscosity(run)), False
            state = reach_target(run, guess, is_solution=is_solved and not run.is_final(guess))
            start = Start(as_source(state)) if state else None
    if state is None:
        raise Stopped
    return state
