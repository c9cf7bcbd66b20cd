"""Read arrays and files as a game does, without solving it."""

import numpy as np

import mfgpetsc as mfg
from mfgpetsc.inputs.array_sources import read_array
from mfgpetsc.inputs.request import Request
from mfgpetsc.problem.mesh import Mesh
from mfgpetsc.problem.sampling import sampler


def read_values(source, shape, *, what="data", kind="number", **more):
    """In the order of the box, but not yet on a grid."""
    return read_array(source, Request(shape, what, kind, **more)).values


def table_of(source, cells, *, bounds=None, kind="number", resample=True, times=None, **box):
    """On a box of unit cells, unless it has `bounds`."""
    box = mfg.Box(bounds or [(0, n) for n in cells], cells, **box)
    data = mfg.Data(source, resample=resample, times=times)
    return sampler(data, Mesh.of(box, cells, 1, 1.0), "field 'people'", kind)


def assert_read_as(expected, source, **more):
    """The source gives these values, and no warning."""
    cells = np.shape(expected)[more.get("times") is not None :]
    table = table_of(source, cells, **more)
    assert table.warnings == []
    np.testing.assert_allclose(table.values, expected, rtol=1e-6, atol=1e-12)
