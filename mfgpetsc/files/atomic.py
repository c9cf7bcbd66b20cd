"""Replace files so that a kill or a full disk never damages the previous version."""

from __future__ import annotations

import contextlib
import os
from collections.abc import Iterator
from pathlib import Path

from ..errors import InputError, OutputError


def _draft_of(target: Path) -> Path:
    # The suffix stays because writers choose their format by it.
    return target.with_name(f".{target.stem}.{os.getpid()}.partial{target.suffix}")


@contextlib.contextmanager
def replacing(path: str | os.PathLike[str]) -> Iterator[Path]:
    """Yield a draft path; once the block succeeds, the draft takes the place of `path`."""
    target = Path(path).resolve()
    draft = _draft_of(target)
    try:
        yield draft
        with open(draft, "rb") as written:
            os.fsync(written.fileno())
        os.replace(draft, target)
    except OSError as error:
        reason = os.strerror(error.errno) if error.errno else error
        raise OutputError(f"could not write {path}: {reason}") from error
    finally:
        with contextlib.suppress(OSError):
            draft.unlink()


def require_writable(path: str | os.PathLike[str], option: str) -> None:
    """Refuse a path that `replacing` could not write, without touching what is there."""
    target = Path(path).resolve()
    try:
        if target.exists() and not target.is_file():
            raise InputError(f"{option} {path}: this is not a regular file. Name a file.")
        if not target.parent.is_dir():
            raise InputError(f"{option} {path}: the folder {target.parent} does not exist.")
        _draft_of(target).touch()
        _draft_of(target).unlink()
    except OSError as error:
        raise InputError(f"{option} {path} cannot be written: {error.strerror}.") from error
