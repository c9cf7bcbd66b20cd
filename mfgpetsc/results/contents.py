"""Turn a state into the record that users see and files hold."""

from __future__ import annotations

import json
import platform
from collections.abc import Mapping
from typing import Any

import numpy as np

from .. import __version__
from ..files.format import COORDINATES, FORMAT_VERSION
from ..files.identity import identity
from ..files.record import Record
from ..grid.system import State
from ..grid.transfer import with_given_levels
from ..runtime.parallel import MPI, global_largest
from ..runtime.petsc import PETSc
from ..strategies.journal import Journal
from . import measures


def state_record(state: State) -> Record:
    """The fields, and what a restart needs to know of them."""
    system, mesh = state.system, state.system.mesh
    u, m = with_given_levels(state)
    fields = {"u": u[0], "m": m[0]} if mesh.stationary else {"u": u, "m": m}
    if global_largest(system.comm, system.obstacle):
        fields["obstacle"] = system.obstacle.astype(np.uint8)
    tables = {name: axis.points for name, axis in zip(COORDINATES, mesh.axes, strict=False)}
    attributes: dict[str, Any] = {
        "cells": np.array(mesh.cells),
        "nu": state.regime.nu,
        "nu_per_axis": np.array(system.problem.viscosities_at(state.regime.nu)),
        "strength": state.regime.strength,
    }
    if not mesh.stationary:
        tables["t"] = mesh.times
    elif not system.problem.game.discount:
        attributes["ergodic_constant"] = state.constant
    if system.problem.lax_friedrichs_speed is not None:
        attributes["lax_friedrichs_speed"] = system.problem.lax_friedrichs_speed
    return Record(fields, tables, attributes, system.layout.partition, system.comm)


def checkpoint_record(
    state: State, rule: str, converged: bool, journal: Journal, options: Mapping[str, object]
) -> Record:
    """`rule` is the test that the state has met, if any. Its residual is computed anew."""
    record, problem = state_record(state), state.system.problem
    record.tables |= {"history": journal.history(), "iterates": journal.iterates()}
    versions = {
        "mfgpetsc": __version__,
        "petsc": ".".join(map(str, PETSc.Sys.getVersion())),
        "mpi": MPI.Get_library_version().strip("\0 \n").split(",")[0],
        "numpy": np.__version__,
        "python": platform.python_version(),
    }
    record.attributes |= identity(problem.game) | {
        "format_version": FORMAT_VERSION,
        "converged": converged,
        "stop_rule": rule,
        "residual": state.system.residual_norm(state),
        "target_nu": problem.nu,
        "parameters": json.dumps(problem.parameters, default=str),
        "options": json.dumps(options, default=str),
        "warnings": json.dumps(journal.warnings),
        "ranks": journal.comm.size,
        "versions": json.dumps(versions),
    }
    return record


def add_measures(record: Record, state: State) -> None:
    system, stationary = state.system, state.system.mesh.stationary
    u, m = (record.fields[name][None] if stationary else record.fields[name] for name in "um")
    drift, outflow = measures.motion(state)
    record.fields["drift"] = drift[0] if stationary else drift
    record.tables |= {"mass": system.integral(m), "cost": system.integral(u * m)}
    record.tables["outflow"] = outflow[: len(m)]
    record.attributes["mass_error"] = measures.mass_error(system, m, outflow)
    record.attributes |= {f"error_{k}": v for k, v in measures.errors(state, u, m).items()}
