"""The linear solvers that Newton can use, as PETSc options. The user's own options come first."""

from __future__ import annotations

import math
from collections.abc import Mapping
from typing import TypeAlias

from .. import kernels
from ..options.settings import Settings
from ..problem.mesh import Mesh
from .direct import direct_options

Given: TypeAlias = Mapping[str, str | None]

MULTIGRIDS = ("multigrid", "strong")
KRYLOV = {"ksp_type": "fgmres", "ksp_max_it": 60, "ksp_gmres_restart": 30}


def first_linear_solver(settings: Settings, mesh: Mesh, given: Given) -> str:
    """The -mfg_preconditioner in effect, or "petsc" if the user has chosen the PC."""
    if given.get("pc_type", "mg") != "mg":
        return "petsc"
    if mesh.stationary:
        return "direct"
    return "multigrid" if "pc_type" in given else settings.preconditioner


def matrix_kind(name: str, settings: Settings, mesh: Mesh, given: Given) -> str:
    """The format of the Jacobian: "aij", "baij", or the compiled kernels' "stencil"."""
    asked = (given.get("mat_type") or "").removeprefix("seq").removeprefix("mpi")
    if name not in MULTIGRIDS or math.prod(mesh.shape) <= settings.coarse_points:
        return "baij" if asked == "baij" else "aij"
    own_smoother = any(key.startswith("mg_levels_") and "pc_" in key for key in given)
    compiled = settings.method == "auto" and kernels.library() and not own_smoother
    return asked or ("stencil" if compiled else "baij")


def _multigrid_options(kind: str, ranks: int, *, strong: bool) -> dict[str, object]:
    options = KRYLOV | {
        "pc_use_amat": False,
        "mg_coarse_ksp_type": "preonly",
        "mg_coarse_pc_type": "redundant" if ranks > 1 else "lu",
    }
    if kind == "stencil" and not strong:
        return options | {"mg_levels_ksp_type": "richardson", "mg_levels_ksp_max_it": 1}
    # GMRES keeps a smoother stable where plain steps diverge: many time steps, low ν.
    options |= {"mg_levels_ksp_type": "gmres", "mg_levels_ksp_max_it": 4 if strong else 2}
    if kind == "stencil":
        return options
    return options | {"mg_levels_pc_type": "bjacobi", "mg_levels_sub_pc_factor_levels": 1 + strong}


def linear_options(name: str, kind: str, ranks: int, given: Given) -> dict[str, object]:
    if name in MULTIGRIDS:
        return _multigrid_options(kind, ranks, strong=name == "strong")
    if name == "direct" or given.get("pc_type") == "lu":
        return KRYLOV | direct_options(ranks)
    return KRYLOV | {"ksp_max_it": 1000, "ksp_gmres_restart": 100}


def separator(mesh: Mesh) -> int:
    """The unknowns on a cut across space-time's longest axis, which LU treats as dense."""
    extents = [mesh.steps, *mesh.shape]
    return 2 * math.prod(extents) // max(extents)


def direct_is_affordable(mesh: Mesh) -> bool:
    """Whether a factorisation takes about a minute at most."""
    return mesh.unknowns * separator(mesh) < 2e9
