"""`vlcbo run` as a user meets it, with real kernels wherever they matter."""

import json
import os
import signal
import sys
import threading
import time
from pathlib import Path
from types import SimpleNamespace

import nbformat
import pandas as pd
import pytest

from vlcbo.batch import child, runner
from vlcbo.batch.task import Outcome
from vlcbo.runtime.limits import cores

HALF_THE_CORES = str(max(cores() // 2, 1))


@pytest.mark.slow
def test_a_sweep_is_merged_drawn_and_not_run_twice(study, said, monkeypatch):
    monkeypatch.delenv("NUMBA_NUM_THREADS", raising=False)
    (study.folder / "data.txt").write_text("old")
    study.grid('set = { file = "data.txt" }\nvary = { x = [3, 2] }')
    assert study.run(jobs=2)
    assert said().count("0 finished, 2 to run") == 1
    assert study.environments() == [[HALF_THE_CORES, "1"]] * 2
    merged = study.results / "toy" / "summary.csv"
    table = pd.read_csv(merged)[["file", "x", "square", "extra"]]
    assert table.to_numpy().tolist() == [["data.txt", 2, 4, "old"], ["data.txt", 3, 9, "old"]]
    assert (study.results / "toy" / "sweep-1.png").read_bytes().startswith(b"\x89PNG")
    first_table = merged.read_bytes()

    study.grid('vary = { x = [2, 3] }\nset = { file = "data.txt" }')
    assert study.run()
    assert "2 finished, 0 to run" in said()

    # A changed input reruns both. Neither their order nor the number of jobs changes the table.
    (study.folder / "data.txt").write_text("new")
    assert study.run(jobs=1)
    assert said().count("0 finished, 2 to run") == 2
    assert merged.read_bytes() == first_table.replace(b"old", b"new")


@pytest.mark.slow
def test_a_failed_point_is_named_and_kept_and_the_rest_go_on(study, said):
    code = """
if x == 13:
    raise ValueError("unlucky <b>thirteen</b>")
open("summary.csv", "w").write("a\\n1\\n")
"""
    study.notebook("toy", "x = 1\nword = ''", code)
    study.grid('set = { word = "=<script>alert(1)</script>" }\nvary = { x = [13, 2] }')
    assert not study.run(jobs=1)
    assert "FAILED toy (word = =<script>alert(1)</script>, x = 13): ValueError: unlucky" in said()
    assert [record["parameters"]["x"] for record in study.records()] == [2]
    (kept,) = study.results.glob("failed/toy/*/toy.ipynb")
    assert "An Exception was encountered" in kept.read_text()

    page = (study.results / "index.html").read_text()
    assert "&lt;b&gt;thirteen" in page
    assert f'href="failed/toy/{kept.parent.name}/"' in page
    assert "<script" not in page
    assert "http" not in page
    assert pd.read_csv(study.results / "toy" / "summary.csv").word[0].startswith("'=<script>")


@pytest.mark.slow
def test_a_timed_out_point_leaves_its_notebook_so_far_and_no_kernel(study, said, monkeypatch):
    # The limit passes when the kernel has reached its long cell, however slow the machine is.
    clock = SimpleNamespace(monotonic=lambda: 16 if study.kernels() else 0, sleep=time.sleep)
    monkeypatch.setattr(child, "time", clock)
    long_cell = f"import os, time\nopen(f'{study.pids}/{{os.getpid()}}', 'w')\ntime.sleep(100)"
    study.notebook("toy", "x = 1", "print(6 * 7)", long_cell)
    study.grid("")
    assert not study.run(timeout_s=15)
    assert "timed out after 15 s" in said()
    study.wait_until(lambda: not study.living_kernels())

    kept = nbformat.read(study.results / "failed/toy/defaults/toy.ipynb", as_version=4)
    nbformat.validate(kept)
    assert kept.cells[1].outputs[0].text == "42\n"
    assert kept.cells[2].metadata.papermill.status == "running"


@pytest.mark.slow
@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM, signal.SIGKILL])
def test_after_a_signal_no_kernel_stays_and_the_run_resumes(study, said, no_kernel, number):
    study.held_grid([1, 2, 3])
    process = study.start_command("--jobs", "1")
    study.wait_until(lambda: study.records() and study.kernels())
    if number == signal.SIGINT:
        os.killpg(process.pid, number)  # as a terminal sends Ctrl-C
    else:
        os.kill(process.pid, number)
    _, errors = process.communicate(timeout=120)
    assert "Traceback" not in errors
    assert process.returncode in (128 + number, -number)
    study.wait_until(lambda: not study.living_kernels())
    assert len(list(study.results.glob("toy/*"))) == 1

    assert study.run()
    assert "1 finished, 2 to run" in said()


def test_a_second_run_on_the_folder_waits_for_the_first(study, said, monkeypatch):
    started = threading.Event()

    def end_when_the_second_waits(*_):
        started.set()
        study.wait_until(lambda: "Waiting for another run" in said())
        return Outcome(files={}, error="", facts={})

    monkeypatch.setattr(runner, "run_task", end_when_the_second_waits)
    study.grid("")
    first_result = study.run_in_thread()
    study.wait_until(started.is_set)
    assert study.run()
    assert first_result()
    assert "1 finished, 0 to run" in said()


@pytest.mark.slow
def test_the_kernel_is_this_interpreter_whatever_jupyter_prefers(study, monkeypatch):
    decoy = study.folder / "jupyter" / "kernels" / "python3"
    decoy.mkdir(parents=True)
    (decoy / "kernel.json").write_text(json.dumps({"argv": ["false"], "display_name": "decoy"}))
    monkeypatch.setenv("JUPYTER_PATH", str(study.folder / "jupyter"))
    (study.folder / "helper.py").write_text("from sys import prefix")
    code = "import helper\nopen('../out', 'w').write(helper.prefix)"
    study.notebook("toy", "seed = 7\nsolver = 'scs'", code)
    study.grid("")
    assert study.run()
    assert (study.results / "toy" / "defaults" / "_parent" / "out").read_text() == sys.prefix
    (record,) = study.records()
    assert (record["format"], record["seed"], record["solver"]) == (1, 7, "scs")
    assert record["versions"]["pandas"] == pd.__version__


@pytest.mark.slow
def test_the_record_names_what_solved_at_each_point(study):
    code = """
if solves:
    import cvxpy as cp, vlcbo
    x = cp.Variable()
    cp.Problem(cp.Minimize(x), [x >= 2]).solve(**vlcbo.cvxpy_options("scs", fall_back=True))
"""
    study.notebook("toy", "solves = 0\nsolver = 'auto'", code)
    study.grid("vary = { solves = [1, 0] }")
    assert study.run(jobs=1)
    solvers = {record["parameters"]["solves"]: record["solver"] for record in study.records()}
    assert solvers == {1: "scs", 0: None}


@pytest.mark.parametrize(
    ("values", "limit", "threads"),
    [([2], None, str(cores())), ([2, 3], "999", HALF_THE_CORES), ([2], "1", "1")],
)
def test_kernels_share_the_cores_within_the_users_limit(study, monkeypatch, values, limit, threads):
    given = []

    def note_threads(*_, environment, **__):
        given.append(environment["NUMBA_NUM_THREADS"])
        return ""

    monkeypatch.setattr(child.Child, "run", note_threads)
    monkeypatch.delenv("NUMBA_NUM_THREADS", raising=False)
    if limit:
        monkeypatch.setenv("NUMBA_NUM_THREADS", limit)
    study.grid(f"vary.x = {values}")
    assert study.run(jobs=2)
    assert given == [threads] * len(values)


def test_the_points_of_a_run_share_a_folder_that_no_later_run_sees(study, monkeypatch):
    folders = set()

    def note_folder(*_, environment, **__):
        folders.add(Path(environment["VLCBO_REUSE_FOLDER"]))
        assert all(folder.is_dir() for folder in folders)
        return ""

    monkeypatch.setattr(child.Child, "run", note_folder)
    study.grid("vary.x = [1, 2, 3]")
    assert study.run(jobs=1)
    (folder,) = folders
    assert not folder.exists()


@pytest.mark.parametrize(("point_count", "expected"), [(4, None), (12, "1")])
def test_only_a_long_grid_has_its_kernels_compile_early(study, monkeypatch, point_count, expected):
    given = set()

    def note_setting(*_, environment, **__):
        given.add(environment.get("VLCBO_COMPILE_EARLY"))
        return ""

    monkeypatch.setattr(child.Child, "run", note_setting)
    monkeypatch.delenv("VLCBO_COMPILE_EARLY", raising=False)
    study.grid(f"vary.x = {list(range(point_count))}")
    assert study.run(jobs=2)
    assert given == {expected}
