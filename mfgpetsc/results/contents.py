"""Turn a state into the record that users see and files hold."""

from __future__ import annotations

import json
import platform
from collections.abc import Mapping
from typing import Any

import numpy as np

from .. import __version__
from ..base.arrays import Array
from ..files.format import CONVOLUTIONS, COORDINATES, DOORS, NODES, POPULATIONS, SCALARS, escaped
from ..files.identity import identity, regime_attributes
from ..files.record import Record
from ..files.view import ResultView
from ..grid.system import State, System
from ..grid.transfer import with_given_levels
from ..problem.problem import Problem
from ..runtime.parallel import MPI, global_largest
from ..runtime.petsc import PETSc
from ..scheme.time_differences import at_step_starts, by_step
from ..solvers.costs import social_costs, without_multiplier
from ..strategies.journal import Journal
from . import measures
from .doors import doors


def _part(system: System, fields: dict | None = None, tables: dict | None = None) -> Record:
    return Record(fields or {}, tables or {}, {}, system.layout.partition, system.comm)


def _viscosity_varies(problem: Problem) -> bool:
    """Whether `nu_per_axis` is only the largest: over t and x, or over the populations."""
    each = {tuple(nu.constant for nu in agents.viscosities) for agents in problem.populations}
    return len(each) > 1 or None in each.pop()


def state_record(state: State) -> Record:
    """The fields, and what a restart needs to know of them."""
    system = state.system
    mesh = state.system.mesh
    problem = state.system.problem
    record = _part(
        system, tables=dict(zip(COORDINATES, (a.points for a in mesh.axes), strict=False))
    )
    if problem.game.populations:
        record.attributes["populations"] = json.dumps(list(problem.game.populations))
        record.groups[POPULATIONS] = _part(system)
        record.groups[POPULATIONS].groups = {
            name: _part(system) for name in problem.game.populations
        }
    u, m = with_given_levels(state)
    scalars = {escaped(name): state.named[name] for name in (*problem.moments, *problem.excess)}
    if mesh.time.order == 2:
        times = {"t": np.append(0.0, mesh.time.density_times)}
        for k, own in enumerate(ResultView(record).populations):
            own.groups[NODES] = _part(system, {"u": u[k], "m": m[k]}, times)
        record.groups.setdefault(NODES, _part(system, tables=times)).groups[SCALARS] = _part(
            system, tables=scalars
        )
        correction = by_step(problem, mesh, state.regime.correction)
        starts = np.array([at_step_starts(own, 2, correction) for own in state.u])
        u = np.concatenate([starts, system.final_value(state)[:, None]], axis=1)
        m = m[:, ::2]
    if problem.has_target:
        u = without_multiplier(state, u)
    u, m = (u[:, 0], m[:, 0]) if mesh.stationary else (u, m)
    constants = system.ergodic_constants(state)
    for k, own in enumerate(ResultView(record).populations):
        own.fields |= {"u": u[k], "m": m[k]}
        if constants[k] is not None:
            own.attributes["ergodic_constant"] = constants[k]
    if problem.game.populations:
        record.fields["m"] = m.sum(axis=0)
        if None not in constants:
            mean = np.average(np.array(constants), weights=system.integral(m))
            record.attributes["ergodic_constant"] = float(mean)
    if scalars:
        means = {name: mesh.time.step_means(values) for name, values in scalars.items()}
        record.groups[SCALARS] = _part(system, tables=means)
    if global_largest(system.comm, system.obstacle):
        record.fields["obstacle"] = system.obstacle.astype(np.uint8)
    if not mesh.stationary:
        record.tables["t"] = mesh.times
    added = state.regime.nu - problem.nu
    record.attributes |= {
        "cells": np.array(mesh.cells),
        "order": mesh.order,
        "nu_per_axis": np.maximum(np.add(problem.viscosities, added), 0.0),
        "nu_varies": _viscosity_varies(problem),
    }
    record.attributes |= regime_attributes(state.regime, problem, mesh.order)
    if problem.lax_friedrichs_speed is not None:
        record.attributes["lax_friedrichs_speed"] = problem.lax_friedrichs_speed
    return record


def checkpoint_record(
    state: State, rule: str, converged: bool, journal: Journal, options: Mapping[str, object]
) -> Record:
    """`rule` is the test that the state has met, if any. Its residual is computed anew."""
    record = state_record(state)
    problem = state.system.problem
    record.tables |= {"history": journal.history(), "iterates": journal.iterates()}
    versions = {
        "mfgpetsc": __version__,
        "petsc": ".".join(map(str, PETSc.Sys.getVersion())),
        "mpi": MPI.Get_library_version().strip("\0 \n").split(",")[0],
        "numpy": np.__version__,
        "python": platform.python_version(),
    }
    record.attributes |= identity(problem.game) | {
        "format_version": 2 if problem.game.populations or state.system.mesh.order == 2 else 1,
        "converged": converged,
        "stop_rule": str(rule),
        "residual": state.system.residual_norm(state),
        "target_nu": problem.nu,
        "planner": problem.planner,
        "axes": json.dumps(problem.game.box.axis_names),
        "prices": json.dumps(list(problem.excess)),
        "parameters": json.dumps(problem.parameters, default=str),
        "options": json.dumps(options, default=str),
        "ranks": journal.comm.size,
        "versions": json.dumps(versions),
        "warnings": json.dumps(journal.warnings),
    }
    return record


def add_measures(record: Record, state: State) -> None:
    system = state.system
    problem = state.system.problem
    owns = ResultView(record).populations
    stationary = system.mesh.stationary
    time = system.mesh.time
    u, m = (_stacked(ResultView(record), name) for name in "um")
    motion = measures.motion(state)
    tables = {"mass": system.integral(m), "cost": system.integral(u * m)}
    tables["outflow"] = np.zeros_like(tables["mass"])
    lost = measures.accumulated(system, motion.removed - motion.entering)
    has_source = any(agents.source for agents in problem.populations)
    if motion.leaving:
        found = doors(system, motion.leaving)
        # A stationary Dirichlet side has a net flow of zero.
        tables["outflow"] += found["outflow"].sum(axis=1) * (has_source or not stationary)
        for own, outflow in [
            *zip(owns, found["outflow"], strict=True),
            (record, found["outflow"].sum(axis=0)),
        ]:
            own.groups[DOORS] = _part(system, tables=found | {"outflow": outflow})
    if has_source:
        tables["entered"] = measures.accumulated(system, motion.entering)
    if any(agents.removals for agents in problem.populations):
        tables["died"] = measures.accumulated(system, motion.removed)
    costs = social_costs(state)
    for k, own in enumerate(owns):
        drift = time.step_means(motion.velocity[k])
        own.fields["drift"] = drift[0] if stationary else drift
        own.tables |= {name: values[k] for name, values in tables.items()}
        own.attributes["social_cost"] = costs[k]
    record.tables |= {name: values.sum(axis=0) for name, values in tables.items()}
    _add_convolutions(record, state)
    record.attributes |= {f"error_{k}": v for k, v in measures.errors(state, u, m).items()}
    record.attributes |= {
        "mass_error": measures.mass_error(system, m, (tables["outflow"] + lost).sum(axis=0)),
        "social_cost": float(costs.sum()),
    }
    if system.mesh.order == 2:
        record.attributes["negative_mass"] = float(
            system.integral(np.maximum(-state.m, 0)).sum(axis=0).max()
        )
    if problem.has_target:
        record.attributes["target_miss"] = system.target_miss(state)


def _stacked(view: ResultView, name: str) -> Array:
    """This rank's block, by population and level."""
    fields = [view.with_time_axis(own.fields[name]) for own in view.populations]
    return fields[0][None] if len(fields) == 1 else np.array(fields)


def _add_convolutions(record: Record, state: State) -> None:
    system = state.system
    fields = {}
    for name in system.convolutions:
        padded = system.convolved(name, lambda index: state.values[index])
        values: Any = system.mesh.time.step_means(system.patch.trim(padded, system.mesh.halo))
        fields[escaped(name)] = values[0] if system.mesh.stationary else values
    if fields:
        record.groups[CONVOLUTIONS] = _part(system, fields)
