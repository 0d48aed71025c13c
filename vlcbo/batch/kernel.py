"""The child process that has papermill execute one notebook, and that never outlives its parent.

It runs as a script and imports nothing of vlcbo, so that it starts without NumPy.
"""

import asyncio
import contextlib
import gc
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
# Python drops the buffer of an unclosed file that a reference cycle or a thread still holds.
# And at its usual pace the collector takes a fifth of the time of importing and drawing.
_AT_START = """
import atexit, contextlib, gc, io

gc.set_threshold(100_000, 5, 5)

@atexit.register
def flush():
    kinds = {io.TextIOWrapper, io.BufferedWriter, io.BufferedRandom}
    for file in [item for item in gc.get_objects() if type(item) in kinds]:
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


def _shut_down(manager: Any, scratch: Path, patience_s: float) -> str:
    """Let the kernel exit, which closes its files. Returns an error if one may be cut short."""
    if not manager.has_kernel:
        return ""
    kernel = manager.provisioner.process
    asyncio.run(manager.request_shutdown())
    with contextlib.suppress(subprocess.TimeoutExpired):
        kernel.wait(patience_s)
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
        f"the kernel had not exited {patience_s:g} s after the last cell, and was killed with "
        f"{', '.join(sorted(names))} open; close the file, or end the thread that holds the kernel"
    )


def _execute(scratch: Path) -> str:
    """Run the job in `scratch` in the current folder. Returns the error, or nothing."""
    # Where JupyterLab has installed it, jsonschema would spend a second on this grammar of web
    # addresses, which no notebook is checked against. The kernel is another process, and keeps it.
    sys.modules["rfc3987_syntax"] = None  # type: ignore[assignment]
    import nbformat
    import papermill
    from jupyter_client.kernelspec import KernelSpecManager
    from jupyter_client.manager import AsyncKernelManager

    job = json.loads((scratch / JOB_FILE).read_text("utf-8"))
    notebook = nbformat.reads(json.dumps(job["notebook"]), as_version=4)
    notebook.metadata["kernelspec"] = {
        "name": "python3",
        "display_name": "Python 3",
        "language": "python",
    }
    for name in ("MPLBACKEND", "PYTHONSAFEPATH"):  # figures are inline; neighbours can be imported
        os.environ.pop(name, None)
    os.environ["IPYTHONDIR"] = str(scratch / "ipython")

    # With no folders to search, "python3" can only be this interpreter.
    manager = AsyncKernelManager(
        kernel_name="python3",
        kernel_spec_manager=KernelSpecManager(kernel_dirs=[]),
        connection_file=str(scratch / "kernel.json"),
    )
    if os.name == "posix" and len(str(scratch)) < 90:  # parallel kernels can race for TCP ports
        manager.transport, manager.ip = "ipc", str(scratch / "ipc")
    assert manager.kernel_spec
    manager.kernel_spec.argv.append(f"--IPKernelApp.exec_lines=exec({_AT_START!r}, {{}})")
    try:
        done = papermill.execute_notebook(
            notebook,
            job["name"].replace("{", "{{").replace("}", "}}"),  # papermill formats this path
            job["injected"],
            kernel_name="python3",
            progress_bar=False,
            start_timeout=300,
            km=manager,
        )
    except papermill.PapermillExecutionError as error:
        return f"{error.ename}: {error.evalue} (cell {error.exec_count})"
    except RuntimeError as error:  # a kernel that died or never started
        return f"{type(error).__name__}: {error}"
    finally:
        cut_short = _shut_down(manager, scratch, job["shutdown_s"])
        kill_tree(os.getpid())
    outputs = [output for cell in done.cells for output in cell.get("outputs", [])]
    if any(output.get("ename") == "SystemExit" for output in outputs):
        return "SystemExit: the notebook stopped before its end"  # papermill counts this a success
    return cut_short


def main() -> None:
    gc.set_threshold(100_000, 5, 5)
    scratch = Path(sys.argv[1])
    threading.Thread(target=_end_with_parent, args=[scratch], daemon=True).start()
    if error := _execute(scratch):
        (scratch / ERROR_FILE).write_text(json.dumps(error), "ascii")
    os._exit(0)  # all is written, and tearing down papermill's modules takes tenths of a second


if __name__ == "__main__":
    main()
