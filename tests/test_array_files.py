import random
import re
from pathlib import Path

import h5py
import numpy as np
import pytest
from data_reading import read_values

from mfgpetsc.base.errors import InputError

LINE = [0.5, 1234.5, 2.0]
TABLE = [[0.5, 1.0, 2.0], [1234.5, 0.0, 0.001]]


@pytest.fixture(autouse=True)
def in_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def read(source, shape, kind="density"):
    return read_values(source, shape, what="initial density", kind=kind)


def read_sheet(text, shape, kind="density", encoding="utf-8"):
    Path("m.csv").write_bytes(text.encode(encoding))
    return read("m.csv", shape, kind).tolist()


@pytest.mark.parametrize(
    "text",
    [
        "0.5,1,2\n1234.5,0,1e−3",
        "sep=;\n0,5;1;2;\n1.234,5;0;0,001;\n;;;",
        '"0,5","1","2"\n"1234,5","0","0,001"',
        '"0,5",1,2\n"1234,5",0,"0,001"',
        'Run 7,,\nnx,2\n\na,b,c\n0.5,1,2\n"1,234.5",0,.001',
        "# saved by Fortran\n  0.5   1.  2\n  1234.5  0  1.0D-03",
        ",0,1,2\n0,0.5,1,2\n1,1234.5,0,0.001",
        "x\\y;0,1;0,2;0,3\n0,25;0,5;1;2\n0,75;1\xa0234,5;0;0,001",
        ",a,b,c\n1,0.5,1,2\n2,1234.5,0,0.001",
        "row 1\t0.5\t1\t2\nrow 2\t1234.5\t0\t0.001",
        ",,,\n,0.5,1,2\n,1234.5,0,0.001",
    ],
)
def test_tables(text):
    assert read_sheet(text, (2, 3)) == TABLE


@pytest.mark.parametrize(
    "text",
    [
        "0.5,1234.5,2",
        "density;0,5;1234,5;2",
        "Run 7\n0.5\n1234.5\n2",
        "0,5\n1234,5\n2",
        "m\n0,5\n1234,5\n2,0",
        '"0,5"\n"1234,5"\n"2,0"',
        "x,m\n-,1/m\n0.1,0.5\n0.2,1234.5\n0.3,2",
        "cost,Density\n1,0.5\n1,1234.5\n1,2",
        ",0\n0,0.5\n1,1234.5\n2,2",
    ],
)
def test_one_dimension(text):
    assert read_sheet(text, (3,)) == LINE


def test_masks():
    assert read_sheet("TRUE;false\n0;WAHR", (2, 2), "mask") == [[True, False], [False, True]]
    assert read([0, 1], (2,), "mask").dtype == bool
    with pytest.raises(InputError, match="line 2, column 1: 0.5 is neither 0 nor 1"):
        read_sheet("1,0\n0.5,1", (2, 2), "mask")


@pytest.mark.parametrize(
    ("text", "shape", "message"),
    [
        ("a,b\n1,2\n\n3,-4", (2, 2), "line 4, column 2: -4.0 is negative"),
        ("#DIV/0!,2\n3,4", (2, 2), "line 1, column 1: '#DIV/0!' is not a finite"),
        ("NaN\n1\n2", (3,), "line 1, column 1: 'NaN'"),
        ("NaN\n1\n2", (2,), "shape is (3, 1)"),
        ("1,2\n3,", (2, 2), "line 2, column 2: the cell is empty"),
        ("1\n\n2", (3,), "Line 2 is empty"),
        ("1,1e999", (2,), "column 2: inf is not a finite"),
        ("1,TRUE", (2,), "'TRUE'"),
        ("1,2\n3,4\n5,6", (2, 3), "transpose"),
        ("0,1,2\n3,4,5\n6,7,8", (2, 3), "shape is (3, 3)"),
        ("1,2\n3,4,5\n6,7", (3, 2), "line 2: this row ends at column 3"),
        ("1.234;2\n3;4", (2, 2), "decimals or thousands"),
        ("1,234\t2\n3\t4", (2, 2), "decimals or thousands"),
        ("1,5;2\n3.5;4", (2, 2), "line 2, column 1: '3.5' and the earlier '1,5' mix"),
        ("0,5\n1,7\n2,3", (3,), "two columns or one number"),
        ("x,m\n2,1\n1,1\n3,1", (3,), "line 4, column 1: coordinates must be increasing"),
        ("x,m\n1,\n2,", (2,), "no values"),
        ("x,a\n1,5\n2,6", (2, 2), "shape is (2, 1)"),
        ("", (2,), "no numbers"),
        ("1", (1, 1, 1), ".npy or HDF5"),
        ("PK\x03\x04", (2,), "Save the sheet as CSV"),
    ],
)
def test_bad_sheets(text, shape, message):
    with pytest.raises(InputError, match=f"initial density m.csv.*{re.escape(message)}"):
        read_sheet(text, shape)


@pytest.mark.parametrize(
    ("values", "message"),
    [
        ([[1, 2], [np.nan, 4]], "index [1, 0]: nan"),
        ([[1, 2], [3]], "rectangular"),
        (np.ones((2, 2), complex), "complex"),
        ([["a", "b"], ["c", "d"]], "type"),
        (np.ma.masked_equal([[1, 2], [3, 4]], 2), "index [0, 1]"),
        (np.ones(4), "shape is (4,)"),
    ],
)
def test_bad_arrays(values, message):
    with pytest.raises(InputError, match=f"initial density.*{re.escape(message)}"):
        read(values, (2, 2))


def test_binary_files():
    values = np.arange(24).reshape(2, 3, 4)
    np.save("m.npy", np.asfortranarray(values, dtype=">f4"))
    with h5py.File("m.h5", "w") as file:
        file["start/m"] = values
    for source in ("m.npy", "m.h5", Path("m.h5:/start/m")):
        assert np.array_equal(read(source, values.shape), values)


def test_bad_binary_files():
    np.save("pickle.npy", np.array([{}, {}]))
    np.save("m.npy", np.ones(2))
    with h5py.File("m.h5", "w") as file:
        file["cost"] = file["density"] = np.ones(2)
        file["other"] = np.ones(3)
    for suffix in (".npy", ".h5"):
        Path("cut" + suffix).write_bytes(Path("m" + suffix).read_bytes()[:-4])
    for source, message in {
        "pickle.npy": "plain numbers",
        "cut.npy": "damaged",
        "cut.h5": "damaged",
        "m.h5": "several datasets",
        "m.h5:/densty": "Did you mean /density",
        "m.h5:/other": "shape",
        "absent.h5:/m": "does not exist",
        ".": "cannot be read",
    }.items():
        with pytest.raises(InputError, match=message):
            read(source, (2,))


@pytest.mark.parametrize("seed", range(60))
def test_any_way_of_saving_gives_the_same_values(seed):
    rng = random.Random(seed)
    shape = (rng.randint(2, 5), rng.randint(2, 5))
    values = [[rng.gauss(0, 10.0**-j) for j in range(shape[1])] for _ in range(shape[0])]
    separator, mark = rng.choice([",.", ";.", ";,", "\t.", "\t,", " .", " ,", "|."])
    quoted = rng.choice(["{}", '"{}"'])
    rows = [[quoted.format(repr(value).replace(".", mark)) for value in row] for row in values]
    if rng.random() < 0.5:
        rows.insert(0, [f"y{j}" for j in range(shape[1])])
    if rng.random() < 0.5:
        rows = [[f"côté{i}", *row] for i, row in enumerate(rows)]
    if rng.random() < 0.5:
        rows = [["Densité initiale"], [], *rows, ["", ""]]
    text = rng.choice(["\n", "\r\n", "\r"]).join(map(separator.join, rows))
    encoding = rng.choice(["utf-8", "utf-8-sig", "utf-16", "utf-16-be", "utf-32-le", "cp1252"])
    assert read_sheet(text, shape, "number", encoding) == values


def test_garbled_sheets_never_crash():
    rng = random.Random(0)
    for _ in range(600):
        text = "".join(rng.choices('0112,,;.\n\n\t "xe-#', k=rng.randint(0, 12)))
        shape = rng.choice([(1,), (2,), (2, 2), (1, 2), (2, 1)])
        try:
            assert np.shape(read_sheet(text, shape)) == shape
        except InputError as error:
            assert "m.csv" in str(error)
