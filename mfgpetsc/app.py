"""Run a model as a command-line program."""

from __future__ import annotations

import sys
from collections.abc import Mapping, Sequence
from typing import NoReturn

from .base.errors import ConvergenceError, InputError, OutputError, describe
from .runner.model import ModelLike
from .runtime.aborting import wait_for_turn
from .runtime.launcher import launch

FAILED, BAD_INPUT, NOT_CONVERGED = 1, 2, 3


def run_app(model: ModelLike, options: Mapping[str, object] | None = None) -> NoReturn:
    """Solve a model as the command line asks, and exit with 0, 1, 2 or 3.

    model: a function that returns a Game. Each argument becomes a -model_ option, described by a
        line "name: text" in the docstring. `dim`, `nu` and `horizon` come from the -mfg_ options.
    options: the app's own defaults, which the command line overrides.
    """
    sys.exit(exit_code(model, options, sys.argv[1:]))


def exit_code(model: ModelLike, defaults: Mapping[str, object] | None, words: Sequence[str]) -> int:
    try:
        from .runner import entry

        comm = entry.communicator(None)
    except ImportError as error:
        wait_for_turn(launch().rank, launch().size)
        print(f"error: {error}", file=sys.stderr)
        return FAILED

    try:
        options = entry.read_options(defaults, words, comm, strict=True)
        entry.solve_all(model, options, comm, keep=lambda _: None)
        return 0
    except ConvergenceError as error:
        code = NOT_CONVERGED
        message = str(error)
    except InputError as error:
        code = BAD_INPUT
        message = f"error: {error}"
    except OutputError as error:
        code = FAILED
        message = f"error: {error}"
    except Exception as error:
        code = FAILED
        message = f"error: {describe(error)}"
    # All ranks are here: the driver ends them on an error that only some have seen.
    if comm.rank == 0:
        print(message, file=sys.stderr, flush=True)
    # mpiexec ends all ranks when the first exits with an error, perhaps before rank 0 has spoken.
    comm.Barrier()
    return code
