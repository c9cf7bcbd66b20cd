"""Start MPI and PETSc."""

from __future__ import annotations

import contextlib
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

MISSING_PETSC4PY = """\
mfgpetsc needs petsc4py, which this Python cannot import. Install it in one of these ways:
  in a checkout:     scripts/setup   (takes Debian's or Ubuntu's binaries; about a minute)
  Debian or Ubuntu:  apt install python3-petsc4py, then use a venv of /usr/bin/python3 with
      export PYTHONPATH=$(echo /usr/lib/petscdir/petsc*/*-real/lib/python3/dist-packages)
      (and numpy<2 on Debian 12)
  conda:             conda install -c conda-forge petsc4py
  a cluster:         module load the site's PETSc with its Python bindings
  from source:       pip install petsc petsc4py   (about 20 minutes)"""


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
    with _one_machine_shortcuts():
        return importlib.import_module("mpi4py.MPI")


def start_petsc() -> Any:
    try:
        import petsc4py
    except ModuleNotFoundError:
        raise ModuleNotFoundError(MISSING_PETSC4PY, name="petsc4py") from None

    start_mpi()
    if "petsc4py.PETSc" not in sys.modules:
        if "'" in os.environ.get("PETSC_OPTIONS", ""):
            os.environ["PETSC_OPTIONS"] = double_quoted(os.environ["PETSC_OPTIONS"])
        petsc4py.init(
            [sys.argv[0].lstrip("-") or "mfgpetsc", "-no_signal_handler", *_petsc_words()]
        )
    return importlib.import_module("petsc4py.PETSc")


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
