"""Print messages on any console."""

from __future__ import annotations

import sys
from typing import TextIO


def say(text: str, stream: TextIO | None = None) -> None:
    """Print above the progress bar, by default to standard error. Missing letters are escaped."""
    from tqdm import tqdm  # late, as `vlcbo design` seldom needs it

    stream = stream or sys.stderr
    encoding = getattr(stream, "encoding", None) or "utf-8"
    printable = text.encode(encoding, "backslashreplace").decode(encoding)
    tqdm.write(printable, stream)
    stream.flush()
