"""HDF5 files that are open elsewhere, and file systems without locks."""

import errno
import fcntl
import sys
from pathlib import Path

import h5py
import numpy as np
import pytest
from data_reading import read_values
from launch import ENVIRONMENT, execute

import mfgpetsc as mfg
from mfgpetsc.files import xdmf
from mfgpetsc.plotting.saved_result import open_result

GAME = mfg.Game(mfg.Box((0, 1), 8), hamiltonian=lambda t, x, m, p: p**2 / 2, initial=1, nu=1)


@pytest.fixture
def saved():
    solution = mfg.solve(GAME, {"mfg_quiet": True})
    solution.save("r.h5")
    return solution


def read_in_every_way(saved):
    assert np.array_equal(mfg.load("r.h5").m, saved.m)
    assert np.array_equal(read_values("r.h5:/x", (8,), what="rent", kind="number"), saved.x[0])
    assert mfg.solve(GAME, {"mfg_restart": "r.h5", "mfg_quiet": True}).converged
    assert xdmf.write_xdmf("r.h5").exists()
    with open_result("r.h5") as result:
        assert result is not None


@pytest.mark.parametrize(
    "how", [{}, {"mode": "r+"}, {"locking": False}, {"locking": True}, {"swmr": True}]
)
def test_a_file_that_h5py_has_open(saved, how):
    with h5py.File("r.h5", **how) as file:
        read_in_every_way(saved)
        assert np.array_equal(file["m"], saved.m)


def test_a_file_system_without_locks(saved, monkeypatch):
    class WithoutLocks(h5py.File):
        def __init__(self, name, *arguments, **more):
            if isinstance(name, str | Path) and more.get("locking") is not False:
                raise OSError(errno.ENOLCK, "unable to lock file")
            super().__init__(name, *arguments, **more)

    monkeypatch.setattr(h5py, "File", WithoutLocks)
    read_in_every_way(saved)


def test_data_that_another_program_is_writing_are_refused(saved):
    with open("r.h5", "r+b") as writer:
        fcntl.flock(writer, fcntl.LOCK_EX)
        assert mfg.load("r.h5").converged
        with pytest.raises(mfg.InputError, match="open for writing in another program"):
            read_values("r.h5:/x", (8,), what="rent", kind="number")


def test_quoted_values_in_the_environment_and_an_empty_option_file():
    Path("empty.opts").write_text("# nothing yet\n")
    script = (
        "import mfgpetsc as mfg; mfg.solve(mfg.Game(mfg.Box((0, 1), 8), initial=1, nu=1,"
        "hamiltonian=lambda t, x, m, p: p**2), {'options_file': 'empty.opts'})"
    )
    options = """-mfg_output "a -b c.h5" -mfg_checkpoint 'd e.h5' -misspelt 1"""
    words = ["mpiexec", "-n", "2", sys.executable, "-c", script, "-options_file", "empty.opts"]
    done = execute(words, env=ENVIRONMENT | {"PETSC_OPTIONS": options})
    assert Path("a -b c.h5").exists() and Path("d e.h5").exists()
    assert done.stderr.splitlines()[0] == "warning: The options file empty.opts holds no options."
    assert done.stderr.count("warning") == 2 and "-misspelt was not used" in done.stderr
