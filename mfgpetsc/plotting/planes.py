"""Flat views of fields in two and three dimensions."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import Normalize
from matplotlib.image import AxesImage

from .point_masses import without_point_masses
from .saved_result import Level, SavedResult, cell_bounds, plain, spacing
from .style import DOOR_COLOUR, FIELD_LABELS, colour_scale, draw_image

# A longer or taller domain is stretched to this shape, or it would be a mere line.
_EXTREME_ASPECT = 4.0
# Axes with names of their own have units of their own, and so the domain has no true shape.
_NAMED_ASPECT = 0.7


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
        true = (top - bottom) / (right - left)
        limited = min(max(true, 1 / _EXTREME_ASPECT), _EXTREME_ASPECT)
        is_named = not set(self.result.axes) <= set("xyz")
        return _NAMED_ASPECT if is_named and limited != true else limited

    @property
    def label(self) -> str:
        if self.result.dimension == 2:
            return self.result.titled(FIELD_LABELS[self.name])
        hidden = self.result.axes[self.hidden_axis]
        if self.name == "m":
            differential = f"d {hidden}" if len(hidden) > 1 else f"d{hidden}"
            return self.result.titled(f"marginal ∫ m {differential}")
        depths = self.result.coordinates[self.hidden_axis]
        # Rounded, or the middle of a symmetric interval reads as 1e-17.
        depth = round(depths[len(depths) // 2], 9 - math.floor(math.log10(spacing(depths)))) + 0.0
        return f"{self.result.titled('u')} on the slice {hidden} = {plain(depth)}"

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

    def scale(self, levels: Sequence[Level]) -> tuple[Normalize, bool]:
        """One for all these levels, and whether some values lie above it."""
        whole = colour_scale(self.name, map(self.values, levels))
        if self.name == "m":
            frames = (
                without_point_masses(self.result, self.values(n), self.shown_axes) for n in levels
            )
            part = colour_scale("m", frames)
            return part, part.vmax != whole.vmax
        # Far from the crowd u may be so large that it would look flat wherever agents are.
        density = Plane(self.result, "m", self.hidden_axis)
        pairs = ((self.values(level), density.values(level).filled(0)) for level in levels)
        part = colour_scale("u", (np.ma.masked_where(m < 1e-3 * m.max(), u) for u, m in pairs))
        assert not (whole.vmin is None or whole.vmax is None or part.vmax is None)
        if 0 < 3 * (part.vmax - whole.vmin) < whole.vmax - whole.vmin:
            return Normalize(whole.vmin, part.vmax), True
        return whole, False

    def draw(self, axes: Axes, values: np.ma.MaskedArray, scale: Normalize) -> AxesImage:
        image = draw_image(axes, self.name, values, self.extent, scale)
        across, up = (self.result.axes[axis] for axis in self.shown_axes)
        axes.set(xlabel=across, ylabel=up, box_aspect=self.aspect)
        axes.tick_params(labelsize=8)
        axes.set_autoscale_on(False)
        for _, extent, _ in self.result.doors():
            self._mark_door(axes, extent[self.shown_axes])
        return image

    def _mark_door(self, axes: Axes, extent: np.ndarray) -> None:
        """A bar on the side; in 3D, the outline of a door that faces the viewer."""
        across = extent[0, [0, 1, 1, 0, 0]]
        up = extent[1, [0, 0, 1, 1, 0]]
        width = 1 if np.ptp(extent, axis=1).all() else 4
        style: dict[str, Any] = {
            "color": DOOR_COLOUR,
            "solid_capstyle": "butt",
            "solid_joinstyle": "bevel",
        }
        axes.plot(across, up, linewidth=width, clip_on=False, zorder=3, label="door", **style)


def planes_over_time(result: SavedResult) -> list[Plane]:
    """The views to follow over time. In 3D a second marginal shows the motion along z."""
    views = [("m", 2), *[("m", 1)] * (result.dimension == 3), ("u", 2)]
    return [Plane(crowd, name, hidden) for name, hidden in views for crowd in result.crowds]
