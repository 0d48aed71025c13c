"""What a notebook wrote arrives whole."""

import contextlib
import dataclasses
import gzip
import io
import json
import os
import re
import subprocess
import sys
import tempfile
import zipfile

import nbformat
import psutil
import pytest

from vlcbo.batch import runner
from vlcbo.batch.child import Child
from vlcbo.batch.grid import load_grid
from vlcbo.batch.task import Outcome, run_task, task_of

pytestmark = pytest.mark.slow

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
# A slow stream holds the control thread back, as a busy machine does now and then.
SLOW_STREAM = """
import atexit, io, sys, time
class Slow(io.StringIO):
    def flush(self):
        time.sleep(0.2)
sys.stderr, thread = Slow(), get_ipython().kernel.control_thread
atexit.register(lambda: open("alive.txt", "w").write(str(thread.is_alive())))
"""


@pytest.fixture(scope="module")
def child():
    """One process for each test that needs no environment of its own."""
    with contextlib.closing(Child()) as child:
        yield child


def run(study, *cells, child=None, **changes):
    """The outcome of a notebook with these `cells`, and these `changes` to its task."""
    study.notebook("toy", "x = 1", *cells)
    (point,) = load_grid(study.grid(""))[0].points
    task = dataclasses.replace(task_of(point, timeout_s=300), **changes)
    return run_task(task, cancelled=lambda: False, child=child)


@pytest.fixture(scope="module")
def succeeded(module_study, child):
    return run(module_study, UNCLOSED, SLOW_STREAM, child=child)


@pytest.fixture(scope="module")
def failed(module_study, child):
    return run(module_study, UNCLOSED, "%nonsense", child=child)


@pytest.mark.parametrize("ending", ["succeeded", "failed"])
def test_files_that_were_never_closed_are_whole(request, ending):
    outcome = request.getfixturevalue(ending)
    assert bool(outcome.error) == (ending == "failed")
    for name in ("plain.txt", "cycle.txt", "thread.txt"):
        assert outcome.files[name].decode() == LINES, name
    assert gzip.decompress(outcome.files["packed.gz"]).decode() == LINES
    assert zipfile.ZipFile(io.BytesIO(outcome.files["all.zip"])).read("a") == b"whole"
    assert outcome.files["exit.txt"] == b"bye"


@pytest.mark.parametrize("ending", ["succeeded", "failed"])
def test_the_notebook_is_saved_as_jupyter_saves_it(request, ending):
    text = request.getfixturevalue(ending).files["toy.ipynb"].decode()
    assert text == nbformat.writes(nbformat.reads(text, as_version=4))


def test_a_kernel_closes_only_after_its_control_thread_has_ended(succeeded):
    assert succeeded.files["alive.txt"] == b"False"


def test_an_unknown_magic_fails_with_the_kernels_message(failed):
    assert failed.error == "UsageError: Line magic function `%nonsense` not found. (cell 3)"


@pytest.mark.parametrize("ending", ["log.close()", "pass"])
def test_a_kernel_that_will_not_exit_is_killed_and_fails_only_with_a_file_open(
    study, child, ending
):
    hang = "import threading, time\nthreading.Thread(target=time.sleep, args=[1e4]).start()"
    write = "log = open('log.txt', 'w')\nlog.write('a')"
    outcome = run(study, hang, write, ending, child=child, shutdown_s=0.5)
    if ending == "pass":
        assert "killed with log.txt open" in outcome.error
    else:
        assert (outcome.error, outcome.files["log.txt"]) == ("", b"a")


def test_an_output_is_told_from_an_input_whatever_its_date_and_name(study, child):
    for name in ("a.txt", "b.txt", "same.txt"):
        (study.folder / name).write_text(name)
    code = r"""
import os, shutil, zipfile
shutil.copy2("a.txt", "copy.txt")
shutil.copy2("a.txt", "b.txt")
open("same.txt", "w").write("same.txt")
open("epoch.txt", "w").close()
os.utime("epoch.txt", (0, 0))
zipfile.ZipFile("all.zip", "w").write("a.txt")
open(b"\xff.png", "w").close()
"""
    outcome = run(study, code, child=child)
    assert not outcome.error
    written = {"toy.ipynb", "copy.txt", "b.txt", "same.txt", "epoch.txt", "all.zip", "\udcff.png"}
    assert set(outcome.files) == written
    assert outcome.files["b.txt"] == outcome.files["copy.txt"] == b"a.txt"


@pytest.mark.parametrize("encoding", ["cp932", "cp949"])
def test_a_console_that_lacks_a_letter_stops_nothing(study, monkeypatch, encoding):
    claim = "caf\xe9 \u2264 \U0001f4a1"
    files = {"claims.csv": f"id,claim,verdict,measured\nc,{claim},holds,1\n".encode()}
    files["\udcff.png"] = b""

    def kernel(task, *_):
        return Outcome(files, error="\U0001f4a1" if "x" in task.injected else "", facts={})

    console = io.TextIOWrapper(io.BytesIO(), encoding, write_through=True)
    monkeypatch.setattr(runner, "run_task", kernel)
    monkeypatch.setattr("sys.stdout", console)
    monkeypatch.setattr("sys.stderr", console)
    study.grid("vary = { x = [1, 2] }")
    assert not study.run()
    assert console.buffer.getvalue().count(rb"\U0001f4a1") == 2
    assert claim in (study.results / "claims.csv").read_text("utf-8")
    assert "%FF.png" in (study.results / "index.html").read_text("utf-8")


def test_files_are_utf8_in_a_locale_that_is_not(study, monkeypatch):
    for name, value in {"LC_ALL": "C", "PYTHONUTF8": "0", "PYTHONCOERCECLOCALE": "0"}.items():
        monkeypatch.setenv(name, value)
    study.grid(r'set = { word = "\u65e5\u672c.\u00e9" }')
    process = study.start_command()
    output = process.communicate(timeout=120)
    assert process.returncode == 0, output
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


def test_a_temporary_folder_that_is_too_long_in_bytes_for_a_socket(study, child, monkeypatch):
    with tempfile.TemporaryDirectory() as short:
        folder = os.path.join(short, "я" * 44)
        os.mkdir(folder)
        monkeypatch.setattr(tempfile, "tempdir", folder)
        assert run(study, "pass", child=child).error == ""


def test_one_child_serves_many_notebooks_and_names_what_becomes_of_each(study):
    report = """
import gc, json, os, psutil, sys
child = psutil.Process().parent()
with open("seen.json", "w") as file:
    json.dump({"pid": child.pid, "files": child.num_fds(), "is_new": not hasattr(gc, "mark")}, file)
gc.mark = 1
"""
    errors = {  # by the notebook's last cell
        "sys.exit(0)": "SystemExit: the notebook stopped before its end",
        "assert False, '\U0001f4a1'": "AssertionError: \U0001f4a1.*",
        "os._exit(3)": ".*Kernel died.*",
        # papermill saves the notebook after each cell, and cannot do so over a folder.
        "os.remove('toy.ipynb'); os.mkdir('toy.ipynb')": "IsADirectoryError.*toy.ipynb.*",
        "pass": "",
    }
    seen = []
    with contextlib.closing(Child()) as child:
        for ending, error in errors.items():
            outcome = run(study, report, ending, child=child)
            assert re.fullmatch(error, outcome.error)
            seen.append(json.loads(outcome.files["seen.json"]))
    (pid,) = {each["pid"] for each in seen}
    assert not psutil.pid_exists(pid)
    assert all(each["is_new"] for each in seen)
    assert seen[-1]["files"] < seen[1]["files"] + 3  # under one more for each notebook


@pytest.mark.parametrize("first", ["pass", "import os; os.read(0, 1)"])
def test_an_import_in_the_child_may_fail_or_use_standard_input(study, monkeypatch, first):
    # On Windows, NumPy's import uses standard input, and waits if a thread is reading it.
    broken = study.folder / "broken"
    broken.mkdir()
    (broken / "nbformat.py").write_text(f"{first}\nraise ImportError('a damaged install')")
    monkeypatch.setenv("PYTHONPATH", str(broken))
    outcome = run(study, "pass", timeout_s=30)
    assert outcome.error == "papermill ended with status 1: ImportError: a damaged install"


def test_walking_user_reads_a_recording_with_its_other_options_left_empty(study, child):
    rows = "".join(f"{k / 50},{2 + k / 200},3,1.2,-90,20,0\n" for k in range(101))
    (study.folder / "walk.csv").write_text("t_s,x_m,y_m,z_m,yaw_deg,pitch_deg,roll_deg\n" + rows)

    (point,) = load_grid(
        study.grid('set = { poses = "walk.csv", refreshes = 20 }', "walking_user")
    )[0].points
    outcome = run_task(task_of(point, timeout_s=300), cancelled=lambda: False, child=child)
    assert outcome.error == ""
    walk = outcome.files["walks.csv"].decode().splitlines()[1].split(",")
    assert [float(value) for value in walk[1:5]] == pytest.approx([2, 1, 0.25, 20])
