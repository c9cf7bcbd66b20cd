"""Which axis of the box a name such as lon, northing or wealth stands for."""

from __future__ import annotations

import re
from collections.abc import Callable, Sequence

from .request import Request
from .stored import StoredAxis

_USUAL_NAMES = {
    "t": r"t|times?|dates?|datetime|timestamp|valid_time",
    "x": r"n?x|[rnx]?lons?|lng|(grid_|nav_)?lon(gitudes?)?|eastings?|west_east|xc",
    "y": r"n?y|[rnx]?lats?|(grid_|nav_)?lat(itudes?)?|northings?|south_north|yc",
    "z": r"n?z|depth|height|altitude|elevation|lev(el)?|bottom_top|zc",
}
_ENDING = r"([_ ]?(coord(inate)?s?|dim|pos(ition)?)|[_ ](k?m|deg(rees?)?))?"
_UNIT = re.compile(r" ?[(\[].*")
# What libraries and people call an axis when they only count along it.
_NO_NAME = re.compile(r"(phony_)?dim_?\d+|level_\d+|unnamed: \d+|[ijk]|id|index|row|cell|position|")

_Rule = Callable[[StoredAxis, str, str], bool]


def plain_name(name: str) -> str:
    """In lower case, and without a unit in brackets."""
    return _UNIT.sub("", name).strip().lower()


def is_named(name: str) -> bool:
    return not _NO_NAME.fullmatch(plain_name(name))


def usual_letter(name: str) -> str:
    """The one of t, x, y and z for which this is a usual name, or an empty string."""
    for letter, names in _USUAL_NAMES.items():
        if re.fullmatch(f"({names}){_ENDING}", plain_name(name)):
            return letter
    return ""


def axis_numbers(axes: Sequence[StoredAxis], request: Request) -> list[int | None]:
    """For each stored axis, the axis of the request that its name stands for, if there is one."""
    axes = _with_long_as_longitude(axes)
    rules = (_is_same, _is_same_word, _is_synonym, _is_letter, _is_usual, _is_marked)
    by_own_names = _matched(axes, request, rules)
    # A file with the axes x and y still suits a box whose first axis is called y.
    by_letters = _matched(axes, request, (_is_letter, _is_usual))
    return min(by_own_names, by_letters, key=lambda numbers: numbers.count(None))


def _with_long_as_longitude(axes: Sequence[StoredAxis]) -> Sequence[StoredAxis]:
    """Only beside a latitude is long more than an adjective."""
    if not any(plain_name(axis.name).startswith("lat") for axis in axes):
        return axes
    longitude = StoredAxis("long", letter="x")
    return [longitude if plain_name(axis.name) == "long" else axis for axis in axes]


def _matched(
    axes: Sequence[StoredAxis], request: Request, rules: Sequence[_Rule]
) -> list[int | None]:
    """The first rule that singles out a stored axis for an axis of the request decides."""
    numbers: list[int | None] = [None] * len(axes)
    wanted = list(zip(request.axis_names, request.letters, strict=True))
    for rule in rules:
        for number, (name, letter) in enumerate(wanted):
            free = (k for k, taken in enumerate(numbers) if taken is None)
            claims = [k for k in free if rule(axes[k], name, letter)]
            if len(claims) == 1 and number not in numbers:
                numbers[claims[0]] = number
    return numbers


def _is_same(axis: StoredAxis, name: str, letter: str) -> bool:
    return axis.name == name


def _is_same_word(axis: StoredAxis, name: str, letter: str) -> bool:
    return bool(axis.name) and plain_name(axis.name) == plain_name(name)


def _is_synonym(axis: StoredAxis, name: str, letter: str) -> bool:
    """As latitude is of lat. A bare letter keeps meaning the first, second or third axis."""
    usual = usual_letter(axis.name)
    return usual == usual_letter(name) and usual not in ("", plain_name(axis.name))


def _is_letter(axis: StoredAxis, name: str, letter: str) -> bool:
    return plain_name(axis.name) == letter


def _is_usual(axis: StoredAxis, name: str, letter: str) -> bool:
    return usual_letter(axis.name) == letter


def _is_marked(axis: StoredAxis, name: str, letter: str) -> bool:
    return axis.letter == letter or (axis.is_dated and letter == "t")
