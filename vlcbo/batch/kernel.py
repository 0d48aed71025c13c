"""The child process that runs notebooks, each in a new kernel. It ends when its parent ends.

Importing papermill can take two seconds, so one child serves many notebooks, one at a time.
It runs as a script and imports nothing of vlcbo, so that it starts without NumPy.
"""

from __future__ import annotations

import asyncio
import contextlib
import json
import os
import queue
import shutil
import subprocess
import sys
import threading
from pathlib import Path
from typing import Any, BinaryIO

import psutil

JOB_FILE, ERROR_FILE = "job.json", "error.json"  # the second is written last, also on success
_PREPARE_EXIT = """
import atexit, contextlib, gc, io
from IPython import get_ipython

# At exit, Python loses the buffer of an unclosed file that a reference cycle or a thread holds.
kinds = {io.TextIOWrapper, io.BufferedWriter, io.BufferedRandom}
for file in gc.get_objects():
    if type(file) in kinds:
        with contextlib.suppress(OSError, ValueError):
            if file.writable():
                file.flush()

# ipykernel 7 can close its sockets while the thread that took the shutdown request still writes
# to them, and then hangs. No documented call waits for that thread; without it, only time is lost.
with contextlib.suppress(AttributeError):
    atexit.register(get_ipython().kernel.control_thread.join, 5)
"""


def kill_tree(pid: int) -> None:
    """Kill a process and everything that it started. If `pid` is this process, it lives on."""
    with contextlib.suppress(psutil.NoSuchProcess):
        parent = psutil.Process(pid)
        if pid != os.getpid():
            parent.suspend()  # or it could start a kernel after the list below is made
        for process in [*parent.children(recursive=True), parent]:
            if process.pid != os.getpid():
                with contextlib.suppress(psutil.NoSuchProcess):
                    process.kill()


def _take_input() -> BinaryIO:
    """Move the parent's pipe to a descriptor of its own, and leave standard input empty.

    A thread waits on this pipe all the time. On standard input, that wait would block the import
    of NumPy on Windows (NumPy issue 24290). With a buffer, it would make Python abort at exit.
    """
    pipe = os.fdopen(os.dup(sys.stdin.fileno()), "rb", buffering=0)
    with open(os.devnull, "rb") as nothing:
        os.dup2(nothing.fileno(), sys.stdin.fileno())
    return pipe


def _listen(pipe: BinaryIO, jobs: queue.SimpleQueue[Path]) -> None:
    """Queue the scratch folder that each line of input names. At the end of input, clean up."""
    scratch = None
    for line in pipe:  # ends when the parent's end of the pipe closes
        jobs.put(scratch := Path(json.loads(line)))
    kill_tree(os.getpid())
    if scratch:
        shutil.rmtree(scratch, ignore_errors=True)
    kill_tree(os.getpid())  # a kernel may have been starting meanwhile
    os._exit(1)


def _shut_down(manager: Any, scratch: Path, timeout_s: float) -> str:
    """Flush the kernel's files and let it exit. Returns an error if a file may be incomplete."""
    if not asyncio.run(manager.is_alive()):
        return ""
    with contextlib.suppress(TimeoutError, subprocess.TimeoutExpired):
        code = f"exec({_PREPARE_EXIT!r}, {{}})"
        manager.clients.append(client := manager.blocking_client())
        client.execute(code, silent=True, reply=True, timeout=timeout_s)
        asyncio.run(manager.request_shutdown())
        manager.provisioner.process.wait(timeout_s)
        return ""
    # On Windows a virtual environment's Python is a launcher, so the children are asked as well.
    names = set()
    for process in psutil.Process().children(recursive=True):
        with contextlib.suppress(psutil.Error):
            names |= {
                Path(file.path).name
                for file in process.open_files()
                if Path(file.path).is_relative_to(scratch.resolve() / "files")
                and getattr(file, "mode", "w") != "r"
            }
    if not names:
        return ""
    return (
        f"the kernel had not exited {timeout_s:g} s after the last cell, and was killed with "
        f"{', '.join(sorted(names))} open; close the file, or end the thread that holds the kernel"
    )


def _execute(scratch: Path) -> str:
    """Run the job in `scratch`. Returns the error, or nothing."""
    import nbformat
    import papermill
    from jupyter_client.kernelspec import KernelSpecManager
    from jupyter_client.manager import AsyncKernelManager

    class Manager(AsyncKernelManager):
        """Keeps its clients. papermill leaves them open, and collecting an open one can hang."""

        clients: list[Any]

        def client(self, **options: Any) -> Any:
            self.clients.append(super().client(**options))
            return self.clients[-1]

    job = json.loads((scratch / JOB_FILE).read_text("utf-8"))
    os.chdir(scratch / "files" / job["folder"])
    os.environ.update(job["environment"])  # the kernel inherits it
    # With no folders to search, "python3" can only be this interpreter.
    manager: Any = Manager(
        kernel_name="python3",
        kernel_spec_manager=KernelSpecManager(kernel_dirs=[]),
        connection_file=str(scratch / "kernel.json"),
    )
    manager.clients = []
    # Parallel kernels can race for TCP ports. A Unix socket's path is limited to about 100 bytes.
    if os.name == "posix" and len(os.fsencode(scratch)) < 90:
        manager.transport, manager.ip = "ipc", str(scratch / "ipc")
    # papermill has no message for an unknown magic, and takes sys.exit(0) for a success.
    errors = []
    try:
        papermill.execute_notebook(
            nbformat.reads(json.dumps(job["notebook"]), as_version=4),
            job["name"].replace("{", "{{").replace("}", "}}"),  # papermill formats this path
            job["injected"],
            kernel_name="python3",
            language="python",
            progress_bar=False,
            start_timeout=300,
            km=manager,
            on_cell_error=lambda execute_reply, **_: errors.append(execute_reply["content"]),
        )
    except papermill.PapermillExecutionError as error:
        failure = errors[-1] if errors else vars(error)
        return f"{failure['ename']}: {failure['evalue']} (cell {error.exec_count})"
    except Exception as error:  # a kernel that died or never started, or a disk that is full
        return f"{type(error).__name__}: {error}"
    finally:
        incomplete = _shut_down(manager, scratch, job["shutdown_s"])
        kill_tree(os.getpid())
        for client in manager.clients:
            client.stop_channels()
        asyncio.run(manager.cleanup_resources())
    return "SystemExit: the notebook stopped before its end" if errors else incomplete


def main() -> None:
    home = os.getcwd()
    jobs = queue.SimpleQueue[Path]()
    threading.Thread(target=_listen, args=[_take_input(), jobs], daemon=True).start()
    while scratch := jobs.get():
        error = _execute(scratch)
        os.chdir(home)  # Windows cannot delete a folder that a process is in
        (scratch / "error.part").write_text(json.dumps(error), "ascii")
        os.replace(scratch / "error.part", scratch / ERROR_FILE)


if __name__ == "__main__":
    main()
