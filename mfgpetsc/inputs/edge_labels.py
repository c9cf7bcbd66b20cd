"""The coordinates along the edges of a table, headed as such or not."""

from __future__ import annotations

from collections.abc import Sequence
from datetime import UTC, datetime

import numpy as np

from ..base.arrays import Array
from .coordinates import is_monotonic, positions_of
from .csv_cells import as_numbers
from .request import Request
from .stored import StoredAxis

# A first column stands apart if the step from it is this many times any other between columns.
APART = 2


def axis_from_labels(name: str, labels: Sequence[str], decimal_mark: str = ".") -> StoredAxis:
    """Labels give coordinates if all are numbers, ISO dates, or alike as in y=0.5."""
    stated_names = {label.partition("=")[0].strip() for label in labels}
    if len(stated_names) == 1 and all("=" in label for label in labels):
        name = stated_names.pop()
        labels = [label.partition("=")[2].strip() for label in labels]
    if (numbers := as_numbers(labels, decimal_mark)) is not None:
        return StoredAxis(name, np.array(numbers))
    try:
        dates = [datetime.fromisoformat(label) for label in labels]
    except ValueError:
        return StoredAxis(name)
    seconds = [date.replace(tzinfo=date.tzinfo or UTC).timestamp() for date in dates]
    return StoredAxis(name, np.array(seconds), is_dated=True)


def unheaded_coordinates(
    values: Array, axes: Sequence[StoredAxis], request: Request
) -> tuple[str, ...]:
    """With no shape to go by, coordinates under an unknown heading would pass for values."""
    if None not in request.shape or values.ndim != 2 or values.dtype.kind not in "iuf":
        return ()
    # The corner may hold anything if both edges are coordinates.
    edges = {"column": (values[1:], axes[0]), "row": (values.T[1:], axes[1])}
    return tuple(
        f"The first {edge} of the {request.source} rises or falls like coordinates, unlike the "
        f"others, but is taken for values. If it holds coordinates, delete it, or write "
        f"{request.axis_names[0]}\\{request.axis_names[1]} in the corner."
        for edge, (lines, axis) in edges.items()
        if len(request.shape) == 2 and positions_of(axis) is None and _stands_apart(lines)
    )


def _stands_apart(lines: Array) -> bool:
    if len(lines) < 3 or lines.shape[1] < 2 or not np.isfinite(lines).all():
        return False
    with np.errstate(over="ignore", invalid="ignore"):
        if not is_monotonic(lines[:, 0].astype(float)):
            return False
        # Far-flung coordinates differ much from the values, and small ones lack their shape.
        steps = np.abs(np.diff(lines.astype(float), axis=1)).max(axis=0)
        return bool(steps[0] > APART * steps[1:].max(initial=0) or _others_wander(lines))


def _others_wander(lines: Array) -> bool:
    """Whether the first column alone is monotonic, over more rows than chance allows."""
    return len(lines) >= 8 and not any(is_monotonic(1.0 * column) for column in lines.T[1:])
