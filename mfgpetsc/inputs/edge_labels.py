"""The coordinates along the edges of a table, headed as such or not."""

from __future__ import annotations

from collections.abc import Sequence
from datetime import UTC, datetime

import numpy as np

from ..base.arrays import Array
from .coordinates import ROUNDING, is_monotonic, positions_of, spans
from .csv_cells import as_numbers
from .request import Interval, Request
from .stored import StoredAxis

# A first column stands apart if the step from it is this many times any other between columns.
APART = 2
# It is compared with the columns up to this one.
NEIGHBOURS = 16
# Over so many rows, values are not monotonic by chance.
MANY_ROWS = 8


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
    if len(request.shape) != 2 or not np.isfinite(values).all():
        return ()
    corner = "\\".join(request.axis_names)
    # The corner may hold anything if both edges are coordinates.
    edges = {"column": values[1:], "row": values.T[1:]}
    return tuple(
        f"The first {edge} of the {request.source} rises or falls like coordinates, unlike the "
        f"others, but is taken for values. If it holds coordinates, delete it, or write {corner} "
        "in the corner."
        for k, (edge, lines) in enumerate(edges.items())
        if positions_of(axes[k]) is None and _stands_apart(lines, request.interval(k))
    )


def _stands_apart(lines: Array, interval: Interval | None) -> bool:
    """Whether the first column is monotonic, and does not continue those beside it."""
    columns = lines.T[:NEIGHBOURS].astype(float)
    if len(lines) < 3 or len(columns) < 2:
        return False
    with np.errstate(over="ignore", invalid="ignore"):
        if not is_monotonic(columns[0]):
            return False
        if len(lines) >= MANY_ROWS and not any(map(is_monotonic, columns[1:])):
            return True
        # The corner was left out, so its coordinate is guessed.
        first = np.r_[2 * columns[0, 0] - columns[0, 1], columns[0]]
        is_across = interval is not None and spans(first, interval)
        orders = (1, 2) if is_across and len(columns) > 3 else (1,)
        return any(_first_is_largest(np.diff(columns, order, axis=0), columns) for order in orders)


def _first_is_largest(differences: Array, columns: Array) -> bool:
    sizes = np.abs(differences).max(axis=1)
    rounding = ROUNDING * np.ptp(columns[0]) / columns.shape[1]
    return bool(sizes[0] > APART * sizes[1:].max(initial=0) + rounding)
