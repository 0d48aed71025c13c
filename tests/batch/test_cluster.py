"""`--scheduler` on a real dask cluster on loopback."""

import json
import os
import re
import signal
import subprocess
import sys

import pandas as pd
import psutil
import pytest

from vlcbo.runtime.limits import cores

distributed = pytest.importorskip("distributed")


@pytest.fixture
def cluster():
    with distributed.LocalCluster(
        n_workers=2,
        threads_per_worker=1,
        host="127.0.0.1",
        dashboard_address="127.0.0.1:0",
        silence_logs=50,
    ) as cluster:
        yield cluster


def test_a_killed_worker_loses_no_point_and_no_file_system_is_shared(study, cluster):
    study.held_grid([2, 3, 4])
    (study.folder / "data.txt").write_text("sent")
    grid = study.folder / "grid.toml"
    grid.write_text(grid.read_text().replace("set = {", 'set = { file = "data.txt",'))
    process = study.start("--scheduler", cluster.scheduler_address)
    study.wait_until(lambda: len(study.kernels()) == 2)
    # From here on the workers have only what they were sent.
    (study.folder / "data.txt").unlink()
    (study.folder / "toy.ipynb").unlink()

    victim = study.kernels()[0]
    psutil.Process(victim).parent().parent().kill()
    study.wait_until(lambda: victim not in study.living_kernels())
    study.release()
    output = process.communicate(timeout=300)
    assert process.returncode == 0, output
    table = pd.read_csv(study.results / "toy" / "summary.csv")
    assert (table.square.tolist(), set(table.extra)) == ([4, 9, 16], {"sent"})
    assert len(study.kernels()) == 4


def test_kernels_on_workers_end_when_the_run_is_killed(study, cluster):
    study.held_grid([2])
    process = study.start("--scheduler", cluster.scheduler_address)
    study.wait_until(study.kernels)
    assert study.living_kernels()
    os.kill(process.pid, signal.SIGKILL)
    study.wait_until(lambda: not study.living_kernels())


@pytest.fixture
def launch(study):
    """Starts a scheduler or a worker on loopback, whose `vlcbo` may be missing or different."""
    started, file = [], study.folder / "scheduler.json"

    def start(role, vlcbo=""):
        prelude = {
            "": "pass",
            "missing": "sys.modules['vlcbo'] = None",
            "other": "import vlcbo.batch.task as task; task.code_digest = lambda: 'other'",
        }[vlcbo]
        code = f"import sys; {prelude}; from distributed.cli.dask_{role} import main; main()"
        options = ["--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"]
        options += ["--port", "0"] if role == "scheduler" else ["--no-nanny", "--nthreads", "1"]
        command = [sys.executable, "-c", code, "--scheduler-file", file, *options]
        started.append(subprocess.Popen(command, cwd=study.folder, stderr=subprocess.DEVNULL))
        study.wait_until(lambda: file.exists() and file.read_text().endswith("}"))
        return started[-1], json.loads(file.read_text())["address"]

    yield start
    for process in started:
        process.kill()
        process.wait()


def read_until(process, text):
    assert any(text in line for line in process.stderr), f"{text!r} was never said"


def test_with_no_worker_the_run_says_so_and_gives_up_or_goes_on(study, launch):
    _, address = launch("scheduler", "missing")
    study.grid("")
    output = study.run("--scheduler", address, "--timeout", "2", status=1)
    assert f"FAILED to run 1 of the points: the scheduler at {address} has no worker" in output
    page = (study.results / "index.html").read_text()
    assert "not run, for want of a worker" in page
    assert 'href="failed' not in page
    process = study.start("--scheduler", address)
    read_until(process, "Waiting for a worker")
    launch("worker")
    output = process.communicate(timeout=300)
    assert (process.returncode, len(study.records())) == (0, 1), output


@pytest.mark.parametrize(
    ("vlcbo", "message"), [("missing", "cannot import vlcbo"), ("other", "has another version")]
)
def test_workers_that_cannot_run_a_point_fail_the_run_at_once(study, launch, vlcbo, message):
    _, address = launch("scheduler")
    launch("worker", vlcbo)
    study.grid("vary = { x = [2, 3] }")
    output = study.run("--scheduler", address, status=1)
    assert re.search(f"FAILED to run 2 .* no worker that can run a point: .*{message}", output)


def test_points_go_round_a_bad_worker_and_outlive_the_good_one(study, launch):
    _, address = launch("scheduler")
    good, _ = launch("worker")
    study.held_grid([1, 2, 3, 4])
    process = study.start("--scheduler", address)
    study.wait_until(lambda: study.records() and study.kernels())
    launch("worker", "missing")
    read_until(process, "gets no more points")
    good.kill()
    read_until(process, "Waiting for a worker")
    study.release()
    launch("worker")
    output = process.communicate(timeout=300)
    assert (process.returncode, len(study.records())) == (0, 4), output


def test_a_scheduler_that_goes_away_ends_the_run(study, launch):
    scheduler, address = launch("scheduler")
    study.grid("")
    process = study.start("--scheduler", address)
    read_until(process, "Waiting for a worker")
    scheduler.kill()
    assert "no longer answers" in process.communicate(timeout=300)[1]
    assert process.returncode == 1


def test_an_adaptive_cluster_sees_the_demand(study):
    study.grid("")
    with distributed.LocalCluster(
        n_workers=0, host="127.0.0.1", dashboard_address="127.0.0.1:0", silence_logs=50
    ) as cluster:
        cluster.adapt(maximum=1)
        assert "Waiting for a worker" in study.run("--scheduler", cluster.scheduler_address)
    assert len(study.records()) == 1


def test_workers_on_one_host_share_its_cores(study, cluster):
    share = min(max(cores() // 2, 1), int(os.getenv("NUMBA_NUM_THREADS", cores())))
    assert study.environments([2], "--scheduler", cluster.scheduler_address) == [[str(share), "1"]]
