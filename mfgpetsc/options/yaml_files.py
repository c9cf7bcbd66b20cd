"""Read option files in YAML. Nodes are walked, not loaded, so 1e-4 and 010 stay as typed."""

from __future__ import annotations

import re
from collections.abc import Iterator
from pathlib import Path

import yaml

from ..base.errors import InputError
from ..inputs.text import read_text
from .plain_files import without_quotes
from .spelling import Setting, is_name, plain_name

_INDENTATION = re.compile(r"^[ \t]+(?=[^\s#])", re.MULTILINE)


def settings_in_yaml_file(path: Path) -> list[Setting]:
    text = _without_tabs(read_text(path, "options file"), path)
    try:
        documents = yaml.compose_all(text, Loader=yaml.SafeLoader)
        return [setting for root in documents for setting in _settings_in(root, "", path)]
    except yaml.MarkedYAMLError as error:
        mark = error.problem_mark or error.context_mark
        place = f"{path}, line {mark.line + 1}" if mark else path
        begun = error.context_mark
        context = f" ({error.context} on line {begun.line + 1})" if begun else ""
        raise InputError(f"{place}: this is not valid YAML: {error.problem}{context}.") from error
    except yaml.YAMLError as error:
        raise InputError(f"{path}: this is not valid YAML: {error}") from error
    except RecursionError as error:
        raise InputError(f"{path}: a YAML alias refers to the block that holds it.") from error


def _without_tabs(text: str, path: Path) -> str:
    """YAML forbids tabs, but they are only unclear where spaces indent as well."""
    indents = list(_INDENTATION.finditer(text))
    tabbed = [indent for indent in indents if "\t" in indent[0]]
    if tabbed and any(" " in indent[0] for indent in indents):
        line = text.count("\n", 0, tabbed[0].start()) + 1
        raise InputError(
            f"{path}, line {line}: indentation mixes tabs and spaces. Use spaces only."
        )
    return text.replace("\t", " ")


def _settings_in(node: yaml.Node, prefix: str, path: Path) -> Iterator[Setting]:
    if isinstance(node, yaml.SequenceNode):
        for item in node.value:
            yield from _settings_in(item, prefix, path)
    elif isinstance(node, yaml.MappingNode):
        # A block's own keys override merged ones, and an earlier merged block a later one.
        for key, value in node.value:
            if key.value == "<<":
                for block in reversed(_items_of(value)):
                    yield from _settings_in(block, prefix, path)
        for key, value in node.value:
            if key.value != "<<":
                yield from _settings_under(key, value, prefix, path)
    elif not node.tag.endswith(":null"):
        raise InputError(
            f"{_place_of(node, path)}: expected 'name: value', with a space after the colon, "
            f"but found '{node.value[:60]}'."
        )


def _settings_under(key: yaml.Node, value: yaml.Node, prefix: str, path: Path) -> Iterator[Setting]:
    place = _place_of(key, path)
    typed = _scalar_text(key, path)
    if typed.startswith("$$"):  # PETSc's mark for a block that only defines anchors
        return
    if typed[:1].isdigit() and value.tag.endswith(":null"):
        raise InputError(
            f"{place}: '{typed}' stands alone. Inside braces a comma ends the value: "
            "write a point for a decimal comma, and put a list in [brackets]."
        )
    name = prefix + plain_name(typed)
    if not is_name(name):
        raise InputError(f"{place}: '{typed}' is not the name of an option.")
    items = _items_of(value)
    if any(isinstance(item, yaml.MappingNode) for item in items):
        yield from _settings_in(value, name.removesuffix("_") + "_", path)
    elif value.tag.endswith(":null"):
        yield Setting(name, None, place)
    else:
        yield Setting(name, ",".join(_value_text(item, path) for item in items), place)


def _items_of(node: yaml.Node) -> list[yaml.Node]:
    return node.value if isinstance(node, yaml.SequenceNode) else [node]


def _value_text(node: yaml.Node, path: Path) -> str:
    text = _scalar_text(node, path)
    if node.tag.endswith(":bool"):
        return "true" if text.lower() in ("true", "yes", "on") else "false"
    return text


def _scalar_text(node: yaml.Node, path: Path) -> str:
    if not isinstance(node, yaml.ScalarNode):
        raise InputError(f"{_place_of(node, path)}: expected one value here, not a list or block.")
    return without_quotes(node.value.strip())


def _place_of(node: yaml.Node, path: Path) -> str:
    return f"{path}, line {node.start_mark.line + 1}"
