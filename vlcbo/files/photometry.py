"""Read a manufacturer's photometric file, in the format IES LM-63 or EULUMDAT."""

from __future__ import annotations

import warnings

import numpy as np

from vlcbo.checks import Array
from vlcbo.errors import InputError
from vlcbo.files.candela import CandelaTable
from vlcbo.files.eulumdat import read_eulumdat
from vlcbo.files.ies import TILT_LINE, read_ies
from vlcbo.files.text import Notice, PathName, as_path, named, read_text
from vlcbo.model.lamps import Photometry

NOISE = 0.01  # of the peak: a reading this far below zero is the meter's noise
FLUX_TOLERANCE = 0.1  # a coarse table adds up only roughly to the flux that its header states


def load_photometry(path: PathName) -> Photometry:
    """Read a lamp's table of intensities from an IES LM-63 or EULUMDAT file.

    This needs the extra `photometry`. A warning names each small fault that was corrected, and a
    flux that differs by over 10% from what the file's header allows.

    Parameters
    ----------
    path : str or path
        An IES file of type C, or an EULUMDAT file of symmetry type 0 to 4. Its content tells
        which it is, and not its name.

    Returns
    -------
    lamp : Photometry
        Intensities in candela over a whole turn. Use it in place of the Lambertian pattern with
        `scenario.replace(leds={"photometry": lamp})`.

    Raises
    ------
    InputError
        If the file is of another type or is damaged, or the extra is not installed.

    Examples
    --------
    A lamp with one plane of three angles:

    >>> import pathlib, tempfile
    >>> lines = [
    ...     "IESNA:LM-63-2002",
    ...     "TILT=NONE",
    ...     "1 -1 1 3 1 1 2 0 0 0 1 1 10",
    ...     "0 45 90",
    ...     "0",
    ...     "100 70 0",
    ... ]
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     path = pathlib.Path(folder, "lamp.ies")
    ...     _ = path.write_text("\\n".join(lines))
    ...     lamp = vlcbo.load_photometry(path)
    >>> print(f"{lamp.candela.max():.0f} cd")
    100 cd
    >>> room = vlcbo.Scenario.paper().replace(leds={"photometry": lamp})
    """
    source = as_path(path)

    def notice(text: str) -> None:
        warnings.warn(f"{source}: {text}", stacklevel=1)

    with named(path):
        table = _read_table(read_text(path), notice)
        candela = _without_noise(table.candela, notice)
        lamp = Photometry(table.c_deg, table.gamma_deg, candela, source=source)

    least_lm = table.least_flux_lm * (1 - FLUX_TOLERANCE)
    most_lm = table.most_flux_lm * (1 + FLUX_TOLERANCE)
    if not least_lm <= lamp.flux_lm <= most_lm:
        notice(
            f"the table adds up to {lamp.flux_lm:.5g} lm, and the header states "
            f"{table.most_flux_lm:.5g} lm; the table counts, unless you set leds.flux_lm"
        )
    return lamp


def _read_table(text: str, notice: Notice) -> CandelaTable:
    """The table in a file's `text`. Only IES has a TILT line."""
    tilt = TILT_LINE.search(text)
    try:
        return read_ies(text, tilt, notice) if tilt else read_eulumdat(text, notice)
    except ImportError:
        raise InputError(
            'photometric files need the "photometry" extra; in a checkout: '
            'pip install ".[photometry]"'
        ) from None


def _without_noise(candela: Array, notice: Notice) -> Array:
    """`candela` with small negative values as 0. `Photometry` refuses larger ones."""
    lowest = candela.min()
    if -NOISE * candela.max() <= lowest < 0:
        notice(f"intensities down to {lowest:g} cd are read as 0, being noise")
        return np.maximum(candela, 0)
    return candela
