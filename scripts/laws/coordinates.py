"""The map between a recipe's own axes and units, and those in which its frame states it."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np

from .recipe import Recipe

IDLE_CELLS = 4


@dataclass(frozen=True)
class Coordinates:
    """An *axis* is the recipe's, with the idle one last. A *slot* is its place in the Box."""

    recipe: Recipe

    @property
    def dim(self) -> int:
        return self.recipe.dim + bool(self.recipe.frame.idle_axis)

    @property
    def axes(self) -> list[int]:
        """The axis in each slot."""
        return [(slot + self.recipe.frame.rotation) % self.dim for slot in range(self.dim)]

    def slot(self, axis: int) -> int:
        return self.axes.index(axis)

    def sign(self, axis: int) -> int:
        return -1 if axis in self.recipe.frame.mirrored else 1

    def cells(self, axis: int) -> int:
        return (*self.recipe.cells, IDLE_CELLS)[axis]

    def sides(self, axis: int) -> tuple[str, ...]:
        """The lower and the upper side in the Box."""
        idle = self.recipe.frame.idle_axis
        return (*self.recipe.sides, (idle, idle))[axis][:: self.sign(axis)]

    def unit(self, quantity: str) -> float:
        """The stated size of what has the size 1 in the recipe."""
        frame = self.recipe.frame
        density = frame.mass / frame.length**self.dim
        speed = frame.length / frame.time
        return {
            "number": 1.0,
            "time": frame.time,
            "rate": 1 / frame.time,
            "speed": speed,
            "viscosity": frame.length * speed,
            "cost": frame.cost,
            "running cost": frame.cost / frame.time,
            "slope": frame.cost / frame.length,
            "mass": frame.mass,
            "density": density,
            "source": density / frame.time,
            "kernel": density / frame.mass,
            "length": frame.length,
            "stock": frame.mass * frame.length,
            "flow": frame.mass * speed,
        }[quantity]

    def displacement(self, z: Any) -> list[Any]:
        length = self.recipe.frame.length
        return [self.sign(axis) * z[self.slot(axis)] / length for axis in range(self.recipe.dim)]

    def point(self, x: Any) -> list[Any]:
        offsets = self.displacement(x - self.recipe.frame.shift)
        point = []
        for axis, offset in enumerate(offsets):
            coordinate = offset + (self.sign(axis) < 0)
            if self.recipe.is_periodic(axis):
                # The slight offset puts both ends of a ring at 0, however they are rounded.
                coordinate = coordinate - np.floor(coordinate + 1e-9)
            point.append(coordinate)
        return point

    def grid(self) -> np.ndarray:
        """The stated grid points, of shape (dim, nx, ...), where the manual says that they lie."""
        lines = []
        for axis in self.axes:
            sides = self.sides(axis)
            cells = self.cells(axis)
            has_node = [side in ("dirichlet", "constraint") for side in sides]
            if "periodic" in sides:
                line = np.arange(cells) / cells
            else:
                margins = [0.5 * (not node) for node in has_node]
                count = cells + any(has_node)
                line = (margins[0] + np.arange(count)) / (count - 1 + sum(margins))
            lines.append(self.recipe.frame.shift + self.recipe.frame.length * line)
        return np.array(np.meshgrid(*lines, indexing="ij"))

    def restored(self, field: np.ndarray) -> np.ndarray:
        """A field of shape (levels, *slots) as (levels, *axes), each in the recipe's direction."""
        field = field.transpose(0, *(1 + self.slot(axis) for axis in range(self.dim)))
        for axis in self.recipe.frame.mirrored:
            field = np.flip(field, 1 + axis)
            if self.recipe.is_periodic(axis):
                field = np.roll(field, 1, 1 + axis)
        return field
