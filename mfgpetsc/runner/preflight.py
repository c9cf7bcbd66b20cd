"""Everything that is checked before a solve, and the run that results from it."""

from __future__ import annotations

from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from ..base.errors import InputError
from ..files.atomic import require_writable
from ..grid.partition import rank_grid
from ..grid.system import System
from ..linear.methods import factors_only_a_part
from ..options import value_types
from ..options.settings import Settings
from ..plotting import PICTURE_SUFFIXES
from ..problem import resolution
from ..problem.box import AXIS_NAMES, Dirichlet, Exit
from ..problem.examine import examine
from ..problem.game import Game, has_side, target_mesh
from ..problem.problem import Problem
from ..runtime.parallel import MPI, Comm, collectively
from ..runtime.petsc import PETSc
from ..scheme.patch import HALO
from ..strategies.journal import Journal
from ..strategies.workspace import Workspace
from .capacity import require_capacity


def check_paths(settings: Settings, comm: Comm) -> None:
    written = {"output": settings.output, "plot": settings.plot, "checkpoint": settings.checkpoint}
    if settings.plot and Path(settings.plot).suffix.lower() not in PICTURE_SUFFIXES:
        raise InputError(f"-mfg_plot {settings.plot} must end in {', '.join(PICTURE_SUFFIXES)}.")
    if settings.output and Path(settings.output).suffix.lower() in (".xdmf", *PICTURE_SUFFIXES):
        raise InputError(f"-mfg_output {settings.output} is an HDF5 file; end its name in .h5.")
    with collectively(comm):
        for name, path in written.items():
            if path and comm.rank == 0:
                require_writable(path, f"-mfg_{name}")


def _check_stationary(settings: Settings, journal: Journal) -> None:
    for name in ("nt", "horizon"):
        if getattr(settings, name):
            journal.warn(f"-mfg_{name} has no effect: this game is stationary.")
    needs_time = {
        f"-mfg_method {settings.method}": settings.method in ("picard", "hybrid"),
        "-mfg_exploitability": settings.exploitability,
        "-mfg_spectrum": settings.spectrum,
        "-mfg_preconditioner sweep": settings.preconditioner == "sweep",
        "-pc_type mg": PETSc.Options().getAll().get("pc_type") == "mg",
        f"-mfg_plot {settings.plot}": (settings.plot or "").lower().endswith(".gif"),
    }
    for option, is_given in needs_time.items():
        if is_given:
            raise InputError(f"{option} needs time steps, and this game is stationary.")


def _ranks(game: Game, comm: Comm) -> tuple[int, ...]:
    options, given = PETSc.Options(), []
    for axis in AXIS_NAMES[: game.box.dim]:
        name = f"da_processors_{axis}"
        is_set = options.hasName(name)
        given.append(
            value_types.whole(1)(options.getString(name, ""), f"-{name}") if is_set else None
        )
    return rank_grid(target_mesh(game).shape, comm.size, given)


def prepared_run(
    game: Game, parameters: Mapping[str, Any], settings: Settings, journal: Journal
) -> Workspace:
    comm, mesh = journal.comm, target_mesh(game)
    if mesh.stationary:
        _check_stationary(settings, journal)
    if settings.method != "picard" and factors_only_a_part(game, settings):
        journal.warn(
            "-ksp_type preonly would leave out the couplings, so FGMRES runs around the "
            "preconditioner. -mfg_jacobian assembled factorises the whole Jacobian."
        )
    ranks = _ranks(game, comm)
    require_capacity(mesh, bool(game.couplings), settings, comm)
    with collectively(comm):
        problem = Problem(game, parameters)
    problem.lax_friedrichs_speed = settings.lax_friedrichs_speed
    run = Workspace(problem, settings, ranks, journal)
    try:
        _check_crowd(run.target, journal)
        _check_exits(run.target)
        _check_obstacles(run.target, journal)
        _check_functions(run.target, journal)
        _check_resolution(problem, journal)
    except Exception:
        run.destroy()
        raise
    return run


def _check_resolution(problem: Problem, journal: Journal) -> None:
    comm = journal.comm
    with collectively(comm):
        checks = list(enumerate(resolution.checks(problem)))
        mine = [(number, check()) for number, check in checks[comm.rank :: comm.size]]
    for _, warnings in sorted(found for part in comm.allgather(mine) for found in part):
        for warning in warnings:
            journal.warn(warning)


def _check_crowd(system: System, journal: Journal) -> None:
    game = system.problem.game
    if not system.volume > 0:
        raise InputError("The obstacle mask covers the whole box.")
    if not system.mass > 0 and (game.normalize or not has_side(game, Dirichlet)):
        raise InputError("The initial density is zero at every grid point outside the obstacles.")
    if system.share_in_obstacles > 1e-12:
        journal.warn(
            f"{100 * system.share_in_obstacles:.3g}% of the initial density lies inside obstacles, "
            "and is left out."
        )


def _check_obstacles(system: System, journal: Journal) -> None:
    problem, mesh = system.problem, system.mesh
    if problem.obstacle is None:
        return
    if not system.integral(system.obstacle):
        journal.warn("The obstacle covers no grid point. Make it thicker, or raise -mfg_n.")
    if mesh.stationary:
        with collectively(system.comm):
            rooms = mesh.count_rooms(problem.obstacle)
        if rooms > 1:
            raise InputError(
                f"The obstacles cut the box into {rooms} rooms, and a stationary game does not say "
                "how many agents are in each. Solve them one by one, with the others filled in."
            )


def _check_exits(system: System) -> None:
    found = set().union(*system.comm.allgather(system.whole.patch.exit_sides))
    for axis, sides in zip(AXIS_NAMES, system.problem.game.box.sides, strict=False):
        for end, side in zip("-+", sides, strict=True):
            if isinstance(side, Exit) and axis + end not in found:
                raise InputError(
                    f"The exit on side {axis}{end} opens no cell of this grid. Widen it, clear the "
                    "obstacle before it, or raise -mfg_n."
                )


def _check_functions(system: System, journal: Journal) -> None:
    problem, patch, comm = system.problem, system.whole.patch, system.comm
    m = np.asfortranarray((system.initial + system.mass / system.volume)[None] / 2)
    seen = {name: operator.padded(m) for name, operator in system.couplings.items()}
    with collectively(comm):
        population = {
            name: patch.trim(values[0], HALO)[system.free] for name, values in seen.items()
        }
        warnings = examine(problem, system.x[:, system.free], population)
    problem.quadratic = comm.allreduce(problem.quadratic, op=MPI.LAND)
    problem.steep_at_zero = comm.allreduce(problem.steep_at_zero, op=MPI.LOR)
    for warning in sorted(set().union(*comm.allgather(warnings))):
        journal.warn(warning)
