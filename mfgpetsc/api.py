"""Solve games from Python. PETSc starts at the first call, not at import."""

from __future__ import annotations

import sys
from collections.abc import Mapping, Sequence
from typing import Any

from .results.solution import Solution
from .runner.model import ModelLike

# Up to this many values in the densities, every rank gets a whole copy of the solution.
GATHER_LIMIT = 2**21


def solve(
    game: ModelLike, options: Mapping[str, object] | None = None, *, comm: Any = None
) -> Solution:
    """Find the equilibrium of a Game, or of a model: a function that returns one.

    options: any of the PETSc options that the apps take, such as {"mfg_method": "newton"}.
        Those on the command line override them.
    comm: the mpi4py or petsc4py communicator to solve on; all ranks by default.

    Raises `InputError` before solving, and `ConvergenceError` if no equilibrium is found; that
    error's `solution` is the last good state.
    """
    return _solutions(game, options, comm)[-1]


def continue_in(
    model: ModelLike,
    name: str,
    values: Sequence[float],
    options: Mapping[str, object] | None = None,
    *,
    comm: Any = None,
) -> list[Solution]:
    """Solve for each value of a parameter in turn, each time starting from the solution before.

    name: an argument of the model, or "nu" or "horizon". A step that fails is cut shorter.
    """
    path = {"mfg_continue_in": name, "mfg_continue_values": [float(value) for value in values]}
    return _solutions(model, {**(options or {}), **path}, comm)


def _solutions(model: ModelLike, given: Mapping[str, object] | None, comm: Any) -> list[Solution]:
    from .runner import entry

    comm = entry.communicator(comm)
    options = entry.read_options(given, sys.argv[1:], comm, strict=False)
    return entry.solve_all(model, options, comm, _gathered_if_small)


def _gathered_if_small(solution: Solution) -> Solution:
    size = len(solution.mass) * (1 + len(solution.populations))
    for points in solution.x:
        size *= len(points)
    return solution.gather() if size <= GATHER_LIMIT else solution
