"""Data that say what their axes are, and where their values lie."""

from pathlib import Path

import h5py
import numpy as np
import pytest
from data_reading import assert_read_as, table_of
from scipy import io

import mfgpetsc as mfg

xr = pytest.importorskip("xarray")
pd = pytest.importorskip("pandas")

PEOPLE = np.random.default_rng(0).random((6, 4)).round(3)
X = np.arange(6) + 0.5
Y = np.arange(4) + 0.5
QUIET = {"mfg_quiet": True}


def as_hdf5(values, axes):
    with h5py.File("a.h5", "w") as file:
        file["people"] = values
        for dimension, (name, points) in zip(file["people"].dims, axes.items(), strict=True):
            file[name] = points
            file[name].make_scale()
            dimension.attach_scale(file[name])
    return "a.h5"


def as_netcdf3(values, axes):
    with io.netcdf_file("a.nc", "w") as file:
        for name, points in axes.items():
            file.createDimension(name, len(points))
            file.createVariable(name, "d", (name,))[:] = points
        file.createVariable("people", "d", tuple(axes))[:] = values
    return "a.nc"


def as_xarray(values, axes):
    return xr.DataArray(values, axes, tuple(axes), name="people")


def as_dataset(values, axes):
    return as_xarray(values, axes).to_dataset()


def as_series(values, axes):
    return as_xarray(values, axes).to_series()


def as_frame_of_points(values, axes):
    return as_series(values, axes).reset_index()


def as_csv_of_points(values, axes):
    as_series(values, axes).to_csv("a.csv")
    return "a.csv"


def as_frame(values, axes):
    return as_xarray(values, axes).to_pandas()


def as_csv(values, axes):
    as_frame(values, axes).to_csv("a.csv", index_label="\\".join(axes))
    return "a.csv"


OF_ANY_DIMENSION = [as_hdf5, as_netcdf3, as_xarray, as_dataset]
OF_ANY_DIMENSION += [as_series, as_frame_of_points, as_csv_of_points]
FORMS = [*OF_ANY_DIMENSION, as_frame, as_csv]


@pytest.mark.parametrize("form", FORMS)
@pytest.mark.parametrize("resample", [False, True])
@pytest.mark.parametrize(
    ("first", "second", "names"),
    [
        ("x", "y", None),
        ("lon", "lat", None),
        ("Longitude", "Latitude", None),
        ("long", "lat", None),
        ("easting", "northing", ("wealth", "income")),
        ("wealth", "income", ("wealth", "income")),
        ("y", "a", ("y", "a")),
        ("x", "y", ("y", "a")),
        ("latitude", "longitude", ("lat", "lon")),
    ],
)
def test_names_and_falling_coordinates_decide(form, resample, first, second, names):
    source = form(PEOPLE.T[::-1], {second: Y[::-1], first: X})
    assert_read_as(PEOPLE, source, resample=resample, names=names)


@pytest.mark.parametrize("form", FORMS)
def test_uneven_coordinates_place_the_values(form):
    x = 20 * np.linspace(0, 1, 200) ** 2
    source = form(np.exp(-((x - 5) ** 2)), {"wealth": x})
    table = table_of(source, (20,), names="wealth")
    assert table.warnings == []
    assert table.values.sum() == pytest.approx(np.sqrt(np.pi), rel=1e-3)
    assert np.average(np.arange(20) + 0.5, weights=table.values) == pytest.approx(5, abs=0.01)


@pytest.mark.parametrize("form", FORMS)
def test_uneven_columns(form):
    source = form(np.array([[1.0, 3, 5]] * 2), {"x": [0.5, 2.5], "y": [0.0, 1.0, 4.0]})
    assert_read_as([[2, 3, 4, 5]] * 3, source)


def test_uneven_coordinates_are_believed_without_resample():
    table = table_of(as_xarray([1.0, 3, 5, 7], {"x": [0, 1, 2, 4]}), (4,), resample=False)
    assert table.values == pytest.approx([1, 3, 5, 7])
    table = table_of(as_xarray([1.0, 3, 5, 7], {"x": [0, 0.5, 1.5, 4]}), (4,), resample=False)
    assert table.values == pytest.approx([2.5, 5, 5.5, 7])
    assert "resampled by them" in table.warnings[0]


@pytest.mark.parametrize(
    ("x", "boundary", "expected"),
    [
        (np.arange(6), "wall", [1, 5, 9]),
        (np.arange(6) + 1, "wall", [1, 5, 9]),
        (np.arange(6) + 0.5, "wall", [1, 5, 9]),
        (np.arange(7), "wall", [2, 6, 10]),
        (np.arange(6) + 0.5, "periodic", [5, 3, 7]),
        (np.arange(6), "periodic", [3, 4, 8]),
    ],
)
def test_corners_centres_and_nodes(x, boundary, expected):
    source = as_xarray(2.0 * np.arange(len(x)), {"x": x})
    assert_read_as(expected, source, bounds=[(0, 6)], boundary=boundary)


@pytest.mark.parametrize("form", FORMS)
@pytest.mark.parametrize("resample", [False, True])
@pytest.mark.parametrize("x", [X + 2, X / 2, X * 1000, X - 3])
def test_another_range_is_stretched_with_a_warning(form, resample, x):
    table = table_of(form(PEOPLE, {"x": x, "y": Y}), (6, 4), resample=resample)
    (warning,) = table.warnings
    assert f"along x run from {x[0]:g} to {x[-1]:g}, and the box from 0 to 6" in warning
    assert np.array_equal(table.values, PEOPLE)


def test_shuffled_repeated_and_counting_coordinates():
    order = [3, 4, 5, 0, 1, 2]
    assert_read_as(PEOPLE, as_hdf5(PEOPLE[order], {"x": X[order], "y": Y}))
    assert_read_as(PEOPLE, as_hdf5(PEOPLE, {"x": np.arange(7), "y": Y}))
    assert (
        "not one different" in table_of(as_hdf5(PEOPLE, {"x": 0 * X, "y": Y}), (6, 4)).warnings[0]
    )
    indexed = as_xarray(PEOPLE, {"x": np.arange(6), "y": np.arange(1, 5)})
    assert_read_as(PEOPLE, indexed, bounds=[(-1, 1)] * 2, resample=False)
    for unnamed in (pd.DataFrame(PEOPLE), xr.DataArray(PEOPLE)):
        assert_read_as(PEOPLE, unnamed, bounds=[(-1, 1)] * 2)
    pd.DataFrame(PEOPLE).iloc[order].set_axis(list("abcd"), axis=1).to_csv("a.csv")
    table = table_of("a.csv", (6, 4))
    assert np.array_equal(table.values, PEOPLE[order]) and "out of order" in table.warnings[0]


def test_a_netcdf_dimension_without_coordinates():
    with h5py.File(as_hdf5(PEOPLE.T, {"y": 0 * Y, "x": 0 * X}), "r+") as file:
        for name in "xy":
            file[name].make_scale("This is a netCDF dimension but not a netCDF variable.    4")
    assert_read_as(PEOPLE, "a.h5")


def test_names_that_say_nothing_get_a_warning_if_the_order_is_open():
    source = xr.DataArray(PEOPLE, dims=("income", "wealth"))
    assert "(income, wealth)" in table_of(source, (6, 4)).warnings[0]
    assert_read_as(PEOPLE, source, resample=False)
    assert_read_as(PEOPLE, source.assign_coords(income=X, wealth=Y))
    table = table_of(xr.DataArray(PEOPLE, dims=("y", "a")), (6, 4))
    assert np.array_equal(table.values, PEOPLE) and "(y, a)" in table.warnings[0]


@pytest.mark.parametrize("form", [as_hdf5, as_csv])
@pytest.mark.parametrize("resample", [False, True])
def test_a_box_that_fits_only_with_latitude_first(form, resample):
    table = table_of(form(PEOPLE, {"lat": X, "lon": Y}), (6, 4), resample=resample)
    assert np.array_equal(table.values, PEOPLE) and "(lat, lon)" in table.warnings[0]
    with pytest.raises(mfg.InputError, match="shape"):
        table_of(form(PEOPLE, {"y": X, "x": Y}), (6, 4), resample=False)


def test_axes_known_by_attributes_or_by_other_coordinates():
    source = xr.DataArray(PEOPLE.T[::-1], dims=("b", "a"))
    marked = source.assign_coords(b=("b", Y[::-1], {"axis": "Y"}), a=("a", X, {"axis": "X"}))
    beside = source.assign_coords(lat=("b", Y[::-1]), lon=("a", X))
    for array in (marked, beside, beside.expand_dims(band=[1]), beside.expand_dims(time=[0.0])):
        array.rename("people").to_netcdf("a.nc", engine="scipy")
        assert_read_as(PEOPLE, array)
        assert_read_as(PEOPLE, "a.nc")
    curved = source.assign_coords(lat=(("b", "a"), PEOPLE.T))
    assert "curved" in table_of(curved, (6, 4)).warnings[0]


@pytest.mark.parametrize("form", OF_ANY_DIMENSION)
def test_time_axes(form):
    rain = np.stack([PEOPLE, 2 * PEOPLE, 4 * PEOPLE])
    source = form(rain.T[..., ::-1], {"lat": Y, "lon": X, "time": [1, 0.2, 0]})
    assert_read_as(rain, source, times=[0, 0.2, 1])
    assert "times of its own" in table_of(source, (6, 4), times=[0, 0.5, 1]).warnings[0]
    with pytest.raises(mfg.InputError, match="is time"):
        table_of(form(PEOPLE, {"time": X, "x": Y}), (6, 4))
    assert "is time" in table_of(as_xarray(X, {"time": X}), (6,)).warnings[0]
    assert_read_as(X, as_xarray(X, {"time": X}), names="time")


@pytest.mark.parametrize("form", [as_xarray, as_frame, as_csv, as_csv_of_points])
def test_dates_must_be_spaced_like_the_times(form):
    days = np.array(["2020-01-01", "2020-01-02", "2020-01-05"], "datetime64[ns]")
    source = form(PEOPLE[:3], {"time": days, "x": Y})
    assert_read_as(PEOPLE[:3], source, times=[0, 0.25, 1])
    assert "dates" in table_of(source, (4,), times=[0, 0.5, 1]).warnings[0]


@pytest.mark.parametrize("names", [None, ("wealth", "income"), ("y", "x")])
@pytest.mark.parametrize("boundary", ["wall", "periodic", "constraint"])
def test_a_result_is_valid_input(names, boundary):
    box = mfg.Box([(0, 6), (0, 4)], (6, 4), boundary, names=names)
    game = mfg.Game(
        box, hamiltonian=lambda t, x, m, p: p**2 / 2, initial=lambda x: 1 + x[0], nu=1, steps=2
    )
    solution = mfg.solve(game, QUIET | {"mfg_output": "r.h5", "mfg_estimate": False})
    labelled = solution.to_xarray()
    same = {"cells": (6, 4), "boundary": boundary, "names": names}
    for source in ("r.h5:/m", labelled.m, labelled.m.T):
        for resample in (False, True):
            table = table_of(source, times=solution.t, resample=resample, **same)
            assert np.array_equal(table.values, solution.m) and not table.warnings
    assert np.array_equal(table_of(labelled.m[-1], **same).values, solution.m[-1])
    if names != ("y", "x"):
        assert not table_of("r.h5:/m", (6, 4), times=solution.t, boundary=boundary).warnings


def save_list(header, rows):
    np.savetxt("a.csv", rows, delimiter=",", header=header, comments="")
    return "a.csv"


POINTS = np.c_[np.repeat(X, 4), np.tile(Y, 6), PEOPLE.ravel()]


def test_lists_of_points():
    shuffled = np.random.default_rng(0).permutation(POINTS)
    assert_read_as(PEOPLE, save_list("people,y (m),x (m)", shuffled[:, ::-1]))
    assert_read_as(PEOPLE, save_list("id,x,y,a", np.c_[np.arange(24), shuffled]))
    assert_read_as(PEOPLE, save_list("x,y,rent,people", shuffled[:, [0, 1, 0, 2]]))
    assert_read_as(PEOPLE, save_list("a,b,c", shuffled))
    for source in (save_list("", shuffled), pd.DataFrame(shuffled)):
        table = table_of(source, (6, 4))
        assert np.array_equal(table.values, PEOPLE) and "list of points" in table.warnings[0]


@pytest.mark.parametrize(
    ("header", "rows", "message"),
    [
        ("lon,lat,people", POINTS[1:], "23 points, but its coordinates make a grid of 6 by 4"),
        ("a,b,people", POINTS[1:], "23 points"),
        ("lon,lat,people", POINTS[[*range(24), 3]], "line 26.*listed twice"),
        ("x,y,a,b", POINTS[:, [0, 1, 2, 2]], r"several columns of values \(a, b\)"),
        ("x,y,a", POINTS * [1, np.nan, 1], "line 2, column 2: .nan. is not"),
    ],
)
def test_bad_lists(header, rows, message):
    with pytest.raises(mfg.InputError, match=message):
        table_of(save_list(header, rows), (6, 4))


def test_a_first_column_of_coordinates():
    wide = np.c_[X, PEOPLE]
    for source in (
        save_list("wealth,a,b,c,d", wide),
        pd.DataFrame(wide, columns=["wealth", *"abcd"]),
    ):
        assert_read_as(PEOPLE, source, names=("wealth", "income"))
        assert "like coordinates" in table_of(source, (6, 4)).warnings[0]
    assert "first row" in table_of(save_list("", wide.T), (4, 6)).warnings[0]
    assert_read_as(PEOPLE, save_list("wealth,0.5,1.5,2.5,3.5", wide))
    assert_read_as(PEOPLE[:, ::-1], save_list("x,y=3.5,y=2.5,y=1.5,y=0.5", wide))
    assert_read_as(X[:, None] + Y, save_list("", X[:, None] + Y))
    assert "head it x" in table_of(save_list("a,people", np.c_[X**2, X]), (6,)).warnings[0]


def test_the_name_of_an_axis_may_head_values():
    assert_read_as(PEOPLE[:, 0], save_list("wealth", PEOPLE[:, 0]), names="wealth")
    assert_read_as(X, save_list("wealth", X), names="wealth")
    assert_read_as(X**2, save_list("x,wealth", np.c_[X, X**2]), names="wealth")
    assert_read_as(PEOPLE, save_list("a,b,c,d", PEOPLE), names=("a", "b"), resample=False)
    assert_read_as(PEOPLE, save_list("short,medium,far,long", PEOPLE))


def save_esri(header, rows=PEOPLE.T[::-1]):
    body = "\n".join(" ".join(map(str, row)) for row in rows)
    Path("a.asc").write_text(f"{header.replace(';', chr(10))}\n{body}\n")
    return "a.asc"


@pytest.mark.parametrize("resample", [False, True])
@pytest.mark.parametrize(
    "header",
    [
        "ncols 6;nrows 4;xllcorner 100;yllcorner -8;cellsize 2;NODATA_value -9999",
        "NCOLS   6;NROWS   4;XLLCENTER 101;YLLCENTER -7;CELLSIZE 2,0",
        "nrows 4;ncols 6;xllcorner 100;yllcorner -8;dx 2;dy 2;nodata_value nan",
    ],
)
def test_esri_grids(header, resample):
    for rows in (PEOPLE.T[::-1], PEOPLE.T[::-1].reshape(-1, 8)):
        source = save_esri(header, rows)
        assert_read_as(PEOPLE, source, bounds=[(100, 112), (-8, 0)], resample=resample)
    assert "run from 101 to 111" in table_of(source, (6, 4), resample=resample).warnings[0]


def test_bad_esri_grids():
    corner = "xllcorner 0;yllcorner 0"
    for header, message in {
        f"ncols 6;nrows 4;{corner};cellsize 1;NODATA_value {PEOPLE[1, 3]}": "row 1.*column 2",
        f"ncols 6;nrows 5;{corner};cellsize 1": "holds 24 values",
        f"ncols 6;nrows 4;{corner}": "lacks cellsize",
        f"ncols 6;nrows 4;{corner};cellsize -1": "greater than 0",
    }.items():
        with pytest.raises(mfg.InputError, match=message):
            table_of(save_esri(header), (6, 4))
