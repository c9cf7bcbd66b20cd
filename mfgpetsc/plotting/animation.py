"""The fields over time, as a GIF."""

from __future__ import annotations

import os
from collections.abc import Callable

import numpy as np
from matplotlib.axes import Axes
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure
from PIL import Image

from ..base.errors import InputError
from ..files.atomic import replacing
from .curves import prepare_curve_axes
from .page import new_page
from .panels import add_colour_bar, row_height
from .planes import Plane, planes_over_time
from .saved_result import SavedResult
from .style import FIELD_LABELS, colour_scale

_MOST_FRAMES = 60
_SECONDS = 5
_DOTS_PER_INCH = 90
# In inches.
_PANEL_WIDTH = 4.4
_CURVES_HEIGHT = 3.4
_CLOCK_HEIGHT = 0.3

ShowLevel = Callable[[int], None]


def write_animation(result: SavedResult, picture: str | os.PathLike[str]) -> Figure:
    """Write the GIF and return its figure, which is left at the final time."""
    if result.stationary:
        raise InputError(
            f"{picture}: {result.path} is stationary, so there is nothing to animate. "
            "Ask for a .png instead."
        )
    levels = result.levels(_MOST_FRAMES)
    figure, panels = _lay_out(result, levels)
    clock = figure.supxlabel(result.time_label(0))
    # Lay out once: it is the slow part, and the panels would jitter from frame to frame.
    figure.set_dpi(_DOTS_PER_INCH)
    figure.draw_without_rendering()
    figure.set_layout_engine(None)
    canvas = FigureCanvasAgg(figure)
    frames = []
    for level in levels:
        for show in panels:
            show(level)
        clock.set_text(result.time_label(level))
        frames.append(_snapshot(canvas))
    milliseconds = min(1000 * _SECONDS // len(frames), 1000)
    with replacing(picture) as draft:
        frames[0].save(
            draft, "GIF", save_all=True, append_images=frames[1:], duration=milliseconds, loop=0
        )
    return figure


def _snapshot(canvas: FigureCanvasAgg) -> Image.Image:
    canvas.draw()
    pixels = Image.fromarray(np.asarray(canvas.buffer_rgba())).convert("RGB")
    # The default method favours frequent colours, and so breaks the colour bars into bands.
    return pixels.quantize(method=Image.Quantize.MAXCOVERAGE)


def _lay_out(result: SavedResult, levels: list[int]) -> tuple[Figure, list[ShowLevel]]:
    if result.dimension == 1:
        figure = new_page(result, 2 * _PANEL_WIDTH, _CURVES_HEIGHT + _CLOCK_HEIGHT)
        curves = zip(figure.subplots(1, 2), FIELD_LABELS, strict=True)
        return figure, [_moving_curve(axes, result, name, levels) for axes, name in curves]
    planes = planes_over_time(result)
    width = len(planes) * _PANEL_WIDTH
    figure = new_page(result, width, row_height(planes, width) + _CLOCK_HEIGHT)
    images = zip(figure.subplots(1, len(planes)), planes, strict=True)
    return figure, [_moving_image(axes, plane, levels) for axes, plane in images]


def _moving_curve(axes: Axes, result: SavedResult, name: str, levels: list[int]) -> ShowLevel:
    prepare_curve_axes(axes, result, name)
    (x,) = result.coordinates
    (line,) = axes.plot(x, result.field(name, 0), linewidth=2)
    scale = colour_scale(name, (result.field(name, level) for level in levels))
    axes.update_datalim(np.array([(x[0], scale.vmin), (x[0], scale.vmax)]))
    axes.autoscale_view()
    return lambda level: line.set_ydata(result.field(name, level))


def _moving_image(axes: Axes, plane: Plane, levels: list[int]) -> ShowLevel:
    # Each frame is read twice, for the scale and to be shown, so that only one is in memory.
    scale = colour_scale(plane.name, (plane.values(level) for level in levels))
    image = plane.draw(axes, plane.values(0), scale)
    add_colour_bar(axes, image)
    axes.set_title(plane.label)
    return lambda level: image.set_data(plane.values(level).T)
