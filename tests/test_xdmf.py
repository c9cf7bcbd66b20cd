"""The XDMF file, as VTK's reader sees it."""

from xml.etree import ElementTree

import h5py
import numpy as np
import pytest
from synthetic_results import BOUNDS, HORIZON, density, value, write_result
from vtkmodules.util.numpy_support import vtk_to_numpy
from vtkmodules.vtkCommonExecutionModel import vtkStreamingDemandDrivenPipeline
from vtkmodules.vtkIOXdmf2 import vtkXdmfReader

from mfgpetsc.base.errors import InputError
from mfgpetsc.files.xdmf import write_xdmf

GRIDS = [(13,), (12, 7), (9, 5, 4)]


def read(path, time=None):
    """The times on offer, and the points and point arrays at one of them."""
    reader = vtkXdmfReader()
    reader.SetFileName(str(path))
    reader.UpdateInformation()
    times = reader.GetOutputInformation(0).Get(vtkStreamingDemandDrivenPipeline.TIME_STEPS())
    if time is None:
        reader.Update()
    else:
        reader.UpdateTimeStep(time)
    grid = reader.GetOutputDataObject(0)
    data = grid.GetPointData()
    arrays = {
        data.GetArrayName(index): vtk_to_numpy(data.GetArray(index)).copy()
        for index in range(data.GetNumberOfArrays())
    }
    return times, grid, arrays


def positions(grid):
    return vtk_to_numpy(grid.GetPoints().GetData()).T


def assert_fields_are_in_place(grid, arrays, points, time):
    position = positions(grid)[: len(points)]
    assert grid.GetNumberOfPoints() == np.prod(points)
    assert not positions(grid)[len(points) :].any()
    np.testing.assert_allclose(arrays["m"], density(time, *position), rtol=1e-12)
    np.testing.assert_allclose(arrays["u"], value(time, *position), rtol=1e-12)


@pytest.mark.parametrize("steps", [1, 3])
@pytest.mark.parametrize("points", GRIDS)
def test_every_value_is_at_its_place_and_time(tmp_path, points, steps):
    path = write_xdmf(write_result(tmp_path / "run.h5", points, steps))
    assert path == tmp_path / "run.xdmf"
    times, _, _ = read(path)
    np.testing.assert_array_equal(times, np.linspace(0, HORIZON, steps + 1))
    for time in times:
        _, grid, arrays = read(path, time)
        assert_fields_are_in_place(grid, arrays, points, time)


@pytest.mark.parametrize("points", GRIDS)
def test_a_stationary_result_has_fields_and_no_times(tmp_path, points):
    times, grid, arrays = read(write_xdmf(write_result(tmp_path / "run.h5", points, None)))
    assert not times
    assert_fields_are_in_place(grid, arrays, points, HORIZON)


@pytest.mark.parametrize("points", GRIDS)
def test_cells_join_neighbouring_points(tmp_path, points):
    _, grid, _ = read(write_xdmf(write_result(tmp_path / "run.h5", points)))
    spacings = [(high - low) / (n - 1) for (low, high), n in zip(BOUNDS, points, strict=False)]
    assert grid.GetNumberOfCells() == np.prod(np.subtract(points, 1))
    for index in range(grid.GetNumberOfCells()):
        sides = np.diff(grid.GetCell(index).GetBounds())[::2]
        np.testing.assert_allclose(sides[: len(points)], spacings)


@pytest.mark.parametrize("steps", [2, None])
@pytest.mark.parametrize("points", GRIDS)
def test_the_obstacle_is_where_the_fields_vanish(tmp_path, points, steps):
    path = write_xdmf(write_result(tmp_path / "run.h5", points, steps, obstacle=True))
    _, grid, arrays = read(path)
    walls = arrays["obstacle"] == 1
    assert walls.any()
    np.testing.assert_array_equal(walls, arrays["m"] == 0)
    assert np.all(np.abs(positions(grid)[0, walls] - 0.5) < 0.2)


@pytest.mark.parametrize(
    "name",
    ["a&b <c>.h5", "'a' \"b\".h5", " two  spaces.h5", "ν=0.1 é 日本.h5", "at 12:30:05.h5", "nu0.1"],
)
def test_awkward_names_work_after_the_folder_is_moved(tmp_path, name):
    before, after = tmp_path / "before", tmp_path / "moved: é & co"
    before.mkdir()
    path = write_xdmf(write_result(before / name))
    assert path.name == name.removesuffix(".h5") + ".xdmf"
    before.rename(after)
    _, grid, arrays = read(after / path.name, HORIZON)
    assert_fields_are_in_place(grid, arrays, (12, 8), HORIZON)


def test_the_selection_for_xdmf3_readers_is_the_same_level(tmp_path):
    # VTK's wheel has no XDMF 3 reader, so this pins the form that ParaView's one accepts.
    document = ElementTree.parse(write_xdmf(write_result(tmp_path / "run.h5", (12, 7), 2)))
    last = document.findall(".//Attribute[@Name='u']/DataItem")[-1]
    assert last.text == "./run.h5:/u|2 0 0:1 1 1:1 12 7:3 12 7"
    assert "ItemType" not in last.attrib
    assert not document.findall(".//*[@Reference]")


def test_the_fields_are_read_in_place(tmp_path):
    result = write_result(tmp_path / "run.h5")
    path = write_xdmf(result)
    with h5py.File(result, "a") as file:
        file["u"][...] = 7
    assert np.all(read(path)[2]["u"] == 7)
    assert set(tmp_path.iterdir()) == {result, path}


@pytest.mark.parametrize(("points", "file_count"), [((64, 64, 32), 2), ((64, 64, 33), 3)])
def test_only_a_large_grid_has_its_points_in_a_third_file(tmp_path, points, file_count):
    path = write_xdmf(write_result(tmp_path / "run.h5", points, 1, drift=False))
    assert len(list(tmp_path.iterdir())) == file_count
    _, grid, arrays = read(path, HORIZON)
    assert_fields_are_in_place(grid, arrays, points, HORIZON)


@pytest.mark.parametrize("name", ["bell\a.h5", "back\\slash.h5"])
def test_a_name_that_the_reader_cannot_follow_is_refused(tmp_path, name):
    with pytest.raises(InputError, match="Rename"):
        write_xdmf(write_result(tmp_path / name))


def test_a_file_that_is_no_result_is_refused(tmp_path):
    h5py.File(tmp_path / "empty.h5", "w").close()
    for name in ("empty.h5", "missing.h5"):
        with pytest.raises(InputError, match=name):
            write_xdmf(tmp_path / name)
    assert not list(tmp_path.glob("*.xdmf"))
