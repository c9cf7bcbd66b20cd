"""The parts of a result file that pictures need, read slice by slice."""

from __future__ import annotations

import contextlib
import os
from collections.abc import Iterator
from typing import Any

import numpy as np

from ..base.errors import InputError
from ..files.format import COORDINATES, DOORS
from ..files.reading import read_record
from ..files.view import ResultView, door_outflows
from ..inputs.hdf5_opening import open_hdf5

# The index of a time level, or None in a stationary result.
Level = int | None


class SavedResult:
    """An open result file, or one population in it. Fields stay on disk until a slice is asked for.

    `crowds` are those that have their own u and m: the populations, or else the result itself.
    """

    def __init__(self, view: ResultView, path: str, population: str = "") -> None:
        self.path = path
        self.population = population
        self._own = view.part(population)
        self.attributes = view.attributes
        self.stationary = view.is_stationary
        self.times = np.empty(0) if view.times is None else view.times
        names = [] if population else view.names
        self.crowds: list[SavedResult] = [SavedResult(view, path, k) for k in names] or [self]
        self._fields = {name: self._own.fields[name] for name in ("m" if names else "mu")}
        self.dimension = self._fields["m"].ndim - (not self.stationary)
        self.coordinates = [view.record.tables[name] for name in COORDINATES[: self.dimension]]
        self.axes = [literal(name) for name in view.axes]
        self.shape = tuple(len(axis) for axis in self.coordinates)
        self.sides = view.sides
        walls = view.obstacle
        self.walls = np.zeros(self.shape, bool) if walls is None else walls
        self.history = self.table("history")
        self.iterates = self.table("iterates")
        self.scalars = view.scalars

    def table(self, name: str) -> np.ndarray:
        """Empty if the file does not have it."""
        return self._own.tables.get(name, np.empty(0))

    def doors(self) -> Iterator[tuple[str, np.ndarray, np.ndarray]]:
        """The name, the extent [axis, end] and the outflow of each exit that its agents use."""
        for number, (name, outflow) in enumerate(door_outflows(self._own).items()):
            side = self.sides[2 * COORDINATES.index(name[0]) + (name[1] == "+")]
            if side != "dirichlet" and (outflow.any() or not self.population):
                yield name, self._own.groups[DOORS].tables["extent"][number], outflow

    def levels(self, at_most: int) -> list[int]:
        """All time levels, or those nearest to so many times from the first to the last."""
        if len(self.times) <= at_most:
            return list(range(len(self.times)))
        return self.levels_at(np.linspace(self.times[0], self.times[-1], at_most))

    def levels_at(self, times: np.ndarray) -> list[int]:
        places = np.interp(times, self.times, np.arange(len(self.times)))
        return sorted({round(place) for place in places.round(6)})

    def time_label(self, level: Level) -> str:
        """With three digits, or as many more as tell it from the levels next to it."""
        if level is None:
            return ""
        near = self.times[max(level - 1, 0) : level + 2]
        digits = (n for n in range(3, 16) if len({plain(t, n) for t in near}) == len(near))
        return f"t = {plain(self.times[level], next(digits, 16))}"

    def titled(self, label: str) -> str:
        return f"{label} of {self.population}" if self.population else label

    def field(
        self, name: str, level: Level, part: tuple[slice | int, ...] = ()
    ) -> np.ma.MaskedArray:
        """A part of m or u at one level, masked on walls and wherever it is not finite."""
        values = self._fields[name][part if level is None else (level, *part)]
        return np.ma.masked_where(self.walls[part] | ~np.isfinite(values), values)

    def drift(self, level: Level, part: tuple[slice, ...]) -> np.ndarray | None:
        """The velocity during the step that starts at `level`, if the file has it."""
        drift = self._own.fields.get("drift")
        if drift is None or (level is not None and level >= len(drift)):
            return None
        step = () if level is None else (level,)
        return drift[(*step, slice(None), *part)]


def plain(number: Any, digits: int = 3) -> str:
    """Such as 1500 and 0.0001, with an exponent only for the very large and the very small."""
    if not 1e-4 <= abs(number) < 1e7:
        return f"{number + 0.0:.{digits}g}"
    return f"{number:.{max(digits, len(str(round(abs(number)))))}g}"


def literal(name: str) -> str:
    """A $ in a user's name must not start a formula."""
    return name.replace("$", r"\$")


def spacing(coordinates: np.ndarray) -> float:
    return float(coordinates[1] - coordinates[0]) if len(coordinates) > 1 else 1.0


def cell_bounds(coordinates: np.ndarray) -> tuple[float, float]:
    """The interval covered by cells centred on the coordinates."""
    half = spacing(coordinates) / 2
    return coordinates[0] - half, coordinates[-1] + half


@contextlib.contextmanager
def open_result(path: str | os.PathLike[str]) -> Iterator[SavedResult]:
    with contextlib.ExitStack() as stack:
        try:
            file = stack.enter_context(open_hdf5(path))
            result = SavedResult(ResultView(read_record(file, leaves_fields=True)), file.filename)
        except (OSError, KeyError) as error:
            raise InputError(f"{path} cannot be read as a result: {error}") from error
        yield result
