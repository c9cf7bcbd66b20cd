"""Read a PNG picture as ink on paper: x to the right, y upwards, black 1 and white 0."""

from __future__ import annotations

from pathlib import Path

import numpy as np
from PIL import Image, ImageOps

from ..base.arrays import Array
from ..base.errors import InputError

# In a plan, ink up to LIGHT is open floor and ink from DARK is an obstacle.
LIGHT, DARK = 0.1, 0.7
# Channels that differ by less than this are a grey with a tint, as in a scan.
TINT = 0.1


def read_image(path: Path, source: str, *, as_plan: bool, smoothed: bool) -> Array:
    """The ink of each pixel, or where a plan is blocked. A `smoothed` plan may have grey edges."""
    channels = _channels(path, source)
    colour, opacity = channels[..., :3], channels[..., 3:]
    inks = (1 - colour) * opacity
    if not inks.any() and opacity.min() < opacity.max():
        raise InputError(
            f"{source}: it is drawn in white on a transparent ground, and both count as blank "
            "paper. Draw it in black."
        )
    _refuse(
        np.ptp(inks, axis=-1) > TINT,
        source,
        "is coloured, and a colour has no one meaning. Draw in black and grey on white",
    )
    ink = inks.mean(axis=-1, dtype=float)
    if as_plan:
        dark, light = ink >= DARK, ink <= LIGHT
        edge = _near(dark) & _near(light) & smoothed
        _refuse(
            ~(dark | light | edge),
            source,
            "is grey, so it may be wall or floor. Draw obstacles in black and the floor in white",
        )
        ink = ink >= 0.5
    return ink[::-1].T


def _channels(path: Path, source: str) -> Array:
    """Red, green, blue and opacity from 0 to 1, with the rows as a viewer shows them."""
    try:
        with Image.open(path, formats=["PNG"]) as file:
            frames = getattr(file, "n_frames", 1)
            image = ImageOps.exif_transpose(file) or file
            if image.mode.startswith("I"):  # Pillow would clip 16 bits of grey to 8.
                levels = np.asarray(image)
                opaque = levels != image.info.get("transparency", -1)
                channels = np.stack([levels / 65535] * 3 + [opaque], axis=-1)
            else:
                channels = np.asarray(image.convert("RGBA")) / np.float32(255)
    except (OSError, SyntaxError, ValueError, Image.DecompressionBombError) as error:
        raise InputError(f"{source}: it is damaged, too large or not a PNG ({error}).") from error
    if frames > 1:
        raise InputError(f"{source}: it is an animation. Give one picture.")
    return channels


def _near(pixels: Array) -> Array:
    """Where one of these pixels is at most two away."""
    rows, columns = pixels.shape
    padded = np.pad(pixels, 2)
    padded = np.logical_or.reduce([padded[k : k + rows] for k in range(5)])
    return np.logical_or.reduce([padded[:, k : k + columns] for k in range(5)])


def _refuse(bad: Array, source: str, problem: str) -> None:
    if bad.any():
        row, column = np.unravel_index(bad.argmax(), bad.shape)
        raise InputError(
            f"{source}: the pixel {column} from the left and {row} from the top {problem}. "
            f"The picture has {bad.sum()} like it."
        )
