"""End all ranks when one fails alone. Importing this starts no MPI."""

from __future__ import annotations

import importlib
import sys
import time
from collections.abc import Callable
from typing import Any


def wait_for_turn(rank: int, size: int) -> None:
    """If several ranks fail, the lowest speaks first, and ends the rest before they repeat it."""
    time.sleep(0.0 if rank == 0 else 1.5 + 1.5 * rank / size)


def _running_world() -> Any:
    """The world of mpi4py or petsc4py, whichever has started MPI; None if neither has."""
    if mpi := sys.modules.get("mpi4py.MPI"):
        return mpi.COMM_WORLD if mpi.Is_initialized() and not mpi.Is_finalized() else None
    petsc = sys.modules.get("petsc4py.PETSc")
    return petsc.COMM_WORLD if petsc and petsc.Sys.isInitialized() else None


def abort(report: Callable[[], object]) -> None:
    """Report a failure of which the other ranks may know nothing, and end them."""
    world = _running_world()
    if world is None or world.size == 1:
        report()
        return
    try:
        wait_for_turn(world.rank, world.size)
        report()
        sys.stdout.flush()
        sys.stderr.flush()
    finally:
        importlib.import_module("mpi4py.MPI").COMM_WORLD.Abort(1)


class _AbortingHook:
    def __init__(self, report: Callable[..., object]) -> None:
        self.report = report

    def __call__(self, *details: Any) -> None:
        abort(lambda: self.report(*details))


def abort_on_uncaught_errors() -> None:
    """Python would otherwise wait in MPI_Finalize for ranks that are waiting for it."""
    if not isinstance(sys.excepthook, _AbortingHook):
        sys.excepthook = _AbortingHook(sys.excepthook)
