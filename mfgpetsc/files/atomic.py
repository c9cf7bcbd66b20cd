"""Replace files so that a kill or a full disk never damages the previous version."""

from __future__ import annotations

import contextlib
import os
import re
from collections.abc import Iterator
from pathlib import Path

from ..base.errors import InputError, OutputError


def _draft_of(target: Path) -> Path:
    # The suffix stays because writers choose their format by it.
    return target.with_name(f".{target.stem}.{os.getpid()}.partial{target.suffix}")


def _remove_abandoned_drafts(target: Path) -> None:
    """A killed job cannot remove its draft, which is as large as the file."""
    pattern = rf"\.{re.escape(target.stem)}\.(\d+)\.partial{re.escape(target.suffix)}"
    for path in target.parent.glob(".*.partial*"):
        if draft := re.fullmatch(pattern, path.name):
            try:
                os.kill(int(draft[1]), 0)
            except ProcessLookupError:
                path.unlink(missing_ok=True)
            except (PermissionError, OverflowError):
                continue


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
        _remove_abandoned_drafts(target)
        _draft_of(target).touch()
        _draft_of(target).unlink()
    except OSError as error:
        raise InputError(f"{option} {path} cannot be written: {error.strerror}.") from error
