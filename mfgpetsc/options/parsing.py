"""Turn a command line or a dict into one table of options, with option files expanded in place.

Keys are in lower case and have no dash. A flag has the value None. Later overrides earlier.
"""

from __future__ import annotations

import numbers
import os
from collections.abc import Iterable, Iterator, Mapping, Sequence
from pathlib import Path

from ..base.errors import InputError
from .plain_files import settings_in_plain_file
from .spelling import Setting, is_name, plain_name, plain_value
from .words import Word, settings_in_words

_FILE_OPTIONS = ("options_file", "options_file_yaml")


class Options(dict[str, str | None]):
    """A table of options, with the warnings that reading them gave."""

    def __init__(self, table: Mapping[str, str | None], warnings: Iterable[str] = ()) -> None:
        super().__init__(table)
        self.warnings = list(warnings)


def parse_arguments(words: Sequence[str], *, strict: bool) -> Options:
    """The options in `words`, which do not include the program's name.

    With `strict` every word must belong to an option. Without it the words may be another
    program's too, so stray words, single-letter flags and foreign `--long` options are skipped.
    """
    table = _Table()
    table.add(settings_in_words(map(Word, words), "command line", strict=strict))
    return table.options


def parse_mapping(options: Mapping[str, object]) -> Options:
    """The options in a dict whose keys may have the dash or not. Nested keys join with `_`."""
    if not isinstance(options, Mapping):
        raise InputError(f'options must be a dict such as {{"mfg_nu": 0.1}}, not {options!r}.')
    table = _Table()
    table.add(_settings_in_mapping(options, ""))
    return table.options


class _Table:
    """Collects settings in order, and obeys those that open files or change the prefix."""

    def __init__(self) -> None:
        self.options = Options({})
        self._prefixes: list[str] = []

    def add(self, settings: Iterable[Setting], open_files: tuple[Path, ...] = ()) -> None:
        for setting in settings:
            if setting.name in _FILE_OPTIONS:
                path = _find_file(setting, open_files)
                inner = list(_settings_in_file(path, setting.name))
                if not inner:
                    self.options.warnings.append(f"The options file {path} holds no options.")
                self.add(inner, (*open_files, path))
            elif setting.name == "prefix_push":
                self._push_prefix(setting)
            elif setting.name == "prefix_pop":
                self._pop_prefix(setting)
            else:
                name = "".join(self._prefixes) + setting.name
                self.options.pop(name, None)  # keeps the table in order of precedence
                self.options[name] = plain_value(setting._replace(name=name))

    def _push_prefix(self, setting: Setting) -> None:
        prefix = plain_name(setting.value or "")
        if not is_name("".join(self._prefixes) + prefix) or not prefix:
            raise InputError(f"{setting.place}: -prefix_push needs a prefix, such as hjb_.")
        self._prefixes.append(prefix)

    def _pop_prefix(self, setting: Setting) -> None:
        if not self._prefixes:
            raise InputError(f"{setting.place}: -prefix_pop has no -prefix_push before it.")
        if setting.value not in (None, "true"):
            raise InputError(f"{setting.place}: -prefix_pop takes no value, not {setting.value}.")
        self._prefixes.pop()


def _find_file(setting: Setting, open_files: tuple[Path, ...]) -> Path:
    """Look beside the including file first, then in the working directory."""
    typed = plain_value(setting)
    if not typed:
        raise InputError(f"{setting.place}: -{setting.name} needs the name of a file.")
    folders = [including.parent for including in open_files[-1:]] + [Path()]
    candidates = [folder / os.path.expanduser(typed) for folder in folders]
    path = next(filter(os.path.exists, candidates), None)
    if path is None:
        tried = " or ".join(dict.fromkeys(map(os.path.abspath, candidates)))
        raise InputError(
            f"{setting.place}: -{setting.name} {typed}: the file does not exist "
            f"(looked for {tried})."
        )
    if any(path.samefile(including) for including in open_files):
        chain = " -> ".join(map(str, (*open_files, path)))
        raise InputError(f"{setting.place}: option files include each other in a cycle: {chain}.")
    return path


def _settings_in_file(path: Path, option: str) -> Iterable[Setting]:
    if option == "options_file_yaml" or path.suffix.lower() in (".yaml", ".yml"):
        from .yaml_files import settings_in_yaml_file  # importing yaml slows every start

        return settings_in_yaml_file(path)
    return settings_in_plain_file(path)


def _settings_in_mapping(options: Mapping[str, object], prefix: str) -> Iterator[Setting]:
    for key, value in options.items():
        if not isinstance(key, str) or not is_name(name := prefix + plain_name(key)):
            raise InputError(f"options: {key!r} is not the name of an option.")
        if isinstance(value, Mapping):
            yield from _settings_in_mapping(value, name.removesuffix("_") + "_")
        elif name in _FILE_OPTIONS and isinstance(value, list | tuple):
            yield from (Setting(name, _as_text(name, path), "options") for path in value)
        else:
            yield Setting(name, None if value is None else _as_text(name, value), "options")


def _as_text(name: str, value: object) -> str:
    if hasattr(value, "tolist"):  # NumPy's scalars and arrays
        value = value.tolist()
    if isinstance(value, bool):
        return "true" if value else "false"
    if isinstance(value, str | bytes | os.PathLike):
        return os.fsdecode(value)
    if isinstance(value, numbers.Integral):
        return str(value)
    if isinstance(value, numbers.Real):
        return repr(float(value))
    if isinstance(value, Sequence):
        return ",".join(_as_text(name, item) for item in value)
    raise InputError(
        f"options: -{name} cannot be {value!r}. "
        "Give text, a real number, True or False, a path, or a list of these."
    )
