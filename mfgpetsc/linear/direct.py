"""Choose a direct solver among the packages that this PETSc has."""

from __future__ import annotations

from ..runtime.petsc import PETSc


def direct_options(ranks: int, prefix: str = "", *, built_in: bool = False) -> dict[str, object]:
    """Options that make the PC with this prefix an LU factorisation.

    PETSc's `built_in` one is the quickest on small matrices, but is serial and does not pivot.
    """
    packages = [] if built_in else ["mumps", "superlu_dist" if ranks > 1 else "superlu"]
    package = next(filter(PETSc.Sys.hasExternalPackage, packages), "petsc")
    options: dict[str, object] = {"pc_type": "lu", "pc_factor_mat_solver_type": package}
    if package == "mumps":
        # Pivoting can outgrow MUMPS's default allowance of a fifth above its own estimate.
        options["mat_mumps_icntl_14"] = 200
    elif package == "petsc" and ranks > 1:
        options = {"pc_type": "redundant", "redundant_pc_type": "lu"}
    return {prefix + name: value for name, value in options.items()}
