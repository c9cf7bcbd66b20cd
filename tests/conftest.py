import fcntl
import os
import sys

import pytest

os.environ.setdefault("OMP_NUM_THREADS", "1")
# PETSc would take pytest's arguments for its own.
sys.argv[1:] = []


@pytest.fixture(autouse=True)
def in_scratch_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.fixture(autouse=True)
def share_of_the_machine(request, tmp_path_factory, worker_id):
    """Beside a busy test, ranks that share a core wait a time slice for every message."""
    folder = tmp_path_factory.getbasetemp()
    folder = folder if worker_id == "master" else folder.parent
    is_alone = request.node.get_closest_marker("alone")
    with open(folder / "queue.lock", "w") as queue, open(folder / "cores.lock", "w") as cores:
        fcntl.flock(queue, fcntl.LOCK_EX)
        fcntl.flock(cores, fcntl.LOCK_EX if is_alone else fcntl.LOCK_SH)
        fcntl.flock(queue, fcntl.LOCK_UN)
        yield
