"""Refuse a grid that cannot fit in memory or in PETSc's index type."""

from __future__ import annotations

import math
from collections.abc import Mapping
from contextlib import AbstractContextManager

import numpy as np

from ..base.errors import InputError
from ..linear.direct import PIVOTING_LU, asks_for_lu, pivoting_package
from ..linear.methods import first_linear_solver, matrix_kind, separator
from ..options.settings import Settings
from ..problem.couplings import Convolution
from ..problem.game import Game
from ..problem.mesh import Mesh
from ..runtime import database, memory
from ..runtime.parallel import MPI, Comm
from ..runtime.petsc import PETSc

GB = 1e9
# Peak bytes for each unknown, by matrix format, as measured in 2D.
MULTIGRID_BYTES = {"stencil": 260, "baij": 1100, "aij": 1600}
SECOND_ORDER_BYTES = 400
PICARD_BYTES = 250
# A dense entry stands in the matrix, in its factors and in the solver's copy.
DENSE_BYTES = 12 * 3
# Entries in a row of the ILU(1) factors, by dimension.
FACTOR_ENTRIES = {1: 14, 2: 26, 3: 42}


def memory_estimate(mesh: Mesh, settings: Settings, ranks: int, machines: int = 1) -> float:
    """Bytes over all ranks, without dense coupling blocks."""
    given = database.current()
    solver = first_linear_solver(settings, mesh, given)
    kind = matrix_kind(solver, settings, mesh, given)
    per_unknown: float = MULTIGRID_BYTES[kind]
    if settings.method == "picard":
        per_unknown = PICARD_BYTES
    elif solver == "direct" or asks_for_lu(given):
        # Nested dissection fills in about in proportion to the side of its separator.
        per_unknown += 150 * math.sqrt(separator(mesh)) * _copies(given, ranks, machines)
    elif kind != "stencil":
        per_unknown *= FACTOR_ENTRIES[mesh.dim] / FACTOR_ENTRIES[2]
    if mesh.order == 2 and kind == "stencil":
        per_unknown += SECOND_ORDER_BYTES
    return per_unknown * mesh.unknowns + memory.BYTES_PER_RANK * ranks


def _copies(given: Mapping[str, str | None], ranks: int, machines: int) -> int:
    """How many times over the machines must be able to hold the factors of a direct solver."""
    if given.get("pc_type") == "redundant":
        number = given.get("pc_redundant_number") or ""
        return min(int(number), ranks) if number.isdigit() and int(number) else ranks
    is_shared_out = pivoting_package(ranks) or "pc_factor_mat_solver_type" in given
    # If rank 0 holds them all, the memory of the other machines is of no use.
    return 1 if is_shared_out and not PIVOTING_LU.items() <= given.items() else machines


def _available(settings: Settings, comm: Comm) -> tuple[float, str, int]:
    """The bytes if each rank gets the smallest share, what sets it, and how many machines."""
    stated = [memory.Limit(settings.memory * GB, "-mfg_memory")] if settings.memory else None
    machine = comm.Split_type(MPI.COMM_TYPE_SHARED)
    of_ranks = machine.gather((stated or memory.limits()) + memory.process_limits())
    machine.Free()
    shares = [s for s in comm.allgather(of_ranks and memory.smallest_share(of_ranks)) if s]
    smallest = min(shares, key=lambda share: share.size)
    return smallest.size * comm.size, smallest.source, len(shares)


def data_limit(settings: Settings, comm: Comm) -> AbstractContextManager[None]:
    """A block in which arrays and files too large for a rank's share are refused. Collective."""
    available, source, _ = _available(settings, comm)
    return memory.sharing(memory.Limit(available / comm.size, source))


def fits_in_memory(mesh: Mesh, game: Game, settings: Settings, comm: Comm) -> bool:
    available, _, machines = _available(settings, comm)
    return (
        memory_estimate(mesh, settings, comm.size, machines) * max(len(game.populations), 1)
        <= available
    )


def require_capacity(mesh: Mesh, game: Game, settings: Settings, comm: Comm) -> None:
    available, source, machines = _available(settings, comm)
    needed = memory_estimate(mesh, settings, comm.size, machines) * max(len(game.populations), 1)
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
        remedy = "ask for more memory or machines, or state the memory of each with -mfg_memory"
        if source in memory.PROCESS_LIMITS:
            remedy = "raise that limit, or use more ranks"
        raise InputError(
            f"{grid}, which needs {estimate} of memory; there are {available / GB:,.1f} GB, "
            f"according to {source}. Use a smaller grid, {remedy}."
        )
    has_convolutions = any(isinstance(c, Convolution) for c in game.couplings.values())
    if has_convolutions and settings.jacobian == "assembled":
        dense = mesh.unknowns * math.prod(mesh.shape) * 2
        needed += dense * DENSE_BYTES
        if needed > available or dense > largest_index * comm.size:
            raise InputError(
                f"-mfg_jacobian assembled needs about {needed / GB:,.1f} GB "
                f"of memory for the {dense:,} dense entries of the {mesh} grid; there are "
                f"{available / GB:,.1f} GB. Use -mfg_jacobian matrix_free, the default."
            )
