"""Choose a direct solver among the packages that this PETSc has, or else take SciPy's."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np

from ..runtime.parallel import collectively
from ..runtime.petsc import PETSc, report_zero_pivot

PIVOTING_LU = {"pc_type": "python", "pc_python_type": f"{__name__}.PivotingLU"}


def pivoting_package(ranks: int) -> str | None:
    packages = ("mumps", "superlu_dist" if ranks > 1 else "superlu")
    return next(filter(PETSc.Sys.hasExternalPackage, packages), None)


def asks_for_lu(given: Mapping[str, object]) -> bool:
    """Whether the options make the PC a factorisation of the whole matrix."""
    inner = given.get("redundant_pc_type", "lu") if given.get("pc_type") == "redundant" else None
    return "lu" in (given.get("pc_type"), inner) or PIVOTING_LU.items() <= given.items()


def direct_options(ranks: int, prefix: str = "", *, built_in: bool = False) -> dict[str, object]:
    """Options that make the PC with this prefix an LU factorisation.

    PETSc's `built_in` one is the quickest on small matrices, but is serial and does not pivot.
    """
    package = "petsc" if built_in else pivoting_package(ranks)
    options: dict[str, object] = {"pc_type": "lu", "pc_factor_mat_solver_type": package}
    if package is None:
        options = dict(PIVOTING_LU)
    elif package == "mumps":
        # Pivoting can outgrow MUMPS's default allowance of a fifth above its own estimate.
        options["mat_mumps_icntl_14"] = 200
    elif package == "petsc" and ranks > 1:
        options = {"pc_type": "redundant", "redundant_pc_type": "lu"}
    return {prefix + name: value for name, value in options.items()}


class PivotingLU:
    """A Python PC's context: rank 0 factorises the whole matrix with SciPy's SuperLU."""

    factors: Any = None

    def setUp(self, pc: Any) -> None:
        matrix = pc.getOperators()[1]
        self.comm = pc.getComm().tompi4py()
        self.counts = np.diff(matrix.getOwnershipRanges())
        self.factors = None
        rows = self.comm.gather(matrix.getValuesCSR())
        with collectively(self.comm):
            if self.comm.rank == 0:
                self.factors = _factorised(rows, int(self.counts.sum()))
        self.is_singular = self.comm.bcast(self.factors is None)
        report_zero_pivot(pc, self.is_singular)

    def apply(self, _: Any, x: Any, y: Any) -> None:
        self._solve(x, y, "N")

    def applyTranspose(self, _: Any, x: Any, y: Any) -> None:
        self._solve(x, y, "T")

    def _solve(self, x: Any, y: Any, transposition: str) -> None:
        if self.is_singular:
            y.array[:] = np.inf  # As PETSc's own factors do.
            return
        whole = np.empty(self.counts.sum() if self.comm.rank == 0 else 0)
        self.comm.Gatherv(x.array_r, (whole, self.counts))
        if self.comm.rank == 0:
            whole = self.factors.solve(whole, transposition)
        self.comm.Scatterv((whole, self.counts), y.array)

    def view(self, _: Any, viewer: Any) -> None:
        viewer.printfASCII("  LU with pivoting, by SciPy's SuperLU on rank 0\n")


def _factorised(rows: list[Any], size: int) -> Any:
    """The factors of the ranks' rows in CSR form; None if the matrix has none."""
    from scipy import sparse
    from scipy.sparse.linalg import splu

    parts = [sparse.csr_matrix(csr[::-1], shape=(len(csr[0]) - 1, size)) for csr in rows]
    matrix = sparse.vstack(parts).tocsc()
    matrix.eliminate_zeros()
    if not np.isfinite(matrix.data).all():
        return None
    try:
        return splu(matrix)
    except RuntimeError as error:
        if "singular" not in str(error):
            raise
        return None
