"""An array or a file, with what to do if it is not one value for each grid point."""

from __future__ import annotations

import os
from collections.abc import Sequence
from dataclasses import KW_ONLY, dataclass

import numpy as np

from ..base.arrays import Array
from ..base.errors import InputError
from ..base.numbers import finite
from .array_objects import is_array_like


@dataclass(frozen=True, eq=False)
class Data:
    """An array or a file that is to be resampled, or that varies in time.

    source: an array, an xarray or pandas object, or a .npy, HDF5, NetCDF, MATLAB, Octave, CSV,
        ESRI or PNG file. Its axis names and coordinates say where its values lie.
    resample: accept any size. The data cover the box, and each cell of the grid takes their
        average over it, which conserves mass. A cell is blocked if any obstacle overlaps it.
    times: for one of a Game's `fields`, the increasing times along the source's first axis. They
        must cover the horizon, and values between them are interpolated linearly.
    """

    source: Array | str | os.PathLike[str]
    _: KW_ONLY
    resample: bool = False
    times: Sequence[float] | Array | None = None

    def __post_init__(self) -> None:
        if not isinstance(self.source, str | os.PathLike) and not is_array_like(self.source):
            raise InputError(
                f"Data takes an array or a file, not {self.source!r}. Give a function or a number "
                "as it is."
            )
        if not isinstance(self.resample, bool | np.bool_):
            raise InputError(f"resample must be True or False, not {self.resample!r}.")
        if self.times is not None:
            given = np.array(self.times, dtype=object)
            times = [finite(t, "Each of the times") for t in given] if given.ndim == 1 else []
            if len(times) < 2 or min(np.diff(times)) <= 0:
                raise InputError(f"times must be two or more increasing numbers, not {self.times}.")
            object.__setattr__(self, "times", tuple(times))
