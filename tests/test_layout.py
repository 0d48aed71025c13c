"""The paper's two folders stand alone, and the rest is loaded only when it is used."""

import ast
import pydoc
import subprocess
import sys
from pathlib import Path

import pytest
from support import names_used, within

import vlcbo

PACKAGE = Path(vlcbo.__file__).parent
BASE = ["checks", "errors", "runtime", "model"]
# The last resort of `start`; and a promised path, which only forwards two names.
EXCEPTIONS = {"alternating": "beyond.exact.steady", "mobility": "beyond.motion.walks"}


@pytest.mark.parametrize("layer", ["model", "solvers"])
def test_the_paper_imports_nothing_of_ours(layer):
    paths = list((PACKAGE / layer).glob("*.py"))
    assert len(paths) > 5
    for path in paths:
        allowed = [f"vlcbo.{name}" for name in [*BASE, layer, EXCEPTIONS.get(path.stem, layer)]]
        used = names_used(path.read_text("utf-8"))
        assert not {name for name in used if not within(name, *allowed)}, path
        assert not any(within(name, "vlcbo.model.mobility") for name in used), path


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


def test_help_and_type_checkers_see_every_name():
    nodes = ast.walk(ast.parse((PACKAGE / "__init__.py").read_text("utf-8")))
    imports = [n for n in nodes if isinstance(n, ast.ImportFrom) and n.module.startswith("vlcbo")]
    written = {alias.name: node.module for node in imports for alias in node.names}
    assert written == {name: getattr(vlcbo, name).__module__ for name in vlcbo.__all__}
    page = pydoc.plain(pydoc.render_doc(vlcbo))
    assert all(f"{name}(" in page for name in vlcbo.__all__)
    assert not hasattr(vlcbo, "desing")
