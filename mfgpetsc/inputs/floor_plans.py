"""Tell wall from floor in a picture whose lines may be smoothed, and thinner than a pixel."""

from __future__ import annotations

import functools
import itertools

import numpy as np

from ..base.arrays import Array
from ..base.errors import InputError
from .request import Request

BLACK = 255
# Ink up to LIGHT is open floor, and ink from DARK is an obstacle.
LIGHT = 0.1 * BLACK
DARK = 0.7 * BLACK
HALF = 0.5 * BLACK
# Smoothing spreads an edge over at most this many pixels on either side.
BLUR = 2
# All but the darkest tenth of the light pixels are taken to show the paper's own shade.
PAPER_SHARE = 0.9
# Faint ink that runs on for this many pixels is a line, and not a speck.
LINE_LENGTH = 12
# For each pixel of a plan with greys: its ink, several masks, and a label.
SMOOTHED_BYTES = 10

_AROUND = np.ones((3, 3), bool)
_NEIGHBOURS = [step for step in itertools.product((-1, 0, 1), repeat=2) if any(step)]


def blocked_pixels(ink: Array, request: Request) -> tuple[Array, tuple[str, ...]]:
    """Where the plan is blocked, and any warning. Only one that is resampled may have greys."""
    counts = np.zeros(BLACK + 1, int)
    for row in ink:  # Counting all at once would take eight bytes a pixel.
        counts += np.bincount(row, minlength=BLACK + 1)
    if not np.any(counts[1:BLACK]):
        return ink >= DARK, ()
    request.require_memory(ink.size * SMOOTHED_BYTES, f"its {ink.size:,} pixels with greys")
    light = np.cumsum(counts[: int(LIGHT) + 1])
    paper = int(np.searchsorted(light, PAPER_SHARE * light[-1]))
    if None in request.shape:
        inked = _walls_with_their_edges(ink, paper, request)
        blocked = _without_pale_edges(inked, ink)
    else:
        _refuse((ink > LIGHT) & (ink < DARK), request)
        blocked = inked = ink >= DARK
    return blocked, _faint_lines(ink, paper, inked, request)


def refuse_pixels(count: int, first: tuple[int, ...], source: str, problem: str) -> None:
    if count:
        raise InputError(
            f"{source}: the pixel {first[1]} from the left and {first[0]} from the top {problem}. "
            f"The picture has {count} like it."
        )


def _refuse(grey: Array, request: Request) -> None:
    first = divmod(int(grey.argmax()), grey.shape[1])
    problem = "is grey, so it may be wall or floor. Draw obstacles in black and the floor in white"
    if None not in request.shape:
        problem += ", or, if only their edges are grey, use mfg.Data(..., resample=True)"
    refuse_pixels(int(np.count_nonzero(grey)), first, request.source, problem)


def _near(pixels: Array, distance: int = BLUR) -> Array:
    """Where one of these pixels is at most so far away."""
    for _ in range(2):
        near = pixels.copy(order="K")
        for step in range(1, distance + 1):
            near[step:] |= pixels[:-step]
            near[:-step] |= pixels[step:]
        pixels = near.T
    return pixels


def _walls_with_their_edges(ink: Array, paper: int, request: Request) -> Array:
    """All the ink of the walls. A line that is thinner than a pixel has only greys."""
    from scipy import ndimage

    inked = ink > LIGHT
    # Smoothing makes only narrow greys, which lie beside the floor or between dark pixels.
    _refuse(~_near(~inked | (ink >= DARK)), request)
    hairlines = inked & ~_near(ink >= DARK)
    if not hairlines.any():
        return inked
    # Where a hairline is shared by two pixels, both may be as light as floor.
    hairlines = ndimage.binary_propagation(hairlines, _AROUND, hairlines | _ridges(ink, paper))
    inked |= _near(hairlines) & (ink > paper)
    _refuse(_specks(inked, hairlines), request)
    return inked


def _specks(inked: Array, hairlines: Array) -> Array:
    """Pale ink that is no wider than the blur of one point may be a pillar or dirt."""
    from scipy import ndimage

    labels = ndimage.label(inked, _AROUND)[0]
    is_speck = np.bincount(labels[inked]) <= BLUR**2
    specks = hairlines.copy()
    specks[hairlines] = is_speck[labels[hairlines]]
    return specks


def _ridges(ink: Array, paper: int) -> Array:
    """The pixels that are darker than the paper, and than both sides along a row or a column."""
    ridges = np.zeros(ink.shape, bool)
    for lines, found in ((ink, ridges), (ink.T, ridges.T)):
        middle = lines[BLUR:-BLUR]
        found[BLUR:-BLUR] |= (middle > lines[: -2 * BLUR]) & (middle > lines[2 * BLUR :])
        found[:BLUR] |= lines[:BLUR] > lines[BLUR : BLUR + 1].max(axis=0, initial=0)
        found[-BLUR:] |= lines[-BLUR:] > lines[-BLUR - 1 : -BLUR].max(axis=0, initial=0)
    ridges &= ink > paper
    return ridges


def _without_pale_edges(inked: Array, ink: Array) -> Array:
    """Give back to the floor the paler half of each wall's edge, unless that opens a thin line."""
    is_thin = inked & ~_near(_thick(ink >= HALF), 1)
    # A pale gap between thick walls is a narrow door.
    blocked = inked & (_near(is_thin) | (ink >= HALF))
    return _thinned(blocked, blocked & (ink < HALF) & _near(ink >= DARK))


def _thick(pixels: Array) -> Array:
    """Those that belong to a full square of two by two."""
    halves = (slice(None, -1), slice(1, None))
    corners = list(itertools.product(halves, repeat=2))
    squares = functools.reduce(np.logical_and, (pixels[corner] for corner in corners))
    thick = np.zeros_like(pixels)
    for corner in corners:
        thick[corner] |= squares
    return thick


def _thinned(blocked: Array, doubtful: Array) -> Array:
    """Without those of the doubtful pixels that keep no two floors apart."""
    rows, columns = np.nonzero(doubtful)
    # The frame keeps a wall that reaches the side of the picture joined to it.
    blocked = np.pad(blocked, 1, constant_values=True)
    flat = blocked.reshape(-1)
    width = blocked.shape[1]
    offsets = [down * width + right for down, right in _NEIGHBOURS]
    # No two pixels of a group touch, so each can be judged as if it went alone.
    groups = [
        ((rows + 1) * width + columns + 1)[(rows % 2 == row) & (columns % 2 == column)]
        for row, column in itertools.product((0, 1), repeat=2)
    ]
    has_changed = True
    while has_changed:
        has_changed = False
        for k, group in enumerate(groups):
            pattern = sum(flat[group + offset] * 2**bit for bit, offset in enumerate(offsets))
            is_spare = _spare_patterns()[pattern]
            flat[group[is_spare]] = False
            groups[k] = group[~is_spare]
            has_changed |= bool(is_spare.any())
    return blocked[1:-1, 1:-1]


@functools.cache
def _spare_patterns() -> Array:
    """For each pattern of blocked neighbours, whether the pixel keeps no two floors apart."""
    from scipy import ndimage

    is_spare = np.zeros(2 ** len(_NEIGHBOURS), bool)
    for pattern in range(len(is_spare)):
        floor = np.zeros((3, 3), bool)
        for bit, (down, right) in enumerate(_NEIGHBOURS):
            floor[1 + down, 1 + right] = not pattern >> bit & 1
        # Agents move only along rows and columns.
        beside = ndimage.label(floor)[0][(0, 1, 1, 2), (1, 0, 2, 1)]
        is_spare[pattern] = len(set(beside) - {0}) == 1
    return is_spare


def _faint_lines(ink: Array, paper: int, inked: Array, request: Request) -> tuple[str, ...]:
    from scipy import ndimage

    faint = _ridges(ink, paper)
    # Sharp ways of smoothing leave a faint halo around a wall.
    faint &= ~_near(inked, 2 * BLUR)
    if np.count_nonzero(faint) < LINE_LENGTH:
        return ()
    labels = ndimage.label(faint, _AROUND)[0]
    sizes = np.bincount(labels[faint])
    if sizes.max() < LINE_LENGTH:
        return ()
    row, column = divmod(int((labels == sizes.argmax()).argmax()), ink.shape[1])
    return (
        f"The {request.source} has a faint line, at the pixel {column} from the left and {row} "
        "from the top. With no more than 10% of ink it counts as floor. If it is a wall, draw it "
        "darker or wider.",
    )
