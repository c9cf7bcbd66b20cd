"""The `auto` method: continuation on a coarse grid, then refinement at the target viscosity.

At order 2 the coarse grids are solved at order 1, and the last of them places the time steps. Two
second-order solves follow before the target: with half the cells and half the steps, and with half
the cells alone. Their differences give the error estimate.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import replace

from ..base.numbers import MIN_CELLS
from ..grid.partition import fits
from ..grid.system import State
from ..grid.transfer import as_source
from ..problem.mesh import Mesh
from .guesses import first_guess
from .journal import Stopped
from .start import Start
from .step_placement import Placement
from .viscosity import first_viscosity, negligible, reach_target
from .workspace import Workspace

# Coarser grids than these, by dimension, say too little about the next one.
FEWEST_CELLS = {1: 24, 2: 14, 3: 8}
FEWEST_STEPS = 8
# The Euler steps of the solution that places those of order 2.
PLACING_STEPS = (16, 48)


def _halved(count: int, fewest: int) -> int:
    half = math.ceil(count / 2)
    return half if half >= fewest else count


def _mesh(run: Workspace, cells: Sequence[int], steps: int, order: int = 1) -> Mesh:
    return Mesh.of(run.problem.game.box, cells, steps, run.problem.mesh.horizon, order)


def _fits(run: Workspace, mesh: Mesh) -> bool:
    return fits(mesh.shape, run.ranks, mesh.halo)


def ladder(run: Workspace, top: Mesh) -> list[Mesh]:
    """First-order meshes from the coarsest to `top`, each about twice as fine as the one before."""
    meshes = [top]
    while True:
        mesh = meshes[0]
        cells = [_halved(n, FEWEST_CELLS[mesh.dim]) for n in mesh.cells]
        coarse = _mesh(run, cells, _halved(mesh.steps, FEWEST_STEPS))
        if coarse.unknowns > 0.6 * mesh.unknowns or not _fits(run, coarse):
            return meshes
        meshes.insert(0, coarse)


def compared_meshes(run: Workspace) -> list[Mesh]:
    """The meshes of its order below the target, with equal steps; none if it cannot be halved."""
    target = run.target.mesh
    cells = [_halved(n, MIN_CELLS) for n in target.cells]
    counts = (_halved(target.steps, 1), target.steps)
    meshes = [_mesh(run, cells, steps, target.order) for steps in counts]
    is_possible = all(a < b for a, b in zip(cells, target.cells, strict=True)) and _fits(
        run, meshes[0]
    )
    return list(dict.fromkeys(meshes)) if is_possible else []


def climb(run: Workspace, meshes: Sequence[Mesh], start: Start | None) -> State | None:
    """Solve on each mesh in turn, from the solution on the one before."""
    state = None
    for mesh in meshes:
        system = run.system(mesh)
        is_fine = system is run.target
        if not is_fine and any(
            a and not b for a, b in zip(run.target.masses, system.masses, strict=True)
        ):
            continue  # This grid is too coarse to see the crowd.
        with run.phase("Target grid" if is_fine else "Refinement" if start else "Coarse grid"):
            if start:
                guess, is_solved = start.on(system, run)
            else:
                guess, is_solved = first_guess(run, system, first_viscosity(run)), False
            run.diagnosis = ""
            is_solved = is_solved and not run.is_final(guess)
            state = reach_target(run, guess, is_solution=is_solved)
            start = Start(as_source(state)) if state else None
            if state and mesh.order == 2 and not is_fine:
                run.coarser.append(state)
    return state


def placed_steps(
    run: Workspace, start: Start | None, *, refines: bool
) -> tuple[Placement | None, Start | None]:
    """Solve at order 1 on a coarse grid, and give the target the steps that this suggests."""
    target = run.target.mesh
    cells = list(target.cells)
    for _ in range(2 * refines):
        fewer = [_halved(n, FEWEST_CELLS[target.dim]) for n in cells]
        cells = fewer if _fits(run, _mesh(run, fewer, 1)) else cells
    top = _mesh(run, cells, min(max(target.steps, PLACING_STEPS[0]), PLACING_STEPS[1]))
    if not target.horizon:
        state = None if start or not refines else climb(run, ladder(run, top), None)
        return None, Start(as_source(state)) if state else start
    jumps = run.jump_times
    placement, below = Placement.like([0, target.horizon], jumps), ladder(run, top)[:-1]
    state = None if start or not refines else climb(run, below, None)
    for _ in range(2):
        start = Start(as_source(state)) if state else start
        if state := climb(run, [placement.on(top)], start):
            # Converged in full, so that the steps do not depend on the number of ranks.
            with run.phase("Refinement"):
                outcome = run.newton(state, update=0.0)
            placement = Placement.measured_on(outcome.state if outcome.converged else state, jumps)
    run.take_steps_of(placement.on(target))
    return placement, Start(as_source(state)) if state else start


def _climb_with_some_noise(run: Workspace, meshes: Sequence[Mesh]) -> State | None:
    """Without noise, an interpolated U leaves the stationary equations singular."""
    target, nu, floor = run.target.mesh, run.regime.nu, float(f"{negligible(run.target):.1g}")
    is_singular = target.stationary and target.order == 1 and nu < floor
    if not is_singular or run.problem.starts_at_own_viscosity:
        return climb(run, meshes, None)
    run.regime = replace(run.regime, nu=floor)
    try:
        state = climb(run, meshes, None)
    finally:
        run.regime = replace(run.regime, nu=nu)
    with run.phase("Target grid"):
        return state and reach_target(run, state, is_solution=True)


def auto_route(run: Workspace, start: Start | None) -> State:
    target = run.target.mesh
    if target.order == 1:
        below = ladder(run, target)[:-1]
    elif start and start.source.mesh.order == 2:
        below = []
    else:
        placement, start = placed_steps(run, start, refines=True)
        below = [placement.on(mesh) if placement else mesh for mesh in compared_meshes(run)]
    if start and target.order == 1:
        below = [mesh for mesh in below if mesh.unknowns >= start.source.mesh.unknowns]
    meshes = [*below, run.target.mesh]
    state = climb(run, meshes, start) if start else _climb_with_some_noise(run, meshes)
    if state is None:
        raise Stopped(cause=run.diagnosis)
    return state
