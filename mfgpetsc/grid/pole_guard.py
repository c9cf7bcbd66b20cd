"""Keep a state's crowd on the near side of the poles of its costs. All functions are collective."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import numpy as np

from ..base.arrays import Array
from ..base.tuning import TUNING
from ..problem.poles import share_before_pole
from ..runtime.parallel import collectively, global_largest
from ..scheme.patch import at_nodes
from ..scheme.stencil import ALL_M, M, field_of
from .system import Slab, State

# The thinnest crowd, as a share of the mean one. An empty place may be a pole itself.
THIN = 1e-9


def on_near_side(state: State) -> State:
    """The state with a crowd that is on the near side of every pole.

    That is the side of an empty place, unless all of m₀ is beyond it: a pole may be a floor too.
    """
    return _with_crowd(state, _least_initial(state) if starts_beyond_pole(state) else 0.0)


def starts_beyond_pole(state: State) -> bool:
    """Whether at every place and time a pole lies between no crowd and the least value of m₀."""
    system = state.system
    shares = _shares(_with_crowd(state, 0.0), _with_crowd(state, _least_initial(state)))
    return not system.comm.allreduce(bool((system.free & (shares == 1)).any()))


def _least_initial(state: State) -> Array:
    system = state.system
    lowest = [m.min(initial=np.inf, where=system.free) for m in system.initial]
    return system.per_population(np.min(system.comm.allgather(lowest), axis=0))


def _with_crowd(state: State, density: Array | float) -> State:
    system = state.system
    m = np.maximum(density, THIN * system.uniform)
    moments = system.state(state.regime, 0.0, system.initial[:, None], state.named)
    return replace(system.state(state.regime, state.u, m), scalars=moments.scalars)


def is_beyond_pole(state: State) -> bool:
    return bool(global_largest(state.system.comm, 1 - _shares(on_near_side(state), state)))


def before_poles(start: State, end: State) -> State:
    """`end`, drawn back towards `start` wherever the way between them passes a pole."""
    comm = start.system.comm
    shares = _shares(start, end)
    if not global_largest(comm, 1 - shares):
        return end
    values = end.values.copy("F")
    values[ALL_M] = start.m + np.where(shares < 1, TUNING.largest_cut * shares, 1.0) * (
        end.m - start.m
    )
    end = replace(end, values=values)
    # No change at one point can keep a convolution or a moment from its pole.
    if not (excess := global_largest(comm, 1 - _shares(start, end))):
        return end
    share = TUNING.largest_cut * (1 - excess)
    values = start.values + share * (end.values - start.values)
    return replace(
        end, values=values, scalars=start.scalars + share * (end.scalars - start.scalars)
    )


def _shares(start: State, end: State) -> Array:
    """By node and point, the share of the way from `start` to `end` that has no pole."""
    system = start.system
    problem = start.system.problem
    mean_field = [system.mean_field(state) for state in (start, end)]
    shares = np.ones(system.shape[1:], order="F")
    with collectively(system.comm), np.errstate(all="ignore"):
        for slab in system.slabs:
            own = shares[slab.owned]
            for k, agents in enumerate(problem.populations):
                first, last = (_variables(start, slab, values, k) for values in mean_field)
                for function in agents.functions_of_crowd():
                    found = share_before_pole(function, first, last, problem.crowd_variables)
                    np.minimum(own, found, out=own)
                if not (system.mesh.stationary or agents.target):
                    first, last = (_at_horizon(start, at) for at in (first, last))
                    found = share_before_pole(
                        agents.terminal.value, first, last, problem.crowd_variables
                    )
                    np.minimum(own[-1:], found, out=own[-1:])
    return np.where(system.free, shares, 1.0)


def _variables(state: State, slab: Slab, mean_field: dict[Any, Array], k: int) -> dict[Any, Any]:
    """What population k sees at a slab's own points."""
    system = state.system
    patch = slab.patch
    halo = state.system.mesh.halo
    at: dict[Any, Any] = {name: patch.trim(values) for name, values in patch.fields.items()}
    at |= {"t": patch.times, "x": patch.trim(patch.x)}
    at |= {name: mean_field[name] for name in system.numbers}
    at |= {name: patch.trim(mean_field[name][slab.padded], halo) for name in system.convolutions}
    for n, agents in enumerate(system.problem.populations):
        at[agents.name] = patch.trim(
            mean_field[field_of(n, M)][slab.padded] / patch.cell_shares, halo
        )
    at["m"] = at[system.problem.populations[k].name]
    return at


def _at_horizon(state: State, at: dict[Any, Any]) -> dict[Any, Any]:
    dim = state.system.mesh.dim
    return {k: v if k == "x" else at_nodes(v, slice(-1, None), dim) for k, v in at.items()}
