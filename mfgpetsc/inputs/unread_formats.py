"""Name the formats that are not read, so that they are not mistaken for damaged text."""

from __future__ import annotations

import re

from ..base.errors import InputError

_WORKBOOKS = (
    "workbooks and archives (.xlsx, .xls, .ods, .npz) are not read. "
    "Save the sheet as CSV, or the array as .npy."
)
_PICTURES = "the only pictures that are read are PNG. Save it as one."
_TIFF = "TIFF and GeoTIFF are not read. Save a picture as PNG, and a map as NetCDF or an ESRI grid."


def _unread(name: str, remedy: str = "Save the array as NetCDF 4, .npy or CSV.") -> str:
    return f"this is {name}, which is not read. {remedy}"


_BY_START = {
    rb"PK\x03\x04|\xd0\xcf\x11\xe0": _WORKBOOKS,
    rb"II[*+]\0|MM\0[*+]": _TIFF,
    rb"\xff\xd8\xff|GIF8[79]a|%PDF-|RIFF....WEBP": _PICTURES,
    rb"\x1f\x8b": _unread("a file compressed by gzip", "Unpack it first."),
    rb"BZh\d1AY|\xfd7zXZ|\x28\xb5\x2f\xfd|7z\xbc\xaf": _unread("a compressed file", "Unpack it."),
    rb"CDF\x05": _unread("NetCDF's variant CDF-5", "Convert it with nccopy -k nc4."),
    rb"netcdf \S+ \{": _unread("NetCDF's text form CDL", "Convert it with ncgen."),
    rb"Octave-1-[LB]": _unread("Octave's binary format", "Save it with -v7 or -text."),
    rb"\x0e\x03\x13\x01": _unread("HDF4"),
    rb"GRIB...[\x01\x02]": _unread("GRIB"),
    rb"PAR1\x15": _unread("Parquet"),
    rb"ARROW1\0": _unread("Arrow or Feather"),
    rb"\x80[\x02-\x05]": _unread("a Python pickle"),
    rb"RD[XA][23]\n|X\n\0\0\0": _unread("a data file of R"),
    rb"<stata_dta>": _unread("a data file of Stata"),
    rb"SIMPLE  = ": _unread("FITS"),
    rb"SQLite format": _unread("an SQLite database or a GeoPackage"),
    rb"%%MatrixMarket": _unread("Matrix Market"),
    rb"# vtk DataFile": _unread("VTK"),
    rb"DSAA\s": _unread("a Surfer grid", "Export it as NetCDF or an ESRI grid."),
    rb"north: *\S+\s+south:": _unread("a GRASS grid", "Export it as NetCDF or an ESRI grid."),
}
_BY_SUFFIX = {
    **dict.fromkeys((".xlsx", ".xlsm", ".xls", ".ods", ".npz"), _WORKBOOKS),
    **dict.fromkeys((".jpg", ".jpeg", ".gif", ".bmp", ".webp", ".svg", ".pdf"), _PICTURES),
    **dict.fromkeys((".pbm", ".pgm", ".ppm"), _PICTURES),
    **dict.fromkeys((".tif", ".tiff"), _TIFF),
}


def refuse_unread_format(start: bytes, suffix: str, source: str) -> None:
    """Judge by the first bytes of the file, and then by the end of its name."""
    for signature, problem in _BY_START.items():
        if re.match(signature, start, re.DOTALL):
            raise InputError(f"{source}: {problem}")
    if suffix in _BY_SUFFIX:
        raise InputError(f"{source}: {_BY_SUFFIX[suffix]}")
