"""NetCDF 3, Octave's text, MATLAB's structs and sparse matrices, and formats that are not read."""

import gzip
import pickle
from pathlib import Path

import h5py
import numpy as np
import pytest
from data_reading import assert_read_as, table_of
from scipy import io, sparse

import mfgpetsc as mfg

A = np.array([[1.0, 0, 2, 0], [0, 0, 3, 4], [5, 0, 0, 6]])
OCTAVE = """# Created by Octave 9.2.0, Mon Jan 01 12:00:00 2024 UTC <user@host>
# name: title
# type: string
# elements: 1
# length: 4
rent


# name: A
# type: global matrix
# rows: 3
# columns: 4
 1 0 2 0
 0 0 3 4
 5 0 0 6


# name: notes
# type: cell
# rows: 1
# columns: 1
# name: <cell-element>
# type: scalar
3


# name: s
# type: scalar struct
# ndims: 2
 1 1
# length: 2
# name: A
# type: int32 matrix
# ndims: 2
 3 4
1\n0\n5\n0\n0\n0\n2\n3\n0\n0\n4\n6


# name: S
# type: sparse matrix
# nnz: 6
# rows: 3
# columns: 4
1 1 1\n3 1 5\n1 3 2\n2 3 3\n2 4 4\n3 4 6


# name: I
# type: diagonal matrix
# rows: 3
# columns: 3
1\n1\n1


# name: r
# type: double_range
# base, limit, increment
0 0.3 0.1


# name: gap
# type: matrix
# rows: 1
# columns: 3
 1 NA 3
"""


@pytest.mark.parametrize("encoding", ["utf-8", "utf-16-le"])
def test_octaves_text(encoding):
    Path("a.mat").write_text(OCTAVE, encoding)
    for name, values in {
        "A": A,
        "s.A": A,
        "s.S": A,
        "I": np.eye(3),
        "r": [0, 0.1, 0.2, 0.3],
    }.items():
        assert_read_as(values, f"a.mat:{name}", resample=False)
    for name, message in {
        "": r"several variables \(title, A, notes, s.A, s.S, I, r, gap\)",
        ":s": "as in a.mat:s.A",
        ":title": "type 'string'",
        ":gap": "not a finite number",
    }.items():
        with pytest.raises(mfg.InputError, match=message):
            table_of(f"a.mat{name}", (3,))
    Path("cut.mat").write_text(OCTAVE[: OCTAVE.index(" 5 0 0 6")])
    with pytest.raises(mfg.InputError, match="Octave is damaged"):
        table_of("cut.mat:A", (3, 4))


def test_octaves_hdf5():
    with h5py.File("a.h5", "w") as file:
        file["A/value"], file["A/type"] = A.T, np.bytes_("matrix")
        file["A"].attrs["OCTAVE_NEW_FORMAT"] = 1
    for source in ("a.h5", "a.h5:A", "a.h5:/A/value"):
        assert_read_as(A, source)


def add_sparse(parent, name, values):
    group = parent.create_group(name)
    matrix = sparse.csc_matrix(values)
    group.attrs.update(MATLAB_class=np.bytes_("double"), MATLAB_sparse=np.uint64(len(values)))
    group["jc"] = matrix.indptr.astype("u8")
    if matrix.nnz:
        group["data"], group["ir"] = matrix.data, matrix.indices.astype("u8")


def test_structs_and_sparse_matrices():
    content = {"A": A, "inner": {"S": sparse.csc_matrix(A)}, "zero": sparse.csc_matrix(0 * A)}
    io.savemat("7.mat", {"s": content}, do_compression=True)
    with h5py.File("73.mat", "w", userblock_size=512) as file:
        file["s/A"] = A.T
        file["s"].attrs["MATLAB_class"] = np.bytes_("struct")
        file["s/A"].attrs["MATLAB_class"] = np.bytes_("double")
        add_sparse(file, "s/inner/S", A)
        add_sparse(file, "s/zero", 0 * A)
    for path in ("7.mat", "73.mat"):
        for name, values in {"s.A": A, "/s/A": A, "s.inner.S": A, "s.zero": 0 * A}.items():
            assert_read_as(values, f"{path}:{name}")
        for name in ("", ":s"):
            with pytest.raises(mfg.InputError, match=f"as in {path}:s.A"):
                table_of(path + name, (3, 4))
        with pytest.raises(mfg.InputError, match="Did you mean s.A"):
            table_of(f"{path}:s.B", (3, 4))
    assert_read_as(A, sparse.csr_matrix(A))


def test_a_sparse_matrix_with_damaged_indices():
    with h5py.File("a.mat", "w") as file:
        add_sparse(file, "A", A)
        file["A/ir"][0] = 10**6
    with pytest.raises(mfg.InputError, match="damaged"):
        table_of("a.mat", (3, 4))


@pytest.mark.parametrize("version", [1, 2])
def test_netcdf3(version):
    with io.netcdf_file("a.nc", "w", version=version) as file:
        for name, size in {"x": 3, "y": 4, "ends": 2}.items():
            file.createDimension(name, size)
        file.createVariable("x", "f", ("x",))[:] = [0.5, 1.5, 2.5]
        file.variables["x"].bounds = "x_bounds"
        file.createVariable("x_bounds", "f", ("x", "ends"))[:] = 0
        file.createVariable("rent", "f", ("y", "x"))[:] = A.T
    for source in ("a.nc", "a.nc:rent", "a.nc:/rent"):
        assert_read_as(A, source)
    Path("cut.nc").write_bytes(Path("a.nc").read_bytes()[:-9])
    for source, message in {"a.nc:rant": "Did you mean rent", "cut.nc": "damaged"}.items():
        with pytest.raises(mfg.InputError, match=message):
            table_of(source, (3, 4))


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (gzip.compress(b"1,2"), "gzip"),
        (pickle.dumps(A), "pickle"),
        (b"CDF\x05\0\0", "CDF-5"),
        (b"Octave-1-L\0", "Octave's binary"),
        (b"II*\0\x08", "GeoTIFF"),
        (b"\x0e\x03\x13\x01", "HDF4"),
        (b"north: 4\nsouth: 0\n1 2\n3 4", "GRASS"),
        (b"1,2\n3,4", "a table holds one array"),
    ],
)
def test_other_formats_are_named(content, message):
    Path("a.dat").write_bytes(content)
    with pytest.raises(mfg.InputError, match=message):
        table_of("a.dat:A", (3, 4))
