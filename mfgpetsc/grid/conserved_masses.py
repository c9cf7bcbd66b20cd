"""The masses that a stationary game conserves, and that its equations therefore leave open.

A room of rooms.py keeps its mass if no one enters or leaves it, or if its births equal its
deaths whatever the crowd is. The game in time would keep the mass of m₀ there, so the solver does
too. All functions are collective.
"""

from __future__ import annotations

import sys
import weakref
from dataclasses import dataclass, replace

import numpy as np

from ..base.arrays import Array, zeros
from ..runtime.parallel import global_sum
from ..scheme.equations import Equations
from ..scheme.stencil import ALL_M
from ..scheme.terms.term import Part
from ..scheme.variables import MASS, Need, Regime
from .rooms import Rooms, find_rooms
from .system import Slab, State, System

# Births and deaths that differ by less than this share are equal.
ROUNDING = 1e-9
# Each room takes a trial. Among more than this, only the mass of each and that of all are tested.
MOST_ROOMS_COMBINED = 200
# A jump counts as possible if it is so amid any of these multiples of a usual crowd.
SIZES = (1e-3, 1.0, 1e3)
# A crowd may find its balance far from m₀, so no game is refused before these multiples are tried.
EXTREMES = (1e-9, 1e9)

_FOUND: weakref.WeakKeyDictionary[System, dict[bool, ConservedMasses]] = weakref.WeakKeyDictionary()


@dataclass(frozen=True)
class ConservedMasses:
    """`share` gives, for each room, the number of the conserved mass that it is part of, or −1.

    gains, masses: by trial crowd and room, its births less its deaths, and its mass. They are kept
        for the rooms whose mass is not conserved, if births depend on the crowd.
    """

    rooms: Rooms
    share: Array
    due: Array
    gains: Array
    masses: Array

    @property
    def fixed_growth_rate(self) -> float:
        """The rate at which the other rooms' mass grows, if no crowd changes that; else zero."""
        if not self.gains.size:
            return 0.0
        rates = self.gains.sum(axis=1) / self.masses.sum(axis=1)
        # Births and deaths may all but cancel, which leaves their difference few digits.
        return float(rates[0]) if np.ptp(rates) <= 1e3 * ROUNDING * abs(rates[0]) else 0.0

    @property
    def has_hidden_law(self) -> bool:
        """Whether some weighted sum of the other rooms' masses is conserved too."""
        gains = self.gains
        if gains.shape[1] < 2 or not np.isfinite(gains).all():
            return False
        if gains.shape[1] > MOST_ROOMS_COMBINED:
            return bool((np.abs(gains.sum(axis=1)) <= ROUNDING * np.abs(gains).sum(axis=1)).all())
        return len(_null_space(gains)) > 0

    def imposed_on(self, state: State) -> State:
        """The state with each of these masses scaled to what it is due."""
        if not len(self.due):
            return state
        system = state.system
        numbers = np.append(self.share, -1)[self.rooms.room]
        m = state.m[:, 0]
        masses = totals(system, state.m[:, 0], numbers, len(self.due))
        if ((masses <= 0) & (self.due > 0)).any():
            m = np.where(np.append(masses <= 0, False)[numbers], system.initial, m)
            masses = totals(system, m, numbers, len(self.due))
        factors = np.append(self.due / np.where(masses > 0, masses, 1.0), 1.0)
        values = state.values.copy("F")
        values[ALL_M, 0] = m * factors[numbers]
        return replace(state, values=values)


def totals(system: System, density: Array, numbers: Array, count: int) -> Array:
    """The integral of a density by population and point, over the points with each number."""
    masses = (density * system.quadrature).ravel()
    return global_sum(system.comm, np.bincount(numbers.ravel() + 1, masses, count + 1)[1:])


def conserved_masses(system: System, nu: float | None = None) -> ConservedMasses:
    """Those at this viscosity, or at the game's own. Any that is added mixes permanent types."""
    nu = system.problem.nu if nu is None else nu
    found = _FOUND.setdefault(system, {})
    has_added_noise = nu > system.problem.nu
    if has_added_noise not in found:
        found[has_added_noise] = _find(system, nu)
    return found[has_added_noise]


def with_conserved_masses(state: State) -> State:
    return conserved_masses(state.system, state.regime.nu).imposed_on(state)


def trial_state(system: System, shape: float | Array = 1.0) -> State:
    """A crowd that is everywhere, at the game's own viscosity."""
    m = shape * (system.initial[:, None] + system.uniform) / 2
    return system.state(Regime(system.problem.nu), 0.0, m)


def births_and_deaths(state: State) -> tuple[Array, Array]:
    """The densities that enter and that die in a unit of time, shaped like M."""
    births = zeros(state.m.shape)
    deaths = zeros(state.m.shape)

    def collect(slab: Slab, equations: Equations) -> None:
        for k, h in enumerate(equations.hamiltonians):
            births[k][slab.owned] = slab.patch.trim(h.entering())
            deaths[k][slab.owned] = slab.patch.trim(h.removal_rate() * h.at[MASS])

    state.system.each_slab(state, collect, Need(), [Part.OTHER])
    return births, deaths


def _find(system: System, nu: float) -> ConservedMasses:
    problem = system.problem
    functions = [f for agents in problem.populations for f in agents.rates_and_speeds()]
    sees_crowd = any(f.takes(name) for f in functions for name in problem.crowd_variables)
    sizes = SIZES if sees_crowd else [1.0]
    found = find_rooms([trial_state(system, size).at(Regime(nu)) for size in sizes])
    is_conserved = ~(found.is_left | found.is_entered)
    is_renewed = ~(is_conserved | found.has_door)
    gains = masses = np.zeros((1, len(is_renewed)))
    sources = [agents.source for agents in problem.populations if agents.source]
    joined: list[Array] = []
    if any(source.takes(name) for source in sources for name in problem.crowd_variables):
        births, deaths, masses = _trials(system, found)
        gains = births - deaths
        births = births[len(EXTREMES) :]
        deaths = deaths[len(EXTREMES) :]
        is_conserved |= is_renewed & _are_equal(births, deaths)
        is_renewed &= ~is_conserved
        joined = [
            rooms
            for rooms in _balancing_sets(births - deaths, np.flatnonzero(is_renewed))
            if _are_equal(births[:, rooms].sum(axis=1), deaths[:, rooms].sum(axis=1))
        ]
    share = np.where(is_conserved, np.cumsum(is_conserved) - 1, -1)
    for rooms in joined:
        share[rooms] = share.max() + 1
    due = totals(system, system.initial, np.append(share, -1)[found.room], share.max() + 1)
    is_other = is_renewed & (share < 0) & masses.any()
    return ConservedMasses(found, share, due, gains[:, is_other], masses[:, is_other])


def _balancing_sets(gains: Array, rooms: Array) -> list[Array]:
    """Disjoint sets of these rooms, in each of which one weighted sum of gains always vanishes."""
    gains = gains[:, rooms]
    if len(rooms) > MOST_ROOMS_COMBINED:
        return []
    if len(rooms) < 2 or not np.isfinite(gains).all():
        return [rooms]
    laws = _null_space(gains)
    # The projector on the laws joins two rooms only if a law cannot do without both.
    projector = laws.T @ laws
    sets = np.unique(np.abs(projector) > np.sqrt(ROUNDING), axis=0)
    return [rooms[own] for own in sets if round(projector.diagonal()[own].sum()) == 1]


def _null_space(gains: Array) -> Array:
    """Orthonormal rows, for gains that are scaled by trial and by room."""
    gains = gains / (np.abs(gains).max(axis=1, keepdims=True) + sys.float_info.min)
    _, sizes, rows = np.linalg.svd(gains / np.abs(gains).max(axis=0), full_matrices=False)
    return rows[sizes < ROUNDING * sizes[0]]


def _are_equal(births: Array, deaths: Array) -> Array:
    """In every trial."""
    return (np.abs(births - deaths) <= ROUNDING * deaths).all(axis=0)


def _trials(system: System, found: Rooms) -> Array:
    """The births, deaths and mass of each room, in random crowds. The extreme ones come first."""
    count = len(found.is_left)
    trials = []
    usual = [1.0] * (min(count, MOST_ROOMS_COMBINED) + 3)
    for number, size in enumerate([*EXTREMES, *usual]):
        random = np.random.default_rng(number)
        sizes = size * 10 ** random.uniform(-1, 1, (count + 1, len(system.masses)))
        populations = system.per_population(range(len(system.masses)))[:, 0]
        phases = zip(random.uniform(0, 3, system.mesh.dim), np.ix_(*system.indices), strict=True)
        waves = np.sin(sum(frequency * index for frequency, index in phases))
        state = trial_state(system, (sizes[found.room, populations] * (2 + waves))[:, None])
        for name in (*system.problem.excess, *system.problem.varying_weights):
            # A price may be what brings births and deaths into balance.
            own = state.named[name]
            own += random.uniform(0, 0.5) * np.where(own, own, 1.0)
        fields = (*births_and_deaths(state), state.m)
        trials.append([totals(system, field[:, 0], found.room, count) for field in fields])
    return np.swapaxes(trials, 0, 1)
