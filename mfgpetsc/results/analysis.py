"""Analyses of a finished solution, for which its grid is built again."""

from __future__ import annotations

import contextlib
from collections.abc import Iterator
from dataclasses import replace

from ..base.errors import InputError
from ..files.identity import require_fit
from ..files.record import Record
from ..grid.system import State, System
from ..problem.game import Game
from ..problem.mesh import Mesh
from ..problem.problem import Problem
from ..runtime.parallel import MPI, collectively
from ..scheme.upwind import Regime
from ..solvers.picard_map import picard_eigenvalues
from . import measures
from .spectrum import PicardSpectrum


@contextlib.contextmanager
def _state_of(record: Record, game: Game) -> Iterator[State]:
    saved, comm = record.attributes, record.comm or MPI.COMM_SELF
    require_fit("The solution", saved, game)
    if game.horizon is None:
        raise InputError("Exploitability and the Picard spectrum need a game with a horizon.")
    with collectively(comm):
        problem = Problem(replace(game, nu=tuple(saved["nu_per_axis"])))
    problem.lax_friedrichs_speed = saved.get("lax_friedrichs_speed")
    u, m = record.fields["u"], record.fields["m"]
    mesh = Mesh.of(game.box, [int(n) for n in saved["cells"]], len(u) - 1, game.horizon)
    ranks = record.partition.ranks if record.partition else (1,) * mesh.dim
    system = System(problem, mesh, ranks, comm)
    yield system.state(Regime(problem.nu), u[:-1], m[1:])
    system.destroy()


def exploitability(record: Record, game: Game) -> float:
    with _state_of(record, game) as state:
        return measures.exploitability(state)


def picard_spectrum(record: Record, game: Game) -> PicardSpectrum:
    with _state_of(record, game) as state:
        return PicardSpectrum(picard_eigenvalues(state))
