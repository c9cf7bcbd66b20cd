"""Every -mfg_ option: its name, default, range and help, stated once."""

from __future__ import annotations

import dataclasses
from collections.abc import Mapping
from dataclasses import dataclass
from enum import StrEnum, auto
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
    member_of,
    non_negative,
    positive,
    reals,
    text,
    whole,
)


class Method(StrEnum):
    AUTO = auto()
    PICARD = auto()
    NEWTON = auto()
    HYBRID = auto()


class NumericalHamiltonian(StrEnum):
    GODUNOV = auto()
    LAX_FRIEDRICHS = auto()


class Acceleration(StrEnum):
    ADAPTIVE = auto()
    ANDERSON = auto()
    NONE = auto()


class Handoff(StrEnum):
    COST = auto()
    FAILURE = auto()


def option(default: Any, read: value_types.Reader, form: str, group: str, help: str) -> Any:
    details = {"read": read, "form": form or read.__doc__ or "", "group": group, "help": help}
    return dataclasses.field(default=default, metadata=details)


PROBLEM, ACCURACY, RUN = "Problem", "Accuracy", "Run"
PATH, NEWTON, PICARD = "Continuation", "Newton", "Picard and hybrid"


# fmt: off
@dataclass(frozen=True)
class Settings:
    """The field `name` is the option -mfg_name. None leaves the choice to the game or to us."""

    dim: int | None = option(None, whole(1, 3), "D", PROBLEM, "the number of space dimensions")
    n: tuple[int, ...] | None = option(
        None, list_of(whole(MIN_CELLS)), "N[,N,N]", PROBLEM, "the cells along each axis")
    nt: int | None = option(None, whole(1), "N", PROBLEM, "the number of time steps")
    nu: tuple[float, ...] | None = option(
        None, reals(non_negative), "X[,X,X]", PROBLEM, "the viscosity, for all axes or for each")
    horizon: float | None = option(None, positive, "T", PROBLEM, "the final time")
    stationary: bool = option(
        False, flag, "", PROBLEM,
        "solve the stationary game, which is discounted if it has a discount, and else ergodic")
    planner: bool = option(
        False, flag, "", PROBLEM, "minimise the social cost, in place of finding an equilibrium")

    order: int | None = option(
        None, whole(1, 2), "1|2", ACCURACY,
        "the order of the scheme in space and time; 1 unless -mfg_accuracy is given")
    accuracy: float | None = option(
        None, fraction(up_to_one=False), "X", ACCURACY,
        "refine the grid until the cost is within this relative error of the continuum's")
    estimate: bool | None = option(
        None, flag, "", ACCURACY, "estimate the grid error; if unset, only with -mfg_method auto")
    hamiltonian: NumericalHamiltonian = option(
        NumericalHamiltonian.GODUNOV, member_of(NumericalHamiltonian), "", ACCURACY,
        "the numerical Hamiltonian")
    lax_friedrichs_speed: float | None = option(
        None, positive, "X", ACCURACY,
        "the bound on the agents' speed for Lax-Friedrichs; if unset, a Godunov solve finds one")

    method: Method = option(Method.AUTO, member_of(Method), "", RUN, "the solution method")
    tol: float = option(1e-6, positive, "X", RUN, "stop when the residual is below this")
    output: str | None = option(None, text, "F.h5", RUN, "write the result, with F.xdmf beside it")
    plot: str | None = option(None, text, "F.png", RUN, "draw the result; F.gif is an animation")
    checkpoint: str | None = option(
        None, text, "F.h5", RUN,
        "save the last good state here, and stop cleanly on SIGTERM and SIGUSR1")
    restart: str | None = option(None, text, "F.h5", RUN, "go on from a checkpoint or a result")
    exploitability: bool = option(
        False, flag, "", RUN, "report what one agent could gain by deviating")
    spectrum: bool = option(
        False, flag, "", RUN, "report the Picard map's dominant eigenvalue and its best damping")
    memory: float | None = option(
        None, positive, "GB", RUN, "the memory of each machine; if unset, what the system reports")
    quiet: bool = option(False, flag, "", RUN, "print only warnings and errors")

    nu_start: float | None = option(
        None, positive, "X", PATH,
        "the viscosity at which to start; if unset, one that suits the game's scales, or 1 "
        "with -mfg_adaptive false")
    nu_ratio: float = option(
        0.1, fraction(up_to_one=False), "X", PATH,
        "the factor by which a step lowers the viscosity; with -mfg_adaptive, only the first step")
    nu_schedule: tuple[float, ...] | None = option(
        None, reals(non_negative), "X,X,...", PATH,
        "a falling list of viscosities to go through instead, down to the target")
    backtrack: float = option(
        0.5, fraction(up_to_one=False), "X", PATH, "after a step fails, try this share of it")
    adaptive: bool = option(
        True, flag, "", PATH,
        "lengthen or shorten each step by how the last went, and start Picard from the last "
        "solution")
    continue_in: str | None = option(
        None, text, "NAME", PATH, "solve for several values of a model parameter, nu or horizon")
    continue_values: tuple[float, ...] | None = option(
        None, reals(value_types.real), "X,X,...", PATH, "those values, in order")

    positivity: bool = option(
        True, flag, "", NEWTON, "let no update take more than nine tenths of a point's density")
    fallbacks: bool = option(
        True, flag, "", NEWTON, "after a failure, try safer settings, and say so")
    preconditioner: str = option(
        "multigrid", choice("multigrid", "sweep", "direct"), "", NEWTON,
        "the linear solver, unless -pc_type names one; some games start with direct or sweep")
    coarse_points: int = option(
        16, whole(1), "N", NEWTON, "the most points in space on multigrid's coarsest level")
    jacobian: str = option(
        "matrix_free", choice("matrix_free", "assembled"), "", NEWTON,
        "whether the Jacobian applies convolutions by FFT or holds them as dense blocks")

    theta: float = option(
        0.8, fraction(up_to_one=True), "X", PICARD, "the first damping: the new iterate's weight")
    theta_min: float = option(
        0.05, fraction(up_to_one=True), "X", PICARD,
        "each failure lowers the damping by 0.1, but not below this")
    picard_max_it: int = option(200, whole(1), "N", PICARD, "the most iterations in one attempt")
    picard_stall: int = option(
        10, whole(0), "N", PICARD,
        "fail after so many iterations without a new lowest residual; 0 never does")
    picard_stop: str = option(
        "residual", choice("residual", "scaled_residual", "change"), "", PICARD,
        "what must fall below -mfg_tol; the last two are the paper's rules")
    picard_acceleration: Acceleration = option(
        Acceleration.ADAPTIVE, member_of(Acceleration), "", PICARD,
        "adaptive damping, Anderson mixing, or the paper's fixed damping")
    picard_solver: str = option(
        "auto", choice("auto", "lu", "ilu"), "", PICARD,
        "the solver for one time step, in the sweep preconditioner too; auto chooses by size")
    picard_hjb: str = option(
        "sweep", choice("sweep", "global"), "", PICARD, "solve HJB step by step, or all at once")
    picard_rescale: bool = option(
        False, flag, "", PICARD,
        "rescale M to its initial mass after each step, which changes the game")
    handoff: Handoff = option(
        Handoff.COST, member_of(Handoff), "", PICARD,
        "turn to Newton when that is cheaper, or only when Picard fails")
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
        if self.picard_rescale and (self.picard_stop, self.method) != ("change", Method.PICARD):
            raise InputError(
                "-mfg_picard_rescale leaves the equations unsolved, so it needs "
                "-mfg_method picard -mfg_picard_stop change."
            )
        if self.lax_friedrichs_speed and self.hamiltonian != NumericalHamiltonian.LAX_FRIEDRICHS:
            raise InputError("-mfg_lax_friedrichs_speed needs -mfg_hamiltonian lax_friedrichs.")
        if self.accuracy and self.estimate is False:
            raise InputError("-mfg_accuracy needs the estimate that -mfg_estimate turns off.")
        if self.accuracy and self.continue_in:
            raise InputError("-mfg_accuracy cannot be combined with -mfg_continue_in.")

    @property
    def scheme_order(self) -> int:
        """-mfg_accuracy takes order 2 wherever the other options allow it."""
        is_possible = self.method in (Method.AUTO, Method.NEWTON) and not self.spectrum
        is_possible &= self.hamiltonian == NumericalHamiltonian.GODUNOV
        return self.order or (2 if self.accuracy and is_possible else 1)

    @property
    def wants_estimate(self) -> bool:
        by_default = self.method == Method.AUTO or bool(self.accuracy)
        return by_default if self.estimate is None else self.estimate
