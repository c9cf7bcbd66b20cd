"""Put options into PETSc's database for a while, and leave it as it was."""

from __future__ import annotations

import contextlib
import ctypes
from collections.abc import Iterable, Iterator, Mapping

from .petsc import PETSc, for_this_version


def current() -> dict[str, str | None]:
    """What PETSc holds now, for instance from PETSC_OPTIONS."""
    database = PETSc.Options()
    # getAll splits at every space, even inside a value, so it serves only to propose names.
    names = list(database.getAll())
    unread = unused(names)
    held = {name: database.getString(name, "") or None for name in names if database.hasName(name)}
    for name in held.keys() & unread:
        database.delValue(name)  # Makes PETSc forget that we have looked.
        database.setValue(name, held[name])
    return {name.lower(): value for name, value in held.items()}


@contextlib.contextmanager
def overriding(options: Mapping[str, object]) -> Iterator[None]:
    database = PETSc.Options()
    before = current()
    changed = {k: v for k, v in options.items() if k not in before or before[k] != v}
    replaced = [name for name in changed if name in before]
    read = set(replaced) - set(unused(replaced))
    for name, value in changed.items():
        database.setValue(name, value)
    try:
        yield
    finally:
        for name in changed:
            if name in before:
                database.setValue(name, before[name])
                if name in read:
                    database.hasName(name)  # Setting it has made PETSc forget that.
            else:
                database.delValue(name)


def defaults(options: Mapping[str, object]) -> contextlib.AbstractContextManager[None]:
    """Set those of the options that the user has not. PETSc reads some as late as the solve."""
    given = for_this_version(current())
    ours = for_this_version(options)
    return overriding({name: value for name, value in ours.items() if name not in given})


def unused(names: Iterable[str]) -> list[str]:
    """Those of the options that PETSc has not read."""
    # Older petsc4py does not wrap this function.
    query = ctypes.CDLL(PETSc.__file__).PetscOptionsUsed

    def is_used(name: str) -> bool:
        flag = ctypes.c_int(0)
        query(None, name.encode(), ctypes.byref(flag))
        return bool(flag.value)

    return [name for name in names if not is_used(name)]


at_start = current()
