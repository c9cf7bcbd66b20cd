"""Rows of panels for fields in two and three dimensions."""

from __future__ import annotations

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import SubFigure
from matplotlib.image import AxesImage

from .planes import Plane, planes_over_time
from .saved_result import Level, SavedResult
from .style import colour_scale

_SNAPSHOTS = 5
_ARROWS_ALONG_LONGER_SIDE = 12
# In inches: the tallest panel, and what labels and colour bars take around the panels.
_TALLEST_PANEL = 2.8
_SIDE_MARGIN = 1.8
_ROW_MARGIN = 0.65
_PANEL_GAP = 0.2


def row_height(planes: list[Plane], width: float) -> float:
    """The inches that these planes need side by side, each with its own colour bar."""
    panel_width = width / len(planes) - _SIDE_MARGIN
    tallest = max(plane.aspect for plane in planes) * panel_width
    return min(tallest, _TALLEST_PANEL) + _ROW_MARGIN


def panels_height(result: SavedResult, width: float) -> float:
    """The inches that `draw_panels` needs on a page of this width."""
    if result.stationary:
        return sum(row_height(row, width) for row in _stationary_rows(result))
    return sum(_time_row_heights(result, width))


def draw_panels(area: SubFigure, result: SavedResult, width: float) -> None:
    if result.stationary:
        _draw_stationary(area, result)
        return
    planes, levels = planes_over_time(result), _snapshot_levels(result)
    heights = [height - _ROW_MARGIN for height in _time_row_heights(result, width)]
    needed = len(levels) * (_TALLEST_PANEL / min(plane.aspect for plane in planes) + _PANEL_GAP)
    area = _centred(area, (needed + _SIDE_MARGIN) / width)
    rows = area.subplots(len(planes), len(levels), squeeze=False, height_ratios=heights)
    for row, plane in zip(rows, planes, strict=True):
        frames = [plane.values(level) for level in levels]
        scale = colour_scale(plane.name, frames)
        for axes, level, frame in zip(row, levels, frames, strict=True):
            image = plane.draw(axes, frame, scale)
            _draw_drift(axes, plane, level)
            axes.set_title(result.time_label(level), fontsize=10)
        for axes in row[1:]:
            axes.set_ylabel("")
            axes.tick_params(labelleft=False)
        add_colour_bar(row[-1], image, _row_label(plane, levels[0]).replace(" slice", "\nslice"))


def add_colour_bar(axes: Axes, image: AxesImage, label: str = "") -> None:
    # An inset keeps the height of its panel, whatever the shape of the domain.
    bar_axes = axes.inset_axes((1.04, 0, 0.05 * max(1.0, axes.get_box_aspect() or 1.0), 1))
    axes.figure.colorbar(image, cax=bar_axes, label=label)
    bar_axes.tick_params(labelsize=8)


def _centred(area: SubFigure, share: float) -> SubFigure:
    """The middle of `area`, so that a few narrow panels do not drift apart."""
    if share >= 1:
        return area
    side = (1 - share) / 2
    return area.add_subfigure(area.add_gridspec(1, 3, width_ratios=[side, share, side])[1])


def _snapshot_levels(result: SavedResult) -> list[int]:
    """Fewer snapshots of a long, low domain, which needs wider panels."""
    return result.levels(_SNAPSHOTS if Plane(result, "m").aspect > 0.45 else 3)


def _time_row_heights(result: SavedResult, width: float) -> list[float]:
    panel_width = (width - _SIDE_MARGIN) / len(_snapshot_levels(result))
    return [
        min(panel_width * plane.aspect, _TALLEST_PANEL) + _ROW_MARGIN
        for plane in planes_over_time(result)
    ]


def _stationary_rows(result: SavedResult) -> list[list[Plane]]:
    if result.dimension == 2:
        return [[Plane(result, "m"), Plane(result, "u")]]
    return [[Plane(result, name, hidden) for hidden in (2, 1, 0)] for name in ("m", "u")]


def _draw_stationary(area: SubFigure, result: SavedResult) -> None:
    rows = _stationary_rows(result)
    panels = area.subplots(len(rows), len(rows[0]), squeeze=False)
    for axes, plane in zip(panels.flat, (plane for row in rows for plane in row), strict=True):
        values = plane.values(None)
        add_colour_bar(axes, plane.draw(axes, values, colour_scale(plane.name, [values])))
        _draw_drift(axes, plane, None)
        axes.set_title(_row_label(plane, None).replace("\n", " "))


def _row_label(plane: Plane, level: Level) -> str:
    return plane.label if _arrows(plane, level) is None else f"{plane.label}\n(arrows: drift)"


def _arrow_points(plane: Plane) -> tuple[slice, ...]:
    """Points about equally far apart in both directions of the panel."""
    sides = np.array([1.0, plane.aspect])
    counts = _ARROWS_ALONG_LONGER_SIDE * sides / sides.max()
    strides = np.ceil(np.array(plane.result.shape) / counts).astype(int)
    return tuple(slice(stride // 2, None, stride) for stride in strides)


def _arrows(plane: Plane, level: Level) -> np.ma.MaskedArray | None:
    """The drift at the arrow points. It goes on the u panels in 2D, where it hides no crowd."""
    if plane.name != "u" or plane.result.dimension != 2:
        return None
    points = _arrow_points(plane)
    drift = plane.result.drift(level, points)
    if drift is None:
        return None
    return np.ma.masked_where(plane.result.walls[points] | ~np.isfinite(drift), drift)


def _draw_drift(axes: Axes, plane: Plane, level: Level) -> None:
    arrows = _arrows(plane, level)
    fastest = 0.0 if arrows is None else np.hypot(*arrows.filled(0)).max()
    if arrows is None or fastest == 0:
        return
    x, y = (
        axis[part]
        for axis, part in zip(plane.result.coordinates, _arrow_points(plane), strict=True)
    )
    across, up = arrows / fastest
    axes.quiver(
        *np.meshgrid(x, y),
        across.T,
        up.T,
        color="white",
        alpha=0.85,
        pivot="middle",
        angles="xy",
        scale_units="width",
        scale=1.1 * len(x),
        units="inches",
        width=0.012,
    )
