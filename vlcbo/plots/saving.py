"""Save one figure in several formats without paying for it several times."""

from collections.abc import Iterator
from contextlib import contextmanager

import matplotlib as mpl
from matplotlib.figure import Figure


@contextmanager
def laid_out(figure: Figure) -> Iterator[None]:
    """Lay `figure` out once. Otherwise each save does so again, and draws it twice."""
    engine = figure.get_layout_engine()
    if engine is not None:
        engine.execute(figure)
    # With these settings None means no engine. "none" would leave a stand-in, and the second draw.
    with mpl.rc_context({"figure.constrained_layout.use": False, "figure.autolayout": False}):
        figure.set_layout_engine(None)
        try:
            yield
        finally:
            figure.set_layout_engine(engine)


@contextmanager
def plain_fonts() -> Iterator[None]:
    """Embed fonts without their layout tables, which take half of a PDF's time to subset.

    A PDF places each glyph itself, so it never reads them.
    """
    from fontTools.subset import Options

    # Matplotlib has no setting for this. If the list is ever renamed, only speed is lost.
    dropped = getattr(Options, "_drop_tables_default", [])
    usual = dropped[:]
    dropped += ["GDEF", "GPOS", "GSUB", "MATH", "kern"]
    try:
        yield
    finally:
        dropped[:] = usual
