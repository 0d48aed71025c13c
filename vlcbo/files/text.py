"""Open text as editors, spreadsheets and loggers save it."""

from __future__ import annotations

import codecs
import io
import os
import re
import sys
import tomllib
import warnings
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from os import PathLike
from pathlib import Path
from typing import Any, TextIO

from vlcbo import checks
from vlcbo.errors import InputError

PathName = str | PathLike[str]
MAX_DEPTH = 32  # of TOML; a grid that varies the LEDs' positions needs 8

_MARKS = (  # UTF-32 first: its little-endian mark begins with that of UTF-16
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8-sig"),
)
_NOT_TEXT = (b"PK\x03\x04", b"\xd0\xcf\x11\xe0", b"\x1f\x8b")  # .xlsx, .xls, gzip


class CodePageWarning(UserWarning):
    """A file was not Unicode, so the letters in its free text are a guess. Its numbers are not."""


def _as_windows_1252(error: UnicodeError) -> tuple[str, int]:
    assert isinstance(error, UnicodeDecodeError)
    warnings.warn(
        "the text is not UTF-8 and is read as Windows-1252; if letters come out wrong, name the "
        "code page with --encoding",
        CodePageWarning,
        stacklevel=1,
    )
    byte = error.object[error.start : error.start + 1]
    return byte.decode("cp1252", "ignore") or byte.decode("latin-1"), error.start + 1


codecs.register_error("vlcbo-windows-1252", _as_windows_1252)


def _encoding_of(head: bytes) -> str:
    for mark, name in _MARKS:
        if head.startswith(mark):
            return name
    if head.count(0) > len(head) / 5:  # UTF-16 without a mark: ASCII letters have a zero byte
        return "utf-16-le" if head[1::2].count(0) > head[::2].count(0) else "utf-16-be"
    return "utf-8"


def as_path(path: Any) -> Path:
    """`path`, if it is one."""
    if not isinstance(path, str | PathLike):
        raise InputError(f"path = {checks.short_repr(path)} must be a file name")
    if "\0" in str(name := os.fspath(path)):
        raise InputError(
            f"path = {checks.short_repr(name)} has a NUL character, which no file name can"
        )
    return Path(path)


@contextmanager
def named(path: PathName) -> Iterator[None]:
    """Put the file's name in front of any `InputError` raised inside."""
    try:
        yield
    except InputError as error:
        raise InputError(f"{path}: {error}") from None


@contextmanager
def open_text(path: PathName, encoding: str | None = None) -> Iterator[TextIO]:
    """A stream of `path`, or of standard input for "-", with every line end read as a newline."""
    as_path(path)
    if encoding and not isinstance(encoding, str):
        raise InputError(
            f'encoding = {checks.short_repr(encoding)} must be a name such as "cp1251"'
        )
    with ExitStack() as stack:
        try:
            source = sys.stdin.fileno() if path == "-" else path
            raw = stack.enter_context(open(source, "rb", closefd=path != "-"))
        except OSError as error:
            raise InputError(f"cannot be read: {error.strerror}") from None
        head = raw.peek(4096)[:4096]
        if head.startswith(_NOT_TEXT):
            raise InputError("this is a workbook or an archive, not text; save it as CSV or text")
        name = encoding or _encoding_of(head)
        errors = "vlcbo-windows-1252" if name.startswith("utf-8") and not encoding else "strict"
        try:
            stream = io.TextIOWrapper(raw, name, errors)
        except (LookupError, ValueError):
            raise InputError(f"unknown encoding {name!r}; try utf-8, cp1250 or cp1251") from None
        try:
            yield stream
        except UnicodeError as error:
            raise InputError(f"is not valid {name} text: {error}") from None


def read_text(path: PathName) -> str:
    """A whole file of which only the numbers and ASCII names matter."""
    with (
        warnings.catch_warnings(action="ignore", category=CodePageWarning),
        open_text(path) as file,
    ):
        return file.read().lstrip("\ufeff").rstrip("\x1a")  # DOS ends a file with Ctrl-Z


def read_toml(path: Path) -> dict[str, Any]:
    """The tables of a TOML file."""
    try:
        tables = _parse_toml(read_text(path))
        level: list[Any] = [tables]
        for _ in range(MAX_DEPTH):  # dotted keys nest without troubling the parser
            groups = (part.values() if isinstance(part, dict) else part for part in level)
            level = [part for group in groups for part in group if isinstance(part, dict | list)]
    except RecursionError:
        level = [None]
    if level:
        raise InputError(f"its lists or tables are nested too deeply; the limit is {MAX_DEPTH}")
    return tables


def _parse_toml(text: str) -> dict[str, Any]:
    # The parser's time and memory grow with the square of a key's length.
    if re.search(rf"(?m)^[\[ \t]*(?:[\w\"' -]++\.){{{MAX_DEPTH}}}[\w\"' .-]*+[=\]]", text):
        raise RecursionError
    try:
        return tomllib.loads(text)
    except tomllib.TOMLDecodeError as error:
        with suppress(tomllib.TOMLDecodeError):  # text pasted from a page has no-break spaces
            return tomllib.loads(text.replace("\xa0", " "))
        place = str(error).partition("at line ")[2].partition(",")[0]
        line = (
            f": {checks.short_repr(text.split(chr(10))[int(place) - 1].strip())}" if place else ""
        )
        raise InputError(f"not valid TOML: {error}{line}") from None
