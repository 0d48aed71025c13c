"""Find the header of a pose file, below any title."""

from __future__ import annotations

import csv
import itertools
import math
import re
import unicodedata
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field, replace

from vlcbo.errors import InputError
from vlcbo.files import unnamed
from vlcbo.files.columns import OWN, Layout, likeness, with_units
from vlcbo.files.delimited import ABSENT, COMMENT, NUMBER, column_key, loose_number, unit_named

HEADER_LINES = 1000  # how far down the header may stand
STATING_LINES = 30  # the lines above the data in which units, names and a rate are looked for
DELIMITERS = ",;\t| "
_QUANTITY = r"'?[+−-]?[.,]?\d[\d.,]*([eE][+-]?\d+)? ?[a-z°]*"
_OR_COLUMNS = ". You can also name the columns with --columns (columns in Python)"

Understand = Callable[[list[str]], Layout]


@dataclass(frozen=True)
class Header:
    """The names of a file's columns, and what they mean."""

    line: int  # the last one above the data
    delimiter: str
    names: list[str]
    layout: Layout
    assumed: str = ""  # the file has no header, and fits this key of `unnamed.FORMS`
    skipped: int = 0  # a line above the header that holds only numbers, but no pose
    above: list[tuple[int, str]] = field(default_factory=list)  # lines above the data, by number
    numbering: list[str] = field(default_factory=list)  # the file's header, if it is 0, 1, 2, ...


def split(text: str, delimiter: str) -> list[str]:
    """The cells of one line."""
    text = text.lstrip("\ufeff").rstrip("\n")[:100_000]
    text = text.strip() if delimiter == " " else text
    return next(csv.reader([text], delimiter=delimiter, skipinitialspace=True), [])


def _is_comment(line: str) -> bool:
    return bool(COMMENT.match(line.lstrip("\ufeff")))


def _is_ids(cells: list[str]) -> bool:
    """Whether this is a row of names or whole numbers with no first cell, as in Motive's header."""
    return cells[:1] == [""] and not any(mark in cell for cell in cells for mark in ".,")


def _numbering(line: str) -> list[str]:
    """The cells of a header that counts its columns from 0 or 1, after any for an index."""
    for delimiter in filter(line.__contains__, DELIMITERS):
        cells = [cell.strip() for cell in split(line, delimiter)]
        values = [loose_number(unicodedata.normalize("NFKC", cell)) for cell in cells if cell]
        counted = list(itertools.dropwhile(math.isnan, values))
        counts = list(range(len(counted) + 1))
        if len(counted) >= 3 and counted in (counts[:-1], counts[1:]):
            return list(map(column_key, cells))
    return []


def _is_header(line: str) -> bool:
    """Whether `line` names or numbers columns, so that no numbered header can follow it."""
    return bool(_numbering(line)) or likeness(re.split(r"[,;\t|\s]", line[:100_000])) >= 3


def _numbers_in(line: str) -> tuple[float, str]:
    """The share of numbers among the cells of a row of data, and its delimiter. A title gives 0."""
    best = 0.0, ""
    for delimiter in () if _is_comment(line) else filter(line.__contains__, DELIMITERS):
        cells = [cell.strip().lstrip("'").replace("−", "-") for cell in split(line, delimiter)]
        filled = list(filter(None, cells))
        numbers = [cell for cell in filled if NUMBER.fullmatch(cell) or ABSENT.fullmatch(cell)]
        if len(numbers) >= 3 and not _is_ids(cells):
            best = max(best, (len(numbers) / len(filled), delimiter), key=lambda pair: pair[0])
    return best if best[0] > 0.5 else (0.0, "")


def _holds_pose(cells: list[str], layout: Layout) -> bool:
    """Whether all the cells of the pose are numbers, with or without a unit."""
    return not _is_ids(cells) and all(
        column.index < len(cells) and re.fullmatch(_QUANTITY, cells[column.index].strip())
        for column in layout.position + layout.attitude
    )


def _is_lost(line: str, delimiter: str, layout: Layout) -> bool:
    """Whether this is a row of data, although too few of its cells are numbers to show it."""
    cells = [cell.strip() for cell in split(line, delimiter)]
    if _is_comment(line) or len(cells) <= max(column.index for column in layout.columns):
        return False
    filled = list(filter(None, cells))
    if len(filled) == 1 and not (NUMBER.fullmatch(filled[0]) or ABSENT.fullmatch(filled[0])):
        return False  # a title
    has_no_attitude = all(ABSENT.fullmatch(cells[column.index]) for column in layout.attitude)
    read = (cells[column.index] for column in layout.columns)
    return has_no_attitude and all(ABSENT.fullmatch(c) or NUMBER.fullmatch(c) for c in read)


def _with_lost_frames(header: Header, read: list[str]) -> Header:
    """`header`, moved up over the lost frames with which the data begin."""
    line = header.line
    for number in range(header.line, 0, -1):
        text = read[number - 1]
        if _is_lost(text, header.delimiter, header.layout):
            line = number - 1
        elif text.strip():
            is_title = sum(map(bool, split(text, header.delimiter))) == 1
            if is_title and not "".join(read[number : header.line]).strip(DELIMITERS + "\n"):
                return header  # a spreadsheet's empty rows between a title and its table
            break
    return replace(header, line=line)


def _finished(header: Header, read: list[str], rest: Iterator[str]) -> tuple[Header, Iterator[str]]:
    """`header` with the text above the data, and the lines below it. `read` came before `rest`."""
    below = read[header.line :]
    # A row of units may stand below the header. It has no digit.
    last = header.line + len(
        list(itertools.takewhile(lambda t: not re.search(r"\d", t), below[:2]))
    )
    above = [(n, text) for n, text in enumerate(read[:last], start=1) if text.strip()]
    above = above[-STATING_LINES:]
    numbering = _numbering(above[-1][1]) if above else []
    return replace(header, above=above, numbering=numbering), itertools.chain(below, rest)


def _motive_advice(title: str) -> str:
    """Motive's export says neither which axis is up nor how the device sits in the rigid body."""
    unit = "mm" if "Millimeters" in title else "cm" if "Centimeters" in title else "m"
    return (
        "this is a Motive export, which does not say which axis is up. Export one rigid body with "
        f"quaternions, and pass --columns _,t_s,qx,qy,qz,qw,x_{unit},y_{unit},z_{unit},... (with "
        "the dots). For y up, Motive's default, add --room-axes z,x,y --device-axes z,x,y"
    )


def stated_header(
    lines: Iterator[str], columns: list[str], understand: Understand
) -> tuple[Header, Iterator[str]]:
    """The user's `columns` as the header, and the lines from the first row of data on."""
    any_width = columns[-1] == "..."
    names = columns[: len(columns) - any_width]
    try:
        layout = understand(names)
    except InputError as error:
        raise InputError(str(error).replace("the header", "the option columns")) from None
    read: list[str] = []
    delimiter = ""
    for line in itertools.islice(lines, HEADER_LINES):
        is_header = _numbering(line) and not any(map(_is_header, read[-STATING_LINES:]))
        read.append(line)
        if not is_header and (delimiter := _delimiter_of_data(line, layout)):
            break
    if read and not delimiter:  # lost frames alone, so far
        delimiter = next((d for d in DELIMITERS if _is_lost(read[-1], d, layout)), "")
    if not delimiter:
        raise InputError(f"no row of numbers was found in its first {HEADER_LINES:,} lines")
    cells = split(read[-1], delimiter)
    if len(cells) < len(names) or ("".join(cells[len(names) :]).strip() and not any_width):
        raise InputError(
            f"line {len(read)} has {len(cells)} values, but columns has {len(names)} names; write "
            "_ for each column that is not read, or end with ... for all the rest"
        )
    if any_width:
        names += ["_"] * (len(cells) - len(names))
    names = [f"column_{k + 1}" if name == "_" else name for k, name in enumerate(names)]
    header = Header(len(read) - 1, delimiter, names, layout)
    return _finished(_with_lost_frames(header, read), read, lines)


def _delimiter_of_data(line: str, layout: Layout) -> str:
    """The delimiter of a row of data; empty for any other line."""
    if _is_comment(line):
        return ""
    likeliest = _numbers_in(line)[1]
    fitting = (d for d in likeliest + ";\t|, " if _holds_pose(split(line, d), layout))
    return next(fitting, likeliest)


def find_header(lines: Iterator[str], understand: Understand) -> tuple[Header, Iterator[str]]:
    """The header, and the lines below it. `understand` refuses names that give no pose."""
    search = _Search(understand)
    for line in itertools.islice(lines, HEADER_LINES):
        if search.ends_with(line):
            break
    return _finished(search.result(), search.read, lines)


class _Search:
    """Looks for the header, a line at a time."""

    def __init__(self, understand: Understand) -> None:
        self.understand = understand
        self.read: list[str] = []
        self.found: Header | None = None  # held until the data begin, as a better one may follow
        self.numeric: dict[int, tuple[float, str]] = {}  # rows of numbers above any header, by line
        self.previous = ""  # the last line of text, which a row of units completes
        self.best_score = 0  # the `likeness` of the line that came nearest to a header
        self.problem = f"no header found; one line must name the columns {', '.join(OWN)}"
        self.problem += _OR_COLUMNS

    def ends_with(self, line: str) -> bool:
        """Take the next line. True if the search need read no further."""
        self.read.append(line)
        is_comment = _is_comment(line)
        if not self.found:
            if not self.numeric and _numbering(line):
                return False
            if (share := _numbers_in(line))[0]:
                self.numeric[len(self.read)] = share
                return False
            if is_comment and len(self.numeric) > 1:  # among the data, and so no header
                return False
        text = line.lstrip("\ufeff# ").rstrip("\n")[:100_000]
        if text.lstrip('"').startswith("Format Version") and "Length Units" in text:
            self.best_score = 10**6
            self.problem = _motive_advice(text)
        self._try_as_header(text, is_comment)
        if text.strip(DELIMITERS):
            self.previous = text
        if is_comment or not text.strip() or not self.found:
            return False
        return self._data_begin(self.found, text)

    def _try_as_header(self, text: str, is_comment: bool) -> None:
        number = len(self.read)
        for delimiter in DELIMITERS:
            names = split(text, delimiter)
            if is_comment and delimiter == " " and names and names[0].endswith(":"):
                del names[0]  # as in "# format: timestamp tx ..."
            if not self.found and sum(map(bool, map(unit_named, names))) >= 3:
                names = with_units(split(self.previous, delimiter), names)
            if (score := likeness(names)) < 2:
                continue
            try:
                header = Header(number, delimiter, names, self.understand(names))
            except InputError as error:
                if score > self.best_score or (score == self.best_score and not is_comment):
                    self.best_score = score
                    self.problem = f"line {number}: {error}{_OR_COLUMNS}"
                continue
            if header.layout.is_own or not (self.found and self.found.layout.is_own):
                self.found = header
            return

    def _data_begin(self, found: Header, text: str) -> bool:
        """Whether the last line, `text`, settles that `found` is the header."""
        if found.line == len(self.read):
            # Only a row of units can add to our own form, and only to a time that has no unit.
            clocks = [found.layout.time, *found.layout.unused_clock]
            return found.layout.is_own and all(column.unit for column in clocks if column)
        if not found.layout.is_own and len(re.findall(r"\d+", text)) < 3:
            return False
        text = text.strip(" ")
        if found.delimiter not in text:  # a comment need not be spaced like the data
            usable = (d for d in ";\t| ," if len(split(text.strip(), d)) == len(found.names))
            self.found = replace(found, delimiter=next(usable, found.delimiter))
        return True

    def result(self) -> Header:
        """The header that was found, or else that of a known form which the numbers fit."""
        if self.found:
            return self._below_no_pose(self.found)
        if not self.numeric or self.best_score >= 3:
            raise InputError(self.problem)
        first, (_, delimiter) = next(iter(self.numeric.items()))
        texts = (self.read[number - 1].rstrip(DELIMITERS + "\n") for number in self.numeric)
        form = unnamed.recognise([split(text, delimiter) for text in texts], delimiter)
        names = unnamed.FORMS[form]
        header = Header(first - 1, delimiter, names, self.understand(names), form)
        return _with_lost_frames(header, self.read)

    def _below_no_pose(self, header: Header) -> Header:
        """Refuse a pose above `header`, and note any other row of numbers there."""
        for number, (share, delimiter) in self.numeric.items():
            if _holds_pose(split(self.read[number - 1], delimiter), header.layout):
                raise InputError(
                    f"line {number} looks like a pose, but the header is below it, on line "
                    f"{header.line}; move the header to the top, or begin that line with #"
                )
            if share == 1:
                header = replace(header, skipped=number)
        return header
