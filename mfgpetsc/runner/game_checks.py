"""Checks on a game that need its grid: before solving, and again on the solution."""

from __future__ import annotations

from collections.abc import Mapping
from functools import partial
from typing import Any

import numpy as np

from ..base.arrays import Array
from ..base.errors import InputError
from ..checks import resolution
from ..checks.examine import examine
from ..grid.conserved_masses import births_and_deaths, trial_state
from ..grid.pole_guard import starts_beyond_pole
from ..grid.system import Slab, State, System
from ..problem.box import AXIS_NAMES, Dirichlet, Exit, has_side
from ..problem.problem import Agents, Problem
from ..problem.sampling import sampled
from ..results.doors import open_points
from ..runtime.parallel import collectively, global_sum
from ..scheme.equations import Equations
from ..scheme.variables import MASS, Regime
from ..strategies.journal import Journal
from .stationary_checks import check_stationary

SAMPLED_POINTS = 120


def check_game(system: System, journal: Journal) -> None:
    for doubt in system.problem.doubts:
        journal.warn(doubt)
    _check_crowds(system)
    _check_exits(system)
    with collectively(system.comm), np.errstate(all="ignore"):
        _require_finite(system.problem, system.x[:, system.free])
        _require_separable_moments(system.problem)
    m = np.maximum(system.initial[:, None], 0.1 * system.uniform)
    state = system.state(Regime(system.problem.nu), 0.0, m)
    for warning in examine_at(state, is_solution=False):
        journal.warn(warning)
    if system.problem.has_poles and starts_beyond_pole(state):
        journal.warn(
            "The initial density is everywhere above a pole of the costs, and the solver keeps the "
            "crowd above it. If that pole is a jam density, the crowd does not fit below it, and "
            "the answer means nothing."
        )
    _check_obstacles(system, journal)
    _check_resolution(system.problem, journal)
    if system.mesh.stationary:
        check_stationary(system, journal)


def _check_resolution(problem: Problem, journal: Journal) -> None:
    comm = journal.comm
    with collectively(comm):
        checks = list(enumerate(resolution.checks(problem)))
        mine = [(number, check()) for number, check in checks[comm.rank :: comm.size]]
    for _, warnings in sorted(found for part in comm.allgather(mine) for found in part):
        for warning in warnings:
            journal.warn(warning)


def _check_crowds(system: System) -> None:
    problem = system.problem
    if not system.volume > 0:
        raise InputError("The obstacle mask covers the whole box.")
    for k, agents in enumerate(problem.populations):
        group = next(group for group in problem.groups if k in group)
        is_fed = has_side(agents.sides, Dirichlet) or any(
            problem.populations[n].source for n in group
        )
        if not system.masses[k] > 0 and (
            agents.mass or not (is_fed or any(system.masses[n] for n in group))
        ):
            raise InputError(
                f"The {agents.label('initial density')} is zero at every grid point "
                "outside the obstacles."
            )
        start = system.sampled_masses[k]
        end = system.target_masses[k]
        if agents.target and not end:
            raise InputError(
                f"The {agents.label('target density')} is zero at every grid point "
                "outside the obstacles."
            )
        is_kept = problem.keeps_mass(k) and not agents.mass
        if agents.target and is_kept and abs(end - start) > 1e-6 * start:
            raise InputError(
                f"The {agents.label('target density')} has the mass {end:.7g} on this grid, and "
                f"the initial density has {start:.7g}. They must be equal; "
                "normalize=True scales both to 1."
            )


def _check_obstacles(system: System, journal: Journal) -> None:
    if system.problem.obstacle is None:
        return
    if not system.comm.allreduce(int(system.obstacle.sum())):
        journal.warn("The obstacle covers no grid point. Make it thicker, or raise -mfg_n.")
    _warn_of_buried(system, journal)


def _warn_of_buried(system: System, journal: Journal) -> None:
    """Of the densities that are given, what lies in obstacles is left out."""
    patch = system.patch
    populations = system.problem.populations
    given = {}
    if any(agents.has_source for agents in populations):
        # Births that follow the local crowd have none to follow inside an obstacle.
        is_local = [
            any(a.source and a.source.takes(name) for name in system.problem.densities)
            for a in populations
        ]
        births = births_and_deaths(trial_state(system))[0].sum(axis=1)
        births[is_local] = 0.0
        given["source"] = births
    with collectively(system.comm):
        for name in ("initial", "target"):
            data = [getattr(agents, name) for agents in populations]
            given[f"{name} density"] = np.array(
                [patch.trim(patch.density(own)) if own else 0 * system.x[0] for own in data]
            )
    for what, densities in given.items():
        for agents, density in zip(populations, densities, strict=True):
            sums = np.array([density[system.obstacle].sum(), density.sum()])
            buried, total = global_sum(system.comm, sums)
            # At order 2 a crowd that touches an obstacle reaches a little into its cells.
            if buried > (1e-12 if system.mesh.order == 1 else 0.02) * total:
                journal.warn(
                    f"{100 * buried / total:.3g}% of the {agents.label(what)} lies inside "
                    "obstacles, and is left out."
                )


def _check_exits(system: System) -> None:
    for j in range(2 * system.mesh.dim):
        has_exit = [isinstance(a.sides[j // 2][j % 2], Exit) for a in system.problem.populations]
        if any(has_exit) and any(
            own and not found.any()
            for own, found in zip(has_exit, open_points(system, j), strict=True)
        ):
            raise InputError(
                f"The exit on side {AXIS_NAMES[j // 2]}{'-+'[j % 2]} opens no cell of this grid. "
                "Widen it, clear the obstacle before it, or raise -mfg_n."
            )


def _require_finite(problem: Problem, x: Array) -> None:
    """H and g at every point, for one thin crowd."""

    def value_of(agents: Agents, function: Any, t: Array, x: Array) -> Any:
        return function.value(problem.probe.at(t.ravel(), x, p=0.03 * agents.scales.slope))

    times = problem.mesh.times
    some = times[np.arange(5) * (len(times) - 1) // 5]
    for agents in problem.populations:
        if agents.hamiltonian:
            hamiltonian = partial(value_of, agents, agents.hamiltonian)
            sampled(hamiltonian, x, agents.label("Hamiltonian"), "number", some)
        terminal = partial(value_of, agents, agents.terminal)
        sampled(terminal, x, agents.label("terminal cost"), "number", times[-1:])


def _require_separable_moments(problem: Problem) -> None:
    """A planner prices a moment of velocity axis by axis."""
    x = problem.mesh.lattice(64)
    dim = problem.mesh.dim
    speed = problem.scales.speed
    v = np.random.default_rng(0).uniform(-speed, speed, x.shape)
    prices = {k: guess[0] for k, guess in problem.probe.price_guesses(np.zeros(1)).items()}
    for name, weight in problem.varying_weights.items():

        def at_one_speed(x: Array, weight: Any = weight) -> Any:
            return weight({**prices, "x": x, "v": [0.3 * speed + 0 * x[0]] * dim})

        whole = sampled(at_one_speed, x, f"weight of {name!r}", "number")
        if name in problem.charged and dim > 1:
            parts = sum(weight({"x": x, "v": v * unit[:, None]}) for unit in np.eye(dim))
            parts = parts - (dim - 1) * weight({"x": x, "v": 0 * v})
            rounding = 1e-12 * np.abs(whole).max()
            if not np.allclose(parts, weight({"x": x, "v": v}), atol=rounding, equal_nan=True):
                raise InputError(
                    f"-mfg_planner needs the weight of {name!r} to be a sum of "
                    "one part for each axis."
                )


def examine_at(state: State, *, is_solution: bool) -> list[str]:
    """Try the functions at some of the state's points, the fullest and emptiest among them."""
    system = state.system
    problem = state.system.problem
    samples: list[list[Mapping[Any, Array]]] = [[] for _ in problem.populations]

    def collect(slab: Slab, equations: Equations) -> None:
        patch = slab.patch
        free = np.flatnonzero(patch.free.ravel("F"))
        if not free.size:
            return
        count = min(max(SAMPLED_POINTS // len(system.slabs), 4), free.size)
        points = free[np.linspace(0, free.size - 1, count).astype(int)]
        nodes = np.arange(count) * 7919 % equations.shape[0]
        for k, at in enumerate(equations.points):
            m = patch.trim(at[MASS]).reshape(equations.shape[0], -1, order="F")
            peaks = [m.max(axis=0)[free].argmax(), m.min(axis=0)[free].argmin()]
            peak_nodes = [m[:, free[peaks[0]]].argmax(), m[:, free[peaks[1]]].argmin()]
            index = (
                np.append(nodes, peak_nodes),
                *np.unravel_index(np.append(points, free[peaks]), patch.shape, "F"),
            )
            names = [
                "t",
                *problem.fields,
                *problem.densities,
                *problem.game.couplings,
                *problem.excess,
            ]
            sample = {
                name: np.broadcast_to(patch.trim(at[name]), equations.shape)[index]
                for name in names
            }
            samples[k].append(sample | {"x": patch.trim(patch.x)[:, *index[1:]]})

    system.each_slab(state, collect)
    warnings = []
    with collectively(system.comm):
        for agents, parts in zip(problem.populations, samples, strict=True):
            if parts:
                points = {
                    name: np.concatenate([part[name] for part in parts], axis=-1)
                    for name in parts[0]
                }
                warnings += examine(problem, agents, points, is_solution=is_solution)
    return sorted(set().union(*system.comm.allgather(warnings)))
