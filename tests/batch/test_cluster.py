"""`--scheduler` on a real dask cluster on loopback."""

import os
import signal

import pandas as pd
import psutil
import pytest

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
