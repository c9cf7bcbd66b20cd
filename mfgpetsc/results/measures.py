"""What is derived from a state: drift, mass, cost, errors and exploitability. All collective."""

from __future__ import annotations

import numpy as np

from ..base.arrays import Array, zeros
from ..grid.system import Slab, State, System
from ..problem.box import Dirichlet
from ..problem.game import has_side
from ..problem.sampling import checked
from ..runtime.parallel import collectively, global_largest, global_sum
from ..scheme.equations import Equations
from ..scheme.stencil import M, U
from ..solvers.sweeps import Sweeps


def motion(state: State) -> tuple[Array, Array]:
    """The agents' velocity (step, axis, space), and the mass that has left by each time level.

    What leaves is found from the fluxes across the edge of the free points, so that comparing
    it with the mass inside is a real check.
    """
    system = state.system
    drift = zeros((system.mesh.steps, system.mesh.dim, *system.layout.shape))
    leaving = np.zeros(system.mesh.steps)

    def measure(slab: Slab, equations: Equations) -> None:
        for axis, component in enumerate(equations.upwind.velocity()):
            drift[:, axis][slab.owned] = component
        leaving[:] += equations.outflow()

    system.each_slab(state, measure)
    dt = (system.mesh.horizon or 0.0) / system.mesh.steps
    left = np.cumsum(global_sum(system.comm, leaving)) * system.mesh.cell_volume * dt
    return drift, np.append(0.0, left)


def mass_error(system: System, m: Array, outflow: Array) -> float:
    """How far the mass inside plus the mass that left strays from the initial mass."""
    if system.mesh.stationary:
        game = system.problem.game
        is_fixed = not (game.discount and has_side(game, Dirichlet))
        return abs(float(system.integral(m)[0]) - system.mass) if is_fixed else 0.0
    total = system.integral(m * system.free) + outflow
    return float(np.abs(total - total[0]).max())


def errors(state: State, u: Array, m: Array) -> dict[str, float]:
    """The largest errors against the game's known solution, at the middle time level."""
    system, level = state.system, len(u) // 2
    exact = system.problem.game.exact
    if exact is None:
        return {}
    with collectively(system.comm):
        known = dict(exact(system.mesh.times[level], system.x))
        gaps = {
            name: (field[level] - checked(known[name], system.x, f"exact {name}", "number"))
            * ~system.obstacle
            for name, field in (("u", u), ("m", m))
            if name in known
        }
    if "u" in gaps:
        gaps["centred_u"] = (
            gaps["u"] - system.integral(gaps["u"]) / system.volume
        ) * ~system.obstacle
    if "ergodic_constant" in known and system.mesh.stationary:
        gaps["ergodic_constant"] = state.constant - known["ergodic_constant"]
    return {name: global_largest(system.comm, gap) for name, gap in gaps.items()}


def exploitability(state: State) -> float:
    """The mean gain of one agent who deviates while all others follow the control of `state`.

    The crowd's flow, the cost of conforming and the best response are each solved afresh, step by
    step, so nothing is taken on trust from the solver.
    """
    system, regime, u = state.system, state.regime, state.values[U]
    sweeps = Sweeps(system)
    try:
        crowd = sweeps.flow(regime, u, state.values[M])
        gain = sweeps.policy_value(regime, u, crowd)[0] - sweeps.best_response(regime, crowd)[0]
    finally:
        sweeps.destroy()
    return float(system.integral(gain * system.initial) / system.mass)
