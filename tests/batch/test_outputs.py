"""What a notebook wrote arrives whole."""

import contextlib
import dataclasses
import gzip
import io
import os
import subprocess
import sys
import tempfile
import zipfile

import psutil
import pytest

from vlcbo.batch.grid import load_grid
from vlcbo.batch.runner import run_grid
from vlcbo.batch.task import Child, run_task, task_of

LINES = "".join(f"{k}\n" for k in range(2001))
UNCLOSED = """
import atexit, gzip, threading, time, zipfile
class Log:
    def __init__(self):
        self.me, self.file = self, open("cycle.txt", "w")
plain, packed, log = open("plain.txt", "w"), gzip.open("packed.gz", "wt"), Log()
archive, held = zipfile.ZipFile("all.zip", "w"), open("thread.txt", "w")
threading.Thread(target=lambda file: time.sleep(1e4), args=[held], daemon=True).start()
for k in range(2001):
    for file in (plain, packed, log.file, held):
        file.write(f"{k}\\n")
archive.writestr("a", "whole")
atexit.register(lambda: open("exit.txt", "w").write("bye"))
"""


def run(study, *cells, grid="", **changes):
    study.notebook("toy", "x = 1", *cells)
    task = task_of(load_grid(study.grid(grid))[0].points[0], 300)
    return run_task(dataclasses.replace(task, **changes), lambda: False)


@pytest.mark.parametrize("last", ["pass", "1 / 0"])
def test_files_that_were_never_closed_are_whole(study, last):
    outcome = run(study, UNCLOSED, last)
    assert outcome.error.partition(":")[0] == ("" if last == "pass" else "ZeroDivisionError")
    for name in ("plain.txt", "cycle.txt", "thread.txt"):
        assert outcome.files[name].decode() == LINES, name
    assert gzip.decompress(outcome.files["packed.gz"]).decode() == LINES
    assert zipfile.ZipFile(io.BytesIO(outcome.files["all.zip"])).read("a") == b"whole"
    assert outcome.files["exit.txt"] == b"bye"


@pytest.mark.parametrize("close", [True, False])
def test_a_kernel_that_will_not_exit_is_killed_and_fails_only_with_a_file_open(study, close):
    hang = "import threading, time\nthreading.Thread(target=time.sleep, args=[1e4]).start()"
    write = "log = open('log.txt', 'w')\nlog.write('a')" + "\nlog.close()" * close
    outcome = run(study, hang, write, shutdown_s=1)
    if close:
        assert (outcome.error, outcome.files["log.txt"]) == ("", b"a")
    else:
        assert "killed with log.txt open" in outcome.error


def test_a_kernel_closes_only_after_its_control_thread_has_ended(study):
    # A slow stream holds that thread back, as a busy machine does now and then.
    code = """
import atexit, io, sys, time
class Slow(io.StringIO):
    def flush(self):
        time.sleep(0.2)
sys.stderr, thread = Slow(), get_ipython().kernel.control_thread
atexit.register(lambda: open("alive.txt", "w").write(str(thread.is_alive())))
"""
    assert run(study, code).files["alive.txt"] == b"False"


def test_an_output_is_told_from_an_input_whatever_its_date(study):
    for name in ("a.txt", "b.txt", "same.txt"):
        (study.folder / name).write_text(name)
    code = """
import os, shutil, zipfile
shutil.copy2("a.txt", "copy.txt")
shutil.copy2("a.txt", "b.txt")
open("same.txt", "w").write("same.txt")
open("epoch.txt", "w").close()
os.utime("epoch.txt", (0, 0))
zipfile.ZipFile("all.zip", "w").write("a.txt")
"""
    outcome = run(study, code)
    assert not outcome.error
    assert set(outcome.files) == {
        *("toy.ipynb", "copy.txt", "b.txt", "same.txt", "epoch.txt", "all.zip")
    }
    assert outcome.files["b.txt"] == outcome.files["copy.txt"] == b"a.txt"


@pytest.mark.parametrize("encoding", ["cp932", "cp949"])
def test_a_console_that_lacks_a_letter_stops_nothing(study, monkeypatch, encoding):
    code = r"""
claims = "id,claim,verdict,measured\nc,caf\xe9 \u2264 \U0001f4a1,holds,1\n"
open("claims.csv", "w", encoding="utf-8").write(claims)
open(b"\xff.png", "w").close()
assert x == 1, "\U0001f4a1"
"""
    study.notebook("toy", "x = 1", code)
    console = io.TextIOWrapper(io.BytesIO(), encoding, write_through=True)
    monkeypatch.setattr("sys.stdout", console)
    monkeypatch.setattr("sys.stderr", console)
    assert not run_grid(study.grid("vary = { x = [1, 2] }"), study.results, 2, None, 300)
    assert console.buffer.getvalue().count(rb"\U0001f4a1") == 2
    assert "caf\xe9 \u2264 \U0001f4a1" in (study.results / "claims.csv").read_text("utf-8")
    assert "%FF.png" in (study.results / "index.html").read_text("utf-8")


def test_files_are_utf8_in_a_locale_that_is_not(study, monkeypatch):
    for name, value in {"LC_ALL": "C", "PYTHONUTF8": "0", "PYTHONCOERCECLOCALE": "0"}.items():
        monkeypatch.setitem(os.environ, name, value)
    study.grid(r'set = { word = "\u65e5\u672c.\u00e9" }')
    study.run()
    for name in ("index.html", "toy/summary.csv"):
        assert "\u65e5\u672c.\xe9" in (study.results / name).read_text("utf-8")


def test_the_kernel_starts_as_it_does_under_papermill(study, monkeypatch):
    for name, value in {"MPLBACKEND": "agg", "OMP_NUM_THREADS": "3"}.items():
        monkeypatch.setenv(name, value)
    monkeypatch.setenv("IPYTHONDIR", str(study.folder / "ipython"))
    code = """
import gc, os, sys
names = "MPLBACKEND", "OMP_NUM_THREADS", "IPYTHONDIR"
blocked = [name for name, module in sys.modules.items() if module is None]
startup = get_ipython().kernel.parent.exec_lines
with open("state.txt", "w") as file:
    print(gc.get_threshold(), blocked, startup, *map(os.getenv, names), file=file)
"""
    ours = run(study, code).files["state.txt"]
    command = [sys.executable, "-m", "papermill", "toy.ipynb", "out.ipynb", "-k", "python3"]
    subprocess.run([*command, "-l", "python"], cwd=study.folder, check=True, capture_output=True)
    assert ours == (study.folder / "state.txt").read_bytes()


def test_an_unknown_magic_fails_with_the_kernels_message(study):
    error = run(study, "%nonsense").error
    assert error == "UsageError: Line magic function `%nonsense` not found. (cell 2)"


def test_a_temporary_folder_that_is_too_long_in_bytes_for_a_socket(study, monkeypatch):
    with tempfile.TemporaryDirectory() as short:
        os.mkdir(folder := os.path.join(short, "я" * 44))
        monkeypatch.setattr(tempfile, "tempdir", folder)
        assert run(study, "pass").error == ""


def test_one_child_serves_many_notebooks_whatever_becomes_of_each(study):
    report = """
import gc, psutil
child = psutil.Process().parent()
with open("seen.txt", "a") as file:
    print(child.pid, child.num_fds(), hasattr(gc, "mark"), file=file)
gc.mark = 1
"""
    endings = ["pass", "1 / 0", "import os; os._exit(1)", "pass", "pass", "pass"]
    with contextlib.closing(Child()) as child:
        outcomes = []
        for ending in endings:
            study.notebook("toy", "x = 1", report, ending)
            task = task_of(load_grid(study.grid(""))[0].points[0], 300)
            outcomes.append(run_task(task, lambda: False, child=child))
    assert [bool(each.error) for each in outcomes] == [ending != "pass" for ending in endings]
    pids, files, marks = zip(*(each.files["seen.txt"].split() for each in outcomes), strict=True)
    assert len(set(pids)) == 1
    assert int(files[-1]) <= int(files[1]) + 3
    assert set(marks) == {b"False"}
    assert not psutil.pid_exists(int(pids[0]))


@pytest.mark.parametrize("first", ["pass", "import os; os.read(0, 1)"])
def test_an_import_in_the_child_may_fail_or_use_standard_input(study, monkeypatch, first):
    # On Windows, NumPy's import uses standard input, and waits if a thread is reading it.
    (broken := study.folder / "broken").mkdir()
    (broken / "nbformat.py").write_text(f"{first}\nraise ImportError('a damaged install')")
    monkeypatch.setenv("PYTHONPATH", str(broken))
    outcome = run(study, "pass", timeout_s=30)
    assert outcome.error == "papermill ended with status 1: ImportError: a damaged install"


def test_a_failure_outside_the_kernel_names_its_cause(study):
    # papermill saves the notebook after each cell, and cannot do so over a folder.
    outcome = run(study, "import os\nos.remove('toy.ipynb')\nos.mkdir('toy.ipynb')")
    assert outcome.error.startswith("IsADirectoryError")
    assert "toy.ipynb" in outcome.error


def test_walking_user_runs_on_a_recording_with_its_other_options_left_empty(study):
    rows = "".join(f"{k / 50},{2 + k / 200},3,1.2,-90,20,0\n" for k in range(101))
    (study.folder / "walk.csv").write_text("t_s,x_m,y_m,z_m,yaw_deg,pitch_deg,roll_deg\n" + rows)
    given = 'set = { poses = "walk.csv", refreshes = 3, follow_periods_s = [], rivals_s = 0 }'
    task = task_of(load_grid(study.grid(given, "walking_user"))[0].points[0], 600)
    outcome = run_task(task, lambda: False)
    assert outcome.error == ""
    walk = outcome.files["walks.csv"].decode().splitlines()[1].split(",")
    assert [float(value) for value in walk[1:5]] == pytest.approx([2, 1, 0.25, 20])
