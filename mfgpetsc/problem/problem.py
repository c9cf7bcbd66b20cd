"""A game made ready for the scheme: its files read, and its functions bound to their arguments."""

from __future__ import annotations

import sys
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, field
from functools import cached_property, partial
from typing import Any

from ..base.arrays import Array
from .box import AXIS_NAMES, Dirichlet, Exit, Sides, has_side
from .couplings import Convolution, Moment
from .expressions import ZERO, Expression
from .functions import Differentiable
from .game import (
    Game,
    linked_groups,
)
from .legendre import Choice
from .mesh import Mesh
from .mobility import Mobility
from .plan import Plan
from .probe import Probe
from .sampling import Sampler, sampled
from .scales import Scales

# In the game's own values. It is enough to clear a place that must end empty at once.
BARRIER = 30.0


@dataclass(frozen=True)
class Traits:
    """What trying a population's functions has shown; see checks/traits.py.

    quadratic: the speed along one axis does not depend on the slopes along the others.
    steep_at_zero: a cost such as log m has no useful tangent where m is tiny.
    densities_in_speed: for each axis, the local densities in the control or the drift.
    jamming_mobilities: those under which the flow can fall as a place fills.
    smoothing: for each axis, the ε of the εv²/2 that makes its running cost strictly convex, or 0.
    easing: for each axis, the small curvature of a cost that is nearly linear, or 0. It is
        multiplied as ε is, but nothing is added to it in the end.
    first_smoothing_factor: the multiple of those ε at which the game is as easy as a quadratic one.
    leaping_axes: those along which even slow motion has a linear cost, so that speeds leap.
    has_poles: a function passes a pole between an empty place and a very full one.
    sees_densities: some function depends on a density at the agent's own point.
    speeds_see_others: a speed depends on another population's density, or on a convolution.
    end_stiffness: how much faster g changes with m than values usually do, if it all but
        prescribes the final density; else 0.
    """

    quadratic: bool = True
    steep_at_zero: bool = False
    densities_in_speed: tuple[tuple[str, ...], ...] = ()
    sees_densities: bool = True
    jamming_mobilities: tuple[Mobility, ...] = ()
    speeds_see_others: bool = False
    end_stiffness: float = 0.0
    smoothing: tuple[float, ...] = ()
    easing: tuple[float, ...] = ()
    first_smoothing_factor: float = 1.0
    leaping_axes: tuple[int, ...] = ()
    has_poles: bool = False

    def added_curvature(self, axis: int, smoothing_factor: float) -> float:
        return self.smoothing[axis] * smoothing_factor + self.easing[axis] * (smoothing_factor - 1)


@dataclass(frozen=True)
class Transition:
    """A jump that agents make at a rate: to another population, or out of the game.

    destination: the number of that population; None if the agent leaves.
    cost: what it pays on leaving.
    """

    rate_name: str
    rate: Expression
    destination: int | None = None
    cost: Expression = ZERO
    cost_name: str = ""


@dataclass(frozen=True, eq=False)
class Agents:
    """One population, with every ingredient a function of a mapping of variables."""

    name: str
    sides: Sides
    hamiltonian: Differentiable | None
    choices: tuple[Choice | None, ...]
    drift: tuple[Expression, ...]
    viscosities: tuple[Expression, ...]
    discount: float
    initial: Any
    mass: float | None
    terminal: Differentiable
    target: Any
    source: Expression | None
    transitions: tuple[Transition, ...]
    scales: Scales = Scales()
    traits: Traits = Traits()

    def label(self, what: str) -> str:
        return f"{what} of {self.name!r}" if self.name else what

    def running_functions(self) -> Iterator[tuple[str, Any]]:
        """Every function of t and x, with what to call it in a message."""
        named: dict[str, Any] = {"Hamiltonian": self.hamiltonian and self.hamiltonian.value}
        for axis, choice in zip(AXIS_NAMES, self.choices, strict=False):
            if choice:
                for part in ("cost", "lower", "upper"):
                    what = "running cost" if part == "cost" else f"{part} bound"
                    named[f"{what} along {axis}"] = getattr(choice, part).value
        for what, parts in (("drift", self.drift), ("viscosity", self.viscosities)):
            named |= {f"{what} along {a}": f for a, f in zip(AXIS_NAMES, parts, strict=False)}
        named["source"] = self.source
        for transition in self.transitions:
            named |= {transition.rate_name: transition.rate, transition.cost_name: transition.cost}
        return ((self.label(what), f) for what, f in named.items() if f and f.takes("t"))

    def rates_and_speeds(self) -> list[Any]:
        """The functions that say which jumps are possible."""
        bounds = [bound.value for c in self.choices if c for bound in (c.lower, c.upper)]
        rates = [self.source, *(transition.rate for transition in self.transitions)]
        return [*bounds, *self.drift, *filter(None, rates)]

    def functions_of_crowd(self) -> Iterator[Callable[[Mapping[Any, Any]], Any]]:
        """The running costs, bounds and rates, for an agent who moves at some ordinary speed."""
        for _, function in self.running_functions():
            yield partial(self.at_ordinary_speed, function)

    def at_ordinary_speed(self, function: Any, variables: Mapping[Any, Any]) -> Any:
        """One of the running functions at a slope p, or a velocity v, that it is meant for."""
        own = {"p": self.scales.slope}
        for choice in self.choices:
            if choice and function is choice.cost.value:
                own = {"v": choice.ordinary_velocity(variables)}
        return function({**variables, **own})

    def has_opening(self, direction: int) -> bool:
        return isinstance(self.sides[direction // 2][direction % 2], Dirichlet | Exit)

    @property
    def target_stiffness(self) -> float:
        """1/ε, where a target density is the terminal cost (m − target)/ε."""
        return self.traits.end_stiffness * self.scales.value / self.scales.density

    def barrier(self, target: Array) -> Array:
        """What an agent pays for ending where this target is zero, besides the penalty."""
        return BARRIER * self.scales.value * (target == 0)

    @property
    def is_closed(self) -> bool:
        """Whether none of its agents enters or leaves the game."""
        has_door = has_side(self.sides, Exit) or has_side(self.sides, Dirichlet)
        loses_agents = any(not removal.rate.is_zero for removal in self.removals)
        return not (has_door or loses_agents or self.has_source)

    @property
    def removals(self) -> list[Transition]:
        """The transitions that take agents out of the game."""
        return [own for own in self.transitions if own.destination is None]

    @property
    def switches(self) -> list[Transition]:
        return [own for own in self.transitions if own.destination is not None]

    @property
    def has_source(self) -> bool:
        return self.source is not None and not self.source.is_zero


@dataclass(frozen=True, eq=False)
class Problem:
    """Everything about a game that does not depend on the grid in use.

    weights, excess: those of the moments, and of the prices.
    doubts: warnings of what may be slips in the statement.
    parameters: the values from which a model made the game, for the record.
    planner: minimise the social cost, in place of finding an equilibrium.
    lax_friedrichs_speed: None selects Godunov's numerical Hamiltonian.
    """

    game: Game
    mesh: Mesh
    populations: tuple[Agents, ...]
    fields: Mapping[str, Any]
    obstacle: Callable[[Array], Array] | None
    weights: Mapping[str, Expression]
    excess: Mapping[str, Expression]
    doubts: tuple[str, ...] = ()
    parameters: Mapping[str, object] = field(default_factory=dict)
    planner: bool = False
    lax_friedrichs_speed: float | None = None
    probe: Probe = Probe()

    @cached_property
    def scales(self) -> Scales:
        return Scales.of_all([agents.scales for agents in self.populations])

    @cached_property
    def viscosities(self) -> tuple[float, ...]:
        """The largest along each axis."""
        x = self.mesh.lattice(4096)
        times = self.mesh.time.value_times
        times = times[:: 1 + len(times) // 16]

        def largest(nu: Expression) -> float:
            if nu.constant is not None:
                return nu.constant
            values = sampled(lambda t, x: nu({"t": t, "x": x}), x, "viscosity", "density", times)
            return float(values.max())

        by_axis = zip(*(agents.viscosities for agents in self.populations), strict=True)
        return tuple(max(map(largest, axis)) for axis in by_axis)

    @property
    def nu(self) -> float:
        """The one number that stands for the viscosity. Continuation adds to it on all axes."""
        return max(self.viscosities)

    @cached_property
    def densities(self) -> tuple[str, ...]:
        """The names of the local densities: one's own, and each population's."""
        return ("m", *self.game.populations)

    @cached_property
    def crowd_variables(self) -> tuple[str, ...]:
        """The names of all that agents see of m: the local densities, convolutions and moments."""
        fixed = [name for name in self.game.couplings if name not in self.varying_weights]
        return (*self.densities, *fixed)

    @cached_property
    def charged(self) -> tuple[str, ...]:
        """The variables for whose changes each agent is charged what they cost all others.

        A planner levies such charges for everything that follows from what agents do.
        """
        return (*self.densities, *self.game.couplings) if self.planner else ()

    @cached_property
    def charged_moments(self) -> list[str]:
        return [name for name in self.moments if name in self.charged]

    @cached_property
    def charged_convolutions(self) -> list[str]:
        return [name for name in self.convolutions if name in self.charged]

    @cached_property
    def convolutions(self) -> dict[str, Convolution]:
        return {k: c for k, c in self.game.couplings.items() if isinstance(c, Convolution)}

    @cached_property
    def moments(self) -> dict[str, Moment]:
        return {k: c for k, c in self.game.couplings.items() if isinstance(c, Moment)}

    @cached_property
    def varying_weights(self) -> dict[str, Expression]:
        """Those of the moments whose weight reads the velocity or a price."""
        return {name: weight for name, weight in self.weights.items() if weight.arguments - {"x"}}

    @cached_property
    def velocity_moments(self) -> list[str]:
        return [name for name, weight in self.weights.items() if weight.takes("v")]

    @cached_property
    def fixed_weights(self) -> dict[str, Callable[[Array], Any]]:
        """Those of the other moments, as functions of x."""
        return {
            name: lambda x, weight=weight: weight({"x": x})  # type: ignore[misc]
            for name, weight in self.weights.items()
            if name not in self.varying_weights
        }

    @cached_property
    def groups(self) -> list[list[int]]:
        """The populations' numbers, grouped so that agents switch only within a group."""
        pairs = [
            (k, switch.destination)
            for k, agents in enumerate(self.populations)
            for switch in agents.transitions
            if switch.destination is not None and not switch.rate.is_zero
        ]
        return sorted(map(sorted, linked_groups(range(len(self.populations)), pairs)))

    @cached_property
    def plan(self) -> Plan | None:
        """The obstacles on the game's own mesh."""
        return Plan.of(self.obstacle, self.mesh) if self.obstacle else None

    def members(self, name: str | None) -> list[int]:
        """The number of the population with this name, or those of all."""
        return [k for k, agents in enumerate(self.populations) if name in (None, agents.name)]

    def keeps_mass(self, population: int) -> bool:
        return self.populations[population].is_closed and [population] in self.groups

    @property
    def steep_at_zero(self) -> bool:
        return any(agents.traits.steep_at_zero for agents in self.populations)

    @property
    def quadratic(self) -> bool:
        return all(agents.traits.quadratic for agents in self.populations)

    @property
    def has_poles(self) -> bool:
        return any(agents.traits.has_poles for agents in self.populations)

    @property
    def leaping_axes(self) -> set[int]:
        return {axis for agents in self.populations for axis in agents.traits.leaping_axes}

    @property
    def has_linear_costs(self) -> bool:
        return any(any(agents.traits.smoothing) for agents in self.populations)

    @property
    def first_smoothing_factor(self) -> float:
        return max(agents.traits.first_smoothing_factor for agents in self.populations)

    @property
    def has_stiff_end(self) -> bool:
        return any(agents.traits.end_stiffness for agents in self.populations)

    @property
    def has_stationary_prices(self) -> bool:
        return bool(self.excess) and self.mesh.stationary

    @property
    def starts_at_own_viscosity(self) -> bool:
        """Added noise takes a game with prices or a stationary one with bounds far from its own."""
        has_controls = any(agents.choices for agents in self.populations)
        return bool(self.excess) or (has_controls and self.mesh.stationary)

    @property
    def samplers(self) -> list[Sampler]:
        data = [self.obstacle, *self.fields.values()]
        for agents in self.populations:
            data += [agents.initial, agents.target, agents.terminal.value.function]
        return [item for item in data if isinstance(item, Sampler)]

    @property
    def has_target(self) -> bool:
        return any(agents.target is not None for agents in self.populations)

    @cached_property
    def empties_a_place(self) -> bool:
        """Whether a target is zero somewhere outside the obstacles."""
        targets = [agents.target for agents in self.populations if agents.target]
        if not targets:
            return False
        x = self.mesh.lattice(sys.maxsize)
        is_open = ~self.obstacle(x) if self.obstacle else True
        return any(((target(x) == 0) & is_open).any() for target in targets)

    @property
    def euler_steps(self) -> int:
        """How many steps before the horizon are of first order; see scheme/time_differences.py."""
        return 2 if self.empties_a_place else 0
