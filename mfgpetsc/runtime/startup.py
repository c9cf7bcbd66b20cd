"""Start MPI and PETSc."""

from __future__ import annotations

import contextlib
import functools
import importlib
import os
import re
import sys
from collections.abc import Iterator, Mapping
from typing import Any

from ..base.errors import InputError
from ..options.parsing import parse_arguments
from ..options.plain_files import double_quoted
from ..options.spelling import OWN_PREFIXES
from .aborting import abort_on_uncaught_errors
from .installation import checked_petsc


def for_petsc(options: Mapping[str, str | None]) -> dict[str, str | None]:
    """The options with true and false spelt as PETSc's viewers and monitors need them."""

    def is_viewer(name: str) -> bool:
        return re.search(r"_(monitor|view|converged_reason)", name) is not None

    return {
        name: None if is_viewer(name) and value == "true" else value
        for name, value in options.items()
        if not (is_viewer(name) and value == "false")
    }


def start_mpi() -> Any:
    start_petsc()
    return sys.modules["mpi4py.MPI"]


@functools.cache
def start_petsc() -> Any:
    petsc = checked_petsc()
    with _one_machine_shortcuts():
        importlib.import_module("mpi4py.MPI")
    abort_on_uncaught_errors()  # Again, in case the script has put in a hook of its own.
    if not petsc.Sys.isInitialized():
        if "'" in os.environ.get("PETSC_OPTIONS", ""):
            os.environ["PETSC_OPTIONS"] = double_quoted(os.environ["PETSC_OPTIONS"])
        program = sys.argv[0].lstrip("-") or "mfgpetsc"
        sys.modules["petsc4py"].init([program, "-no_signal_handler", *_petsc_words()])
    return petsc


def _petsc_words() -> Iterator[str]:
    """The command line's options for PETSc. It acts on some, like -log_view, only at its start."""
    # A faulty command line is reported when it is read again for a solve.
    with contextlib.suppress(InputError):
        for name, value in for_petsc(parse_arguments(sys.argv[1:], strict=False)).items():
            if name != "help" and not name.startswith(OWN_PREFIXES):
                yield from [f"-{name}", value] if value else [f"-{name}"]


@contextlib.contextmanager
def _one_machine_shortcuts() -> Iterator[None]:
    """Keep Open MPI from probing networks, which takes 0.2 s, if all ranks share a machine."""
    size, local = (os.environ.get(f"OMPI_COMM_WORLD_{name}") for name in ("SIZE", "LOCAL_SIZE"))
    other_launcher = size is None and any(n.startswith(("PMI_", "PMIX_")) for n in os.environ)
    shortcuts = {} if other_launcher or size != local else {"OMPI_MCA_pml": "ob1"}
    added = {name: value for name, value in shortcuts.items() if name not in os.environ}
    os.environ.update(added)
    try:
        yield
    finally:
        for name in added:
            del os.environ[name]
