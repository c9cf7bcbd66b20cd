"""The still picture: the fields above, the convergence history below."""

from __future__ import annotations

from matplotlib.figure import Figure

from .convergence import draw_convergence
from .curves import draw_curves
from .page import new_page
from .panels import draw_panels, panels_height
from .saved_result import SavedResult

# In inches.
_WIDTH = 12.0
_CURVES_HEIGHT = 3.6
_CONVERGENCE_HEIGHT = 3.6
_EMPTY_CONVERGENCE_HEIGHT = 0.8


def draw_overview(result: SavedResult) -> Figure:
    heights = [
        _CURVES_HEIGHT if result.dimension == 1 else panels_height(result, _WIDTH),
        _CONVERGENCE_HEIGHT if len(result.history) else _EMPTY_CONVERGENCE_HEIGHT,
    ]
    figure = new_page(result, _WIDTH, sum(heights))
    rows = figure.add_gridspec(2, height_ratios=heights)
    fields, convergence = (figure.add_subfigure(rows[index]) for index in range(2))
    if result.dimension == 1:
        draw_curves(fields, result)
    else:
        draw_panels(fields, result, _WIDTH)
    draw_convergence(convergence, result)
    return figure
