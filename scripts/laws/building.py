"""Build the Game of a recipe, through the public API alone."""

from __future__ import annotations

from collections.abc import Callable
from functools import partial
from typing import Any

import mfgpetsc as mfg

from . import formulas
from .coordinates import Coordinates
from .formulas import Arguments
from .parts import Part, parts_of
from .recipe import CROWD_DRIFTS, TIMED_FIELDS, Recipe
from .stating import stated

IDLE_VISCOSITY = 0.05
SOURCE_ARGUMENTS = {"heirs": ["m"], "newborns": ["everyone"]}


def build(recipe: Recipe) -> mfg.Game:
    return _Builder(recipe).game()


class _Builder:
    def __init__(self, recipe: Recipe) -> None:
        self.recipe = recipe
        self.frame = recipe.frame
        self.coordinates = Coordinates(recipe)
        self.unit = self.coordinates.unit
        self.parts = parts_of(recipe)

    def game(self) -> mfg.Game:
        recipe = self.recipe
        shared: dict[str, Any] = {
            "nu": [self.viscosity(axis) for axis in self.coordinates.axes],
            "horizon": recipe.horizon and recipe.horizon * self.unit("time"),
            "steps": recipe.steps,
            "discount": recipe.discount * self.unit("rate"),
            "couplings": self.couplings(),
            "prices": self.prices(),
            "fields": self.fields(),
        }
        has_target = recipe.terminal == "target"
        # A target needs a stated mass, and only a Population can state another than 1.
        if len(self.parts) == 1 and not (has_target and self.frame.mass != 1):
            return mfg.Game(
                self.box(), normalize=has_target, **shared, **self.agents(self.parts[0])
            )
        populations = {}
        for part in self.parts:
            mass = part.share * self.unit("mass") if has_target else None
            boundary = self.boundary(part.share) if recipe.has_side("dirichlet") else None
            populations[part.name] = mfg.Population(
                mass=mass, boundary=boundary, **self.agents(part)
            )
        return mfg.Game(self.box(), populations=populations, switching=self.switching(), **shared)

    def function(
        self, formula: Callable[..., Any], unit: float, leading: str, *more: Any, **fixed: Any
    ) -> Callable[..., Any]:
        """One of `formulas`, with its last arguments fixed. `more` is passed on to `stated`."""
        return stated(self.recipe, partial(formula, self.recipe, **fixed), unit, leading, *more)

    def zero(self) -> Any:
        if self.frame.zero_functions:
            return lambda t, x: 0 * x[0]
        return 0.0

    def box(self) -> mfg.Box:
        coordinates = self.coordinates
        bounds = (self.frame.shift, self.frame.shift + self.frame.length)
        cells = [coordinates.cells(axis) for axis in coordinates.axes]

        def obstacle(x: Any) -> Any:
            return formulas.obstacle(self.recipe, coordinates.point(x))

        mask = obstacle if self.recipe.obstacle else None
        return mfg.Box([bounds] * coordinates.dim, cells, self.boundary(1.0), mask)

    def boundary(self, share: float) -> dict[str, Any]:
        return {
            name + end: self.side(kind, axis, share)
            for name, axis in zip("xyz", self.coordinates.axes, strict=False)
            for end, kind in zip("-+", self.coordinates.sides(axis), strict=True)
        }

    def side(self, kind: str, axis: int, share: float) -> Any:
        cost = self.function(formulas.exit_cost, self.unit("cost"), "tx")
        if kind == "dirichlet":
            return mfg.Dirichlet(cost, share * self.recipe.edge_density * self.unit("density"))
        if kind == "door":
            point = self.coordinates.point
            return mfg.Exit(lambda x: formulas.door(self.recipe, point(x), axis), cost)
        if kind == "exit":
            return mfg.Exit(cost=cost)
        return kind

    def viscosity(self, axis: int) -> Any:
        unit = self.unit("viscosity")
        if axis == self.recipe.dim:
            return IDLE_VISCOSITY * unit
        if self.recipe.noise_varies:
            return self.function(formulas.viscosity, unit, "tx", axis=axis)
        return self.recipe.nu[axis] * unit

    def couplings(self) -> dict[str, Any]:
        recipe = self.recipe
        coordinates = self.coordinates

        def kernel(z: Any) -> Any:
            at = Arguments(x=coordinates.displacement(z))
            return self.unit("kernel") * formulas.kernel(recipe, at)

        def position(x: Any) -> Any:
            return self.unit("length") * formulas.position(recipe, coordinates.point(x))

        couplings: dict[str, Any] = {}
        if recipe.kernel:
            couplings["near"] = mfg.Convolution(kernel)
        if recipe.moment == "position" or recipe.price == "rent":
            couplings["centre"] = mfg.Moment(position)
        if recipe.moment == "velocity" or recipe.price == "toll" or self.frame.gauge:
            slot = coordinates.slot(0)
            couplings["flow"] = mfg.Moment(lambda x, v: coordinates.sign(0) * v[slot])
        if recipe.source == "newborns":
            couplings["everyone"] = mfg.Moment(lambda x: 1 + 0 * x[0])
        return couplings

    def prices(self) -> dict[str, mfg.Price]:
        if not self.recipe.price:
            return {}
        moment, demand, price = {
            "rent": ("centre", "stock", "running cost"),
            "toll": ("flow", "flow", "slope"),
        }[self.recipe.price]
        excess = self.function(formulas.excess, self.unit(demand), "", [moment, self.recipe.price])
        return {self.recipe.price: mfg.Price(excess, guess=0.1 * self.unit(price))}

    def fields(self) -> dict[str, Any]:
        if not self.recipe.field:
            return {}
        leading = "tx" if self.recipe.field in TIMED_FIELDS else "x"
        terrain = self.function(formulas.field, self.unit("running cost"), leading)
        if self.recipe.field == "array":
            return {"terrain": terrain(self.coordinates.grid())}
        return {"terrain": terrain}

    def switching(self) -> dict[tuple[str, str], Any]:
        rates = {}
        for origin in self.parts:
            for destination in self.parts:
                pair = (origin.name, destination.name)
                is_other_population = origin.population != destination.population
                is_same_part = origin.suffix == destination.suffix
                if self.recipe.switching and is_other_population and is_same_part:
                    rates[pair] = self.recipe.switching[origin.population] * self.unit("rate")
                elif origin != destination and "switching" in self.frame.zeros:
                    rates[pair] = self.zero()
        return rates

    def agents(self, part: Part) -> dict[str, Any]:
        """The arguments that a Game and a Population have in common."""
        initial = self.function(formulas.initial, part.share * self.unit("density"), "x")
        return {"initial": initial} | self.motion(part) | self.turnover(part) | self.ending(part)

    def drift_arguments(self) -> list[str]:
        recipe = self.recipe
        is_read = {
            "m": recipe.drift in CROWD_DRIFTS,
            "near": recipe.drift == "pulled",
            "flow": recipe.moment == "velocity",
            "toll": recipe.price == "toll",
        }
        return [name for name in is_read if is_read[name]]

    def cost_arguments(self) -> list[str]:
        recipe = self.recipe
        is_read = {
            "m": True,
            "near": bool(recipe.kernel),
            "centre": recipe.moment == "position",
            "rent": recipe.price == "rent",
            # A moment that is the argument of no function is refused.
            "flow": self.frame.gauge,
            "terrain": bool(recipe.field),
        }
        return [name for name in is_read if is_read[name]]

    def motion(self, part: Part) -> dict[str, Any]:
        motion: dict[str, Any] = {"drift": self.drift(part)}
        if self.recipe.by_controls:
            motion["controls"] = [self.control(part, axis) for axis in self.coordinates.axes]
        else:
            motion["hamiltonian"] = self.function(
                formulas.hamiltonian,
                self.unit("running cost"),
                "txmp",
                self.cost_arguments(),
                part,
                population=part.population,
            )
        return motion

    def control(self, part: Part, axis: int) -> mfg.Control | None:
        recipe = self.recipe
        if axis == recipe.dim or not recipe.is_controlled(axis):
            return None
        named = list(dict.fromkeys(self.cost_arguments() + self.drift_arguments()))
        cost = self.function(
            formulas.control_cost,
            self.unit("running cost"),
            "txmv",
            named,
            part,
            axis,
            population=part.population,
            axis=axis,
        )
        if recipe.motion not in formulas.SPEED_LIMITS:
            return mfg.Control(cost)
        speed = self.coordinates.sign(axis) * self.unit("speed")
        lower, upper = sorted(speed * limit for limit in formulas.SPEED_LIMITS[recipe.motion])
        return mfg.Control(cost, lower, upper)

    def drift(self, part: Part) -> Callable[..., Any] | None:
        """Along a controlled axis, the recipe's drift is a part of the control's cost instead."""
        recipe = self.recipe
        coordinates = self.coordinates
        drifting = [
            axis
            for axis in range(recipe.dim)
            if formulas.has_drift(recipe)
            and not (recipe.by_controls and recipe.is_controlled(axis))
        ]
        if not drifting and "drift" not in self.frame.zeros:
            return None

        def components(at: Arguments) -> list[Any]:
            still = 0 * at.x[0] if self.frame.zero_functions else 0.0
            velocity = [still] * coordinates.dim
            for axis in drifting:
                along = formulas.drift(recipe, at, axis)
                velocity[coordinates.slot(axis)] = coordinates.sign(axis) * along
            return velocity

        named = self.drift_arguments() if 0 in drifting else []
        return stated(recipe, components, self.unit("speed"), "tx", named, part)

    def turnover(self, part: Part) -> dict[str, Any]:
        recipe = self.recipe
        turnover: dict[str, Any] = {
            name: self.zero() for name in ("source", "death") if name in self.frame.zeros
        }
        if recipe.source:
            unit = part.share * self.unit("source")
            named = SOURCE_ARGUMENTS.get(recipe.source, [])
            turnover["source"] = self.function(formulas.source, unit, "tx", named, part)
        if recipe.death:
            turnover["death"] = recipe.death * self.unit("rate")
            turnover["death_cost"] = recipe.death_cost * self.unit("cost")
        return turnover

    def ending(self, part: Part) -> dict[str, Any]:
        population = part.population
        if self.recipe.terminal == "target":
            unit = part.share * self.unit("density")
            return {"target": self.function(formulas.target, unit, "x", population=population)}
        if not self.recipe.terminal:
            return {}
        named = ["m"] if self.recipe.terminal == "crowded" else []
        unit = self.unit("cost")
        cost = self.function(formulas.terminal, unit, "x", named, part, population=population)
        return {"terminal": cost}
