"""The linear solvers that Newton can use, as PETSc options. The user's own options come first."""

from __future__ import annotations

import math
from collections.abc import Mapping
from enum import StrEnum
from typing import TypeAlias

from .. import kernels
from ..base.tuning import TUNING
from ..grid.system import System
from ..options.settings import Settings
from ..problem.couplings import Convolution
from ..problem.game import Game
from ..problem.mesh import Mesh
from ..runtime import database
from ..runtime.petsc import PETSc
from . import krylov
from .cycle import RELAXATION
from .direct import direct_options
from .jacobian import is_crossed
from .multigrid import asks_for_pcmg

Given: TypeAlias = Mapping[str, str | None]


class Linear(StrEnum):
    MULTIGRID = "multigrid"
    STRONG = "strong"  # multigrid with stronger smoothing
    MONOTONE = "monotone"  # multigrid for the Jacobian without its attraction
    SWEEP = "sweep"
    DIRECT = "direct"
    PETSC = "petsc"  # the user's own -pc_type


MULTIGRIDS = (Linear.MULTIGRID, Linear.MONOTONE, Linear.STRONG)
MAX_KRYLOV_VALUES = 50_000_000


def _limits(iterations: int, restart: int) -> dict[str, object]:
    return {"ksp_max_it": iterations, "ksp_gmres_restart": restart}


KRYLOV = {"ksp_type": "fgmres", **_limits(*TUNING.krylov_limits)}


def first_linear_solver(settings: Settings, mesh: Mesh, given: Given) -> Linear:
    if given.get("pc_type", "mg") != "mg":
        return Linear.PETSC
    if "pc_type" in given:
        return Linear.MULTIGRID
    is_small = mesh.stationary and math.prod(mesh.shape) <= TUNING.small_stationary[mesh.dim - 1]
    return Linear.DIRECT if is_small else Linear(settings.preconditioner)


def coarsest_points(name: Linear, settings: Settings) -> int:
    # A game that draws agents together is indefinite, and may need a finer coarsest grid.
    return settings.coarse_points * (4 if name == Linear.STRONG else 1)


def sweeps_are_compiled(settings: Settings, system: System, given: Given) -> bool:
    """They are, unless the options tune PETSc's solvers, or one rank cannot take the whole grid."""
    is_tuned = any(key.startswith(("hjb_", "fp_", "mat_type")) for key in given)
    is_tuned |= settings.picard_solver != "auto" or settings.jacobian == "assembled"
    mesh = system.mesh
    fits = system.comm.size == 1 or mesh.unknowns * len(system.masses) < TUNING.whole_unknowns
    return bool(kernels.library()) and fits and not (is_tuned or mesh.stationary)


def matrix_kind(name: Linear, settings: Settings, mesh: Mesh, given: Given) -> str:
    """The format of the Jacobian: "aij", "baij", or the compiled kernels' "stencil"."""
    asked = (given.get("mat_type") or "").removeprefix("seq").removeprefix("mpi")
    if name not in MULTIGRIDS or math.prod(mesh.shape) <= coarsest_points(name, settings):
        return "baij" if asked == "baij" else "aij"
    own_smoother = any(key.startswith("mg_levels_") and "pc_" in key for key in given)
    compiled = kernels.library() and not own_smoother
    return asked or ("stencil" if compiled else "baij")


def _multigrid_options(kind: str, ranks: int, *, strong: bool) -> dict[str, object]:
    given = database.current()
    plain = _limits(*TUNING.plain_multigrid_limits)
    if kind == "stencil" and not strong and not asks_for_pcmg(given):
        return KRYLOV | plain | krylov.options(given)
    options = KRYLOV | {
        "pc_use_amat": False,
        "mg_coarse_ksp_type": "preonly",
        "mg_coarse_pc_type": "redundant" if ranks > 1 else "lu",
    }
    if kind == "stencil" and not strong:
        return (
            options
            | plain
            | {
                "mg_levels_ksp_type": "richardson",
                "mg_levels_ksp_max_it": 1,
                "mg_levels_ksp_richardson_scale": RELAXATION,
            }
        )
    # GMRES keeps a smoother stable where plain steps diverge: many time steps, low ν.
    options |= {"mg_levels_ksp_type": "gmres", "mg_levels_ksp_max_it": 4 if strong else 2}
    if kind == "stencil":
        return options
    return options | {"mg_levels_pc_type": "bjacobi", "mg_levels_sub_pc_factor_levels": 1 + strong}


def linear_options(name: Linear, kind: str, ranks: int, given: Given) -> dict[str, object]:
    if name == Linear.MONOTONE:
        # Each unstable mode leaves an outlying eigenvalue, which a restart would lose.
        limits = _limits(TUNING.krylov_limits[0], TUNING.krylov_limits[0])
        return (
            _multigrid_options(kind, ranks, strong=False) | limits | {"ksp_converged_maxits": True}
        )
    if name in MULTIGRIDS:
        return _multigrid_options(kind, ranks, strong=name == Linear.STRONG)
    if kind == "unassembled":
        return KRYLOV | krylov.options(given)
    if name == Linear.DIRECT or given.get("pc_type") == "lu":
        # If a few iterations do not mend a factorisation's rounding, more will not.
        return KRYLOV | {"ksp_max_it": 20} | direct_options(ranks)
    return KRYLOV | {"ksp_max_it": 1000, "ksp_gmres_restart": 100}


def wide_options(mesh: Mesh, ranks: int) -> dict[str, object]:
    """Multigrid sees only the star of a wide Jacobian, which damps waves that the scheme carries.

    A restart would lose them. A solve may still crawl, and then what it has found helps.
    """
    iterations = TUNING.krylov_limits[0]
    affordable = MAX_KRYLOV_VALUES * ranks // mesh.unknowns
    restart = min(max(affordable, TUNING.plain_multigrid_limits[1]), iterations)
    return _limits(iterations, restart) | {"ksp_converged_maxits": True}


def nonlocal_options(mesh: Mesh, ranks: int) -> dict[str, object]:
    """A strong coupling leaves many outlying eigenvalues, which a restart must find again.

    The last of them cost the most and matter the least, so Newton goes on from an unfinished solve.
    """
    return {
        "ksp_max_it": 200,
        "ksp_converged_maxits": True,
        "ksp_gmres_restart": min(max(MAX_KRYLOV_VALUES * ranks // mesh.unknowns, 40), 200),
        "ksp_gmres_cgs_refinement_type": "refine_ifneeded",
    }


def factors_only_a_part(game: Game, settings: Settings) -> bool:
    """Whether the options ask for a bare direct solve, which would leave out the convolutions."""
    has_convolutions = any(isinstance(c, Convolution) for c in game.couplings.values())
    is_matrix_free = has_convolutions and settings.jacobian == "matrix_free"
    return is_matrix_free and PETSc.Options().getString("ksp_type", "") == "preonly"


def separator(mesh: Mesh) -> int:
    """The unknowns on a cut across space-time's longest axis, which LU treats as dense."""
    extents = [mesh.time.nodes, *mesh.shape]
    return 2 * math.prod(extents) // max(extents)


def general_matrix_is_affordable(mesh: Mesh, ranks: int) -> bool:
    """Whether a fallback may use PETSc's matrices and factors, at a kilobyte for each unknown."""
    return mesh.unknowns < TUNING.affordable_unknowns * ranks


def factorisation_seconds(system: System) -> float:
    """A rough guess for one core. A wide stencil doubles every cut, and the work is cubic in it."""
    width = system.shape[0] / 2 * system.mesh.order * (2 if is_crossed(system) else 1)
    return 5e-8 * system.mesh.unknowns * separator(system.mesh) * width**3
