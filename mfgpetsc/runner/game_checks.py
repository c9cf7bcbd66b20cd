"""Checks on a game that need its grid: before solving, and again on the solution."""

from __future__ import annotations

import inspect
from collections.abc import Mapping
from functools import partial
from typing import Any

import numpy as np

from ..base.arrays import Array, filled
from ..base.errors import InputError
from ..grid.sealed_edges import sealed_groups
from ..grid.system import Slab, State, System
from ..problem import resolution
from ..problem.box import AXIS_NAMES, Dirichlet, Exit, has_side
from ..problem.examine import examine
from ..problem.mesh import Mesh
from ..problem.problem import Problem
from ..problem.sampling import sampled
from ..results.doors import open_points
from ..runtime.parallel import collectively, global_largest
from ..scheme.equations import Equations
from ..scheme.variables import MASS, Regime
from ..strategies.journal import Journal

SAMPLED_POINTS = 120
# Below this share of its peak, a density carries no flux that the residual would notice.
EMPTY = 1e-7


def check_game(system: System, journal: Journal) -> None:
    _check_crowds(system, journal)
    _check_exits(system)
    _check_obstacles(system, journal)
    with collectively(system.comm), np.errstate(all="ignore"):
        _require_finite(system.problem, system.x[:, system.free])
        _require_separable_moments(system.problem)
    m = np.maximum(system.initial[:, None], 0.1 * system.uniform)
    for warning in examine_at(system.state(Regime(system.problem.nu), 0.0, m), is_solution=False):
        journal.warn(warning)
    _warn_of_argument_u(system.problem, journal)
    _check_resolution(system.problem, journal)


def _check_resolution(problem: Problem, journal: Journal) -> None:
    comm = journal.comm
    with collectively(comm):
        checks = list(enumerate(resolution.checks(problem)))
        mine = [(number, check()) for number, check in checks[comm.rank :: comm.size]]
    for _, warnings in sorted(found for part in comm.allgather(mine) for found in part):
        for warning in warnings:
            journal.warn(warning)


def _check_crowds(system: System, journal: Journal) -> None:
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
        start, end = system.sampled_masses[k], system.target_masses[k]
        if agents.target and (
            not end or problem.keeps_mass(k) and not agents.mass and abs(end - start) > 1e-6 * start
        ):
            raise InputError(
                f"The {agents.label('target density')} has the mass {end:.7g} on this grid, and "
                f"the initial density has {start:.7g}. They must be equal; "
                "normalize=True scales both to 1."
            )
    share = system.mass_in_obstacles / (
        system.mass_in_obstacles + system.sampled_masses.sum() or 1.0
    )
    # At order 2 a crowd that touches an obstacle reaches a little into its cells.
    if share > 1e-12 if system.mesh.order == 1 else share > 0.02:
        journal.warn(
            f"{100 * share:.3g}% of the initial density lies inside obstacles, and is left out."
        )


def _check_obstacles(system: System, journal: Journal) -> None:
    problem, mesh = system.problem, system.mesh
    if problem.obstacle is None:
        return
    if not system.comm.allreduce(int(system.obstacle.sum())):
        journal.warn("The obstacle covers no grid point. Make it thicker, or raise -mfg_n.")
    if mesh.stationary and not any(agents.source for agents in problem.populations):
        with collectively(system.comm):
            rooms = mesh.count_rooms(problem.obstacle)
        if rooms > 1:
            raise InputError(
                f"The obstacles cut the box into {rooms} rooms, and a stationary game does not say "
                "how many agents are in each. Solve them one by one, with the others filled in."
            )


def warn_of_sealed_edges(state: State, journal: Journal) -> None:
    if sealed_groups(state):
        journal.warn(
            "Almost no agent reaches the Dirichlet sides, so their data do not determine the level "
            "of u. The density, the slopes of u away from those sides and the ergodic constant "
            "are not affected, but ∫um is."
        )


def warn_of_separate_groups(state: State, journal: Journal) -> None:
    """On a closed domain, only the agents who pass between stationary groups fix their sizes."""
    system, problem = state.system, state.system.problem
    for group in problem.groups if system.mesh.stationary else ():
        members = [problem.populations[k] for k in group]
        if any(
            a.source or has_side(a.sides, Dirichlet) or has_side(a.sides, Exit) for a in members
        ):
            continue
        m = state.m[list(group), 0].sum(axis=0)
        m = m / (global_largest(system.comm, m) or 1.0)
        if not system.comm.allreduce(bool((m[system.free] < EMPTY).any())):
            continue
        parts, share = system.comm.gather((system.layout.block, m.astype(np.float32))), 0.0
        with collectively(system.comm):
            if parts:
                whole = np.zeros(system.mesh.shape, np.float32)
                for block, values in parts:
                    whole[block] = values
                share = _share_apart(whole, system.mesh)
        if system.comm.bcast(share) > 1e-3:
            journal.warn(
                "The stationary crowd falls into groups between which almost no agent "
                "passes. The equations then hardly determine how the mass is shared among them, "
                "or how their levels of u compare, so both, and the cost, may change with the "
                "grid or the ranks. More viscosity joins the groups."
            )


def _share_apart(m: Array, mesh: Mesh) -> float:
    """The share of the mass that no path of occupied points joins to the density's peak."""
    is_held, reached, size = m >= EMPTY, np.zeros(m.shape, bool), 0
    reached.flat[m.argmax()] = True
    while size < (size := reached.sum()):
        for k, axis in enumerate(mesh.axes):
            held, found = np.moveaxis(is_held, k, -1), np.moveaxis(reached, k, -1)
            if axis.periodic:
                found[..., [0, -1]] |= held[..., [0, -1]] & found[..., [-1, 0]]
            # Number the runs of occupied points along this axis, and fill those that are reached.
            runs = np.cumsum(~held | (np.arange(axis.size) == 0)).reshape(held.shape)
            found |= held & (np.bincount(runs[found], minlength=runs.size + 1) > 0)[runs]
    return float(m[~reached].sum() / m.sum())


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

    def value_of(function: Any, t: Array, x: Array) -> Any:
        ordinary = {**problem.references[0], "p": 0.03}
        variables = {name: filled(value, (len(t), x.shape[1])) for name, value in ordinary.items()}
        variables |= {name: field(x, t) for name, field in problem.fields.items()}
        return function.value({**variables, "t": t, "x": x})

    times = problem.mesh.times
    some = times[np.arange(5) * (len(times) - 1) // 5]
    for agents in problem.populations:
        if agents.hamiltonian:
            sampled(
                partial(value_of, agents.hamiltonian),
                x,
                agents.label("Hamiltonian"),
                "number",
                some,
            )
        sampled(
            partial(value_of, agents.terminal),
            x,
            agents.label("terminal cost"),
            "number",
            times[-1:],
        )


def _require_separable_moments(problem: Problem) -> None:
    """A planner prices a moment of velocity axis by axis."""
    x, dim = problem.mesh.lattice(64), problem.mesh.dim
    v = np.random.default_rng(0).uniform(-1, 1, x.shape)
    for name, moment in problem.velocity_moments.items():
        whole = sampled(
            lambda x, f=moment.weight: f(x, [0.3 + 0 * x[0]] * dim),
            x,
            f"weight of {name!r}",
            "number",
        )
        if problem.planner and dim > 1:
            parts = sum(moment.weight(x, v * unit[:, None]) for unit in np.eye(dim))
            parts = parts - (dim - 1) * moment.weight(x, 0 * v)
            if not np.allclose(
                parts, moment.weight(x, v), atol=1e-12 * np.abs(whole).max(), equal_nan=True
            ):
                raise InputError(
                    f"-mfg_planner needs the weight of {name!r} to be a sum of "
                    "one part for each axis."
                )


def _warn_of_argument_u(problem: Problem, journal: Journal) -> None:
    for agents in problem.populations:
        costs = [agents.hamiltonian, *(choice.cost for choice in agents.choices if choice)]
        for call in (cost.value for cost in costs if cost):
            names = list(inspect.signature(call.function).parameters)  # type: ignore[union-attr]
            if "u" in names[2:4] and not call.takes("u"):
                journal.warn(
                    "A cost has an argument u in the place of m, p or v, and receives that. No "
                    "function sees the value u; a term in it is a `discount` or a rate of `death`."
                )


def examine_at(state: State, *, is_solution: bool) -> list[str]:
    """Try the functions at some of the state's points, the fullest and emptiest among them."""
    system, problem = state.system, state.system.problem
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
