"""Sample paths of agents who play the equilibrium, by the Euler-Maruyama method."""

from __future__ import annotations

import itertools
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..base import numbers
from ..base.arrays import Array
from ..base.errors import InputError
from ..files.identity import saved_mesh
from ..files.view import ResultView
from ..problem.box import Dirichlet, Exit
from ..problem.game import Game
from .analysis import problem_of
from .conditions import Conditions
from .terrain import Terrain

STATIONARY_STEPS = 100
GONE = -1
# Costs such as log m see no density below this share of the largest.
THINNEST = 1e-14


@dataclass(frozen=True, eq=False, repr=False)
class Paths:
    """Agents who were there at t = 0, each followed until the end or until it left the game.

    t: the times, one for each substep. `t[::substeps]` are the solution's time levels.
    x: the positions, of shape (dim, times, agents); NaN once an agent has left.
    population: of shape (times, agents), an index into `names`; −1 once an agent has left.
    names: those of the populations; empty if the game has none, and then the index is 0.
    exit_time: when each agent left through a side or died; infinite if it never did.
    cost: all that each agent paid, discounted to t = 0.
    """

    t: Array
    x: Array
    population: Array
    names: tuple[str, ...]
    exit_time: Array
    cost: Array

    def __repr__(self) -> str:
        return (
            f"<Paths of {len(self.cost)} agents until t = {self.t[-1]:g}: "
            f"{np.isfinite(self.exit_time).sum()} left, mean cost {self.cost.mean():.6g}>"
        )


def sample_paths(
    view: ResultView, game: Game, count: int, seed: int, substeps: int, duration: float | None
) -> Paths:
    count = numbers.count(count, "count")
    substeps = numbers.count(substeps, "substeps")
    random = np.random.default_rng(numbers.count(seed, "seed", least=0))
    if not view.attributes["converged"]:
        raise InputError("paths() needs an equilibrium, and this solution has not converged.")
    levels = _levels(view, duration)
    equilibrium = _Equilibrium(view, game)
    places = np.arange((len(levels) - 1) * substeps + 1) / substeps
    t = np.interp(places, np.arange(len(levels)), levels)
    crowd = _Crowd(equilibrium, count, random)
    x = np.empty((game.box.dim, len(t), count))
    population = np.empty((len(t), count), np.int16)
    x[:, 0] = crowd.x
    population[0] = crowd.population
    for n in range(1, len(t)):
        step, substep = divmod(n - 1, substeps)
        if n == 1 or not (substep or equilibrium.mesh.stationary):
            conditions = equilibrium.conditions(step)
        crowd.advance(conditions, t[n - 1], t[n])
        x[:, n] = crowd.x
        population[n] = crowd.population
    if not equilibrium.mesh.stationary:
        crowd.pay_terminal_cost()
    return Paths(t, x, population, tuple(view.names), crowd.exit_time, crowd.cost)


def _levels(view: ResultView, duration: float | None) -> Array:
    if view.times is not None:
        if duration is not None:
            raise InputError("`duration` is for stationary games. These paths end at the horizon.")
        return view.times
    if duration is None:
        raise InputError("This game is stationary, so paths() needs a `duration`.")
    return np.linspace(0, numbers.positive(duration, "duration"), STATIONARY_STEPS + 1)


class _Equilibrium:
    """The saved solution, as the arguments of the game's functions."""

    def __init__(self, view: ResultView, game: Game) -> None:
        self.problem = problem_of(view.attributes, game)
        self.has_charges = bool(view.attributes.get("planner"))
        self.mesh = saved_mesh(view, game)
        self.terrain = Terrain(self.mesh, game.box.sides, view.obstacle)
        self.shares = view.cell_shares
        self.u = view.at_levels("u")
        self.m = view.at_levels("m")
        self.drift = view.at_levels("drift")
        fields = {name: view.with_time_axis(own) for name, own in view.convolutions.items()}
        self.series = view.scalars | fields
        if missing := {*game.couplings, *game.prices} - {*self.series}:
            raise InputError(
                f"paths() needs the values of {min(missing)!r}, which this file does not hold. "
                "Solve the game again; -mfg_restart with this file makes that quick."
            )

    def _variables(self, t: float, step: int, levels: list[int]) -> list[dict[str, Any]]:
        """For each population, with the mean of the densities at these levels."""
        x = self.terrain.points
        time = np.full([1] * self.mesh.dim, t)
        shared = {name: values[step] for name, values in self.series.items()}
        for name, field in self.problem.fields.items():
            shared[name] = field(x, time)[0] if field.varies_in_time else field(x)
        densities = [m[levels].mean(axis=0) for m in self.m]
        densities = [np.maximum(m, THINNEST * m.max()) for m in densities]
        shared |= dict(zip(self.problem.game.populations, densities, strict=False))
        return [shared | {"t": time, "x": x, "m": m} for m in densities]

    def conditions(self, step: int) -> list[Conditions]:
        """A velocity is the best reply to what agents saw when the solver chose it."""
        if self.mesh.stationary:
            variables = self._variables(0.0, 0, [0])
        elif self.mesh.order == 1:
            variables = self._variables(self.mesh.times[step], step, [step + 1])
        else:
            variables = self._variables(
                self.mesh.times[step : step + 2].mean(), step, [step, step + 1]
            )
        return [
            Conditions(agents, self.terrain, variables[k], self.drift[k][step], self.u[k][step])
            for k, agents in enumerate(self.problem.populations)
        ]

    def terminal_cost(self, k: int) -> Array:
        """The last u, unless that also holds a planner's charge or a target's multiplier."""
        agents = self.problem.populations[k]
        if not self.has_charges and agents.target is None:
            return self.u[k][-1]
        cost = agents.terminal.value(self._variables(self.mesh.times[-1], -1, [-1])[k])
        return np.broadcast_to(cost, self.mesh.shape)


class _Crowd:
    """The sampled agents at one time."""

    def __init__(self, equilibrium: _Equilibrium, count: int, random: np.random.Generator) -> None:
        self.equilibrium = equilibrium
        self.terrain = equilibrium.terrain
        self.random = random
        masses = np.maximum([m[0] for m in equilibrium.m], 0.0) * equilibrium.shares
        if not masses.any():
            raise InputError("paths() follows the agents who are there at t = 0; there are none.")
        drawn = random.choice(masses.size, count, p=masses.ravel() / masses.sum())
        self.population, *cells = np.unravel_index(drawn, masses.shape)
        self.x = self.terrain.scattered(tuple(cells), random)
        self.cost = np.zeros(count)
        self.exit_time = np.full(count, np.inf)
        # What a unit that an agent pays now is worth at t = 0.
        self.worth = np.ones(count)

    def _members(self) -> list[tuple[int, Array]]:
        found = (np.flatnonzero(self.population == k) for k in range(len(self.equilibrium.m)))
        return [(k, who) for k, who in enumerate(found) if who.size]

    def advance(self, conditions: list[Conditions], start: float, end: float) -> None:
        dt = end - start
        for k, who in self._members():
            agents = self.equilibrium.problem.populations[k]
            x = self.x[:, who]
            values = self.terrain.interpolated(conditions[k].table, x, self.terrain.free)
            if not np.isfinite(values).all():
                raise InputError(
                    f"At t = {start:g} a cost, drift or rate of this game is not finite where an "
                    "agent is. Is it the game that was solved?"
                )
            running, velocity, nu, rates, tolls = conditions[k].split(values)
            decay = np.exp(-agents.discount * dt)
            self.cost[who] += self.worth[who] * running * dt * (1 + decay) / 2
            self.worth[who] *= decay
            shift = velocity * dt + np.sqrt(2 * nu * dt) * self.random.standard_normal(x.shape)
            x, through = self.terrain.moved(agents.sides, x, shift, nu * dt, self.random)
            self.x[:, who] = x
            for j, side in enumerate(itertools.chain(*agents.sides)):
                if isinstance(side, Dirichlet | Exit) and (out := through == j).any():
                    cost = side.u if isinstance(side, Dirichlet) else side.cost
                    at = self.terrain.on_side(j, x[:, out])
                    t = np.full(1, 0.0 if self.equilibrium.mesh.stationary else end)
                    self._leave(who[out], end, cost(t, at) if callable(cost) else cost)
            if len(rates):
                event = self._event(rates * dt)
                event[self.population[who] == GONE] = len(rates)
                for number, transition in enumerate(agents.transitions):
                    happens = event == number
                    if transition.destination is None:
                        self._leave(who[happens], end, tolls[number, happens])
                    else:
                        self.population[who[happens]] = transition.destination

    def _event(self, expected: Array) -> Array:
        """Which of these Poisson clocks rings first within the substep; their number if none."""
        with np.errstate(divide="ignore"):
            rings = self.random.exponential(size=expected.shape) / expected
        return np.where(rings.min(axis=0) < 1, rings.argmin(axis=0), len(expected))

    def _leave(self, who: Array, time: float, cost: Any) -> None:
        self.cost[who] += self.worth[who] * cost
        self.x[:, who] = np.nan
        self.population[who] = GONE
        self.exit_time[who] = time

    def pay_terminal_cost(self) -> None:
        for k, who in self._members():
            g = self.equilibrium.terminal_cost(k)[None]
            (cost,) = self.terrain.interpolated(g, self.x[:, who], ~self.terrain.solid)
            self.cost[who] += self.worth[who] * cost
