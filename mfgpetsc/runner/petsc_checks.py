"""Refuse PETSc options that would otherwise fail in the middle of a solve."""

from __future__ import annotations

import re
from collections.abc import Iterator, Mapping

from .. import kernels
from ..base.errors import InputError, suggestion
from ..linear.direct import PIVOTING_LU, pivoting_package
from ..options import value_types
from ..runtime import database
from ..runtime.petsc import PETSc

SOLVER_OPTION = re.compile(r"(?:^|_)((?:snes|ksp|pc)_.*)")
TRIAL_PREFIX = "trial_"
DIRECT_PACKAGES = ("mumps", "superlu", "superlu_dist", "umfpack", "klu", "mkl_pardiso", "strumpack")
# Debian builds these two as part of SuiteSparse.
PACKAGE_OF = {"umfpack": "suitesparse", "klu": "suitesparse"}
# The PCs that span all ranks.
PARALLEL_PREFIXES = ("", "hjb_", "fp_", "mg_coarse_", "mg_levels_")
MATRIX_TYPES = ("aij", "baij")
UNSUPPORTED = {
    "pc_mg_levels": "-mfg_coarse_points sets the depth of multigrid",
    "pc_mg_galerkin": "multigrid builds its own coarse operators",
    **dict.fromkeys(
        ("snes_mf", "snes_mf_operator", "snes_fd", "snes_fd_color"),
        "the Jacobian is exact, and needs no differences",
    ),
}


def check_petsc_options(options: Mapping[str, str | None], ranks: int) -> None:
    for name, value in options.items():
        if name in UNSUPPORTED:
            raise InputError(f"-{name} is not supported: {UNSUPPORTED[name]}.")
        if name.endswith("pc_factor_mat_solver_type"):
            _require_package(name, value_types.text(value, f"-{name}"))
        elif name == "mat_type":
            parallel = [("mpi" if ranks > 1 else "seq") + kind for kind in MATRIX_TYPES]
            kind = value_types.choice("stencil", *MATRIX_TYPES, *parallel)(value, "-mat_type")
            if kind == "stencil" and not kernels.library():
                raise InputError("-mat_type stencil needs the kernels: install with a C compiler.")
        elif (solver_option := SOLVER_OPTION.search(name)) and not re.search(
            "monitor|view|reason", name
        ):
            _try_out(name, solver_option[1], value)


def _require_package(name: str, package: str) -> None:
    have = [p for p in DIRECT_PACKAGES if PETSc.Sys.hasExternalPackage(PACKAGE_OF.get(p, p))]
    if package not in ("petsc", *have) and not PETSc.Sys.hasExternalPackage(package):
        raise InputError(
            f"-{name} {package}: this PETSc lacks that package. It has: "
            f"{', '.join(['petsc', *have])}. Without this option, -pc_type lu takes what there is."
        )


def _try_out(name: str, bare_name: str, value: str | None) -> None:
    """Let a scratch solver read the one option, under another name so that it stays unused."""
    if value is not None and value.lower().lstrip("+-") == "nan":
        raise InputError(f"-{name} must be a number, not {value}.")
    snes = PETSc.SNES().create(PETSc.COMM_SELF)
    snes.setOptionsPrefix(TRIAL_PREFIX)
    # An option such as -pc_mg_type is read only by a solver of the type in its name.
    solver, kind = bare_name.split("_")[:2]
    trial: dict[str, str | None] = {f"{solver}_type": kind} if kind in ("mg", "gamg", "asm") else {}
    trial[bare_name] = value
    try:
        with database.overriding({TRIAL_PREFIX + key: text for key, text in trial.items()}):
            snes.setFromOptions()
    except PETSc.Error as error:
        raise InputError(f"-{name} {value}: {_explained(error, bare_name, value)}") from None
    finally:
        snes.destroy()


def _explained(error: Exception, bare_name: str, value: str | None) -> str:
    kinds = {"snes_type": PETSc.SNES.Type, "ksp_type": PETSc.KSP.Type, "pc_type": PETSc.PC.Type}
    if bare_name in kinds:
        known = [v for k, v in vars(kinds[bare_name]).items() if k.isupper() and v != value]
        return f"this PETSc has no such type. {suggestion(value or '', known)}"
    last_line = str(error).strip().splitlines()[-1]
    return "PETSc refuses it. " + re.sub(r"^\[\d+\] ", "", last_line).replace(TRIAL_PREFIX, "")


def parallel_replacements(
    options: Mapping[str, str | None], ranks: int
) -> Iterator[tuple[str, dict[str, str]]]:
    """For each factorisation that cannot run on several ranks: a warning, and options that can."""
    if ranks > 1:
        for prefix in PARALLEL_PREFIXES:
            name = f"{prefix}pc_factor_mat_solver_type"
            package = options.get(name)
            kind = options.get(f"{prefix}pc_type")
            if package == "superlu" and PETSc.Sys.hasExternalPackage("superlu_dist"):
                yield (
                    f"-{name} superlu is for one rank; using superlu_dist.",
                    {name: "superlu_dist"},
                )
            elif package in ("petsc", "superlu", "umfpack", "klu", "mkl_pardiso"):
                raise InputError(
                    f"-{name} {package} works on one rank only. Without this option, "
                    f"-{prefix}pc_type lu takes a solver that works on several."
                )
            elif package:
                continue
            elif kind in ("ilu", "icc"):
                raise InputError(
                    f"-{prefix}pc_type {kind} works on one rank only. Use bjacobi or asm."
                )
            elif kind == "cholesky" and not pivoting_package(ranks):
                raise InputError(f"-{prefix}pc_type cholesky works on one rank only. Use lu.")
            elif kind == "lu" and not pivoting_package(ranks):
                yield (
                    f"-{prefix}pc_type lu: this PETSc has neither MUMPS nor SuperLU_DIST, so "
                    "rank 0 factorises alone.",
                    {prefix + key: value for key, value in PIVOTING_LU.items()},
                )
