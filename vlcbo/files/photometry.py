"""Read manufacturers' IES LM-63 and EULUMDAT files, through photompy and eulumdat-py."""

import re
import tempfile
import warnings
from pathlib import Path

import numpy as np

from vlcbo import checks
from vlcbo.checks import Array
from vlcbo.errors import InputError
from vlcbo.files.delimited import NUMBER
from vlcbo.files.text import PathName, as_path, named, read_text
from vlcbo.model.lamps import Photometry

# C angles, γ angles, candela by C and γ, and the least and most flux that the header allows.
Table = tuple[Array, Array, Array, tuple[float, float]]

_TILT = re.compile(r"^\s*TILT\s*=\s*(.*)$", re.IGNORECASE | re.MULTILINE)
_IES_FIELDS = 13  # numbers between the tilt data and the angles
# From 1995 on the first line names the edition, and the ballast-lamp factor's field has other uses.
_IES_EDITION = re.compile(r"LM-?63[-: ]*(\d{4})|IES(?:NA)?[-: ]*(\d{4})", re.IGNORECASE)
_LDT_UNIT = re.compile(r"\s*([-+]?[\d.,]+)\s*(lm|lumens?|W|watts?|mm|%|°)\s*", re.IGNORECASE)
NOISE = 0.01  # of the peak: a reading this far below zero is the meter's noise
FLUX_TOLERANCE = 0.1


def _whole_turn(c_deg: Array, candela: Array, mirrors_deg: tuple[int, ...]) -> tuple[Array, Array]:
    """The planes that a file stores, and their images in each of the mirror planes in turn."""
    for mirror in mirrors_deg:
        c_deg, candela = np.append(c_deg, 2 * mirror - c_deg), np.vstack([candela, candela])
    c_deg, first = np.unique(np.round(c_deg % 360, 6) % 360, return_index=True)
    return c_deg, candela[first]


def _notice(source: Path, text: str) -> None:
    warnings.warn(f"{source}: {text}", stacklevel=1)


def _ies_numbers(source: Path, text: str, tilt: re.Match[str]) -> Array:
    """The numbers after the tilt data, which concern a lamp's mounting and not its pattern."""
    words = re.split(r"[\s,]+", text[tilt.end() :].strip(" \t\n,"))
    end = next((k for k, word in enumerate(words) if not NUMBER.fullmatch(word)), len(words))
    numbers, rest = checks.numbers("number", [float(word) for word in words[:end]]), words[end:]
    if tilt[1].strip().upper() == "INCLUDE" and len(numbers) > 1:
        numbers = numbers[2 + 2 * int(numbers[1]) :]
    vertical, horizontal = numbers[3:5] if len(numbers) >= _IES_FIELDS else (np.inf, np.inf)
    promised, found = vertical + horizontal + vertical * horizontal, len(numbers) - _IES_FIELDS
    trailing = checks.short_repr(" ".join(rest))
    if found < promised and any(rest):
        raise InputError(f"only numbers may follow the TILT line, and this has {trailing}")
    if found < 0:
        raise InputError("the file ends within its header; it seems to be cut short")
    if found != promised or min(vertical, horizontal) < 1:
        cause = (
            "it is cut short" if found < promised else "the counts are wrong, or a value is stray"
        )
        raise InputError(
            f"the header's {vertical:g} vertical and {horizontal:g} horizontal angles promise "
            f"{promised:g} values ({vertical * horizontal:g} of them intensities), and there are "
            f"{found} ({found - vertical - horizontal:g}); {cause}"
            + ", or it has decimal commas"
            * bool(re.search(r"\d,\d", text[tilt.end() :]))
        )
    if rest and trailing.upper() != "'END'":
        _notice(source, f"the text after the table is ignored: {trailing}")
    return numbers.copy()


def _read_ies(source: Path, text: str, tilt: re.Match[str]) -> Table:
    from photompy import IESFile

    numbers = _ies_numbers(source, text, tilt)
    if numbers[5] != 1:
        kind = {2: "B", 3: "A"}.get(numbers[5], f"code {numbers[5]:g}")
        raise InputError(f"photometric type {kind} is not supported; export the lamp as type C")
    # photompy takes one spelling of the standard, with horizontal angles that start at 0.
    horizontal = numbers[_IES_FIELDS + int(numbers[3]) :][: int(numbers[4])]
    start, end = horizontal[0], horizontal[-1]
    horizontal -= start
    numbers[6] = 2  # the unit of the lamp's size, which is not used
    lamp = IESFile.read(("IESNA:LM-63-2002\nTILT=NONE\n" + " ".join(map(str, numbers))).encode())
    table = lamp.photometry

    mirrors = {(0, 90): (90, 0), (0, 180): (0,), (90, 270): (90,), (-90, 90): (90,)}.get(
        (start, end), ()
    )
    if (
        not mirrors
        and len(horizontal) > 1
        and 360 - (end - start) > 1.5 * np.diff(horizontal).max()
    ):
        raise InputError(
            f"horizontal angles from {start:g} to {end:g} are not supported; allowed are one "
            "plane, 0 to 90, 0 to 180, 90 to 270, or a whole turn"
        )
    c_deg, candela = _whole_turn(table.phis + start, table.values, mirrors)
    edition = _IES_EDITION.search(text[: tilt.start()].lstrip().partition("\n")[0])
    old = not edition or int(edition[1] or edition[2]) < 1995
    factor = (numbers[10] or 1) * ((numbers[11] or 1) if old else 1)
    # The header rates the bare lamps, of whose light a luminaire may keep most; -1 rates nothing.
    rated = numbers[0] * numbers[1] * factor
    return c_deg, table.thetas, candela * factor, (0.2 * rated, rated) if rated > 0 else (0, np.inf)


def _without_units(source: Path, text: str) -> str:
    """An EULUMDAT `text` with "1000 lm" and the like as bare numbers, below the lines of names."""
    lines = text.split("\n")
    found = {k: unit for k in range(12, len(lines)) if (unit := _LDT_UNIT.fullmatch(lines[k]))}
    # A lamp's type, the second of each set's six lines, is free text such as "36 W".
    found = {k: unit for k, unit in found.items() if k < 26 or (k - 26) % 6 in (2, 5)}
    for k, unit in found.items():
        if re.fullmatch(r"[1-9]\d{0,2}[.,]\d{3}", unit[1]) and unit[2].lower().startswith("l"):
            raise InputError(f"line {k + 1}: {lines[k]!r} is ambiguous; write it with no grouping")
        _notice(source, f"line {k + 1}: {lines[k].strip()!r} is read as {unit[1]}")
        lines[k] = unit[1]
    return "\n".join(lines)


def _read_eulumdat(source: Path, text: str) -> Table:
    from pyldt import LdtReader

    with tempfile.TemporaryDirectory() as folder:  # the reader takes only a path, and only Latin-1
        copy = Path(folder, "lamp.ldt")
        copy.write_bytes(_without_units(source, text).encode("latin-1", "replace"))
        try:
            lamp = LdtReader.read(copy, expand_symmetry=False)
        except (ValueError, OverflowError) as error:
            raise InputError(f"not IES (it has no TILT line), and not EULUMDAT ({error})") from None
    header = lamp.header
    if header.isym not in range(5):
        raise InputError(f"symmetry type {header.isym} is not supported; allowed are 0 to 4")
    if not lamp.intensities or not header.ng or len(lamp.intensities[-1]) != header.ng:
        raise InputError("no intensity table, or only part of one; the file seems to be cut short")

    # The library's own expansion assumes evenly spaced planes, which the format does not demand.
    planes = np.array(header.c_angles)
    if header.isym == 3:  # stored from C270 through C0 to C90
        planes = np.roll(planes, -np.searchsorted(planes, 270))
    stored = planes[: len(lamp.intensities)]
    mirrors, span = {2: ((0,), 180), 3: ((90,), 180), 4: ((90, 0), 90)}.get(header.isym, ((), 0))
    if span and abs((stored[-1] - stored[0]) % 360 - span) > 0.01:
        raise InputError(
            f"symmetry type {header.isym} needs planes over {span}°, and the file stores "
            f"C{stored[0]:g} to C{stored[-1]:g}"
        )
    c_deg, per_kilolumen = _whole_turn(stored, np.array(lamp.intensities), mirrors)
    # Further sets of lamps are alternatives to the first, not additions to it.
    kilolumens = (abs(header.lamp_flux[0]) or 1000) / 1000 * (header.conv_factor or 1)
    stated = abs(header.lamp_flux[0]) * header.lorl / 100  # the lamps' flux × light output ratio
    allowed = (stated, stated) if stated > 0 else (0, np.inf)
    return c_deg, np.array(header.g_angles), per_kilolumen * kilolumens, allowed


def load_photometry(path: PathName) -> Photometry:
    """The intensity table of an IES (type C) or EULUMDAT file. Its content tells which it is."""
    source = as_path(path)
    with named(path):
        text = read_text(path)
        try:
            tilt = _TILT.search(text)
            table = _read_ies(source, text, tilt) if tilt else _read_eulumdat(source, text)
        except ImportError:
            raise InputError(
                'photometric files need the "photometry" extra; in a checkout: '
                'pip install ".[photometry]"'
            ) from None
        c_deg, gamma_deg, candela, (least, most) = table
        if -NOISE * candela.max() <= candela.min() < 0:
            _notice(source, f"intensities down to {candela.min():g} cd are read as 0, being noise")
            candela = np.maximum(candela, 0)
        lamp = Photometry(c_deg, gamma_deg, candela, source=source)
    if not least * (1 - FLUX_TOLERANCE) <= lamp.flux_lm <= most * (1 + FLUX_TOLERANCE):
        _notice(
            source,
            f"the table adds up to {lamp.flux_lm:.5g} lm, and the header states {most:.5g} lm; "
            "the table counts, unless you set leds.flux_lm",
        )
    return lamp
