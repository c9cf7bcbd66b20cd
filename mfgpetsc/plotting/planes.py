"""Flat views of fields in two and three dimensions."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import Normalize
from matplotlib.image import AxesImage

from .saved_result import AXIS_NAMES, Level, SavedResult, cell_bounds, spacing
from .style import FIELD_LABELS, draw_image

# A longer or taller domain is stretched to this shape, or it would be a mere line.
_EXTREME_ASPECT = 4.0


@dataclass(frozen=True)
class Plane:
    """A field as it is seen along `hidden_axis`: in 3D, a marginal of m or a mid-plane of u."""

    result: SavedResult
    name: str
    hidden_axis: int = 2

    @property
    def shown_axes(self) -> list[int]:
        return [axis for axis in range(3) if axis != self.hidden_axis]

    @property
    def extent(self) -> tuple[float, float, float, float]:
        across, up = (cell_bounds(self.result.coordinates[axis]) for axis in self.shown_axes)
        return (*across, *up)

    @property
    def aspect(self) -> float:
        """The height of a panel over its width."""
        left, right, bottom, top = self.extent
        return min(max((top - bottom) / (right - left), 1 / _EXTREME_ASPECT), _EXTREME_ASPECT)

    @property
    def label(self) -> str:
        if self.result.dimension == 2:
            return FIELD_LABELS[self.name]
        hidden = AXIS_NAMES[self.hidden_axis]
        if self.name == "m":
            return f"marginal ∫ m d{hidden}"
        depths = self.result.coordinates[self.hidden_axis]
        # Rounded, or the middle of a symmetric interval reads as 1e-17.
        depth = round(depths[len(depths) // 2], 9 - math.floor(math.log10(spacing(depths)))) + 0.0
        return f"u on the slice {hidden} = {depth:.3g}"

    def values(self, level: Level) -> np.ma.MaskedArray:
        if self.result.dimension == 2:
            return self.result.field(self.name, level)
        depths = self.result.coordinates[self.hidden_axis]
        if self.name == "m":
            return self.result.field("m", level).sum(axis=self.hidden_axis) * spacing(depths)
        middle = tuple(
            slice(None) if axis in self.shown_axes else len(depths) // 2 for axis in range(3)
        )
        return self.result.field("u", level, middle)

    def draw(self, axes: Axes, values: np.ma.MaskedArray, scale: Normalize) -> AxesImage:
        image = draw_image(axes, self.name, values, self.extent, scale)
        across, up = (AXIS_NAMES[axis] for axis in self.shown_axes)
        axes.set(xlabel=across, ylabel=up, box_aspect=self.aspect)
        axes.tick_params(labelsize=8)
        return image


def planes_over_time(result: SavedResult) -> list[Plane]:
    """The views to follow over time. In 3D a second marginal shows the motion along z."""
    side_view = [Plane(result, "m", hidden_axis=1)] if result.dimension == 3 else []
    return [Plane(result, "m"), *side_view, Plane(result, "u")]
