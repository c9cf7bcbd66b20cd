"""Read a PNG picture as ink on paper: x to the right, y upwards, black 1 and white 0."""

from __future__ import annotations

import warnings
from collections.abc import Iterator
from pathlib import Path

import numpy as np
from PIL import Image, ImageOps, PngImagePlugin

from ..base.arrays import Array
from ..base.errors import InputError
from .arranging import CHECK_BYTES, Arranged
from .floor_plans import BLACK, blocked_pixels, refuse_pixels
from .request import Request
from .shapes import require_shape
from .stored import StoredAxis

# Channels that differ by less than this are a grey with a tint, as in a scan.
TINT = 0.1
# So many pixels at a time are held as floats, with these bytes for each.
STRIP = 2**18
STRIP_BYTES = 100
_ONE_BYTE_MODES = ("1", "L", "P")
_ORIENTATION = 0x0112


def read_image(path: Path, request: Request) -> Arranged:
    """The ink of each pixel, or where a plan is blocked."""
    if request.letters != "xy":
        raise InputError(
            f"{request.source}: a picture has the axes x and y, not {', '.join(request.letters)}."
        )
    try:
        # Image.open would refuse a large picture however much memory there is.
        with warnings.catch_warnings(), PngImagePlugin.PngImageFile(str(path)) as file:
            warnings.simplefilter("ignore")  # They are about damaged metadata.
            _check_header(file, request)
            ink = _ink(_upright(file), request)
            file.close()  # This frees the pixels as well.
    except InputError:
        raise
    except (OSError, SyntaxError, ValueError, EOFError) as error:
        raise InputError(f"{request.source}: it is damaged or not a PNG ({error}).") from error
    require_shape(ink.shape[::-1], request.shape, request.source)
    values, doubts = blocked_pixels(ink, request) if request.kind == "mask" else (ink, ())
    return Arranged(values[::-1].T, request.source, (StoredAxis(),) * 2, doubts, is_picture=True)


def _check_header(file: PngImagePlugin.PngImageFile, request: Request) -> None:
    if getattr(file, "n_frames", 1) > 1:
        raise InputError(f"{request.source}: it is an animation. Give one picture.")
    if not any(request.shape in (size, (None, None)) for size in (file.size, file.size[::-1])):
        require_shape(file.size, request.shape, request.source)
    decoded = 1 if file.mode in _ONE_BYTE_MODES else 4
    copies = 2 if "exif" in file.info else 1
    if request.kind == "mask":
        per_pixel = 1 + max(decoded * copies, CHECK_BYTES)
    else:
        per_pixel = 4 + decoded * copies
    width, height = file.size
    needed = per_pixel * width * height + STRIP_BYTES * min(width * height, max(STRIP, width))
    request.require_memory(needed, f"its {width:,} by {height:,} pixels")


def _upright(image: Image.Image) -> Image.Image:
    if image.getexif().get(_ORIENTATION, 1) == 1:
        return image  # Pillow would copy it.
    return ImageOps.exif_transpose(image) or image


def _ink(image: Image.Image, request: Request) -> Array:
    """With the rows as a viewer shows them: from 0 to 1, or in a plan from 0 to BLACK."""
    is_plan = request.kind == "mask"
    ink = np.empty((image.height, image.width), np.uint8 if is_plan else np.float32)
    coloured = 0
    first_coloured = (0, 0)
    has_ink = False
    opacities = set()
    for rows, shares, is_coloured, opacity in _strips(image):
        ink[rows] = np.rint(BLACK * shares) if is_plan else shares
        if not coloured and is_coloured.any():
            row, column = divmod(int(is_coloured.argmax()), image.width)
            first_coloured = (rows.start + row, column)
        coloured += np.count_nonzero(is_coloured)
        has_ink = has_ink or bool(shares.any())
        opacities |= {opacity.min(), opacity.max()}
    if not has_ink and len(opacities) > 1:
        raise InputError(
            f"{request.source}: it is drawn in white on a transparent ground, and both count as "
            "blank paper. Draw it in black."
        )
    problem = "is coloured, and a colour has no one meaning. Draw in black and grey on white"
    refuse_pixels(coloured, first_coloured, request.source, problem)
    return ink


def _strips(image: Image.Image) -> Iterator[tuple[slice, Array, Array, Array]]:
    """Some rows at a time, with their ink, whether they are coloured, and their opacity."""
    height = max(STRIP // image.width, 1)
    for top in range(0, image.height, height):
        bottom = min(top + height, image.height)
        strip = image.crop((0, top, image.width, bottom))
        if image.mode.startswith("I"):  # Pillow would clip 16 bits of grey to 8.
            levels = np.asarray(strip)
            opacity = levels != image.info.get("transparency", -1)
            inks = [(1 - levels / 65535) * opacity] * 3
        else:
            *colours, opacity = (
                np.asarray(band) / np.float32(255) for band in strip.convert("RGBA").split()
            )
            inks = [(1 - colour) * opacity for colour in colours]
        red, green, blue = inks
        spread = np.maximum(np.maximum(red, green), blue) - np.minimum(np.minimum(red, green), blue)
        yield slice(top, bottom), (red.astype(float) + green + blue) / 3, spread > TINT, opacity
