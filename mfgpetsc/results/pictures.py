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

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from ..plotting.trails import Trails


def plot_record(
    record: Record, picture: str | os.PathLike[str] | None, paths: Trails | None = None
) -> Figure | None:
    """Goes through a scratch file, from which rank 0 reads only the slices that it draws."""
    if "t" not in record.tables and os.fspath(picture or "").lower().endswith(".gif"):
        raise InputError(f"{picture}: a stationary solution has no time to animate.")
    scratch = ""
    with contextlib.ExitStack() as cleanup:
        with record.collectively():
            if record.is_writer:
                scratch = cleanup.enter_context(tempfile.TemporaryDirectory())
        result = Path(scratch, "result.h5")
        write_record(record, result)
        with record.collectively():
            return plot_file(result, picture, paths) if record.is_writer else None
