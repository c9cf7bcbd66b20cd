"""Every way of marking a value as missing is believed, and packed values are unpacked."""

from pathlib import Path

import h5py
import numpy as np
import pytest
from data_reading import assert_read_as, table_of
from scipy import io

import mfgpetsc as mfg

xr = pytest.importorskip("xarray")
pd = pytest.importorskip("pandas")


def in_netcdf4(values, attributes):
    with h5py.File("a.nc", "w") as file:
        file["rent"] = values
        file["rent"].attrs.update(attributes)
    return "a.nc"


def in_netcdf3(values, attributes):
    with io.netcdf_file("a.nc", "w") as file:
        file.createDimension("x", len(values))
        variable = file.createVariable("rent", values.dtype, ("x",))
        variable[:] = values
        for name, value in attributes.items():
            setattr(variable, name, value)
    return "a.nc"


def opened_by_h5py(values, attributes):
    return h5py.File(in_netcdf4(values, attributes))["rent"]


def opened_by_xarray(values, attributes):
    return xr.load_dataarray(in_netcdf3(values, attributes), engine="scipy")


def opened_undecoded(values, attributes):
    return xr.load_dataarray(in_netcdf3(values, attributes), engine="scipy", mask_and_scale=False)


FORMS = [in_netcdf4, in_netcdf3, opened_by_h5py, opened_by_xarray, opened_undecoded]
PACKED = {"scale_factor": np.float32(0.1), "add_offset": np.float32(5)}


@pytest.mark.filterwarnings("ignore:variable .* has multiple fill values")
@pytest.mark.parametrize("form", FORMS)
@pytest.mark.parametrize(
    ("gap", "dtype", "attributes"),
    [
        (-9999, "f8", {"_FillValue": np.float64(-9999)}),
        (-9999, "i2", {"missing_value": np.int16(-9999)}),
        (1e20, "f4", {"missing_value": np.float32(1e20)}),
        (-2, "f8", {"missing_value": np.array([-1.0, -2.0])}),
        (-1, "f8", {"nodata": "-1"}),
        (9.969209968386869e36, "f4", {}),
        (9.969209968386869e36, "f8", {}),
        (-32767, "i2", {}),
        (-32767, "i2", PACKED),
        (-2147483647, "i4", {}),
        (0, "f8", {"valid_min": np.float64(1)}),
        (4, "f4", {"valid_max": np.float32(3)}),
        (4, "i2", {"valid_range": np.int16([1, 3])}),
        (0, "i2", {"valid_range": np.int16([1, 3]), **PACKED}),
        (7, "i2", {"missing_value": np.int16(7), **PACKED}),
    ],
)
def test_gaps_are_refused_and_their_absence_is_not(form, gap, dtype, attributes):
    whole = np.array([1, 2, 3], dtype)
    expected = 5 + 0.1 * whole if "scale_factor" in attributes else whole
    with pytest.raises(mfg.InputError, match=r"index \[1\]"):
        table_of(form(np.array([1, gap, 3], dtype), attributes), (3,))
    Path("a.nc").unlink()
    assert_read_as(expected, form(whole, attributes))


def test_a_mark_in_double_precision_for_values_in_single():
    with pytest.raises(mfg.InputError, match="missing_value"):
        table_of(in_netcdf4(np.float32([1, -999.9, 3]), {"missing_value": -999.9}), (3,))


def test_unsigned_values():
    assert_read_as([1, 200, 255], in_netcdf3(np.int8([1, -56, -1]), {"_Unsigned": "true"}))
    with h5py.File("picture.h5", "w") as file:
        file["a"] = np.uint16([0, 1, 65535])
    assert_read_as([0, 1, 65535], "picture.h5")


def test_hdf5s_own_fill_value_gets_a_warning():
    with h5py.File("a.h5", "w") as file:
        file.create_dataset("rent", (3,), float, fillvalue=-1)[:2] = 5
    assert "fill value -1" in table_of("a.h5", (3,)).warnings[0]


def test_gaps_in_arrays_and_tables():
    masked = np.ma.masked_equal([1.0, 2.0, 3.0], 2)
    Path("a.csv").write_text("# missing_value = -9999\n1\n-9999\n3\n")
    for source, cells, message in (
        (masked, (3,), "masked out"),
        ([masked] * 3, (3, 3), "masked out"),
        ([1, np.ma.masked, 3], (3,), "masked out"),
        (pd.Series([1, None, 3], dtype="Int64"), (3,), "nan"),
        (pd.DataFrame([[1, None, 3]] * 3, dtype="Float64"), (3, 3), "nan"),
        ("a.csv", (3,), "line 3, column 1: -9999.0 marks a missing value"),
    ):
        with pytest.raises(mfg.InputError, match=message):
            table_of(source, cells)
    assert_read_as([1, 2, 3], np.ma.masked_equal([1, 2, 3], 0))
