import os
import sys

import pytest

os.environ.setdefault("OMP_NUM_THREADS", "1")
# PETSc would take pytest's arguments for its own.
sys.argv[1:] = []


@pytest.fixture(autouse=True)
def in_scratch_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
