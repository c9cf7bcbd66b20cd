"""How the two fields look, in every picture."""

from __future__ import annotations

from collections.abc import Iterable

import matplotlib
import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import Normalize, PowerNorm
from matplotlib.image import AxesImage

WALL_COLOUR = "0.6"
DOOR_COLOUR = "#00d26a"
FIELD_LABELS = {"m": "density m", "u": "value u"}
_COLOUR_MAPS = {"m": "magma", "u": "viridis"}
# Beyond this ratio between their peaks, a linear scale leaves the flatter densities black.
_LINEAR_PEAK_RATIO = 4


def colour_scale(name: str, frames: Iterable[np.ma.MaskedArray]) -> Normalize:
    """One scale for all frames of a field, so that their colours can be compared."""
    ranges = [(frame.min(), frame.max()) for frame in frames if frame.count()]
    lows, peaks = zip(*ranges or [(0.0, 1.0)], strict=True)
    low = float(min(lows))
    high = float(max(peaks))
    if name == "m":
        low = min(low, 0.0)
        if high > _LINEAR_PEAK_RATIO * min(peaks) > 0:
            return PowerNorm(0.5, low, high)
    return Normalize(low, low + max(1.0, abs(low)) if is_flat(low, high) else high)


def is_flat(low: float, high: float) -> bool:
    """Whether a field differs only by rounding, which a picture must not magnify into a pattern."""
    return high - low <= 1e-10 * abs(high)


def draw_image(
    axes: Axes,
    name: str,
    values: np.ma.MaskedArray,
    extent: tuple[float, float, float, float],
    scale: Normalize,
) -> AxesImage:
    """Show `values` with its first index running to the right and its second upwards."""
    colours = matplotlib.colormaps[_COLOUR_MAPS[name]].with_extremes(bad=WALL_COLOUR)
    return axes.imshow(
        values.T, origin="lower", extent=extent, aspect="auto", cmap=colours, norm=scale
    )
