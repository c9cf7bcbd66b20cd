"""What is derived from a state: velocity, mass balance, errors, exploitability. All collective."""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from ..base.arrays import Array, index_of, zeros
from ..grid.system import Slab, State, System
from ..problem.box import Dirichlet, has_side
from ..problem.sampling import checked
from ..runtime.parallel import collectively, global_largest, global_sum
from ..scheme.equations import Equations, Hamiltonian
from ..scheme.stencil import inner
from ..scheme.time_differences import at_step_starts
from ..scheme.variables import MASS, Role, Variable
from ..solvers.sweeps import Sweeps


@dataclass(frozen=True)
class Motion:
    """Each array starts with the population and the node. Flows of mass are per unit of time.

    They come from the fluxes themselves, so comparing them with the mass inside is a real check.

    velocity: then the axis, and this rank's points.
    leaving: by direction, the net flow through each point of that side of the box.
    """

    velocity: Array
    leaving: dict[int, Array]
    entering: Array
    removed: Array


def motion(state: State) -> Motion:
    system = state.system
    mesh = state.system.mesh
    leading = state.m.shape[:2]
    velocity = zeros((*leading, mesh.dim, *system.layout.shape))
    entering = np.zeros(leading)
    removed = np.zeros(leading)
    sides = [
        j for j in range(2 * mesh.dim) if any(a.has_opening(j) for a in system.problem.populations)
    ]
    leaving = {j: np.zeros((*leading, *np.delete(mesh.shape, j // 2))) for j in sides}

    def measure(slab: Slab, equations: Equations) -> None:
        patch = slab.patch

        def total(values: Array) -> Array:
            inside = np.broadcast_to(patch.trim(values) * patch.free, equations.shape)
            return inside.reshape(len(inside), -1).sum(axis=1)

        for k, h in enumerate(equations.hamiltonians):
            for axis in range(mesh.dim):
                velocity[k, :, axis][slab.owned] = patch.trim(h.velocity(axis)[()])
            if not h.at.agents.is_closed:
                entering[k] += total(h.entering())
                removed[k] += total(h.removal_rate() * h.at[MASS])
            for j in sides:
                face = [part for axis, part in enumerate(patch.block) if axis != j // 2]
                leaving[j][index_of(k, slice(None), *face)] += _net_outflow(h, j).sum(
                    axis=1 + j // 2
                )

    system.each_slab(state, measure)

    def summed(flow: Array) -> Array:
        return global_sum(system.comm, flow) * mesh.cell_volume

    return Motion(
        velocity, {j: summed(v) for j, v in leaving.items()}, summed(entering), summed(removed)
    )


def _net_outflow(h: Hamiltonian, j: int) -> Array:
    """From each free point to a neighbour in direction j that is not free."""
    patch = h.at.patch
    at = h.at
    direction = patch.directions[j]
    net = zeros((len(at["m"]), *patch.shape))
    for role in (Role.UPWIND, Role.COMPACT):
        for side, source, sign in ((j, patch.centre, 1), (j ^ 1, direction, -1)):
            if (jump := Variable(role, side)) in h.variables:
                net += sign * inner(
                    at.differences.face_flux(jump, h.flux(jump), at.correction), source
                )
    return net * (patch.free & ~inner(patch.padded_free, direction, patch.mesh.halo))


def accumulated(system: System, flow: Array) -> Array:
    """From a flow at each node, on the last axis, to the mass passed by each time level."""
    if system.mesh.stationary:
        return flow
    time = system.mesh.time
    by_node = np.cumsum(flow * time.weights, axis=-1)
    return np.insert(by_node[..., time.order - 1 :: time.order], 0, 0.0, axis=-1)


def mass_error(system: System, m: Array, lost: Array) -> float:
    """How far the mass inside, plus the net mass that has gone, strays from the initial mass."""
    problem = system.problem
    if not system.mesh.stationary:
        total = system.integral(m * system.free).sum(axis=0) + lost
        return float(np.abs(total - total[0]).max())
    if any(agents.has_source for agents in problem.populations):
        return abs(float(lost[0]))
    is_fixed = not (problem.populations[0].discount and has_side(problem.game.box.sides, Dirichlet))
    return abs(float(system.integral(m).sum()) - system.mass) if is_fixed else 0.0


def errors(state: State, u: Array, m: Array) -> dict[str, float]:
    """The largest errors against the game's known solution, at the middle time level."""
    system = state.system
    exact = state.system.problem.game.exact
    if exact is None:
        return {}
    level = (
        int(np.argmin(np.abs(system.mesh.times - system.mesh.times[-1] * (0.5 + 1e-9))))
        % u.shape[1]
    )
    found: dict[str, float] = {}
    for k, agents in enumerate(system.problem.populations):
        with collectively(system.comm):
            known = exact(system.mesh.times[level], system.x)
            known = dict(
                known[agents.name] if isinstance(known.get(agents.name), Mapping) else known
            )
            gaps = {
                name: (field[k, level] - checked(known[name], system.x, f"exact {name}", "number"))
                * ~system.obstacle
                for name, field in (("u", u), ("m", m))
                if name in known
            }
        if "u" in gaps:
            mean = system.integral(gaps["u"]) / system.volume
            gaps["centred_u"] = (gaps["u"] - mean) * ~system.obstacle
        if "ergodic_constant" in known and system.mesh.stationary:
            gaps["ergodic_constant"] = (system.ergodic_constants(state)[k] or 0.0) - known[
                "ergodic_constant"
            ]
        for name, gap in gaps.items():
            found[name] = max(found.get(name, -math.inf), global_largest(system.comm, gap))
    return found


def exploitability(state: State) -> float:
    """The mean gain of one agent who deviates while all others follow the control of `state`.

    The crowd's flow, the cost of conforming and the best response are each solved afresh, step by
    step, so nothing is taken on trust from the solver but the prices and the moments of velocity.
    In an ergodic game it is the gain in a unit of time.
    """
    system = state.system
    is_second_order = state.system.mesh.order == 2
    sweeps = Sweeps(system, is_second_order=is_second_order)
    try:
        # A target's cost would magnify the rounding in a fresh flow.
        crowd = state if system.problem.has_target else sweeps.flow(state)
        conforming = sweeps.policy_value(crowd)
        best = sweeps.best_response(crowd, is_guess=is_second_order or system.mesh.stationary)
    finally:
        sweeps.destroy()
    gain = (conforming.u - best.u)[:, :2].swapaxes(0, 1)
    gain = at_step_starts(gain, system.mesh.time.order, state.regime.correction)[0]
    is_empty = system.mesh.stationary or not system.mass
    m = crowd.m.mean(axis=1) if is_empty else system.initial
    gains = system.integral(gain * m)
    masses = system.integral(m)
    for k, (own, lowest) in enumerate(
        zip(*map(system.ergodic_constants, (conforming, best)), strict=True)
    ):
        if own is not None and system.problem.populations[k].is_closed:
            gains[k] = (own - lowest) * masses[k]
    return float(gains.sum() / masses.sum())
