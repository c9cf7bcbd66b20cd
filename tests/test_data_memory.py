"""Data and grids that cannot fit are refused before the memory is spent."""

import resource
import struct
import sys
import tracemalloc
import zlib
from pathlib import Path

import h5py
import numpy as np
import pytest
from data_reading import table_of
from launch import execute
from PIL import Image
from scipy import io, sparse

import mfgpetsc as mfg
from mfgpetsc.problem import passages
from mfgpetsc.runtime import memory


def header_of_a_picture(side):
    """It states so many pixels, but holds only one."""
    Image.new("L", (1, 1)).save("a.png")
    content = Path("a.png").read_bytes()
    header = b"IHDR" + struct.pack(">II", side, side) + content[24:29]
    Path("a.png").write_bytes(
        content[:12] + header + struct.pack(">I", zlib.crc32(header)) + content[33:]
    )
    return "a.png"


def unwritten_dataset(side):
    with h5py.File("a.h5", "w") as file:
        file.create_dataset("a", (side, side), float, chunks=True)
    return "a.h5"


def empty_sparse_matrix(side):
    io.savemat("a.mat", {"a": sparse.csc_matrix((side, side))})
    return "a.mat"


def long_table(side):
    Path("a.csv").write_text(("0," * 999 + "0\n") * (side // 10))
    return "a.csv"


@pytest.mark.parametrize(
    "form", [header_of_a_picture, unwritten_dataset, empty_sparse_matrix, long_table]
)
@pytest.mark.parametrize("options", [{}, {"mfg_accuracy": 0.1}])
def test_large_data_are_held_to_mfg_memory(form, options):
    box = mfg.Box([(0, 1)] * 2, 100, obstacle=mfg.Data(form(20000), resample=True))
    game = mfg.Game(box, hamiltonian=lambda t, x, m, p: p**2 / 2, initial=1, nu=1, steps=2)
    with pytest.raises(mfg.InputError, match="would take about .* according to -mfg_memory"):
        mfg.solve(game, {"mfg_quiet": True, "mfg_memory": 0.3} | options)


UNDER_A_LIMIT = """
import resource, mfgpetsc as mfg
def attempt(cells, obstacle=None):
    box = mfg.Box([(0, 1)] * 2, cells, obstacle=obstacle)
    game = mfg.Game(box, hamiltonian=lambda t, x, m, p: p**2 / 2, initial=1, nu=1, steps=20)
    try:
        print(mfg.solve(game, {{"mfg_quiet": True, "mfg_memory": 100}}).converged)
    except mfg.InputError as error:
        print(error)
attempt(4)
import scipy.ndimage
status = dict(line.split(":", 1) for line in open("/proc/self/status"))
limit = 1024 * int(status["{line}"].split()[0]) + 420_000_000
resource.setrlimit({kind}, (limit, limit))
attempt(4), attempt(400), attempt(4, mfg.Data("a.png", resample=True))
"""


@pytest.mark.skipif(sys.platform != "linux", reason="Only Linux enforces these limits.")
@pytest.mark.parametrize("source", memory.PROCESS_LIMITS)
def test_ulimit_is_heeded(source):
    header_of_a_picture(10000)
    kind, line = memory.PROCESS_LIMITS[source]
    done = execute([sys.executable, "-c", UNDER_A_LIMIT.format(kind=kind, line=line)])
    _, small, grid, picture = done.stdout.splitlines()
    assert small == "True"
    assert f"0.5 GB, according to {source}" in grid
    assert "10,000 by 10,000 pixels" in picture and source in picture


def test_each_rank_has_its_ulimit_to_itself(monkeypatch):
    monkeypatch.setattr(resource, "getrlimit", lambda kind: (5000, 5000))
    own = memory.process_limits(Path("absent"))
    assert memory.smallest_share([own, own]).size == 5000


@pytest.mark.parametrize("kind", ["mask", "density"])
def test_a_large_picture_takes_few_bytes_a_pixel(kind, monkeypatch):
    monkeypatch.setattr(passages, "MOST_SEARCHED", 20000)
    picture = Image.new("1", (3000, 3000), 1)
    picture.paste(0, (1500, 0, 1510, 3000))
    picture.paste(1, (1500, 900, 1510, 960))
    picture.save("a.png")
    table_of(np.eye(9), (4, 4), kind=kind)  # This loads the libraries.
    tracemalloc.start()
    table = table_of("a.png", (16, 16), kind=kind, bounds=[(0, 1)] * 2)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 8 * 3000**2
    if kind == "mask":
        assert table.values[8].all() and table.values.sum() == 16
        assert "closes a passage about 0.02 wide" in table.warnings[0]
    else:
        assert table.values.mean() == pytest.approx(10 * 2940 / 3000**2)
