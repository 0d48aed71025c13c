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
    """The intensity table of an IES (type C) or EULUMDAT file. Its content tells which it is."""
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
