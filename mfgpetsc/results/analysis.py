"""Analyses of a finished solution, for which its grid is built again."""

from __future__ import annotations

import contextlib
import json
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from ..base.errors import InputError
from ..checks.preparing import prepared
from ..files.format import NODES, POPULATIONS, SCALARS
from ..files.identity import require_fit, saved_mesh, saved_scalars
from ..files.record import Record
from ..grid.system import State, System
from ..problem.game import Game, with_viscosity
from ..problem.problem import Problem
from ..runtime.parallel import MPI, collectively
from ..scheme.variables import Regime
from ..solvers.picard_map import picard_eigenvalues
from ..strategies.combinations import Use, require_combination
from . import measures
from .spectrum import PicardSpectrum


def problem_of(saved: Mapping[str, Any], game: Game) -> Problem:
    """The game as it is given, except for a viscosity that the solve's options replaced."""
    require_fit("The solution", saved, game)
    options = json.loads(saved.get("options", "{}"))
    if options.get("mfg_nu") or str(options.get("mfg_continue_in")).lower() == "nu":
        own = np.add(saved["nu_per_axis"], saved.get("target_nu", saved["nu"]) - saved["nu"])
        game = with_viscosity(game, tuple(np.maximum(own, 0.0)))
    return prepared(
        game, saved.get("order", 1), lax_friedrichs_speed=saved.get("lax_friedrichs_speed")
    )


@contextlib.contextmanager
def _state_of(record: Record, game: Game, use: Use) -> Iterator[State]:
    saved, comm = record.attributes, record.comm or MPI.COMM_SELF
    with collectively(comm):
        problem = problem_of(saved, game)
    require_combination(problem, [use], planner=bool(saved.get("planner")))
    if saved.get("planner") and problem.velocity_moments:
        raise InputError("A planner's exploitability is not available with moments of velocity.")
    mesh = saved_mesh(saved, record.tables.get("t"), game)
    owns = [record.groups[POPULATIONS].groups[k] for k in game.populations] or [record]
    u, m = (np.array([own.groups.get(NODES, own).fields[name] for own in owns]) for name in "um")
    if mesh.stationary:
        u, m = u[:, None], m[:, None]
    else:
        u, m = u[:, :-1] if mesh.order == 1 else u[:, 1:], m[:, 1:]
    tables = record.groups.get(NODES, record).groups.get(SCALARS)
    scalars = saved_scalars(
        problem, tables.tables if tables else {}, [own.attributes for own in owns]
    )
    system = System(
        problem, mesh, record.partition.ranks if record.partition else (1,) * mesh.dim, comm
    )
    added = saved["nu"] - saved.get("target_nu", saved["nu"])
    yield system.state(
        Regime(problem.nu + added, penalty_divisor=saved.get("slack", 1.0)), u, m, scalars
    )
    system.destroy()


def exploitability(record: Record, game: Game) -> float:
    with np.errstate(all="ignore"), _state_of(record, game, Use.EXPLOITABILITY) as state:
        return measures.exploitability(state)


def picard_spectrum(record: Record, game: Game) -> PicardSpectrum:
    with np.errstate(all="ignore"), _state_of(record, game, Use.SPECTRUM) as state:
        return PicardSpectrum(picard_eigenvalues(state))
