"""The linear solvers that Newton can use, as PETSc options. The user's own options come first."""

from __future__ import annotations

import math
from collections.abc import Mapping

from ..grid.system import System
from ..options.settings import Settings
from ..problem.mesh import Mesh
from .direct import direct_options

KRYLOV = {"ksp_type": "fgmres", "ksp_max_it": 60, "ksp_gmres_restart": 30}


def multigrid_options(ranks: int, *, strong: bool) -> dict[str, object]:
    return KRYLOV | {
        "pc_use_amat": False,
        # GMRES keeps the smoother stable where plain ILU steps diverge: many steps, low ν.
        "mg_levels_ksp_type": "gmres",
        "mg_levels_ksp_max_it": 5 if strong else 2,
        "mg_levels_pc_type": "bjacobi",
        "mg_levels_sub_pc_type": "ilu",
        "mg_levels_sub_pc_factor_levels": 2 if strong else 1,
        "mg_coarse_ksp_type": "preonly",
        "mg_coarse_pc_type": "redundant" if ranks > 1 else "lu",
    }


def linear_options(name: str, system: System, given: Mapping[str, str | None]) -> dict[str, object]:
    """Defaults for the solver called `name`, which is "petsc" if the user has chosen the PC."""
    ranks = system.comm.size
    if name in ("multigrid", "strong"):
        return multigrid_options(ranks, strong=name == "strong")
    if name == "sweep":
        return {
            "ksp_type": "gmres",
            "ksp_pc_side": "right",
            "ksp_max_it": 1000,
            "ksp_gmres_restart": 100,
        }
    options = KRYLOV | {"ksp_max_it": 1000}
    if name == "direct" or given.get("pc_type") == "lu":
        options |= KRYLOV | direct_options(ranks)
    return options


def first_linear_solver(settings: Settings, mesh: Mesh, given: Mapping[str, str | None]) -> str:
    if given.get("pc_type", "mg") != "mg":
        return "petsc"
    if mesh.stationary:
        return "direct"
    return "multigrid" if "pc_type" in given else settings.preconditioner


def separator(mesh: Mesh) -> int:
    """The unknowns on a cut across space-time's longest axis, which LU treats as dense."""
    extents = [mesh.steps, *mesh.shape]
    return 2 * math.prod(extents) // max(extents)


def direct_is_affordable(mesh: Mesh) -> bool:
    """Whether a factorisation takes about a minute at most."""
    return mesh.unknowns * separator(mesh) < 2e9
