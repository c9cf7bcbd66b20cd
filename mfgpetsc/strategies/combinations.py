"""Which features of a game combine with which methods. The manual has the same table."""

from __future__ import annotations

from collections.abc import Iterable
from enum import StrEnum

from ..base.errors import InputError
from ..options.settings import Method, NumericalHamiltonian, Settings
from ..problem.problem import Problem


class Use(StrEnum):
    PICARD = "-mfg_method picard"
    HYBRID = "-mfg_method hybrid"
    SPECTRUM = "-mfg_spectrum"
    EXPLOITABILITY = "-mfg_exploitability"
    PLANNER = "-mfg_planner"
    LAX_FRIEDRICHS = "-mfg_hamiltonian lax_friedrichs"
    SWEEP_PRECONDITIONER = "-mfg_preconditioner sweep"
    ASSEMBLED = "-mfg_jacobian assembled"


SWEEPING = (Use.PICARD, Use.HYBRID, Use.SPECTRUM)


def uses_of(settings: Settings) -> list[Use]:
    is_asked = {
        Use.PICARD: settings.method == Method.PICARD,
        Use.HYBRID: settings.method == Method.HYBRID,
        Use.SPECTRUM: settings.spectrum,
        Use.EXPLOITABILITY: settings.exploitability,
        Use.PLANNER: settings.planner,
        Use.LAX_FRIEDRICHS: settings.hamiltonian == NumericalHamiltonian.LAX_FRIEDRICHS,
        Use.SWEEP_PRECONDITIONER: settings.preconditioner == "sweep",
        Use.ASSEMBLED: settings.jacobian == "assembled",
    }
    return [use for use, asked in is_asked.items() if asked]


def require_combination(problem: Problem, uses: Iterable[Use], *, planner: bool) -> None:
    populations = problem.populations
    by_hamiltonian = any(agents.hamiltonian for agents in populations)
    sees_crowd = {*problem.densities, *problem.game.couplings}
    refusals = [
        (
            problem.mesh.stationary,
            (*SWEEPING, Use.SWEEP_PRECONDITIONER),
            "needs time steps, and this game is stationary",
        ),
        (
            problem.mesh.order == 2,
            (*SWEEPING, Use.LAX_FRIEDRICHS),
            "does not work with -mfg_order 2",
        ),
        (problem.excess, SWEEPING, "cannot find prices, since no sweep clears a market"),
        (
            problem.excess,
            [Use.PLANNER],
            "is not defined for a game with prices that clear a market",
        ),
        (
            problem.has_target,
            SWEEPING,
            "cannot reach a target density, which gives no terminal cost to sweep from",
        ),
        (planner, (*SWEEPING, Use.ASSEMBLED), "does not work with -mfg_planner"),
        (
            any(agents.choices for agents in populations),
            [Use.LAX_FRIEDRICHS],
            "does not work with controls",
        ),
        (problem.velocity_moments, [Use.SPECTRUM], "does not work with moments of velocity"),
        (
            problem.velocity_moments and planner,
            [Use.EXPLOITABILITY],
            "does not work with a planner and moments of velocity",
        ),
        (
            problem.velocity_moments and by_hamiltonian,
            [Use.PLANNER],
            "needs `controls` for a game with moments of velocity",
        ),
        (
            any(a.source and a.source.arguments & sees_crowd for a in populations),
            [Use.PLANNER],
            "does not work with a source that depends on the crowd",
        ),
        (
            len({agents.discount for agents in populations}) > 1,
            [Use.PLANNER],
            "needs one discount for all populations",
        ),
    ]
    for use in uses:
        for applies, refused, reason in refusals:
            if applies and use in refused:
                raise InputError(f"{use} {reason}.")
