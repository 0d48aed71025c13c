"""Imports point down, and what is beyond the paper is loaded only when it is used."""

import pydoc
import subprocess
import sys
from pathlib import Path

from support import names_used, within

import vlcbo

PACKAGE = Path(vlcbo.__file__).parent
# From the bottom up. A module may import from its own row, and from the rows before it.
LAYERS = [
    ["errors", "runtime"],
    ["checks", "dotted", "gaps", "intervals"],
    ["model"],
    ["solvers"],
    ["result", "request", "experiments"],
    ["beyond.exact"],
    ["optimise", "audit"],
    ["files"],
    ["beyond"],
    ["plots"],
    ["notebook", "overrides", "reach"],
    ["claims"],
    ["batch"],
    ["cli", "__main__", "schemes", "tracking"],
]
UPWARD = {
    ("solvers.alternating", "beyond.exact"),  # the last resort in the search for a feasible start
    ("model.mobility", "beyond"),  # a promised path, which only forwards two names
}


def layer_of(name):
    """The height and the name of the layer that holds the module or function `name`."""
    if (short := name.split(".")[1]) in vlcbo.__all__:
        name = getattr(vlcbo, short).__module__
    for height, row in enumerate(LAYERS):
        for layer in row:
            if within(name, f"vlcbo.{layer}"):
                return height, layer
    raise AssertionError(f"{name} is in no layer")


def test_imports_point_down():
    upward = set()
    for path in PACKAGE.rglob("*.py"):
        module = ".".join(path.relative_to(PACKAGE).with_suffix("").parts)
        if module == "__init__":
            continue
        own_height, _ = layer_of(f"vlcbo.{module}")
        for name in names_used(path.read_text("utf-8")) - {
            "vlcbo",
            "vlcbo.__doc__",
            "vlcbo.__version__",
        }:
            height, layer = layer_of(name)
            if height > own_height:
                upward.add((module, layer))
    assert upward == UPWARD


def test_the_papers_method_runs_without_loading_the_rest():
    script = """
import sys, vlcbo
pose = vlcbo.Pose((2.8, 2.4, 1.2), -45, 30)
ask = dict(rate=5, max_tilt_deg=30, jitter_deg=1, method="paper", solver="direct")
assert vlcbo.design(vlcbo.Scenario.paper(), pose, **ask).feasible
assert set(vlcbo.__all__) <= set(dir(vlcbo))
print(*sys.modules)
assert vlcbo.tracking.pose_at and vlcbo.files.poses.load_track is vlcbo.load_track
"""
    loaded = subprocess.check_output([sys.executable, "-c", script], text=True).split()
    late = [f"vlcbo.{name}" for name in ("beyond", "batch", "claims", "files", "plots")]
    assert "vlcbo.solvers.alternating" in loaded
    assert not [name for name in loaded if within(name, *late, "cvxpy", "pandas", "matplotlib")]


def test_help_sees_every_name():
    page = pydoc.plain(pydoc.render_doc(vlcbo))
    assert all(f"{name}(" in page for name in vlcbo.__all__)
    assert not hasattr(vlcbo, "desing")
