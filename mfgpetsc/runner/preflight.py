"""Everything that is checked before a solve, and the run that results from it."""

from __future__ import annotations

from collections.abc import Mapping
from pathlib import Path
from typing import Any

from ..base.errors import InputError
from ..checks.preparing import prepared
from ..files.atomic import require_writable
from ..grid.partition import rank_grid
from ..linear.methods import factors_only_a_part
from ..options import value_types
from ..options.settings import Method, Settings
from ..plotting import PICTURE_SUFFIXES
from ..problem.box import AXIS_NAMES
from ..problem.game import Game, target_mesh
from ..problem.mesh import Mesh
from ..runtime.parallel import Comm, collectively
from ..runtime.petsc import PETSc
from ..strategies.combinations import require_combination, uses_of
from ..strategies.journal import Journal
from ..strategies.workspace import Workspace
from .capacity import data_limit, require_capacity
from .game_checks import check_game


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
    if (settings.plot or "").lower().endswith(".gif"):
        raise InputError(
            f"-mfg_plot {settings.plot} needs time steps, and this game is stationary."
        )


def _ranks(mesh: Mesh, comm: Comm) -> tuple[int, ...]:
    options = PETSc.Options()
    given = []
    for axis in AXIS_NAMES[: mesh.dim]:
        name = f"da_processors_{axis}"
        is_set = options.hasName(name)
        given.append(
            value_types.whole(1)(options.getString(name, ""), f"-{name}") if is_set else None
        )
    return rank_grid(mesh.shape, comm.size, given, mesh.halo)


def prepared_run(
    game: Game, parameters: Mapping[str, Any], settings: Settings, journal: Journal
) -> Workspace:
    comm = journal.comm
    mesh = target_mesh(game, settings.scheme_order)
    if mesh.stationary:
        _check_stationary(settings, journal)
    if settings.method != Method.PICARD and factors_only_a_part(game, settings):
        journal.warn(
            "-ksp_type preonly would leave out the couplings, so FGMRES runs around the "
            "preconditioner. -mfg_jacobian assembled factorises the whole Jacobian."
        )
    ranks = _ranks(mesh, comm)
    require_capacity(mesh, game, settings, comm)
    with data_limit(settings, comm), collectively(comm):
        problem = prepared(
            game,
            mesh.order,
            parameters=dict(parameters),
            planner=settings.planner,
            lax_friedrichs_speed=settings.lax_friedrichs_speed,
        )
    require_capacity(mesh, game, settings, comm)  # Reading data may have used up address space.
    require_combination(problem, uses_of(settings), planner=settings.planner)
    run = Workspace(problem, settings, ranks, journal)
    try:
        check_game(run.target, journal)
    except Exception:
        run.destroy()
        raise
    return run
