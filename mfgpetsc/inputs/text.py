"""Decode text as editors and spreadsheets save it. All readers of text go through here."""

from __future__ import annotations

import codecs
import re
from pathlib import Path

from ..base.errors import InputError

UNKNOWN_LETTER = "\ufffd"

# UTF-32 comes first because its little-endian mark begins with that of UTF-16.
_BYTE_ORDER_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
_CONTROL_CHARACTER = re.compile(r"[\x00-\x08\x0e-\x1f\x7f]")
_LINE_END = re.compile(r"\r\n|[\r\v\f\u2028\u2029]")
_ODD_SPACE = re.compile(r"[\xa0\u2000-\u200a\u202f\u205f\u3000]")
_INVISIBLE = re.compile(r"[\xad\u200b-\u200f\u202a-\u202e\u2060\ufeff]")
_CODE_FENCE = re.compile(r"^ *```\w* *$", re.MULTILINE)

# Nothing in a file tells its code page. Windows pages 1250 to 1258 agree on quotes, dashes and
# the no-break space, so those are kept; the other bytes beyond ASCII become UNKNOWN_LETTER.
_SHARED_PUNCTUATION = {
    0xDC00 + byte: bytes([byte]).decode("cp1252") for byte in b"\x84\x91\x92\x93\x94\x96\x97\xa0"
}
_UNDECODED = re.compile(r"[\x80-\x9f\udc80-\udcff\ufffe\uffff]")

_TYPOGRAPHY = {
    **dict.fromkeys(map(ord, "\u2010\u2011\u2012\u2013\u2014\u2015\u2212\ufe63"), "-"),
    **dict(enumerate(["ff", "fi", "fl", "ffi", "ffl", "st", "st"], start=0xFB00)),
    **{0xFEE0 + code: chr(code) for code in range(0x21, 0x7F)},  # full-width forms
}


def read_text(path: Path, what: str) -> str:
    """The file's text with plain spaces and line ends. Its lines keep their numbers."""
    text = _decode(read_bytes(path, what), f"{what} {path}").rstrip("\x1a\r\n")
    text = _LINE_END.sub("\n", text)
    if control := _CONTROL_CHARACTER.search(text):
        line = text.count("\n", 0, control.start()) + 1
        raise InputError(
            f"{what} {path}, line {line}: this is a binary or damaged file, not text "
            f"(it holds the byte {ord(control[0]):#04x}). Save it again as plain UTF-8 text."
        )
    return _CODE_FENCE.sub("", plain_spaces(text))


def read_bytes(path: Path, what: str, limit: int = -1) -> bytes:
    """The file's first `limit` bytes, or all of them."""
    try:
        with open(path, "rb") as file:
            return file.read(limit)
    except FileNotFoundError as error:
        raise InputError(f"{what} {path}: the file does not exist.") from error
    except OSError as error:
        raise InputError(f"{what} {path} cannot be read: {error.strerror}.") from error


def plain_spaces(text: str) -> str:
    """Turn no-break and typeset spaces into ordinary ones, and drop those of no width."""
    return text if text.isascii() else _INVISIBLE.sub("", _ODD_SPACE.sub(" ", text))


def plain_characters(text: str) -> str:
    """Undo typesetting in a name or a number: dashes, ligatures and full-width forms."""
    # Unicode's own NFKC would also turn 10² into 102.
    return text if text.isascii() else plain_spaces(text).translate(_TYPOGRAPHY)


def _decode(data: bytes, source: str) -> str:
    encoding = _wide_encoding(data)
    if encoding is None:
        text = data.decode("utf-8", "surrogateescape")
        return _UNDECODED.sub(UNKNOWN_LETTER, text.translate(_SHARED_PUNCTUATION))
    try:
        return data.decode(encoding)
    except UnicodeDecodeError as error:
        raise InputError(
            f"{source}: the file starts like {encoding.upper()} text but is binary or damaged "
            f"at byte {error.start}. Save it again as plain UTF-8 text."
        ) from error


def _wide_encoding(data: bytes) -> str | None:
    """UTF-16 or UTF-32, told by the mark or else by where ASCII leaves its zero bytes."""
    for mark, encoding in _BYTE_ORDER_MARKS.items():
        if data.startswith(mark):
            return encoding
    sample = data[:4096]
    if 4 * sample.count(0) < len(sample):
        return None
    for encoding in ("utf-32-le", "utf-32-be", "utf-16-le", "utf-16-be"):
        text = sample.decode(encoding, "replace")
        if 2 * sum("\t" <= character <= "~" for character in text) > len(text):
            return encoding
    return None
