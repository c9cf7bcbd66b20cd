"""Refuse a PETSc, an mpi4py or a launcher that would crash, or solve something else."""

from __future__ import annotations

import ctypes
import importlib
import importlib.util
from typing import Any

import numpy as np

from ..base.errors import InstallationError
from .launcher import launch

WAYS_TO_INSTALL = """\
  in a checkout:     scripts/setup   (takes Debian's or Ubuntu's binaries; about a minute)
  Debian or Ubuntu:  apt install python3-petsc4py, then use a venv of /usr/bin/python3 with
      export PYTHONPATH=$(echo /usr/lib/petscdir/petsc*/*-real/lib/python3/dist-packages)
      (and numpy<2 on Debian 12)
  conda:             conda install -c conda-forge petsc4py
  a cluster:         module load the site's PETSc with its Python bindings
  from source:       pip install petsc petsc4py   (needs mpicc on PATH; about 20 minutes)"""


def checked_petsc() -> Any:
    """PETSc's compiled module, loaded but not started. MPI is not started either."""
    try:
        importlib.import_module("petsc4py")
    except ModuleNotFoundError:
        raise ModuleNotFoundError(
            "mfgpetsc needs petsc4py, which this Python cannot import. Install it in one of these "
            f"ways:\n{WAYS_TO_INSTALL}",
            name="petsc4py",
        ) from None
    petsc = importlib.import_module("petsc4py.lib").ImportPETSc()
    require_real_doubles(petsc.ScalarType, petsc.__file__)
    require_one_mpi(petsc.__file__, _mpi4py_file())
    return petsc


def require_real_doubles(scalar: Any, path: str) -> None:
    dtype = np.dtype(scalar)
    if dtype == np.float64:
        return
    precisions = {2: "half", 4: "single"}
    kind = "complex" if dtype.kind == "c" else f"{precisions.get(dtype.itemsize, 'quad')}-precision"
    raise InstallationError(
        f"This PETSc was built for {kind} numbers, and mfgpetsc needs real ones in double "
        f"precision. It was loaded from {path}. Point PETSC_DIR, PETSC_ARCH or PYTHONPATH to a "
        f"real build, or install one:\n{WAYS_TO_INSTALL}"
    )


def _mpi4py_file() -> str | None:
    try:
        spec = importlib.util.find_spec("mpi4py.MPI")
    except RuntimeError as error:  # A wheel of mpi4py looks for its library at this point.
        raise InstallationError(
            "mpi4py finds no MPI library. Set MPI4PY_LIBMPI to the libmpi that PETSc was built "
            f"with. It says: {error}"
        ) from None
    return spec.origin if spec else None


def require_one_mpi(petsc_file: str, mpi4py_file: str | None) -> None:
    """A communicator of one MPI library is a wild pointer to another."""
    # A PETSc without MPI brings one-process stand-ins for its functions.
    if library_with("Petsc_MPI_Init", petsc_file):
        raise InstallationError(
            f"This PETSc was built without MPI, which mfgpetsc needs even on one rank. It was "
            f"loaded from {petsc_file}. `pip install petsc` builds it so when it finds no mpicc. "
            "Install MPI with its compilers (libopenmpi-dev on Debian), and then run\n"
            "  pip install --force-reinstall --no-cache-dir petsc petsc4py"
        )
    # Profilers replace MPI_Init, but only the MPI library itself has PMPI_Init.
    of_petsc = library_with("PMPI_Init", petsc_file)
    of_mpi4py = library_with("PMPI_Init", mpi4py_file) if mpi4py_file else None
    if of_petsc and of_mpi4py and of_petsc != of_mpi4py:
        raise InstallationError(
            "mpi4py and PETSc use different MPI libraries, and would crash together.\n"
            f"  PETSc:   {of_petsc}\n  mpi4py:  {of_mpi4py}\n"
            f"If mpi4py came as a wheel from pip, set MPI4PY_LIBMPI={of_petsc}. Otherwise build "
            "it with the mpicc of PETSc's MPI:\n"
            "  MPICC=mpicc pip install --force-reinstall --no-cache-dir --no-binary mpi4py mpi4py"
        )


class _SymbolInfo(ctypes.Structure):
    """The C library's Dl_info."""

    _fields_ = (
        ("file", ctypes.c_char_p),
        ("base", ctypes.c_void_p),
        ("symbol", ctypes.c_char_p),
        ("address", ctypes.c_void_p),
    )


def library_with(symbol: str, path: str) -> str | None:
    """The library from which a compiled module takes a function; None if that cannot be told."""
    found = _SymbolInfo()
    try:
        address = ctypes.cast(ctypes.CDLL(path)[symbol], ctypes.c_void_p)
        is_known = ctypes.CDLL(None).dladdr(address, ctypes.byref(found))
    except (AttributeError, OSError):
        return None
    return found.file.decode(errors="replace") if is_known else None


def require_own_launcher(mpi: Any) -> None:
    """Under another MPI's launcher, each process takes itself for the whole world."""
    started = launch()
    if mpi.COMM_WORLD.size > 1 or started.size <= 1:
        return
    library = " ".join(mpi.Get_library_version().strip("\0").splitlines()[0].split(",")[0].split())
    raise InstallationError(
        f"{started.launcher} started {started.size} processes, but PETSc's MPI ({library}) sees "
        "each of them alone. They would all solve the whole game, and write the same files. Use "
        "the mpiexec of that MPI, or srun with the right --mpi (see srun --mpi=list). If you want "
        f"separate solves, pass comm=MPI.COMM_SELF to solve(), or unset {started.variable}."
    )
