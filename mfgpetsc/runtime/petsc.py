"""PETSc itself, started once with the command line's options, and small helpers around it."""

from __future__ import annotations

import functools
from typing import Any

from .startup import start_mpi, start_petsc

PETSc: Any = start_petsc()
_HELD = start_mpi().Comm.Create_keyval()


def hold_communicator(comm: Any) -> None:
    """Keep PETSc's inner copy of a communicator alive. Collective.

    PETSc frees that copy with the last object on it, and makes a new one, collectively, when it
    next needs it. If Python collects an object on one rank sooner than on another, they hang.
    """
    if not comm.Get_attr(_HELD):
        anchor = PETSc.Vec().create(comm)
        anchor.incRef()  # Never freed, not even as Python ends.
        comm.Set_attr(_HELD, True)


@functools.cache
def timed(name: str) -> Any:
    """A context that shows a block as an event in -log_view."""
    return PETSc.Log.Event(name)


@functools.cache
def stage(name: str) -> Any:
    """A context that shows a block as a stage in -log_view."""
    return PETSc.Log.Stage(name)


def reason_name(reasons: Any, code: int) -> str:
    """The name of a KSP or SNES reason; the codes and names differ between PETSc versions."""
    names = [name for name, value in vars(reasons).items() if value == code and name.isupper()]
    return names[0] if names else str(code)
