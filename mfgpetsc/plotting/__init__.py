"""Pictures of a saved result. Matplotlib is imported only once something is drawn."""

from __future__ import annotations

import os
from pathlib import Path
from typing import TYPE_CHECKING

from ..base.errors import InputError
from ..files.atomic import replacing

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from .trails import Trails

__all__ = ["PICTURE_SUFFIXES", "plot_file"]

PICTURE_SUFFIXES: tuple[str, ...] = (".png", ".pdf", ".svg", ".jpg", ".gif")
_DOTS_PER_INCH = 150


def plot_file(
    result: str | os.PathLike[str],
    picture: str | os.PathLike[str] | None = None,
    paths: Trails | None = None,
) -> Figure:
    """Draw the fields and the convergence history of a result file, and return the figure.

    If `picture` is given, the figure is saved there in the format that the suffix names.
    A .gif is instead an animation of the fields over time. `paths` are drawn on the density.
    """
    suffix = None if picture is None else Path(picture).suffix.lower()
    if suffix is not None and suffix not in PICTURE_SUFFIXES:
        raise InputError(
            f"{picture}: the name of a picture must end in one of {', '.join(PICTURE_SUFFIXES)}."
        )

    from .animation import write_animation
    from .overview import draw_overview
    from .saved_result import open_result
    from .trails import require_match

    with open_result(result) as saved:
        if paths is not None:
            require_match(paths, saved)
        if picture is not None and suffix == ".gif":
            return write_animation(saved, picture, paths)
        figure = draw_overview(saved, paths)
    if picture is not None and suffix is not None:
        with replacing(picture) as draft:
            figure.savefig(draft, format=suffix[1:], dpi=_DOTS_PER_INCH)
    return figure
