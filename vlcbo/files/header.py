"""Find the header of a pose file, below any title."""

import csv
import itertools
import re
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace

from vlcbo.errors import InputError
from vlcbo.files import unnamed
from vlcbo.files.columns import OWN, Layout, likeness, with_units
from vlcbo.files.delimited import ABSENT, COMMENT, NUMBER, unit_named

HEADER_LINES = 1000  # how far down the header may stand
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
    for number, line in enumerate(itertools.islice(lines, HEADER_LINES), start=1):
        delimiter = _numbers_in(line)[1]
        if not _is_comment(line):
            fitting = (d for d in delimiter + ";\t|, " if _holds_pose(split(line, d), layout))
            delimiter = next(fitting, delimiter)
        if not delimiter:
            continue
        cells = split(line, delimiter)
        if len(cells) < len(names) or ("".join(cells[len(names) :]).strip() and not any_width):
            raise InputError(
                f"line {number} has {len(cells)} values, but columns has {len(names)} names; write "
                "_ for each column that is not read, or end with ... for all the rest"
            )
        names += ["_"] * (len(cells) - len(names)) * any_width
        names = [f"column_{k + 1}" if name == "_" else name for k, name in enumerate(names)]
        return Header(number - 1, delimiter, names, layout), itertools.chain([line], lines)
    raise InputError(f"no row of numbers was found in its first {HEADER_LINES:,} lines")


def find_header(lines: Iterator[str], understand: Understand) -> tuple[Header, Iterator[str]]:
    """The header, and the lines below it. `understand` refuses names that give no pose."""
    found: Header | None = None  # held until the data begin, as a better one may follow a comment
    read: list[str] = []
    numeric: dict[int, tuple[float, str]] = {}  # the rows of numbers above any header, by line
    nearest = (0, f"no header found; one line must name the columns {', '.join(OWN)}{_OR_COLUMNS}")
    above = ""
    for number, line in enumerate(itertools.islice(lines, HEADER_LINES), start=1):
        read.append(line)
        if not found and (share := _numbers_in(line))[0]:
            numeric[number] = share
            continue
        if (is_comment := _is_comment(line)) and len(numeric) > 1 and not found:
            continue  # among the data, and so no header
        text = line.lstrip("\ufeff# ").rstrip("\n")[:100_000]
        if text.lstrip('"').startswith("Format Version") and "Length Units" in text:
            nearest = (10**6, _motive_advice(text))
        for delimiter in DELIMITERS:
            names = split(text, delimiter)
            if is_comment and delimiter == " " and names and names[0].endswith(":"):
                del names[0]  # as in "# format: timestamp tx ..."
            if not found and sum(map(bool, map(unit_named, names))) >= 3:
                names = with_units(split(above, delimiter), names)
            if (score := likeness(names)) < 2:
                continue
            try:
                header = Header(number, delimiter, names, understand(names))
            except InputError as error:
                if score > nearest[0] or (score == nearest[0] and not is_comment):
                    nearest = (score, f"line {number}: {error}{_OR_COLUMNS}")
                continue
            if header.layout.is_own or not (found and found.layout.is_own):
                found = header
            break
        above = text if text.strip(DELIMITERS) else above
        if is_comment or not text.strip() or not found:
            continue
        if found.line == number:
            if found.layout.is_own:
                break
        elif found.layout.is_own or len(re.findall(r"\d+", text)) >= 3:
            if found.delimiter not in text.strip():  # a comment need not be spaced like the data
                usable = (d for d in ";\t| ," if len(split(text.strip(), d)) == len(found.names))
                found = replace(found, delimiter=next(usable, found.delimiter))
            break
    if found:
        for number, (fraction, delimiter) in numeric.items():
            if _holds_pose(split(read[number - 1], delimiter), found.layout):
                raise InputError(
                    f"line {number} looks like a pose, but the header is below it, on line "
                    f"{found.line}; move the header to the top, or begin that line with #"
                )
            found = replace(found, skipped=number) if fraction == 1 else found
    elif numeric and nearest[0] < 3:
        first, (_, delimiter) = next(iter(numeric.items()))
        rows = [split(read[number - 1].rstrip(DELIMITERS + "\n"), delimiter) for number in numeric]
        names = unnamed.FORMS[form := unnamed.recognise(rows, delimiter)]
        found = Header(first - 1, delimiter, names, understand(names), form)
    else:
        raise InputError(nearest[1])
    return found, itertools.chain(read[found.line :], lines)
