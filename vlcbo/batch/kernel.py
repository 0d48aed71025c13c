"""The child process that runs one notebook with papermill. It ends when its parent ends.

It runs as a script and imports nothing of vlcbo, so that it starts without NumPy.
"""

import asyncio
import contextlib
import json
import os
import shutil
import subprocess
import sys
import threading
from pathlib import Path
from typing import Any

import psutil

JOB_FILE, ERROR_FILE = "job.json", "error.json"
# At exit, Python loses the buffer of an unclosed file that a reference cycle or a thread holds.
_FLUSH_FILES = """
import contextlib, gc, io

kinds = {io.TextIOWrapper, io.BufferedWriter, io.BufferedRandom}
for file in gc.get_objects():
    if type(file) in kinds:
        with contextlib.suppress(OSError, ValueError):
            if file.writable():
                file.flush()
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


def _end_with_parent(scratch: Path) -> None:
    os.read(0, 1)  # returns when the parent's end of the pipe closes
    kill_tree(os.getpid())
    shutil.rmtree(scratch, ignore_errors=True)
    kill_tree(os.getpid())  # a kernel may have been starting meanwhile
    os._exit(1)


def _shut_down(manager: Any, scratch: Path, timeout_s: float) -> str:
    """Flush the kernel's files and let it exit. Returns an error if a file may be incomplete."""
    if not asyncio.run(manager.is_alive()):
        return ""
    with contextlib.suppress(TimeoutError, subprocess.TimeoutExpired):
        code = f"exec({_FLUSH_FILES!r}, {{}})"
        manager.blocking_client().execute(code, silent=True, reply=True, timeout=timeout_s)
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
    """Run the job in `scratch` in the current folder. Returns the error, or nothing."""
    import nbformat
    import papermill
    from jupyter_client.kernelspec import KernelSpecManager
    from jupyter_client.manager import AsyncKernelManager

    job = json.loads((scratch / JOB_FILE).read_text("utf-8"))
    # With no folders to search, "python3" can only be this interpreter.
    manager = AsyncKernelManager(
        kernel_name="python3",
        kernel_spec_manager=KernelSpecManager(kernel_dirs=[]),
        connection_file=str(scratch / "kernel.json"),
    )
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
    except RuntimeError as error:  # a kernel that died or never started
        return f"{type(error).__name__}: {error}"
    finally:
        incomplete = _shut_down(manager, scratch, job["shutdown_s"])
        kill_tree(os.getpid())
    return "SystemExit: the notebook stopped before its end" if errors else incomplete


def main() -> None:
    scratch = Path(sys.argv[1])
    threading.Thread(target=_end_with_parent, args=[scratch], daemon=True).start()
    if error := _execute(scratch):
        (scratch / ERROR_FILE).write_text(json.dumps(error), "ascii")
    os._exit(0)  # all is written, and tearing down papermill's modules takes tenths of a second


if __name__ == "__main__":
    main()
