"""The `mfgpetsc` command."""

from __future__ import annotations

import importlib
import pkgutil
import sys

from . import __version__
from .app import BAD_INPUT, FAILED, exit_code
from .base.errors import InputError, OutputError, suggestion

USAGE = """\
usage: mfgpetsc NAME [OPTIONS]             solve a built-in model; NAME -help lists the options
       mfgpetsc plot RESULT.h5 PICTURE     draw a saved result, as .png, .pdf, .svg, .jpg or .gif
       mfgpetsc --version

models: {}"""


def model_names() -> list[str]:
    apps = importlib.import_module("mfgpetsc.apps")
    return sorted(module.name for module in pkgutil.iter_modules(apps.__path__))


def main() -> int:
    command, *words = sys.argv[1:] or ["-help"]
    if command.lstrip("-") in ("help", "h"):
        print(USAGE.format(", ".join(model_names())))
    elif command.lstrip("-") == "version":
        print(f"mfgpetsc {__version__}")
    elif command == "plot":
        return _plot(words)
    elif command in model_names():
        model = getattr(importlib.import_module(f"mfgpetsc.apps.{command}"), command)
        return exit_code(model, None, words)
    else:
        print(
            f"error: there is no model {command}. {suggestion(command, model_names())}",
            file=sys.stderr,
        )
        return BAD_INPUT
    return 0


def _plot(words: list[str]) -> int:
    from .files.atomic import require_writable
    from .files.reading import opened
    from .plotting import plot_file

    try:
        if len(words) != 2:
            raise InputError("Give a result and a picture: mfgpetsc plot RESULT.h5 PICTURE.png")
        require_writable(words[1], "The picture")
        with opened(words[0]):
            pass  # Opening it checks it.
        plot_file(words[0], words[1])
    except (InputError, OutputError) as error:
        print(f"error: {error}", file=sys.stderr)
        return BAD_INPUT if isinstance(error, InputError) else FAILED
    return 0
