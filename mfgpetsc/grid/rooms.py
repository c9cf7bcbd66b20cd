"""Where agents can get to in a stationary game: the graph of the jumps that have some speed.

A *room* is a part of that graph that no jump joins to the rest, in either direction: a walled-off
place, a permanent type, a population that no one joins or leaves. A *trap* is a part of a room that
agents can enter and never leave, in which every place can be reached from every other.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from ..base.arrays import Array, index_of
from ..runtime.parallel import collectively
from ..scheme.equations import Equations, Hamiltonian
from ..scheme.stencil import inner
from ..scheme.variables import Need, Role, Variable
from .system import Slab, State, System

# A slope of u, in usual slopes, down which every agent goes who can.
STEEP = 1e6
# A graph this small is searched sooner than SciPy's routines are imported.
FEW_NODES = 64


@dataclass(frozen=True)
class Rooms:
    """`room` and `trap` number them, by population and point of this rank; −1 is for none.

    The other arrays have an entry for each room, or for each trap.

    is_left, is_entered: agents can leave the game from the room; some enter the game there.
    has_door: they can leave it through a side of the box.
    """

    room: Array
    trap: Array
    is_left: Array
    is_entered: Array
    has_door: Array
    room_of_trap: Array


@dataclass(frozen=True)
class _Jumps:
    """Masks by population and point.

    moves, has_way: by direction too; agents can go to the neighbour, and that is free.
    switches: by the population that agents join too.
    """

    moves: Array
    switches: Array
    leaves: Array
    enters: Array
    goes_out: Array
    is_free: Array
    has_way: Array


def find_rooms(states: Sequence[State], slowest_rate: float = 0.0) -> Rooms:
    """Those amid any of these crowds, whatever u is. Slower switching and death do not count."""
    jumps = _any_of([_possible_jumps(state, slowest_rate, STEEP) for state in states])
    return _rooms(states[0].system, jumps)


def chosen_traps(state: State, places: Array, tolerance: float) -> tuple[Array, int]:
    """The traps of the jumps that agents make under the state's u, or would within the tolerance.

    Returns their numbers by population and point, and their count. It may leave out those that do
    not lie within `places`.
    """
    system = state.system
    jumps = _possible_jumps(state, 0.0, tolerance)
    # A trap has an end in each direction along a bounded axis, which spares most games the search.
    for j in range(jumps.moves.shape[1]):
        is_end = places & jumps.is_free & ~jumps.moves[:, j]
        for _ in range(len(is_end) - 1):
            # It is an end for every population that agents there can switch to.
            is_end &= ~(jumps.switches & ~is_end).any(axis=1)
        if not (system.mesh.axes[j // 2].periodic or system.comm.allreduce(bool(is_end.any()))):
            return np.full(places.shape, -1), 0
    found = _rooms(system, jumps)
    return found.trap, len(found.room_of_trap)


def _rooms(system: System, jumps: _Jumps) -> Rooms:
    has_barriers = (jumps.has_way & ~jumps.moves).any() or system.obstacle.any()
    is_one_place = not system.comm.allreduce(bool(has_barriers))
    jumps = _as_one_place(system, jumps) if is_one_place else _whole(system, jumps)
    with collectively(system.comm):
        found = _from_graph(system, jumps)
    if is_one_place:
        room, trap = (np.where(system.free, numbers, -1) for numbers in (found.room, found.trap))
    else:
        room, trap = (numbers[:, *system.layout.block] for numbers in (found.room, found.trap))
    return replace(found, room=room, trap=trap)


def _possible_jumps(state: State, slowest_rate: float, tilt: float) -> _Jumps:
    """tilt: what is added to the slope of u in every direction, in usual slopes."""
    system = state.system
    shape = state.m[:, 0].shape
    count = shape[0]
    directions = system.patch.directions
    moves, has_way = np.zeros((2, count, len(directions), *shape[1:]), bool)
    switches = np.zeros((count, *shape), bool)
    leaves, enters, goes_out = np.zeros((3, *shape), bool)

    def collect(slab: Slab, equations: Equations) -> None:
        patch = slab.patch
        halo = system.mesh.halo
        for at in equations.points:
            for jump in (Variable(Role.UPWIND, j) for j in range(len(directions))):
                at[jump] = at[jump] + tilt * at.agents.scales.slope

        def owned(values: Array) -> Array:
            return np.broadcast_to(patch.trim(values), equations.shape)[0] & patch.free

        for k, at in enumerate(equations.points):
            # The compiled loops would take their slopes from U, without the tilt.
            h = Hamiltonian(equations.scheme, k, at, equations.need, equations.parts)
            speeds = {a: np.asarray(h.expansion[a,]) for a in h.variables}
            for j, direction in enumerate(directions):
                speed = sum(speeds.get(Variable(r, j), 0.0) for r in (Role.UPWIND, Role.COMPACT))
                can_go = owned(np.asarray(speed * h.at.differences.links[j].is_open > 0))
                is_inside = inner(patch.padded_free, direction, halo)
                moves[k, j][slab.owned] = can_go & is_inside
                has_way[k, j][slab.owned] = patch.free & is_inside
                goes_out[k][slab.owned] |= can_go & ~is_inside
                enters[k][slab.owned] |= patch.free & ~is_inside & _holds_crowd(equations, k, j)
            for other in range(count):
                rate = speeds.get(Variable(Role.SWITCH, other), np.zeros(()))
                switches[k, other][slab.owned] = owned(rate > slowest_rate)
            leaves[k][slab.owned] = owned(h.removal_rate() > slowest_rate)
            enters[k][slab.owned] |= owned(h.entering() > 0)

    system.each_slab(state, collect, Need())
    is_free = np.broadcast_to(system.free, shape)
    return _Jumps(moves, switches, leaves | goes_out, enters, goes_out, is_free, has_way)


def _holds_crowd(equations: Equations, k: int, j: int) -> Array:
    """Whether the neighbour in direction j has any of population k."""
    at = equations.points[k]
    patch = equations.patch
    return inner(at.fields[at.differences.m], patch.directions[j], patch.mesh.halo)[0] > 0


def _as_one_place(system: System, jumps: _Jumps) -> _Jumps:
    """If agents can go everywhere, each population is a single node of the graph."""
    space = tuple(range(-system.mesh.dim, 0))
    own = _Jumps(
        **{name: mask.any(axis=space, keepdims=True) for name, mask in vars(jumps).items()}
    )
    merged = _any_of(system.comm.allgather(own))
    return replace(merged, moves=np.zeros_like(merged.moves))


def _any_of(several: Sequence[_Jumps]) -> _Jumps:
    names = vars(several[0])
    return _Jumps(**{name: np.any([vars(own)[name] for own in several], axis=0) for name in names})


def _whole(system: System, jumps: _Jumps) -> _Jumps:
    whole = {
        name: np.zeros((*mask.shape[: -system.mesh.dim], *system.mesh.shape), bool)
        for name, mask in vars(jumps).items()
    }
    for block, own in system.comm.allgather((system.layout.block, vars(jumps))):
        for name, mask in own.items():
            whole[name][index_of(..., *block)] = mask
    return _Jumps(**whole)


def _from_graph(system: System, jumps: _Jumps) -> Rooms:
    nodes = np.arange(jumps.is_free.size).reshape(jumps.is_free.shape)
    pairs = []
    for j in range(jumps.moves.shape[1]):
        neighbours = np.roll(nodes, 1 - 2 * (j % 2), axis=1 + j // 2)
        pairs.append([nodes[jumps.moves[:, j]], neighbours[jumps.moves[:, j]]])
    for other, own in enumerate(nodes):
        is_open = jumps.switches[:, other]
        pairs.append([nodes[is_open], np.broadcast_to(own, nodes.shape)[is_open]])
    start, end = np.concatenate(pairs, axis=1)
    weak, strong = (labels.reshape(nodes.shape) for labels in _components(start, end, nodes.size))
    is_crossing = strong.flat[start] != strong.flat[end]
    has_way_out = np.append(strong.flat[start[is_crossing]], strong[jumps.leaves])
    room = _renumbered(weak, jumps.is_free)
    trap = _renumbered(strong, jumps.is_free & ~np.isin(strong, has_way_out))
    room_of_trap = np.zeros(trap.max() + 1, int)
    room_of_trap[trap[trap >= 0]] = room[trap >= 0]
    rooms = np.arange(room.max() + 1)
    is_left, is_entered, has_door = (
        np.isin(rooms, room[mask]) for mask in (jumps.leaves, jumps.enters, jumps.goes_out)
    )
    return Rooms(room, trap, is_left, is_entered, has_door, room_of_trap)


def _components(start: Array, end: Array, count: int) -> tuple[Array, Array]:
    """Each node's weakly and strongly connected component, in the graph with these edges."""
    if count <= FEW_NODES:
        return _by_closure(np.append(start, end), np.append(end, start), count), _by_closure(
            start, end, count
        )
    from scipy.sparse import coo_array, csgraph

    graph = coo_array((np.ones(len(start), bool), (start, end)), shape=(count, count)).tocsr()
    weak, strong = (
        csgraph.connected_components(graph, connection=k)[1] for k in ("weak", "strong")
    )
    return weak, strong


def _by_closure(start: Array, end: Array, count: int) -> Array:
    """For each node, the first one that it can reach and be reached from."""
    reaches = np.eye(count, dtype=bool)
    reaches[start, end] = True
    for _ in range(count.bit_length()):
        reaches = reaches @ reaches
    return (reaches & reaches.T).argmax(axis=1)


def _renumbered(labels: Array, is_kept: Array) -> Array:
    numbers = np.full(labels.shape, -1)
    numbers[is_kept] = np.unique(labels[is_kept], return_inverse=True)[1]
    return numbers
