"""Pair the words of a command line, or of one line of a file, into options and values."""

from __future__ import annotations

import re
from collections import deque
from collections.abc import Iterable, Iterator
from typing import NamedTuple

from ..base.errors import InputError
from ..inputs.text import plain_characters
from .spelling import OWN_PREFIXES, Setting, is_name, is_numbers, plain_name

_OPTION_START = re.compile(r"-+[^\W\d]|--$")


class Word(NamedTuple):
    text: str
    quoted: bool = False


def settings_in_words(words: Iterable[Word], place: str, *, strict: bool) -> Iterator[Setting]:
    """The options among `words`. Unless `strict`, words meant for other programs are skipped."""
    waiting = deque(words)
    previous = None
    while waiting:
        word = waiting.popleft()
        typed_name, equals, attached = word.text.partition("=")
        name = plain_name(typed_name)
        if not strict and not (_is_option(word) and _is_for_us(typed_name)):
            continue
        assigns = bool(equals) or bool(waiting and waiting[0] == Word("="))
        if not is_name(name) or not (_is_option(word) or assigns):
            raise InputError(f"{place}: {_stray_word_message(word.text, previous)}")
        if assigns and not equals:
            waiting.popleft()
        value = _take_value(attached, waiting)
        if assigns and value is None:
            raise InputError(f"{place}: -{name} has no value after its '='.")
        previous = Setting("help" if name == "h" else name, value, place)
        yield previous


def _is_option(word: Word) -> bool:
    text = plain_characters(word.text).strip()
    return not word.quoted and _OPTION_START.match(text) is not None and not is_numbers(text)


def _is_for_us(typed_name: str) -> bool:
    typed = plain_characters(typed_name).strip().lower()
    if typed.startswith("--"):
        return typed.startswith(("--mfg_", "--mfg-"))
    name = plain_name(typed)
    return name.startswith(OWN_PREFIXES) or (len(name) > 1 and is_name(name))


def _take_value(attached: str, waiting: deque[Word]) -> str | None:
    """Take the next value, with the rest of a list that has spaces around its commas."""
    value = attached or None
    while waiting and not _is_option(waiting[0]):
        if value is not None and not (value.endswith(",") or waiting[0].text.startswith(",")):
            break
        value = (value or "") + waiting.popleft().text
    return value


def _stray_word_message(text: str, previous: Setting | None) -> str:
    if is_name(plain_name(text)) and "_" in text:
        return f"'{text}' is not an option. Did you mean -{plain_name(text)}?"
    if previous is None or previous.value is None or _is_option(Word(text)):
        return f"'{text}' is not an option. Options look like -mfg_nu 0.1."
    return (
        f"stray word '{text}' after -{previous.name} {previous.value}. An option takes one "
        "value: join a list with commas, and put a name with spaces in quotes."
    )
