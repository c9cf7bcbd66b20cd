"""Refuse a grid that cannot fit in memory or in PETSc's index type."""

from __future__ import annotations

import contextlib
import math
import os
from pathlib import Path

import numpy as np

from ..base.errors import InputError
from ..linear.methods import first_linear_solver, matrix_kind, separator
from ..options.settings import Settings
from ..problem.mesh import Mesh
from ..runtime import database
from ..runtime.parallel import MPI, Comm
from ..runtime.petsc import PETSc

GB = 1e9
BYTES_PER_RANK = 0.12 * GB
# Peak bytes for each unknown, by matrix format, as measured in 2D.
MULTIGRID_BYTES = {"stencil": 520, "baij": 1100, "aij": 1600}
PICARD_BYTES = 250
# A dense entry stands in the matrix, in its factors and in the solver's copy.
DENSE_BYTES = 12 * 3
# Entries in a row of the ILU(1) factors, by dimension.
FACTOR_ENTRIES = {1: 14, 2: 26, 3: 42}


def memory_estimate(mesh: Mesh, settings: Settings, ranks: int) -> float:
    """Bytes over all ranks, without dense coupling blocks."""
    given = database.current()
    solver = first_linear_solver(settings, mesh, given)
    kind = matrix_kind(solver, settings, mesh, ranks, given)
    per_unknown: float = MULTIGRID_BYTES[kind]
    if settings.method == "picard":
        per_unknown = PICARD_BYTES
    elif solver == "direct" or given.get("pc_type") == "lu":
        # Nested dissection fills in about in proportion to the side of its separator.
        per_unknown += 150 * math.sqrt(separator(mesh))
    elif kind != "stencil":
        per_unknown *= FACTOR_ENTRIES[mesh.dim] / FACTOR_ENTRIES[2]
    return per_unknown * mesh.unknowns + BYTES_PER_RANK * ranks


def _machine_memory() -> float:
    limits = [os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES")]
    for name in ("memory.max", "memory/memory.limit_in_bytes"):
        with contextlib.suppress(OSError, ValueError):
            limits.append(int(Path("/sys/fs/cgroup", name).read_text()))
    return min(limits)


def _available(settings: Settings, comm: Comm) -> float:
    """What the ranks have together if each gets the share of the most crowded machine."""
    machine = comm.Split_type(MPI.COMM_TYPE_SHARED)
    share = (settings.memory * GB if settings.memory else _machine_memory()) / machine.size
    machine.Free()
    return comm.allreduce(share, op=MPI.MIN) * comm.size


def require_capacity(mesh: Mesh, has_couplings: bool, settings: Settings, comm: Comm) -> None:
    needed, available = memory_estimate(mesh, settings, comm.size), _available(settings, comm)
    grid = f"-mfg_n and -mfg_nt give a {mesh} grid with {mesh.unknowns:,} unknowns"
    estimate = f"about {needed / GB:,.1f} GB"
    largest_index = np.iinfo(PETSc.IntType).max
    entries = mesh.unknowns // comm.size * FACTOR_ENTRIES[mesh.dim]
    if max(mesh.unknowns, entries) > largest_index:
        raise InputError(
            f"{grid}, {entries:,} matrix entries a rank and {estimate}. This PETSc's indices end "
            f"at {largest_index:,}. Use a smaller grid, more ranks, or a PETSc with 64-bit indices."
        )
    if needed > available:
        raise InputError(
            f"{grid}, which needs {estimate} of memory; there are {available / GB:,.1f} GB. Use a "
            "smaller grid or more machines, or state the memory of each with -mfg_memory."
        )
    if has_couplings and settings.jacobian == "assembled":
        dense = mesh.unknowns * math.prod(mesh.shape) * 2
        needed += dense * DENSE_BYTES
        if needed > available or dense > largest_index * comm.size:
            raise InputError(
                f"-mfg_jacobian assembled needs about {needed / GB:,.1f} GB "
                f"of memory for the {dense:,} dense entries of the {mesh} grid; there are "
                f"{available / GB:,.1f} GB. Use -mfg_jacobian matrix_free, the default."
            )
