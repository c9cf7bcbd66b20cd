"""Coordinates that are not named after a dimension, such as wealth(i) or lat(y, x)."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from .axis_names import axis_numbers
from .conventions import described_axis
from .coordinates import is_numbering
from .request import Request
from .stored import Stored, StoredAxis


class Auxiliary(NamedTuple):
    name: str
    along: tuple[int, ...]  # the axes of the data on which it depends
    points: Any
    attributes: Mapping[str, Any]


def with_auxiliaries(stored: Stored, auxiliaries: Sequence[Auxiliary], request: Request) -> Stored:
    """Let those named after an axis of the box stand in where a dimension has no points."""
    axes = list(stored.axes)
    warnings = list(stored.warnings)
    numbers = axis_numbers([StoredAxis(auxiliary.name) for auxiliary in auxiliaries], request)
    for (name, along, points, attributes), number in zip(auxiliaries, numbers, strict=True):
        if number is None or all(_is_placed(axes[k], request) for k in along):
            continue
        if len(along) == 1:
            axes[along[0]] = described_axis(name, np.asarray(points), attributes, request.source)
        else:
            warnings.append(
                f"The coordinate {name} of the {request.source} varies along several axes, and is "
                "not used. If the data lie on a curved grid, bring them to a straight one."
            )
    return replace(stored, axes=tuple(axes), warnings=tuple(warnings))


def _is_placed(axis: StoredAxis, request: Request) -> bool:
    if axis.points is None or not axis.points.size:
        return False
    return axis_numbers([axis], request) != [None] or not is_numbering(axis.points)
