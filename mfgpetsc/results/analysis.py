"""Analyses of a finished solution, for which its grid is built again."""

from __future__ import annotations

import contextlib
import json
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from ..checks.preparing import prepared
from ..files.identity import require_fit, saved_mesh, saved_regime, saved_scalars
from ..files.view import ResultView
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
def _state_of(view: ResultView, game: Game, use: Use) -> Iterator[State]:
    saved = view.attributes
    comm = view.record.comm or MPI.COMM_SELF
    with collectively(comm):
        problem = problem_of(saved, game)
    require_combination(problem, [use], planner=bool(saved.get("planner")))
    mesh = saved_mesh(view, game)
    u = np.array([view.with_time_axis(own) for own in view.at_nodes("u")])
    m = np.array([view.with_time_axis(own) for own in view.at_nodes("m")])
    if not mesh.stationary:
        # Leave out the levels that are given, and so are no unknowns.
        u = u[:, :-1] if mesh.order == 1 else u[:, 1:]
        m = m[:, 1:]
    partition = view.record.partition
    system = System(problem, mesh, partition.ranks if partition else (1,) * mesh.dim, comm)
    added = saved["nu"] - saved.get("target_nu", saved["nu"])
    regime = Regime(problem.nu + added, penalty_divisor=saved_regime(view).penalty_divisor)
    yield system.state(regime, u, m, saved_scalars(view, problem))
    system.destroy()


def exploitability(view: ResultView, game: Game) -> float:
    with np.errstate(all="ignore"), _state_of(view, game, Use.EXPLOITABILITY) as state:
        return measures.exploitability(state)


def picard_spectrum(view: ResultView, game: Game) -> PicardSpectrum:
    with np.errstate(all="ignore"), _state_of(view, game, Use.SPECTRUM) as state:
        return PicardSpectrum(picard_eigenvalues(state))
