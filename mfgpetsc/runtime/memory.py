"""How much memory a rank may use: its machine's, or less under a scheduler or a `ulimit`."""

from __future__ import annotations

import contextlib
import os
import re
import resource
from collections import Counter
from collections.abc import Iterator, Sequence
from contextvars import ContextVar
from dataclasses import dataclass
from pathlib import Path, PurePosixPath

PROCESS = Path("/proc/self")
# What a rank takes before it holds any data.
BYTES_PER_RANK = 0.12e9
# Of those, OpenBLAS maps these on first use. If it cannot, it tries again for ever.
BLAS_BYTES = 0.04e9
# The limits that a process has to itself, and the line of its status that each one bounds.
PROCESS_LIMITS = {
    "ulimit -v": (resource.RLIMIT_AS, "VmSize"),
    "ulimit -d": (resource.RLIMIT_DATA, "VmData"),
}


@dataclass(frozen=True)
class Limit:
    """All ranks of a machine whose limits have the same `pool` draw on the same bytes.

    A limit with no pool is the rank's alone.
    """

    size: float
    source: str
    pool: tuple[int, ...] | None = ()


_share: ContextVar[Limit | None] = ContextVar("share", default=None)


def limits(process: Path = PROCESS) -> list[Limit]:
    """Slurm limits the job's and the step's control groups, which lie above that of a task."""
    found = [Limit(os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES"), "the machine")]
    for path in _limit_files(process):
        with contextlib.suppress(OSError, ValueError):  # No such file, or "max".
            # Containers show different groups under the same name, but not the same inode.
            folder = path.parent.stat()
            found.append(Limit(int(path.read_text()), str(path), (folder.st_dev, folder.st_ino)))
    return found


def process_limits(process: Path = PROCESS) -> list[Limit]:
    """What is left under each of them.

    These limits count address space, of which MPI and BLAS reserve much that they never touch.
    """
    status = dict(line.partition(":")[::2] for line in _lines(process / "status"))

    def taken(line: str) -> int:
        return 1024 * int(status.get(line, "0").split()[0])

    # Every estimate includes the rank itself, so that must not be counted twice.
    counted = min(taken("VmRSS"), BYTES_PER_RANK - BLAS_BYTES)
    found = []
    for source, (kind, line) in PROCESS_LIMITS.items():
        size = resource.getrlimit(kind)[0]
        if size != resource.RLIM_INFINITY:
            found.append(Limit(max(size - taken(line), 0) + counted, source, pool=None))
    return found


@contextlib.contextmanager
def sharing(share: Limit) -> Iterator[None]:
    """Hold the data that are read within this block to a rank's share of the memory."""
    token = _share.set(share)
    try:
        yield
    finally:
        _share.reset(token)


def room_for_data() -> Limit:
    """The bytes that this rank may spend on reading an array or a file."""
    shared = _share.get()
    share = smallest_share([([shared] if shared else limits()) + process_limits()])
    return Limit(share.size - BYTES_PER_RANK, share.source)


def smallest_share(of_ranks: Sequence[Sequence[Limit]]) -> Limit:
    """The bytes that each rank of a machine can count on, given the limits of each."""
    every = [limit for own in of_ranks for limit in own]
    users = Counter(limit.pool for limit in every)
    users[None] = 1
    shares = (Limit(limit.size / users[limit.pool], limit.source) for limit in every)
    return min(shares, key=lambda share: share.size)


def _limit_files(process: Path) -> Iterator[Path]:
    for line in _lines(process / "cgroup"):
        _, controllers, group = line.split(":", 2)
        if controllers and "memory" not in controllers.split(","):
            continue
        name = "memory.limit_in_bytes" if controllers else "memory.max"
        for root, mount in _mounts(process, version=1 if controllers else 2):
            # A container may have only its own part of the tree mounted.
            own = PurePosixPath(group)
            steps = own.relative_to(root).parts if own.is_relative_to(root) else ()
            for depth in range(1 if ".." in steps else len(steps) + 1):
                yield Path(mount, *steps[:depth], name)


def _mounts(process: Path, version: int) -> Iterator[tuple[str, str]]:
    """The group that each mount of the memory controller shows, and where."""
    for line in _lines(process / "mountinfo"):
        place, _, system = (part.split() for part in line.partition(" - "))
        is_first = system[0] == "cgroup" and "memory" in system[-1].split(",")
        if is_first if version == 1 else system[0] == "cgroup2":
            yield _unescaped(place[3]), _unescaped(place[4])


def _unescaped(text: str) -> str:
    return re.sub(r"\\([0-7]{3})", lambda code: chr(int(code[1], 8)), text)


def _lines(path: Path) -> list[str]:
    try:
        return path.read_text(errors="surrogateescape").splitlines()
    except OSError:
        return []
