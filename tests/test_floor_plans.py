"""Smoothed walls of any width stay closed, and smoothed doors stay open."""

import numpy as np
import pytest
from data_reading import table_of
from PIL import Image
from scipy import ndimage

import mfgpetsc as mfg

SIZE = (48, 32)
SAMPLES = 20
X, Y = (np.mgrid[: SIZE[0] * SAMPLES, : SIZE[1] * SAMPLES] + 0.5) / SAMPLES


def smoothed(is_wall):
    return is_wall.reshape(SIZE[0], SAMPLES, SIZE[1], SAMPLES).mean(axis=(1, 3))


def line(width, slope):
    return np.abs(X - 24.03 - slope * (Y - 16)) < width / 2 * np.hypot(1, slope)


def plan_of(ink, cells=SIZE):
    Image.fromarray(np.rint(255 * (1 - ink.T[::-1])).astype(np.uint8)).save("plan.png")
    return table_of("plan.png", cells, kind="mask", bounds=[(0, n) for n in SIZE])


def keeps_apart(plan, first, second):
    """Whether these two places, given as shares of the box, are floor in different rooms."""
    rooms = ndimage.label(~plan.values)[0]
    found = {rooms[tuple(np.multiply(at, rooms.shape).astype(int))] for at in (first, second)}
    return len(found - {0}) == 2


@pytest.mark.parametrize("width", [0.15, 0.3, 0.5, 0.8, 1, 1.3, 2.5])
@pytest.mark.parametrize("slope", [0, 0.02, 0.35, -0.7, 1])
def test_a_hairline_stays_closed(width, slope):
    between_walls = line(width, slope) | (np.abs(Y - 16) > 12.6)
    for ink in (smoothed(line(width, slope)), smoothed(between_walls)):
        if ink[:, 8:24].max() > 0.1:
            for cells in (SIZE, (24, 16), (39, 26), (75, 50)):
                assert keeps_apart(plan_of(ink, cells), (0, 0.5), (0.99, 0.5))
        else:
            assert "faint line" in plan_of(ink).warnings[0]


@pytest.mark.parametrize("width", [0.15, 0.4, 0.8, 1.2])
def test_a_round_hairline_stays_closed(width):
    ring = np.abs(np.hypot(X - 24.3, Y - 15.8) - 12) < width / 2
    plan = plan_of(smoothed(ring))
    assert keeps_apart(plan, (0, 0), (0.5, 0.5)) and not plan.warnings


def test_a_door_in_a_hairline_stays_open():
    plan = plan_of(smoothed(line(0.4, 0.2) & (np.abs(Y - 16) > 1.5)))
    assert ndimage.label(~plan.values)[1] == 1 and plan.values.any(axis=0).sum() >= 28


def test_thick_walls_keep_their_darker_half():
    disc = np.hypot(X - 10.3, Y - 15.6) < 7
    wall_with_a_slit = line(4.3, 0) & (np.abs(Y - 16) > 0.7)
    ink = smoothed(disc | wall_with_a_slit).round(2)
    ink[ink == 0.5] = 0.6
    assert np.array_equal(plan_of(ink).values, ink > 0.5)


def test_greys_that_are_no_lines():
    for ink in (0.4 * smoothed(line(8, 0)), 0.4 * smoothed(np.hypot(X - 9, Y - 9) < 1)):
        with pytest.raises(mfg.InputError, match="is grey"):
            plan_of(ink)
    plan = plan_of(np.random.default_rng(0).uniform(0, 0.09, SIZE))
    assert not plan.values.any() and not plan.warnings
    plan = plan_of(smoothed(line(0.05, 0.3)))
    assert not plan.values.any() and "faint line" in plan.warnings[0]
