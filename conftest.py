"""Keep the user's Matplotlib and IPython settings out of the tests and the notebooks' check.

This file is at the top so that pytest also reads it when it is given only a notebook.
"""

import tempfile
from pathlib import Path

import pytest

# nbval fails a cell for any line on standard error. A kernel runs this before its first cell.
KERNEL_STARTUP = """
import matplotlib.font_manager  # may report that it builds its cache

matplotlib.rcdefaults()  # no variable can hide a matplotlibrc in the notebook's own folder
del matplotlib
"""
IPYTHON_FOLDER = pytest.StashKey[Path]()


def pytest_configure(config):
    """Give Matplotlib its default settings, here and in each process that a test starts."""
    scratch = tempfile.TemporaryDirectory(prefix="vlcbo-tests-", ignore_cleanup_errors=True)
    config.add_cleanup(scratch.cleanup)
    try:
        matplotlib_folder = config.cache.mkdir("matplotlib")  # keeps the list of fonts
    except (AttributeError, OSError):  # pytest's cache is off, or cannot be written
        matplotlib_folder = scratch.name

    patch = pytest.MonkeyPatch()
    config.add_cleanup(patch.undo)
    patch.setenv("MPLCONFIGDIR", str(matplotlib_folder))
    patch.delenv("MATPLOTLIBRC", raising=False)
    patch.delenv("MPLBACKEND", raising=False)

    import matplotlib  # reads those variables

    matplotlib.rcdefaults()

    config.stash[IPYTHON_FOLDER] = Path(scratch.name, "ipython")
    startup = config.stash[IPYTHON_FOLDER] / "profile_default" / "startup"
    startup.mkdir(parents=True)
    (startup / "defaults.py").write_text(KERNEL_STARTUP, "utf-8")


def pytest_itemcollected(item):
    """Each notebook needs a kernel, so its cells count as slow."""
    if item.path.suffix == ".ipynb":
        item.add_marker("slow")


@pytest.hookimpl(wrapper=True)
def pytest_runtest_protocol(item):
    """Under nbval, a kernel starts from the defaults, and a figure not fit to print fails."""
    with pytest.MonkeyPatch.context() as patch:
        if item.path.suffix == ".ipynb":
            patch.setenv("IPYTHONDIR", str(item.config.stash[IPYTHON_FOLDER]))
            patch.setenv("VLCBO_CHECK_FIGURES", "1")
        return (yield)
