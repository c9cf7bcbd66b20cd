"""Surround a pipeline with its options, and leave PETSc and MPI as they were."""

from __future__ import annotations

import contextlib
import sys
from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import Any, TypeVar

import numpy as np

from ..base.errors import ConvergenceError, InputError, describe
from ..options.parsing import Options, parse_arguments, parse_mapping
from ..options.settings import Settings
from ..options.spelling import OWN_PREFIXES
from ..results.solution import Solution
from ..runtime import database
from ..runtime.aborting import abort
from ..runtime.installation import require_own_launcher
from ..runtime.parallel import MPI, Comm, collectively, is_shared
from ..runtime.petsc import PETSc, hold_communicator, release_objects
from ..runtime.startup import for_petsc
from .help import help_text
from .model import Model, ModelLike
from .petsc_checks import check_petsc_options, parallel_replacements
from .pipeline import Pipeline

T = TypeVar("T")

# PETSc reads these when it starts or ends, so they seem unused during a solve.
PROCESS_OPTIONS = ("log_", "options_", "malloc_", "memory_view", "objects_dump", "citations")
# SNES reads these, but "converged" has one meaning here.
REPLACED_BY_TOL = ("snes_rtol", "snes_atol", "snes_stol")


def communicator(comm: Any) -> Comm:
    if comm is None:
        require_own_launcher(MPI)
        return MPI.COMM_WORLD
    comm = comm.tompi4py() if isinstance(comm, PETSc.Comm) else comm
    if not isinstance(comm, MPI.Intracomm) or comm == MPI.COMM_NULL:
        raise InputError(f"comm must be an mpi4py or petsc4py communicator, not {comm!r}.")
    return comm


def read_options(
    given: Mapping[str, object] | None, words: Sequence[str], comm: Comm, *, strict: bool
) -> Options:
    """The dict's options, overridden by those of the command line."""
    with collectively(comm):
        first = parse_mapping(given or {})
        second = parse_arguments(words, strict=strict)
        return Options(for_petsc(first | second), first.warnings + second.warnings)


def solve_all(
    model: ModelLike, given: Options, comm: Comm, keep: Callable[[Solution], T]
) -> list[T]:
    """What `keep` makes of each solution of the pipeline."""
    if "help" in given:
        with collectively(comm):
            text = help_text(Model(model), Settings.read(given).dim)
            if comm.rank == 0:
                print(text, flush=True)
        sys.exit(0)
    # An iterate or a trial value may overflow. The residual and the checks say so in words.
    with _never_alone(comm), np.errstate(all="ignore"):
        options = database.current() | given
        theirs = {k: options[k] for k in options if not k.startswith(OWN_PREFIXES) and k != "help"}
        hold_communicator(comm)
        pipeline = Pipeline(Model(model), options, comm)
        for warning in given.warnings:
            pipeline.journal.warn(warning)
        check_petsc_options(theirs, comm.size)
        for warning, replacement in parallel_replacements(theirs, comm.size):
            pipeline.journal.warn(warning)
            theirs = theirs | replacement
        pipeline.outputs.warn_at_end = lambda: _warn_of_unused(pipeline, theirs)
        with database.overriding(theirs), _profiled(theirs, comm), _cleaned_up(pipeline):
            for name in options.keys() - theirs.keys():
                PETSc.Options().hasName(name)  # Tells -options_left that we have read it.
            try:
                kept = [keep(solution) for solution in pipeline.solutions()]
            except ConvergenceError as error:
                assert error.solution
                keep(error.solution)
                raise
    return kept


def _warn_of_unused(pipeline: Pipeline, options: Mapping[str, str | None]) -> None:
    for name in database.unused(k for k in options if not k.startswith(PROCESS_OPTIONS)):
        pipeline.journal.warn(
            f"the option -{name} was not used. Is it misspelt, or another method's?"
        )
    for name in sorted(options.keys() & REPLACED_BY_TOL):
        pipeline.journal.warn(f"-{name} has no effect: -mfg_tol decides when to stop.")


@contextlib.contextmanager
def _never_alone(comm: Comm) -> Iterator[None]:
    """An error that the other ranks have not seen would leave them waiting for ever."""
    try:
        yield
    except BaseException as error:
        if comm.size > 1 and not is_shared(error):
            message = f"error on rank {comm.rank}: {describe(error)}"
            abort(lambda: print(message, file=sys.stderr))
        raise


@contextlib.contextmanager
def _cleaned_up(pipeline: Pipeline) -> Iterator[None]:
    try:
        yield
    except BaseException as error:
        # Destroying is collective, so a rank that has failed alone must not begin it.
        if pipeline.comm.size == 1 or is_shared(error):
            pipeline.destroy()
            if not isinstance(error, ConvergenceError):
                release_objects(error, pipeline.comm)
        raise
    pipeline.destroy()


@contextlib.contextmanager
def _profiled(options: Mapping[str, str | None], comm: Comm) -> Iterator[None]:
    """Honour a -log_view that came too late for PETSc's start."""
    is_late = "log_view" in options and "log_view" not in database.at_start
    if is_late:
        PETSc.Log.begin()
    yield
    if is_late:
        PETSc.Log.view(PETSc.Viewer.STDOUT(comm))
