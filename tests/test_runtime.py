"""Compiling, threads and progress change how long a result takes, and nothing else."""

import os
import pickle
import pty
import signal
import subprocess
import sys
import threading
from pathlib import Path

import numpy as np
import pytest
from jupyter_client.manager import start_new_kernel
from support import PAPER, random_poses

import vlcbo
from vlcbo.runtime import compiled, threads

TESTS = Path(__file__).parent
SMALL_JOBS = """
import pickle, sys, numpy as np, vlcbo
from support import random_poses, random_room, PAPER
results = []
for seed, room in enumerate([PAPER, *map(random_room, range(5))]):
    poses = random_poses(seed, 6, room.room.size_m)
    request = {"rate": 2 if seed else 6, "max_tilt_deg": [30, 90, 0] * 2}
    for way in ({}, {"method": "paper", "solver": "direct"}):
        for jitter_deg in (0, [[0], [7], [0], [0], [0], [0]] if seed % 2 else [[3]] + [[0]] * 5):
            found = vlcbo.design(room, poses, **request, **way, jitter_deg=jitter_deg, gap=1e-2)
            worst = vlcbo.worst_case_rate(room, poses, found.normal, found.beam, jitter_deg=20)
            results += [found.beam, found.normal, found.lower_bound, worst]
pair = random_poses(1, 2)
both = vlcbo.design_for_all(PAPER, pair, rate=1, max_tilt_deg=30)
shared = vlcbo.design_users(PAPER, pair, rate=2, max_tilt_deg=30)
assert both.feasible and shared.feasible
results += [shared.beams, shared.normals, both.beam, both.normal]
sys.stdout.buffer.write(pickle.dumps(("numba" in sys.modules, results)))
"""
LONG_JOB = """
import time
from vlcbo.runtime import progress, threads
progress.PATIENCE_S = 0
_ = threads.in_parts(lambda part: time.sleep(0.1), 8, 1)
"""
COMPILING = """
import numpy as np
from vlcbo.solvers import beamforming
from vlcbo.solvers import orientation
beamforming.nominal_drive(np.ones((10**6, 2)))
orientation.best_normal(np.ones((10**6, 3)), np.ones(10**6))
"""


def run(code, stderr=subprocess.PIPE, **variables):
    environment = (
        os.environ | {"PYTHONPATH": f"{TESTS}:{TESTS.parent}", "VLCBO_QUIET": ""} | variables
    )
    command = [sys.executable, "-c", code]
    return subprocess.run(
        command, env=environment, stdout=subprocess.PIPE, stderr=stderr, check=True, timeout=600
    )


def at_a_terminal(code, **variables):
    screen, stderr = pty.openpty()
    run(code, stderr, **variables)
    os.write(stderr, b".")
    return os.read(screen, 2**16).decode()


def test_interpreted_and_compiled_loops_give_the_same_bits():
    slow = pickle.loads(run(SMALL_JOBS, NUMBA_DISABLE_JIT="1").stdout)
    at_once = "from vlcbo.runtime import compiled; compiled.Kernel._allowance_s = -1\n"
    fast = pickle.loads(run(at_once + SMALL_JOBS).stdout)
    assert (slow[0], fast[0]) == (False, True)
    assert sum(beam.any(axis=1).sum() for beam in slow[1][::4]) > 60
    for one, other in zip(slow[1], fast[1], strict=True):
        np.testing.assert_array_equal(one, other)


def test_a_first_answer_needs_neither_numba_nor_scipy(tmp_path):
    code = """
import sys, vlcbo
from support import PAPER, POSE
before = set(sys.modules)
for way in ({}, {"method": "paper", "solver": "direct"}):
    vlcbo.design(PAPER, POSE, rate=5, max_tilt_deg=30, **way)
print(*set(sys.modules) - before)
"""
    loaded = run(code, NUMBA_CACHE_DIR=str(tmp_path)).stdout.decode().split()
    assert "vlcbo.beyond.exact.steady" in loaded
    assert not {"numba", "scipy.optimize"} & set(loaded)


def test_compiling_is_told_once_and_clears_older_caches(tmp_path, monkeypatch):
    monkeypatch.setenv("NUMBA_CACHE_DIR", str(tmp_path))
    folder = compiled._cache_folders()[0]
    folder.mkdir()
    stale, foreign = folder / "exact._search_0123abcd-12.py311.1.nbc", folder / "m.f-3.py311.nbi"
    stale.touch()
    foreign.touch()
    assert at_a_terminal(COMPILING).count("compiling") == 1
    assert any(folder.glob("*nominal_drive*.nbi"))
    assert (stale.exists(), foreign.exists()) == (False, True)
    assert "compiling" not in at_a_terminal(COMPILING)


@pytest.mark.parametrize(("count", "jitter_deg"), [(20_000, 0), (40, 5)])
def test_threads_change_no_bit(monkeypatch, count, jitter_deg):
    poses, found = random_poses(3, count), []
    for cores in (1, 3):
        monkeypatch.setattr(threads, "thread_count", lambda cores=cores: cores)
        found.append(vlcbo.design(PAPER, poses, rate=5, max_tilt_deg=30, jitter_deg=jitter_deg))
    assert found[0].to_frame().equals(found[1].to_frame())


def test_the_variable_caps_the_threads(monkeypatch):
    monkeypatch.setenv("NUMBA_NUM_THREADS", "1")
    assert set(threads.in_parts(lambda _: threading.get_ident(), 9, 1)) == {threading.get_ident()}
    monkeypatch.setenv("NUMBA_NUM_THREADS", "all")
    with pytest.raises(vlcbo.InputError, match="NUMBA_NUM_THREADS"):
        threads.in_parts(print, 9, 1)


def test_parts_run_side_by_side_and_the_first_error_is_raised(monkeypatch):
    monkeypatch.setattr(threads, "thread_count", lambda: 2)
    both = threading.Barrier(2, timeout=60)

    def work(part):
        both.wait()
        raise ValueError(part.start)

    with pytest.raises(ValueError, match="0"):
        threads.in_parts(work, 100, 1)


def test_a_process_can_fork_after_a_design():
    code = """
import multiprocessing, threading, vlcbo
from support import PAPER, random_poses
def job(_=None):
    return vlcbo.design(PAPER, random_poses(0, 20_000), rate=2, max_tilt_deg=30).rate.sum()
first = job()
with multiprocessing.get_context("fork").Pool(1) as pool:
    print(pool.map(job, [0]) == [first], threading.active_count() < 5)
"""
    assert run(code).stdout.split() == [b"True", b"True"]


def test_ctrl_c_ends_a_batch_that_would_take_an_hour():
    code = """
import os, signal, threading, vlcbo
from support import PAPER, random_poses
signal.signal(signal.SIGINT, signal.default_int_handler)
poses = random_poses(0, 10**6)
vlcbo.design(PAPER, poses[:300], rate=5, max_tilt_deg=30, jitter_deg=5)
threading.Timer(1, os.kill, (os.getpid(), signal.SIGINT)).start()
vlcbo.design(PAPER, poses, rate=5, max_tilt_deg=30, jitter_deg=5)
"""
    with pytest.raises(subprocess.CalledProcessError) as stopped:
        run(code)
    assert stopped.value.returncode == -signal.SIGINT


def test_progress_is_for_a_terminal_and_not_for_a_pipe():
    assert "/8" in at_a_terminal(LONG_JOB)
    assert at_a_terminal(LONG_JOB, VLCBO_QUIET="1") == "."
    assert run(LONG_JOB).stderr == b""


def test_progress_is_for_a_live_notebook_and_not_for_nbval():
    manager, client = start_new_kernel(env=os.environ | {"VLCBO_QUIET": ""})
    try:
        for person in (True, False):
            seen = []
            client.execute_interactive(LONG_JOB, allow_stdin=person, output_hook=seen.append)
            assert any("/8" in message["content"].get("text", "") for message in seen) == person
    finally:
        client.stop_channels()
        manager.shutdown_kernel(now=True)
