"""The parts of a result file that pictures need, read slice by slice."""

from __future__ import annotations

import contextlib
import os
from collections.abc import Iterator

import h5py
import numpy as np

from ..base.errors import InputError
from ..inputs.hdf5_opening import open_hdf5

AXIS_NAMES = "xyz"
# The index of a time level, or None in a stationary result.
Level = int | None


class SavedResult:
    """An open result file. The fields stay on disk until a slice of them is asked for."""

    def __init__(self, file: h5py.File) -> None:
        self.path = file.filename
        self.attributes = dict(file.attrs)
        self.times: np.ndarray = file["t"][()] if "t" in file else np.empty(0)
        self.stationary = "t" not in file
        self._fields = {name: file[name] for name in ("m", "u")}
        self._drift = file.get("drift")
        self.dimension: int = file["m"].ndim - (not self.stationary)
        self.coordinates = [file[name][()] for name in AXIS_NAMES[: self.dimension]]
        self.shape = tuple(len(axis) for axis in self.coordinates)
        self.walls = np.zeros(self.shape, bool)
        if "obstacle" in file:
            self.walls = file["obstacle"][()].astype(bool)
        self.history = file["history"][()] if "history" in file else np.empty(0)
        self.iterates = file["iterates"][()] if "iterates" in file else np.empty(0)

    def levels(self, at_most: int) -> list[int]:
        """Time levels spread evenly from the first to the last."""
        last = len(self.times) - 1
        return [round(level) for level in np.linspace(0, last, min(at_most, last + 1))]

    def time_label(self, level: Level) -> str:
        return "" if level is None else f"t = {self.times[level]:.3g}"

    def field(
        self, name: str, level: Level, part: tuple[slice | int, ...] = ()
    ) -> np.ma.MaskedArray:
        """A part of m or u at one level, masked on walls and wherever it is not finite."""
        values = self._fields[name][part if level is None else (level, *part)]
        return np.ma.masked_where(self.walls[part] | ~np.isfinite(values), values)

    def drift(self, level: Level, part: tuple[slice, ...]) -> np.ndarray | None:
        """The velocity during the step that starts at `level`, if the file has it."""
        if self._drift is None or (level is not None and level >= len(self._drift)):
            return None
        step = () if level is None else (level,)
        return self._drift[(*step, slice(None), *part)]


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
            result = SavedResult(stack.enter_context(open_hdf5(path)))
        except (OSError, KeyError) as error:
            raise InputError(f"{path} cannot be read as a result: {error}") from error
        yield result
