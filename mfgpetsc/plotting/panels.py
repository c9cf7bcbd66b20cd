"""Rows of panels for fields in two and three dimensions."""

from __future__ import annotations

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import SubFigure
from matplotlib.image import AxesImage

from .planes import Plane, planes_over_time
from .point_masses import describe_point_masses
from .saved_result import Level, SavedResult
from .snapshots import snapshot_levels
from .style import is_flat
from .trails import Trails, draw_trails

_SNAPSHOTS = 5
_ARROWS_ALONG_LONGER_SIDE = 12
# In inches: the tallest panel, and what labels and colour bars take around the panels.
_TALLEST_PANEL = 2.8
_SIDE_MARGIN = 1.8
_ROW_MARGIN = 0.65
_SHARED_ROW_MARGIN = 0.2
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
    heights = _time_row_heights(result, width)
    return sum(heights) + _ROW_MARGIN + _SHARED_ROW_MARGIN * (len(heights) - 1)


def draw_panels(area: SubFigure, result: SavedResult, width: float, paths: Trails | None) -> None:
    if result.stationary:
        _draw_stationary(area, result, paths)
        return
    planes = planes_over_time(result)
    levels = snapshot_levels(result, _snapshot_count(result))
    heights = _time_row_heights(result, width)
    needed = len(levels) * (_TALLEST_PANEL / min(plane.aspect for plane in planes) + _PANEL_GAP)
    area = _centred(area, (needed + _SIDE_MARGIN) / width)
    rows = area.subplots(len(planes), len(levels), squeeze=False, height_ratios=heights)
    for row, plane in zip(rows, planes, strict=True):
        scale, is_cut = plane.scale(levels)
        for axes, level in zip(row, levels, strict=True):
            image = plane.draw(axes, plane.values(level), scale)
            _draw_drift(axes, plane, level, image)
            draw_trails(axes, plane, paths, result.times[level])
            axes.label_outer()
        label = _row_label(plane, levels[0]).replace(" on the slice", "\non the slice")
        add_colour_bar(row[-1], image, is_cut, label)
    for axes, level in zip(rows[0], levels, strict=True):
        axes.set_title(result.time_label(level), fontsize=10)


def add_colour_bar(axes: Axes, image: AxesImage, is_cut: bool, label: str = "") -> None:
    """It ends in a point if some values lie above it."""
    # An inset keeps the height of its panel, whatever the shape of the domain.
    bar_axes = axes.inset_axes((1.04, 0, 0.05 * max(1.0, axes.get_box_aspect() or 1.0), 1))
    axes.figure.colorbar(image, cax=bar_axes, label=label, extend="max" if is_cut else "neither")
    bar_axes.tick_params(labelsize=8)


def _centred(area: SubFigure, share: float) -> SubFigure:
    """The middle of `area`, so that a few narrow panels do not drift apart."""
    if share >= 1:
        return area
    side = (1 - share) / 2
    return area.add_subfigure(area.add_gridspec(1, 3, width_ratios=[side, share, side])[1])


def _snapshot_count(result: SavedResult) -> int:
    """Fewer snapshots of a long, low domain, which needs wider panels."""
    return min(_SNAPSHOTS if Plane(result, "m").aspect > 0.45 else 3, len(result.times))


def _time_row_heights(result: SavedResult, width: float) -> list[float]:
    panel_width = (width - _SIDE_MARGIN) / _snapshot_count(result)
    return [min(panel_width * plane.aspect, _TALLEST_PANEL) for plane in planes_over_time(result)]


def _stationary_rows(result: SavedResult) -> list[list[Plane]]:
    crowds = result.crowds
    if result.dimension == 3:
        return [[Plane(c, name, hidden) for hidden in (2, 1, 0)] for name in "mu" for c in crowds]
    if len(crowds) == 1:
        return [[Plane(crowds[0], "m"), Plane(crowds[0], "u")]]
    return [[Plane(crowd, name) for crowd in crowds] for name in "mu"]


def _draw_stationary(area: SubFigure, result: SavedResult, paths: Trails | None) -> None:
    rows = _stationary_rows(result)
    panels = area.subplots(len(rows), len(rows[0]), squeeze=False)
    for axes, plane in zip(panels.flat, (plane for row in rows for plane in row), strict=True):
        scale, is_cut = plane.scale([None])
        image = plane.draw(axes, plane.values(None), scale)
        add_colour_bar(axes, image, is_cut)
        _draw_drift(axes, plane, None, image)
        draw_trails(axes, plane, paths, np.inf)
        notes = describe_point_masses(plane.result) if plane.name == "m" else []
        title = _row_label(plane, None).replace("\n", " ")
        axes.set_title(", ".join([title, *notes]), fontsize=10)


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


def _draw_drift(axes: Axes, plane: Plane, level: Level, image: AxesImage) -> None:
    if (arrows := _arrows(plane, level)) is None:
        return
    # Where u is off its scale there are no agents, and the arrows would dwarf all others.
    u = np.ma.filled(np.ma.asarray(image.get_array()), 0.0).T[_arrow_points(plane)]
    arrows[:, u > image.get_clim()[1]] = np.ma.masked
    # A panel may be stretched, and an arrow must point where an agent moves in the panel.
    left, right, bottom, top = plane.extent
    arrows[1] *= plane.aspect * (right - left) / (top - bottom)
    fastest = np.hypot(*arrows.filled(0)).max()
    if fastest == 0 or (is_flat(u.min(), u.max()) and fastest < 1e-8 * (right - left)):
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
        scale_units="width",
        scale=1.1 * len(x),
        units="inches",
        width=0.012,
    )
