"""Find the header of a pose file, below any title."""

import csv
import itertools
import math
import re
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace

from vlcbo.errors import InputError
from vlcbo.files.columns import OWN, TUM, Layout, likeness, with_units
from vlcbo.files.delimited import NUMBER, unit_named

HEADER_LINES = 1000  # how far down the header may stand
DELIMITERS = ",;\t| "


@dataclass(frozen=True)
class Header:
    """The names of a file's columns, and what they mean."""

    line: int
    delimiter: str
    names: list[str]
    layout: Layout
    assumed: bool = False  # the file has none, and looks like a TUM trajectory


def _split(text: str, delimiter: str) -> list[str]:
    return next(csv.reader([text], delimiter=delimiter, skipinitialspace=True), [])


def _tum_delimiter(text: str) -> str | None:
    """The delimiter of a line of eight numbers that ends in a unit quaternion."""
    for delimiter in DELIMITERS:
        cells = [cell.strip() for cell in _split(text.strip(" ,;\t"), delimiter)]
        if len(cells) == 8 and all(map(NUMBER.fullmatch, cells)):
            time, *values = (float(cell.replace(",", ".")) for cell in cells)
            is_euroc = delimiter != " " and time > 1e17  # whose quaternion begins with w
            if abs(math.hypot(*values[3:]) - 1) < 0.01 and not is_euroc:
                return delimiter
    return None


def _motive_advice(title: str) -> str:
    """Motive's export says neither which axis is up nor how the device sits in the rigid body."""
    unit = "mm" if "Millimeters" in title else "cm" if "Centimeters" in title else "m"
    # Turning the axes' names round once takes y up to z up, and needs no change of sign.
    return (
        "this is a Motive export, which does not say which axis is up. Export one rigid body with "
        "quaternions, and rename the first nine cells of the row that begins with Frame: for y up "
        f"(Motive's default) to frame,t_s,qy,qz,qx,qw,y_{unit},z_{unit},x_{unit} and for z up to "
        f"frame,t_s,qx,qy,qz,qw,x_{unit},y_{unit},z_{unit}"
    )


def find_header(
    lines: Iterator[str], understand: Callable[[list[str]], Layout]
) -> tuple[Header, Iterator[str]]:
    """The header, and the lines below it. `understand` refuses names that give no pose."""
    found: Header | None = None  # held until the data begin, as a better one may follow a comment
    below: list[str] = []
    nearest = (0, f"no header found; one line must name the columns {', '.join(OWN)}")
    above = ""
    for number, line in enumerate(itertools.islice(lines, HEADER_LINES), start=1):
        below.append(line)
        is_comment = line.lstrip("\ufeff ").startswith("#")
        text = line.lstrip("\ufeff# ").rstrip("\n")[:100_000]
        if text.lstrip('"').startswith("Format Version") and "Length Units" in text:
            nearest = (10**6, _motive_advice(text))
        for delimiter in DELIMITERS:
            names = _split(text, delimiter)
            if is_comment and delimiter == " " and names and names[0].endswith(":"):
                del names[0]  # as in "# format: timestamp tx ..."
            if not found and sum(map(bool, map(unit_named, names))) >= 3:
                names = with_units(_split(above, delimiter), names)
            if (score := likeness(names)) < 2:
                continue
            try:
                header = Header(number, delimiter, names, understand(names))
            except InputError as error:
                if score > nearest[0] or (score == nearest[0] and not is_comment):
                    nearest = (score, f"line {number}: {error}")
                continue
            if header.layout.is_own and not is_comment:
                return header, lines
            if header.layout.is_own or not (found and found.layout.is_own):
                found, below = header, []
            break
        above = text if text.strip(DELIMITERS) else above
        if is_comment or not text.strip() or (found and found.line == number):
            continue
        if found and (found.layout.is_own or len(re.findall(r"\d+", text)) >= 3):
            if found.delimiter not in text.strip():  # a comment need not be spaced like the data
                usable = (d for d in ";\t| ," if len(_split(text.strip(), d)) == len(found.names))
                found = replace(found, delimiter=next(usable, found.delimiter))
            break
        if not found and nearest[0] < 3 and (spacing := _tum_delimiter(text)):
            header = Header(number - 1, spacing, list(TUM), understand(list(TUM)), assumed=True)
            return header, itertools.chain([line], lines)
    if not found:
        raise InputError(nearest[1])
    return found, itertools.chain(below, lines)
