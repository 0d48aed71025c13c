"""Machine code on disk is never used after something that it was made from has changed."""

import os
import subprocess
import sys

import pytest

from vlcbo.runtime.fingerprint import fingerprint

# The kernel's own file never changes. What it uses is in other modules, outside the package.
MODULES = {
    "loop": """
import numpy as np
import callee
from vlcbo.runtime.compiled import kernel

@kernel(compile_s=1, entries=100)
def scaled(values):
    return np.array([callee.scale(value) for value in values])
""",
    "callee": """
from constants import FACTORS, OFFSET
from vlcbo.runtime.compiled import compiled

@compiled
def scale(value):
    return FACTORS[0] * value + OFFSET
""",
    "constants": "import numpy as np\nFACTORS = np.array([2.0])\nOFFSET = 0.0\nUNUSED = 7",
}
COMPILE_AND_RUN = """
import loop, numpy as np
loop.scaled.interprets = False
print(loop.scaled(np.array([10.0]))[0])
"""


@pytest.fixture
def folder(tmp_path):
    for name, source in MODULES.items():
        (tmp_path / f"{name}.py").write_text(source)
    return tmp_path


def edit(folder, module, old, new):
    assert old in MODULES[module]
    (folder / f"{module}.py").write_text(MODULES[module].replace(old, new))


def printed_by(code, folder):
    variables = os.environ | {"NUMBA_CACHE_DIR": str(folder / "cache")}
    command = [sys.executable, "-B", "-c", code]
    return subprocess.check_output(command, cwd=folder, env=variables, text=True).strip()


def digest_in(folder):
    code = f"import loop; from {fingerprint.__module__} import *; print(fingerprint(loop.scaled))"
    return printed_by(code, folder)


def test_a_changed_callee_gives_the_new_answer(folder):
    assert printed_by(COMPILE_AND_RUN, folder) == "20.0"
    assert list(folder.glob("cache/*/*.nbc"))
    edit(folder, "callee", "+ OFFSET", "+ OFFSET + 1")
    assert printed_by(COMPILE_AND_RUN, folder) == "21.0"


@pytest.mark.parametrize(
    ("old", "new", "matters"),
    [("OFFSET = 0.0", "OFFSET = 1.0", True), ("[2.0]", "[3.0]", True), ("= 7", "= 8", False)],
)
def test_the_digest_follows_the_constants_that_are_read(folder, old, new, matters):
    before = digest_in(folder)
    edit(folder, "constants", old, new)
    assert (digest_in(folder) != before) == matters
