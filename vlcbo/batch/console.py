"""Print messages on any console."""

import sys
from typing import TextIO


def say(text: str, stream: TextIO | None = None) -> None:
    """Print above the progress bar, by default to standard error. Missing letters are escaped."""
    from tqdm import tqdm  # late, as `vlcbo design` seldom needs it

    stream = stream or sys.stderr
    encoding = getattr(stream, "encoding", None) or "utf-8"
    tqdm.write(text.encode(encoding, "backslashreplace").decode(encoding), stream)
    stream.flush()
