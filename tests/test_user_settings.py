"""The notebooks' check gives the same answer whatever the user has set for Matplotlib."""

import os
import shutil
import subprocess
import sys

import nbformat
import pytest

SETTINGS = "font.family: No Such Font\ntext.usetex: True\nfigure.dpi: 31\nbackend: pdf\nno.key: 1\n"
CELL = """
import matplotlib.pyplot as plt

figure, axes = plt.subplots()
axes.set_title("Power")
figure.canvas.draw()
plt.close(figure)
print(figure.dpi, "inline" in plt.get_backend())
"""


@pytest.mark.slow
def test_nbval_ignores_the_users_settings(tmp_path, pytestconfig):
    shutil.copy(pytestconfig.rootpath / "conftest.py", tmp_path)
    (tmp_path / "pytest.ini").touch()
    (tmp_path / "notebooks").mkdir()
    stored = nbformat.v4.new_output("stream", text="100.0 True\n")
    cell = nbformat.v4.new_code_cell(CELL, outputs=[stored], execution_count=1)
    nbformat.write(nbformat.v4.new_notebook(cells=[cell]), tmp_path / "notebooks" / "one.ipynb")

    settings = tmp_path / "matplotlibrc"  # pytest starts here, and the kernel in `notebooks`
    settings.write_text(SETTINGS)
    shutil.copy(settings, tmp_path / "notebooks")
    environment = os.environ | {
        "MATPLOTLIBRC": str(settings),
        "MPLBACKEND": "Agg",
        "MPLCONFIGDIR": str(settings / "folder"),  # nobody can make a folder under a file
    }
    command = [sys.executable, "-m", "pytest", "--nbval", "--nbval-current-env", "notebooks"]
    done = subprocess.run(command, cwd=tmp_path, env=environment, capture_output=True, text=True)
    assert done.returncode == 0, done.stdout
    assert "1 passed" in done.stdout
