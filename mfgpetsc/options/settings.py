"""Every -mfg_ option: its name, default, range and help, stated once."""

from __future__ import annotations

import dataclasses
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from ..base.errors import InputError, suggestion
from ..base.numbers import MIN_CELLS
from . import value_types
from .value_types import (
    choice,
    flag,
    fraction,
    is_meant_for,
    list_of,
    non_negative,
    positive,
    reals,
    text,
    whole,
)


def option(default: Any, read: value_types.Reader, form: str, group: str, help: str) -> Any:
    details = {"read": read, "form": form or read.__doc__ or "", "group": group, "help": help}
    return dataclasses.field(default=default, metadata=details)


PROBLEM, RUN, PATH, NEWTON, PICARD = "Problem", "Run", "Continuation", "Newton", "Picard and hybrid"


# fmt: off
@dataclass(frozen=True)
class Settings:
    """The field `name` is the option -mfg_name. None leaves the choice to the game or to us."""

    dim: int | None = option(None, whole(1, 3), "D", PROBLEM, "dimension")
    n: tuple[int, ...] | None = option(
        None, list_of(whole(MIN_CELLS)), "N[,N,N]", PROBLEM, "cells per axis")
    nt: int | None = option(None, whole(1), "N", PROBLEM, "time steps")
    nu: tuple[float, ...] | None = option(
        None, reals(non_negative), "X[,X,X]", PROBLEM, "viscosity, for all axes or for each")
    horizon: float | None = option(None, positive, "T", PROBLEM, "horizon")
    stationary: bool = option(
        False, flag, "", PROBLEM, "solve the stationary game: discounted, or else ergodic")
    hamiltonian: str = option(
        "godunov", choice("godunov", "lax_friedrichs"), "", PROBLEM, "numerical Hamiltonian")
    lax_friedrichs_speed: float | None = option(
        None, positive, "X", PROBLEM,
        "its bound on the agents' speed; if unset, taken from a Godunov solve")

    method: str = option(
        "auto", choice("auto", "picard", "newton", "hybrid"), "", RUN, "solution method")
    tol: float = option(1e-6, positive, "X", RUN, "bound on the residual")
    output: str | None = option(None, text, "F.h5", RUN, "write the result, with F.xdmf beside it")
    plot: str | None = option(None, text, "F.png", RUN, "draw the result; F.gif is an animation")
    checkpoint: str | None = option(
        None, text, "F.h5", RUN, "keep the last good state; stop cleanly on SIGTERM and SIGUSR1")
    restart: str | None = option(None, text, "F.h5", RUN, "go on from a checkpoint or a result")
    exploitability: bool = option(
        False, flag, "", RUN, "report what one agent could gain by deviating")
    spectrum: bool = option(
        False, flag, "", RUN, "report the Picard map's dominant eigenvalue and its best damping")
    memory: float | None = option(
        None, positive, "GB", RUN, "memory of each machine; if unset, what the system reports")
    quiet: bool = option(False, flag, "", RUN, "print only warnings and errors")

    nu_start: float = option(1.0, positive, "X", PATH, "first viscosity")
    nu_ratio: float = option(
        0.1, fraction(up_to_one=False), "X", PATH,
        "each viscosity over the one before; adaptive steps only start so")
    nu_schedule: tuple[float, ...] | None = option(
        None, reals(non_negative), "X,X,...", PATH,
        "falling viscosities to use instead, down to the target")
    backtrack: float = option(
        0.5, fraction(up_to_one=False), "X", PATH, "share of a failed step to try next")
    adaptive: bool = option(
        True, flag, "", PATH, "predict each solution, and size steps by how the last one went")
    continue_in: str | None = option(
        None, text, "NAME", PATH, "a model parameter to continue in, or nu or horizon")
    continue_values: tuple[float, ...] | None = option(
        None, reals(value_types.real), "X,X,...", PATH, "the values that it takes, in order")

    positivity: bool = option(True, flag, "", NEWTON, "let no update cut M below a tenth")
    fallbacks: bool = option(
        True, flag, "", NEWTON, "answer a failure with safer settings, and say so")
    preconditioner: str = option(
        "multigrid", choice("multigrid", "sweep", "direct"), "", NEWTON,
        "linear solver, unless -pc_type names one; stationary games use direct")
    coarse_points: int = option(
        16, whole(1), "N", NEWTON, "points in space on multigrid's coarsest level, at most")
    jacobian: str = option(
        "matrix_free", choice("matrix_free", "assembled"), "", NEWTON,
        "form of the Jacobian's nonlocal part; the local part is always assembled")

    theta: float = option(0.8, fraction(up_to_one=True), "X", PICARD, "first damping")
    theta_min: float = option(
        0.05, fraction(up_to_one=True), "X", PICARD, "a failure lowers the damping by 0.1, to this")
    picard_max_it: int = option(200, whole(1), "N", PICARD, "iterations in one attempt")
    picard_stall: int = option(
        10, whole(0), "N", PICARD, "fail after so many without a new best residual; 0 never")
    picard_stop: str = option(
        "residual", choice("residual", "scaled_residual", "change"), "", PICARD,
        "what must fall below -mfg_tol; the last two are the paper's rules")
    picard_acceleration: str = option(
        "adaptive", choice("adaptive", "anderson", "none"), "", PICARD,
        "adaptive damping, Anderson mixing, or the paper's fixed damping")
    picard_solver: str = option(
        "auto", choice("auto", "lu", "ilu"), "", PICARD,
        "per-step solver, in the sweep preconditioner too; auto chooses by size and ranks")
    picard_hjb: str = option(
        "sweep", choice("sweep", "global"), "", PICARD, "solve HJB step by step, or all at once")
    picard_rescale: bool = option(
        False, flag, "", PICARD, "rescale M to its initial mass after each step; alters the game")
    handoff: str = option(
        "cost", choice("cost", "failure"), "", PICARD,
        "turn to Newton when it is cheaper, or only when Picard fails")
# fmt: on

    @classmethod
    def read(cls, options: Mapping[str, str | None]) -> Settings:
        readers = {f"mfg_{field.name}": field.metadata["read"] for field in dataclasses.fields(cls)}
        given = {}
        for name, value in options.items():
            if is_meant_for(name, "mfg", readers):
                if name not in readers:
                    hint = suggestion(f"-{name}", [f"-{known}" for known in readers])
                    raise InputError(f"There is no option -{name}. {hint}")
                given[name.removeprefix("mfg_")] = readers[name](value, f"-{name}")
        return cls(**given)

    def __post_init__(self) -> None:
        schedule = self.nu_schedule or ()
        if any(a <= b for a, b in zip(schedule, schedule[1:], strict=False)):
            raise InputError(f"-mfg_nu_schedule must fall at every step: {schedule}.")
        if (self.continue_in is None) != (self.continue_values is None):
            raise InputError("-mfg_continue_in and -mfg_continue_values must be given together.")
        if self.picard_rescale and (self.picard_stop, self.method) != ("change", "picard"):
            raise InputError(
                "-mfg_picard_rescale leaves the equations unsolved, so it needs "
                "-mfg_method picard -mfg_picard_stop change."
            )
        if self.lax_friedrichs_speed and self.hamiltonian != "lax_friedrichs":
            raise InputError("-mfg_lax_friedrichs_speed needs -mfg_hamiltonian lax_friedrichs.")
