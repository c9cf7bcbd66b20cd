"""Draw a record that may be spread over several ranks."""

from __future__ import annotations

import contextlib
import os
import tempfile
from pathlib import Path
from typing import TYPE_CHECKING

from ..base.errors import InputError
from ..files.record import Record
from ..files.writing import write_record
from ..plotting import plot_file
from ..runtime.parallel import MPI, collectively

if TYPE_CHECKING:
    from matplotlib.figure import Figure


def plot_record(record: Record, picture: str | os.PathLike[str] | None) -> Figure | None:
    """Goes through a scratch file, from which rank 0 reads only the slices that it draws."""
    if "t" not in record.tables and os.fspath(picture or "").lower().endswith(".gif"):
        raise InputError(f"{picture}: a stationary solution has no time to animate.")
    comm, scratch = record.comm or MPI.COMM_SELF, ""
    with contextlib.ExitStack() as cleanup:
        with collectively(comm):
            if comm.rank == 0:
                scratch = cleanup.enter_context(tempfile.TemporaryDirectory())
        result = Path(scratch, "result.h5")
        write_record(record, result)
        with collectively(comm):
            return plot_file(result, picture) if comm.rank == 0 else None
