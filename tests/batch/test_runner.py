"""`vlcbo run` as a user meets it, with real kernels."""

import json
import os
import signal
import sys

import pandas as pd
import pytest

from vlcbo.runtime.limits import cores


def test_a_sweep_is_merged_drawn_and_not_run_twice(study):
    (study.folder / "data.txt").write_text("old")
    study.grid('set = { file = "data.txt" }\nvary = { x = [3, 2] }')
    assert "0 finished, 2 to run" in study.run("--jobs", "2")
    merged = study.results / "toy" / "summary.csv"
    table = pd.read_csv(merged)[["file", "x", "square", "extra"]]
    assert table.to_numpy().tolist() == [["data.txt", 2, 4, "old"], ["data.txt", 3, 9, "old"]]
    assert (study.results / "toy" / "sweep-1.png").read_bytes().startswith(b"\x89PNG")

    study.grid('vary = { x = [2, 3] }\nset = { file = "data.txt" }')
    assert "2 finished, 0 to run" in study.run()
    study.run("--jobs", "1", "--out", "again")
    assert (study.folder / "again" / "toy" / "summary.csv").read_bytes() == merged.read_bytes()

    (study.folder / "data.txt").write_text("new")
    assert "0 finished, 2 to run" in study.run()
    assert pd.read_csv(merged).extra.tolist() == ["new", "new"]


def test_a_failed_point_is_named_and_kept_and_the_rest_go_on(study):
    study.grid('set = { word = "=<script>alert(1)</script>" }\nvary = { x = [13, 2] }')
    output = study.run("--jobs", "1", status=1)
    assert "FAILED toy (word = =<script>alert(1)</script>, x = 13): ValueError: unlucky" in output
    assert [record["parameters"]["x"] for record in study.records()] == [2]
    (kept,) = study.results.glob("failed/toy/*/toy.ipynb")
    assert "unlucky" in kept.read_text()

    page = (study.results / "index.html").read_text()
    assert "&lt;b&gt;thirteen" in page
    assert f'href="failed/toy/{kept.parent.name}/"' in page
    assert "<script" not in page
    assert "http" not in page
    assert pd.read_csv(study.results / "toy" / "summary.csv").word[0].startswith("'=<script>")


def test_a_timed_out_point_leaves_its_notebook_and_no_kernel(study):
    study.held_grid([2])
    assert "timed out after 15 s" in study.run("--timeout", "15", status=1)
    assert len(list(study.results.glob("failed/toy/*/toy.ipynb"))) == 1
    assert study.kernels()
    study.wait_until(lambda: not study.living_kernels())


@pytest.mark.parametrize(
    ("code", "message"),
    [
        ("import sys; sys.exit(0)", "stopped before its end"),
        ("import os; os._exit(3)", "Kernel died"),
    ],
)
def test_a_notebook_that_quits_has_failed(study, code, message):
    study.notebook("toy", "x = 1", code, "print(x)")
    study.grid("")
    assert message in study.run(status=1)


@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM, signal.SIGKILL])
def test_after_a_signal_no_kernel_stays_and_the_run_resumes(study, number):
    study.held_grid([1, 2])
    process = study.start("--jobs", "2")
    study.wait_until(lambda: study.records() and study.kernels())
    (os.killpg if number == signal.SIGINT else os.kill)(process.pid, number)
    assert "Traceback" not in process.communicate(timeout=120)[1]
    assert process.returncode in (128 + number, -number)
    study.wait_until(lambda: not study.living_kernels())
    assert len(list(study.results.glob("toy/*"))) == 1

    study.release()
    assert "1 finished, 1 to run" in study.run()


def test_a_second_run_on_the_folder_waits_for_the_first(study):
    study.held_grid([2])
    first = study.start()
    study.wait_until(study.kernels)
    second = study.start()
    assert "Waiting for another run" in second.stderr.readline()
    study.release()
    assert "1 finished, 0 to run" in second.communicate(timeout=120)[0]
    assert (first.wait(120), second.returncode) == (0, 0)


def test_the_kernel_is_this_interpreter_whatever_jupyter_prefers(study, monkeypatch):
    decoy = study.folder / "jupyter" / "kernels" / "python3"
    decoy.mkdir(parents=True)
    (decoy / "kernel.json").write_text(json.dumps({"argv": ["false"], "display_name": "decoy"}))
    monkeypatch.setenv("JUPYTER_PATH", str(study.folder / "jupyter"))
    (study.folder / "helper.py").write_text("from sys import prefix")
    study.notebook(
        "toy", "seed = 7\nsolver = 'scs'", "import helper\nopen('../out', 'w').write(helper.prefix)"
    )
    study.grid("")
    study.run()
    assert (study.results / "toy" / "defaults" / "_parent" / "out").read_text() == sys.prefix
    (record,) = study.records()
    assert (record["format"], record["seed"], record["solver"]) == (1, 7, "scs")
    assert record["versions"]["pandas"] == pd.__version__


def test_the_record_names_what_solved_at_each_point(study):
    code = """
if solves:
    import cvxpy as cp, vlcbo
    x = cp.Variable()
    cp.Problem(cp.Minimize(x), [x >= 2]).solve(**vlcbo.cvxpy_options("scs", fall_back=True))
"""
    study.notebook("toy", "solves = 0\nsolver = 'auto'", code)
    study.grid("vary = { solves = [1, 0] }")
    study.run()
    solvers = {record["parameters"]["solves"]: record["solver"] for record in study.records()}
    assert solvers == {1: "scs", 0: None}


@pytest.mark.parametrize(
    ("values", "limit", "threads"),
    [([2], None, cores()), ([2, 3], "999", max(cores() // 2, 1)), ([2], "1", 1)],
)
def test_kernels_share_the_cores_within_the_users_limit(study, monkeypatch, values, limit, threads):
    monkeypatch.delenv("NUMBA_NUM_THREADS", raising=False)
    if limit:
        monkeypatch.setenv("NUMBA_NUM_THREADS", limit)
    assert study.environments(values, "--jobs", "2") == [[str(threads), "1"]] * len(values)
