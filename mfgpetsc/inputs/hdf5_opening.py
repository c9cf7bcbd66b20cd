"""Open an HDF5 file to read it. All readers of HDF5 go through here."""

from __future__ import annotations

import contextlib
import errno
import os

import h5py

from ..base.errors import InputError


def open_hdf5(path: str | os.PathLike[str], *, written_whole: bool = True) -> h5py.File:
    """The file, even if it is open already or its file system has no locks.

    Our own files are `written_whole`. A user's is refused while another program writes to it,
    since values that are not flushed yet would be read as zeros.
    """
    try:
        # HDF5 shares a file within a process only if all ask for the same locking, and the
        # default is what the user's own h5py.File asks for, before or after us.
        return h5py.File(path, "r")
    except OSError as error:
        if error.errno == errno.EAGAIN and not written_whole:
            raise InputError(
                f"{path} is open for writing in another program. Close it there first."
            ) from error
    with contextlib.suppress(OSError):
        return h5py.File(path, "r", locking=False)
    # A Python file is shared with no one, but cannot follow links to other files, so it is last.
    return h5py.File(open(path, "rb"), "r")  # noqa: SIM115  h5py holds it until it closes
