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
from vlcbo.runtime import limits, threads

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
was_compiled = any(vlcbo.solvers.beamforming.nominal_drive._code.values())
sys.stdout.buffer.write(pickle.dumps((was_compiled, results)))
"""
LONG_JOB = """
import time
from vlcbo.runtime import progress, threads
progress.PATIENCE_S = 0
_ = threads.map_chunks(lambda part: time.sleep(0.1), 8, 1)
"""
COMPILING = """
import numpy as np
from vlcbo.solvers import beamforming
from vlcbo.solvers import orientation
assert np.allclose(beamforming.nominal_drive(np.ones((10**6, 2))), 0.5)
assert np.allclose(orientation.best_normal(np.ones((10**6, 3)), np.ones(10**6)), 3**-0.5)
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
    at_once = "from vlcbo.runtime import compiled; compiled.Kernel.interprets = False\n"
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
    assert at_a_terminal(COMPILING).count("compiling") == 1
    (index,) = tmp_path.glob("*/*nominal_drive*.nbi")
    stale = index.with_name("beamforming.nominal_drive_0123abcd-12.py311.1.nbc")
    foreign = index.with_name("m.f-3.py311.nbi")
    stale.touch()
    foreign.touch()
    assert "compiling" not in at_a_terminal(COMPILING)
    assert (stale.exists(), foreign.exists(), index.exists()) == (False, True, True)


def notices(code="", **variables):
    """Run a job that compiles and checks its answer. Gives the number of notices."""
    return run(code + COMPILING, **variables).stderr.decode().count("compiler's cache")


def test_a_damaged_cache_gives_one_notice_and_is_repaired(tmp_path, monkeypatch):
    monkeypatch.setenv("NUMBA_CACHE_DIR", str(tmp_path))
    assert notices() == 0
    for pattern, size in (("*.nbi", 0), ("*.nbc", 500)):
        for file in tmp_path.rglob(pattern):
            os.truncate(file, size)
        assert (notices(), notices()) == (1, 0)


def test_a_full_disk_gives_one_notice(tmp_path):
    full = "import resource; resource.setrlimit(resource.RLIMIT_FSIZE, (2000, 2000))"
    assert notices(full, NUMBA_CACHE_DIR=str(tmp_path), PYTHONDONTWRITEBYTECODE="1") == 1


def test_the_callers_own_time_out_is_no_fault_of_the_cache(tmp_path):
    time_out = """
import signal, numba.core.event
def expire(*_):
    raise TimeoutError("the caller's limit")
class Alarm(numba.core.event.Listener):
    def on_start(self, event):
        signal.setitimer(signal.ITIMER_REAL, 0.001)
    def on_end(self, event):
        pass
signal.signal(signal.SIGALRM, expire)
numba.core.event.register("numba:run_pass", Alarm())
"""
    with pytest.raises(subprocess.CalledProcessError) as stopped:
        run(time_out + COMPILING, NUMBA_CACHE_DIR=str(tmp_path))
    assert b"the caller's limit" in stopped.value.stderr.splitlines()[-1]
    assert b"compiler's cache" not in stopped.value.stderr


def test_numba_may_be_turned_off_in_its_own_file(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / ".numba_config.yaml").write_text("disable_jit: 1")
    code = "from vlcbo.runtime import compiled; compiled.Kernel.interprets = False"
    run(code + COMPILING.replace("10**6", "50"), NUMBA_CACHE_DIR=str(tmp_path))
    assert not list(tmp_path.rglob("*.nbi"))


def test_a_fork_during_compiling_leaves_a_child_that_can_compile(tmp_path):
    code = f"""
import os, signal, threading, numba.core.event
started = threading.Event()
class Listener(numba.core.event.Listener):
    on_start = lambda *_: None
    on_end = lambda _, event: started.set()  # of the first pass of the compiler
numba.core.event.register("numba:run_pass", Listener())
threading.Thread(target=exec, args=({COMPILING!r}, {{}})).start()
started.wait()
if not os.fork():
    signal.alarm(200)
    exec({COMPILING!r})
    os._exit(0)
print(os.wait()[1])
"""
    assert run(code, NUMBA_CACHE_DIR=str(tmp_path)).stdout.split() == [b"0"]


@pytest.mark.parametrize(
    ("membership", "files"),
    [
        ("0::/", {"cpu.max": "150000 100000", "memory.max": "5000"}),
        ("0::/a/b", {"a/b/cpu.max": "max 9", "a/cpu.max": "18 9", "a/memory.max": "5000"}),
        (
            "4:memory:/docker/1\n3:cpu,cpuacct:/docker/1\n2:cpuset:/",
            {
                "cpu/docker/cpu.cfs_quota_us": "-1",
                "cpu/docker/cpu.cfs_period_us": "100",
                "cpu/cpu.cfs_quota_us": "200",
                "cpu/cpu.cfs_period_us": "100",
                "memory/docker/1/memory.limit_in_bytes": "5000",
            },
        ),
    ],
)
def test_the_limits_of_a_control_group_are_read(tmp_path, monkeypatch, membership, files):
    monkeypatch.setattr(os, "sched_getaffinity", lambda _: range(64), raising=False)
    monkeypatch.setattr(limits, "_MOUNT", tmp_path)
    monkeypatch.setattr(limits, "_MEMBERSHIP", tmp_path / "self")
    assert limits.cores() == 64
    for name, text in (files | {"self": membership}).items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(text + "\n")
    assert (limits.cores(), limits.memory_bytes()) == (2, 5000)


@pytest.mark.parametrize(("count", "jitter_deg"), [(20_000, 0), (40, 5)])
def test_threads_change_no_bit(monkeypatch, count, jitter_deg):
    poses, found = random_poses(3, count), []
    for cores in (1, 3):
        monkeypatch.setattr(threads, "thread_count", lambda cores=cores: cores)
        found.append(vlcbo.design(PAPER, poses, rate=5, max_tilt_deg=30, jitter_deg=jitter_deg))
    assert found[0].to_frame().equals(found[1].to_frame())


def test_the_variable_caps_the_threads(monkeypatch):
    monkeypatch.setenv("NUMBA_NUM_THREADS", "1")
    assert set(threads.map_chunks(lambda _: threading.get_ident(), 9, 1)) == {threading.get_ident()}
    monkeypatch.setenv("NUMBA_NUM_THREADS", "all")
    with pytest.raises(vlcbo.InputError, match="NUMBA_NUM_THREADS"):
        threads.map_chunks(print, 9, 1)


def test_parts_run_side_by_side_and_the_first_error_is_raised(monkeypatch):
    monkeypatch.setattr(threads, "thread_count", lambda: 2)
    both = threading.Barrier(2, timeout=60)

    def work(part):
        both.wait()
        raise ValueError(part.start)

    with pytest.raises(ValueError, match="0"):
        threads.map_chunks(work, 100, 1)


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
            shown = [each["content"]["data"] for each in seen if "display" in each["msg_type"]]
            assert any("/8" in each["text/html"] for each in shown) == person
            assert shown[-1:] == ([{"text/html": ""}] if person else [])  # nothing stays behind
            assert not any(each["msg_type"] == "stream" for each in seen)
    finally:
        client.stop_channels()
        manager.shutdown_kernel(now=True)
