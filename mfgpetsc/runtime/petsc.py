"""PETSc itself, started once with the command line's options, and small helpers around it."""

from __future__ import annotations

import contextlib
import ctypes
import functools
import gc
import traceback
from collections.abc import Mapping
from typing import Any

from .startup import start_mpi, start_petsc

PETSc: Any = start_petsc()
_HELD = start_mpi().Comm.Create_keyval()

ZERO_PIVOT = 2  # PC_FACTOR_NUMERIC_ZEROPIVOT
# The version from which PETSc prints a banner for an option's old name, and its new name.
RENAMED = {"ksp_gmres_cgs_refinement_type": ((3, 26), "ksp_orthogonalization_cgs_refinement_type")}


def hold_communicator(comm: Any) -> None:
    """Keep PETSc's inner copy of a communicator alive. Collective.

    PETSc frees that copy with the last object on it, and makes a new one, collectively, when it
    next needs it. If Python collects an object on one rank sooner than on another, they hang.
    """
    if not comm.Get_attr(_HELD):
        anchor = PETSc.Vec().create(comm)
        anchor.incRef()  # Never freed, not even as Python ends.
        comm.Set_attr(_HELD, True)


def release_objects(error: BaseException | None, comm: Any) -> None:
    """Destroy the PETSc objects that only our frames in this error's traceback hold. Collective.

    PETSc would put that off until it ends, after Python, and then crash on their Python contexts.
    """
    package = __name__.partition(".")[0]
    seen = set()
    while error and id(error) not in seen:
        seen.add(id(error))
        for frame, _ in traceback.walk_tb(error.__traceback__):
            if frame.f_globals.get("__name__", "").partition(".")[0] == package:
                with contextlib.suppress(RuntimeError):  # A frame that is still running.
                    frame.clear()
        error = error.__cause__ or error.__context__
    gc.collect()
    if hasattr(PETSc, "garbage_cleanup"):
        PETSc.garbage_cleanup(comm)


def for_this_version(options: Mapping[str, object]) -> dict[str, object]:
    """Options in the words of PETSc 3.18, with any prefix, as this PETSc wants them."""
    version = PETSc.Sys.getVersion()
    spelt = {}
    for name, value in options.items():
        for old, (since, new) in RENAMED.items():
            if version >= since and name.endswith(old):
                name = name.removesuffix(old) + new
        if version >= (3, 26) and name.endswith("snes_linesearch_type") and value == "basic":
            value = "none"
        spelt[name] = value
    return spelt


def report_zero_pivot(pc: Any, has_one: bool) -> None:
    """Make the KSP around a Python PC fail in the ordinary way, or work again."""
    # Older petsc4py does not wrap this function.
    report = ctypes.CDLL(PETSc.__file__).PCSetFailedReason
    report(ctypes.c_void_p(pc.handle), ZERO_PIVOT if has_one else 0)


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
