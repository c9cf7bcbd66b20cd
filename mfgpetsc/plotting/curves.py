"""Pictures of one-dimensional fields."""

from __future__ import annotations

import matplotlib
import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import SubFigure

from .saved_result import SavedResult, cell_bounds, spacing
from .style import FIELD_LABELS, WALL_COLOUR, colour_scale, draw_image

_SNAPSHOTS = 5
_MAP_LEVELS = 800


def draw_curves(area: SubFigure, result: SavedResult) -> None:
    """Snapshots of m and u, after a space-time map of m if the result depends on time."""
    panels = area.subplots(1, 2 if result.stationary else 3)
    for axes, name in zip(panels[-2:], FIELD_LABELS, strict=True):
        prepare_curve_axes(axes, result, name)
        if result.stationary:
            axes.plot(result.coordinates[0], result.field(name, None))
        else:
            _draw_snapshots(axes, result, name)
    if not result.stationary:
        _draw_space_time_map(panels[0], result)
        panels[-1].legend(loc="center left", bbox_to_anchor=(1, 0.5), frameon=False)


def prepare_curve_axes(axes: Axes, result: SavedResult, name: str) -> None:
    """Label the axes for a field along x, and shade the walls."""
    (x,) = result.coordinates
    axes.set(title=FIELD_LABELS[name], xlabel="x", xlim=cell_bounds(x))
    axes.grid(alpha=0.25)
    switches = np.flatnonzero(np.diff(result.walls, prepend=False, append=False))
    for left, right in (cell_bounds(x)[0] + spacing(x) * switches).reshape(-1, 2):
        axes.axvspan(left, right, color=WALL_COLOUR, linewidth=0)


def _draw_snapshots(axes: Axes, result: SavedResult, name: str) -> None:
    levels = result.levels(_SNAPSHOTS)
    colours = matplotlib.colormaps["plasma"](np.linspace(0, 0.85, len(levels)))
    for level, colour in zip(levels, colours, strict=True):
        values = result.field(name, level)
        axes.plot(result.coordinates[0], values, color=colour, label=result.time_label(level))


def _draw_space_time_map(axes: Axes, result: SavedResult) -> None:
    frames = [result.field("m", level) for level in result.levels(_MAP_LEVELS)]
    first, last = result.times[[0, -1]]
    times = np.linspace(first, last, len(frames))
    extent = (*cell_bounds(result.coordinates[0]), *cell_bounds(times))
    image = draw_image(axes, "m", np.ma.stack(frames, axis=1), extent, colour_scale("m", frames))
    axes.set(title="density m in space and time", xlabel="x", ylabel="t", ylim=(first, last))
    axes.figure.colorbar(image, ax=axes, pad=0.02)
