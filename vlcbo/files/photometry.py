"""Read manufacturers' IES LM-63 and EULUMDAT files, through photompy and eulumdat-py."""

import re
import tempfile
from pathlib import Path

import numpy as np

from vlcbo import checks
from vlcbo.checks import Array
from vlcbo.errors import InputError
from vlcbo.files.text import PathName, as_path, named, read_text
from vlcbo.model.lamps import Photometry

Table = tuple[Array, Array, Array]  # C angles, γ angles, and candela by C and γ

_TILT = re.compile(r"^\s*TILT\s*=\s*(.*)$", re.IGNORECASE | re.MULTILINE)
_IES_FIELDS = 13  # numbers between the tilt data and the angles


def _whole_turn(c_deg: Array, candela: Array, mirrors_deg: tuple[int, ...]) -> tuple[Array, Array]:
    """The planes that a file stores, and their images in each of the mirror planes in turn."""
    for mirror in mirrors_deg:
        c_deg, candela = np.append(c_deg, 2 * mirror - c_deg), np.vstack([candela, candela])
    c_deg, first = np.unique(np.round(c_deg % 360, 6) % 360, return_index=True)
    return c_deg, candela[first]


def _ies_numbers(text: str, tilt: re.Match[str]) -> Array:
    """The numbers after the tilt data, which concern a lamp's mounting and not its pattern."""
    words = re.split(r"[\s,]+", text[tilt.end() :].strip(" \t\n,"))
    if words[-1].upper() == "END":
        words.pop()
    try:
        numbers = checks.numbers("number", [float(word) for word in words])
    except ValueError as error:
        raise InputError(f"only numbers may follow the TILT line: {error}") from None
    if tilt[1].strip().upper() == "INCLUDE" and len(numbers) > 1:
        numbers = numbers[2 + 2 * int(numbers[1]) :]
    if len(numbers) < _IES_FIELDS:
        raise InputError("the file ends within its header; it seems to be cut short")
    vertical, horizontal = numbers[3:5]
    expected = _IES_FIELDS + vertical + horizontal + vertical * horizontal
    if len(numbers) != expected or min(vertical, horizontal) < 1:
        raise InputError(
            f"{vertical:g} vertical and {horizontal:g} horizontal angles make {expected:g} "
            f"numbers, and the file has {len(numbers)}; it is cut short or has decimal commas"
        )
    return numbers.copy()


def _read_ies(text: str, tilt: re.Match[str]) -> Table:
    from photompy import IESFile

    numbers = _ies_numbers(text, tilt)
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
    return c_deg, table.thetas, candela * (lamp.header.ballast_factor or 1)


def _read_eulumdat(text: str) -> Table:
    from pyldt import LdtReader

    with tempfile.TemporaryDirectory() as folder:  # the reader takes only a path, and only Latin-1
        copy = Path(folder, "lamp.ldt")
        copy.write_bytes(text.encode("latin-1", "replace"))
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
    return c_deg, np.array(header.g_angles), per_kilolumen * kilolumens


def load_photometry(path: PathName) -> Photometry:
    """The intensity table of an IES (type C) or EULUMDAT file. Its content tells which it is."""
    source = as_path(path)
    with named(path):
        text = read_text(path)
        try:
            tilt = _TILT.search(text)
            table = _read_ies(text, tilt) if tilt else _read_eulumdat(text)
        except ImportError:
            raise InputError(
                'photometric files need the "photometry" extra; in a checkout: '
                'pip install ".[photometry]"'
            ) from None
        return Photometry(*table, source=source)
