"""Pointwise relaxation of the HJB equation, which mends what interpolation gets wrong at kinks.

Each pass takes U ← U − (HJB row)/(its derivative in U at the same point), everywhere at once.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from ..grid.system import Slab, State
from ..scheme.equations import Equations
from ..scheme.stencil import U
from ..scheme.variables import Need, is_jump
from .stopping import spreads


def relaxed(state: State, passes: int) -> State:
    system = state.system
    result = replace(state, values=state.values.copy("F"))
    # With no time step and no noise, the derivative vanishes wherever agents stand still.
    longest = spreads(state) / max(system.mesh.shape) if system.mesh.stationary else None

    def relax(slab: Slab, equations: Equations) -> None:
        rows = equations.rows(system.time_boundary(slab), [U])
        patch = slab.patch
        for agents, h in zip(system.problem.populations, equations.hamiltonians, strict=True):
            forms = ((h.expansion[a,], h.at.form(a, 0.0, {})) for a in h.variables if is_jump(a))
            rates = (
                patch.trim(sum(speed * (form.scale * form.parts[0][2]) for speed, form in forms))
                + agents.discount
            )
            shares = 1.0 if equations.shares is None else equations.shares
            change = rows[h.u] / (rates * shares + system.mesh.inverse_dt)
            if longest is not None:
                change = change.clip(-longest[h.u // 2], longest[h.u // 2])
            result.values[h.u][slab.owned] -= np.where(
                patch.free & np.isfinite(change), change, 0.0
            )

    for _ in range(passes):
        system.each_slab(result, relax, Need())
    return result
