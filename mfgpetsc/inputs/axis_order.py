"""Decide which stored axis runs along which axis of the box."""

from __future__ import annotations

import itertools
from collections.abc import Sequence

from ..base.errors import InputError
from .axis_names import axis_numbers, is_named, plain_name, usual_letter
from .coordinates import positions_of, spans
from .request import Request
from .shapes import fits
from .stored import StoredAxis


def axis_order(
    axes: Sequence[StoredAxis], shape: tuple[int, ...], request: Request
) -> tuple[list[int], list[str]]:
    """Where the source keeps each axis of the request, and a warning if that is in doubt."""
    numbers = axis_numbers(axes, request)
    unmatched = [k for k, number in enumerate(numbers) if number is None]
    as_stored = list(range(len(axes)))
    lone_time = _misplaced_time(axes, request) if len(axes) == 1 else ""
    if lone_time and plain_name(axes[0].name) not in map(plain_name, request.names):
        # The time of day may well be the state of a game.
        return as_stored, [f"The {request.source} is laid out in space, but {lone_time}"]
    if problem := _misplaced_time([axes[k] for k in unmatched], request):
        raise InputError(f"{request.source}: {problem}")
    if len(axes) != len(request.shape):
        return as_stored, []
    spare = iter(unmatched)
    by_name = [numbers.index(n) if n in numbers else next(spare) for n in as_stored]
    strangers = [k for k in unmatched if is_named(axes[k].name)]

    def fit(order: Sequence[int]) -> int:
        return _fit([axes[k] for k in order], tuple(shape[k] for k in order), request)

    if by_name == as_stored:
        others = _other_orders(as_stored, unmatched) if strangers else []
        is_clear = all(fit(other) < fit(as_stored) for other in others)
        return as_stored, [] if is_clear else [_doubt(axes, as_stored, request)]
    own_names = set(map(plain_name, request.axis_names))
    if {plain_name(axis.name) for axis in axes} - {""} <= own_names:
        return by_name, []
    # A map may be meant with its latitude first. Then its shape or its coordinates show it.
    candidates = [by_name, as_stored]
    if strangers and not _is_decisive(axes, numbers, request):
        candidates.reverse()
    order = max(candidates, key=fit)
    is_clear = order == by_name and not strangers
    return order, [] if is_clear else [_doubt(axes, order, request)]


def _misplaced_time(unmatched: Sequence[StoredAxis], request: Request) -> str:
    """What is wrong, if data that are to be constant in time have an axis of time."""
    for axis in unmatched:
        # A capital T is as often a temperature.
        is_time = usual_letter(axis.name) == "t" and axis.name != "T"
        if not request.timed and (is_time or axis.is_dated or axis.letter == "t"):
            return (
                f"the axis {axis.name or 'of dates'} is time. Select one time, or, for one of a "
                "Game's `fields`, give mfg.Data(..., times=...). If it is an axis of the box, say "
                "so with Box(names=...)."
            )
    return ""


def _is_decisive(
    axes: Sequence[StoredAxis], numbers: Sequence[int | None], request: Request
) -> bool:
    """Beside an unknown name, y may be income. Time, or a name given to the box, is sure."""
    given = set(map(plain_name, request.names)) - set("xyz")
    has_time = request.timed and 0 in numbers
    return has_time or any(plain_name(axis.name) in given for axis in axes)


def _other_orders(order: list[int], movable: list[int]) -> list[list[int]]:
    """The orders in which the `movable` axes have changed places."""
    moves = (dict(zip(movable, p, strict=True)) for p in itertools.permutations(movable))
    orders = ([move.get(k, k) for k in order] for move in moves)
    return [other for other in orders if other != order]


def _fit(axes: Sequence[StoredAxis], shape: tuple[int, ...], request: Request) -> int:
    """0 if the shape is wrong, 1 if it is right, and 2 if all coordinates span the box too."""
    if not fits(shape, request.shape):
        return 0
    for number, axis in enumerate(axes):
        points = positions_of(axis)
        interval = request.interval(number)
        if points is not None and interval and not spans(points, interval):
            return 1
    return 2


def _doubt(axes: Sequence[StoredAxis], order: Sequence[int], request: Request) -> str:
    taken = ", ".join(axes[k].name or "unnamed" for k in order)
    return (
        f"The axes ({taken}) of the {request.source} are taken for the game's "
        f"({', '.join(request.axis_names)}), in that order. To say which is which, use the same "
        "names in the data and in Box(names=...)."
    )
